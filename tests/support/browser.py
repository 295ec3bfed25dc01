"""Headless Chromium, driven by the DevTools protocol over a pipe."""

import json
import os
import subprocess
from dataclasses import dataclass

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--remote-debugging-pipe"),
)
# Chromium reads commands from descriptor 3, and answers on 4.
WITH_PIPES = ("sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh")


@dataclass
class Visit:
    requests: list
    complaints: list


class Browser:
    def __init__(self, program, profile):
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        self._process = subprocess.Popen(
            [*WITH_PIPES, program, *FLAGS, *as_root, f"--user-data-dir={profile}", "about:blank"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._unread, self._events, self._sent, self._session = b"", [], 0, {}

    def open(self, path):
        """Load a file in a new tab, and return what else it asked for and what it logged."""
        self._session = {}
        tab = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", flatten=True, **tab)
        for domain in ("Page", "Network", "Log", "Runtime"):
            self._call(f"{domain}.enable")
        self._events.clear()
        self._call("Page.navigate", url=path.as_uri())
        while not self._seen("Page.loadEventFired"):
            self._events.append(self._receive())
        self.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        urls = [each["request"]["url"] for each in self._seen("Network.requestWillBeSent")]
        assert urls[0] == path.as_uri()
        return Visit(
            requests=[url for url in urls[1:] if not url.startswith("data:")],
            complaints=self._seen(
                "Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown"
            ),
        )

    def evaluate(self, expression):
        reply = self._call(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def close(self):
        try:
            self._process.communicate(timeout=30)  # it ends when its pipe is closed
        finally:
            self._process.kill()

    def _seen(self, *methods):
        return [each["params"] for each in self._events if each.get("method") in methods]

    def _call(self, method, **params):
        self._sent += 1
        message = {"id": self._sent, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (reply := self._receive()).get("id") != self._sent:
            self._events.append(reply)
        assert "error" not in reply, reply
        return reply["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            chunk = self._process.stdout.read1()
            assert chunk, "Chromium ended"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)
