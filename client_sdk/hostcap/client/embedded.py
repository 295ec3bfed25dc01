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
from pathlib import Path

from hostcap.errors import StorageError, UnavailableError

# A socket's path may have little more than 100 bytes.
_LONGEST_TEMP_PATH = 60


def server_command(service: str, flags: dict[str, object]) -> list[str]:
    """The command that runs a service. A flag whose value is None or False is left out."""
    if importlib.util.find_spec("hostcap_server") is None:
        raise UnavailableError(
            f"only the hostcap client is installed: give the address of a running {service} "
            f"(--{service}-address or connect({service}=...)), or install all of hostcap"
        )
    given = {
        name: value for name, value in flags.items() if value is not None and value is not False
    }
    spelled = [
        f"--{name}" if value is True else f"--{name}={value}" for name, value in given.items()
    ]
    # -P keeps files in the working folder from being imported.
    return [sys.executable, "-P", "-m", "hostcap_server", service, *spelled]


class ChildService:
    """Starts at once, so that it gets ready while the caller does other things.

    With no address to listen on, it takes a socket in a folder that only this user can enter. It
    ends when its standard input closes or its parent changes: a killed caller brings about both.
    """

    def __init__(self, service: str, flags: dict[str, object], listen: str | None = None) -> None:
        server_command(service, {})  # fails, if it must, before there is anything to clean up
        folder = None
        if listen is None:
            short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMP_PATH
            folder = Path(tempfile.mkdtemp(prefix="hostcap-", dir=None if short else "/tmp"))
            listen = f"unix:{folder / service}"
        flags = flags | {"listen": listen, "private": folder, "parent": os.getpid()}
        # In a session of its own, Ctrl-C reaches the caller alone, which may want to go on.
        self.process = subprocess.Popen(
            server_command(service, flags),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self.service, self.address, self.started = service, listen, False
        self.close = weakref.finalize(self, _stop, self.process, folder, os.getpid())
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
        self.address, self.started = self._report["address"], True
        return True


def _stop(process: "subprocess.Popen[bytes]", folder: Path | None, owner: int) -> None:
    if os.getpid() != owner:  # a forked copy of the caller
        return
    process.terminate()
    try:
        process.wait(timeout=10)
    except subprocess.TimeoutExpired:
        process.kill()
    process.communicate()
    if folder is not None:
        shutil.rmtree(folder, ignore_errors=True)
