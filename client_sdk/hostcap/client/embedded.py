"""A service in a child process that cannot outlive its caller."""

import importlib.util
import json
import os
import select
import shutil
import subprocess
import sys
import tempfile
import threading
import weakref
from dataclasses import replace
from pathlib import Path

from hostcap.errors import StorageError, UnavailableError
from hostcap.settings import Settings

# A socket's path may have little more than 100 bytes.
_LONGEST_TEMP_PATH = 60


def server_command(service: str) -> list[str]:
    if importlib.util.find_spec("hostcap_server") is None:
        raise UnavailableError(
            f"only the hostcap client is installed: give the address of a running {service} "
            f"(--{service}-address or connect({service}=...)), or install all of hostcap"
        )
    # -P keeps files in the working folder from being imported.
    return [sys.executable, "-P", "-m", "hostcap_server", service]


class ChildService:
    """Starts at once, so that it gets ready while the caller does other things.

    `address` is a socket in a folder that only this user can enter. The child ends when its
    standard input closes or its parent changes: a killed caller brings about both.
    """

    def __init__(self, service: str, settings: Settings) -> None:
        command = server_command(service)
        short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMP_PATH
        folder = Path(tempfile.mkdtemp(prefix="hostcap-", dir=None if short else "/tmp"))
        settings = replace(settings, private_socket=str(folder / service), parent=os.getpid())
        # In a session of its own, Ctrl-C reaches the caller alone, which may want to go on.
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=settings.as_environment(),
            start_new_session=True,
        )
        self.service, self.address = service, f"unix:{settings.private_socket}"
        self.started, self.listening = False, settings.listen
        patience = settings.drain_seconds + 10
        self.close = weakref.finalize(self, _stop, self.process, folder, os.getpid(), patience)
        self._report: dict[str, str] | None = None
        self._lock = threading.Lock()

    def wait_until_started(self, timeout: float | None) -> bool:
        """False if the time-out passed first."""
        assert self.process.stdout is not None
        if not self._lock.acquire(timeout=-1 if timeout is None else timeout):
            return False
        try:
            if self._report is None:
                if not select.select([self.process.stdout], [], [], timeout)[0]:
                    return False
                line = self.process.stdout.readline()
                self._report = json.loads(line) if line else {"error": "its process ended"}
        finally:
            self._lock.release()
        if "error" in self._report:
            kind = StorageError if self._report.get("kind") == "StorageError" else UnavailableError
            raise kind(f"the {self.service} did not start: {self._report['error']}")
        self.listening, self.started = self._report["address"], True
        return True


def _stop(process: "subprocess.Popen[bytes]", folder: Path, owner: int, patience: float) -> None:
    if os.getpid() != owner:  # a forked copy of the caller
        return
    process.terminate()
    try:
        process.wait(timeout=patience)
    except subprocess.TimeoutExpired:
        process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        if pipe is not None:
            pipe.close()
    shutil.rmtree(folder, ignore_errors=True)
