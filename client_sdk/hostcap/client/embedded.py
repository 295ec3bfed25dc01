"""A service in a child process that cannot outlive its caller."""

import contextlib
import importlib.util
import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import weakref
from dataclasses import replace
from pathlib import Path

from hostcap.credentials import Credentials
from hostcap.errors import Fault, InvalidInputError, StorageError, UnavailableError
from hostcap.settings import Settings

ANY_PORT = "127.0.0.1:0"
# A socket's path may have little more than 100 bytes.
_LONGEST_TEMP_PATH = 60
# gRPC reads an address as a URI, and as a list if it has a comma.
_MISREAD_IN_AN_ADDRESS = re.compile(r"[#?%,]")


def server_command(service: str) -> list[str]:
    if importlib.util.find_spec("hostcap_server") is None:
        raise UnavailableError(
            f"only the hostcap client is installed: give the address of a running {service} "
            f"(--{service}-address or connect({service}=...)), or install all of hostcap"
        )
    # -P keeps files in the working folder from being imported.
    return [sys.executable, "-P", "-m", "hostcap_server", service]


class ChildService:
    """A service that starts at once, so that it gets ready while the caller does other things.

    If `private`, it has an `address` for the caller: a socket in a folder that only this user can
    enter. Where there can be none, as on Windows, it is a loopback port that demands the token in
    `credentials`, and `address` is ANY_PORT until the service has started.

    A byte on its standard input makes it drain and stop. It ends at once if that pipe closes, as
    it does when the caller is killed.
    """

    def __init__(self, service: str, settings: Settings, *, private: bool = True) -> None:
        command, folder = server_command(service), _socket_folder() if private else None
        self.address = f"unix:{folder / service}" if folder else ANY_PORT if private else ""
        self.credentials = Credentials()
        if self.address == ANY_PORT:
            settings, self.credentials = _guard_loopback(settings)
        settings = replace(settings, private_address=self.address, parent=os.getpid())
        self.process = subprocess.Popen(
            command,
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=settings.as_environment(),
            # So that Ctrl-C reaches the caller alone, which may want to go on.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.service, self.started, self.listening = service, False, settings.listen
        patience = settings.drain_seconds + 10
        self.close = weakref.finalize(self, _stop, self.process, folder, os.getpid(), patience)
        self._report: dict[str, str] = {}
        self._reader: threading.Thread | None = None
        self._reported, self._lock = threading.Event(), threading.Lock()

    def wait_until_started(self, timeout: float | None) -> bool:
        """Wait until it listens. Returns False if the time-out passed first."""
        with self._lock:
            if self._reader is None:  # Windows cannot wait on a pipe with a time-out
                self._reader = threading.Thread(target=self._read_report, daemon=True)
                self._reader.start()
        if not self._reported.wait(timeout and min(timeout, threading.TIMEOUT_MAX)):
            return False
        if "error" in self._report:
            kind = StorageError if self._report.get("kind") == "StorageError" else UnavailableError
            raise kind(f"the {self.service} did not start: {self._report['error']}")
        self.listening, self.address = self._report["public"], self._report["private"]
        self.started = True
        return True

    def _read_report(self) -> None:
        assert self.process.stdout is not None
        self._report = {"error": "its process ended"}
        with contextlib.suppress(OSError, ValueError):  # it was closed meanwhile
            for line in self.process.stdout:
                if line.startswith(b"{"):  # skip whatever a sitecustomize module printed
                    self._report = json.loads(line)
                    break
        self._reported.set()


def _socket_folder() -> Path | None:
    """A new private folder whose path gRPC can use for a socket, if there can be one."""
    if not hasattr(socket, "AF_UNIX"):
        return None
    for root in (tempfile.gettempdir(), "/tmp"):
        short = len(os.fsencode(root)) <= _LONGEST_TEMP_PATH
        if short and root.isprintable() and not _MISREAD_IN_AN_ADDRESS.search(root):
            with contextlib.suppress(OSError):
                return Path(tempfile.mkdtemp(prefix="hostcap-", dir=root))
    return None


def _guard_loopback(settings: Settings) -> tuple[Settings, Credentials]:
    """Make sure that a token guards the loopback port, which any user of the machine can reach."""
    if settings.embedded:
        token = secrets.token_urlsafe(32)
        return replace(settings, write_tokens=[token]), Credentials(token=token)
    # The public address's tokens apply to this port too. Client certificates do not: it has no TLS.
    if settings.tls_client_ca:
        flaw = "needs `serve solver` and `serve certifier` run apart where there are no sockets"
        raise InvalidInputError.of(Fault("--tls-client-ca", flaw))
    return settings, Credentials()


def _stop(
    process: "subprocess.Popen[bytes]", folder: Path | None, owner: int, patience: float
) -> None:
    if os.getpid() != owner:  # a forked copy of the caller
        return
    assert process.stdin is not None and process.stdout is not None
    if process.poll() is None:
        with contextlib.suppress(OSError):
            process.stdin.write(b".")  # Windows has no signal that lets a process drain
    try:
        process.wait(timeout=patience)
    except subprocess.TimeoutExpired:
        process.kill()
    process.wait()
    process.stdin.close()
    process.stdout.close()
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
