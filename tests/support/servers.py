"""Real services on loopback, started as an operator would."""

import json
import os
import random
import re
import socket
import subprocess
import sys
import time
from contextlib import nullcontext, suppress

import psutil

HOSTCAP = [sys.executable, "-m", "hostcap"]
ANY_PORT = "127.0.0.1:0"


class Served:
    """`hostcap serve`, for both services or one. Each is an attribute: its address.

    `env` adds variables, and `log` is a file for standard error. With `wait=False`, several can
    start at once; call `started` before using one.
    """

    def __init__(
        self, data_dir, service=None, *flags, solver=ANY_PORT, certifier=ANY_PORT, **options
    ):
        command = [*HOSTCAP, "serve", *([service] if service else []), f"--data-dir={data_dir}"]
        command += [f"--solver-address={solver}", f"--certifier-address={certifier}"]
        command += ["--log-level=warning", "--drain-seconds=1", *flags]
        self._launch(command, 1 if service else 2, **options)

    @classmethod
    def exactly(cls, command, **options):
        """One service, with no flag added."""
        served = cls.__new__(cls)
        served._launch(command, 1, **options)
        return served

    def _launch(self, command, services, env=None, log=None, wait=True):
        self._command, self._services, self.log = command, services, log
        self._env = os.environ | (env or {})
        self.start(wait)

    def start(self, wait=True):
        """Also after `kill`, which keeps the address only if that named a port."""
        with self.log.open("a") if self.log else nullcontext() as errors:
            self.process = subprocess.Popen(
                self._command, stdout=subprocess.PIPE, stderr=errors, text=True, env=self._env
            )
        if wait:
            self.started()

    def started(self):
        for _ in range(self._services):
            found = re.fullmatch(r"(\w+) listening on (\S+)\n", self.process.stdout.readline())
            assert found, self.log.read_text() if self.log else "it did not start"
            setattr(self, *found.groups())
        return self

    def entries(self):
        """The log's whole lines so far, but for those of gRPC's own core."""
        lines = self.log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if not re.match(r"[IWE]\d{4} ", line)]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.terminate()
        self.process.communicate()


_given_ports = set()


def free_address():
    """Below the ports of outgoing connections, so that none takes it during a restart."""
    for port in random.SystemRandom().sample(range(20_000, 32_000), 100):
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            if port not in _given_ports:
                _given_ports.add(port)
                return f"127.0.0.1:{port}"
    raise AssertionError("no port is free")


def wait_until(condition, seconds=60):
    """The limit only ends a hang; no test rests on how long something takes."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
