"""Services that are private to one caller, in a child process that cannot outlive it."""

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


def server_command(*arguments: str) -> list[str]:
    if importlib.util.find_spec("hostcap_server") is None:
        raise UnavailableError(
            "only the hostcap client is installed: give the address of a running solver "
            "(--solver-address or connect(solver=...)), or install all of hostcap"
        )
    # -P keeps files in the working folder from being imported.
    return [sys.executable, "-P", "-m", "hostcap_server", *arguments]


class EmbeddedServices:
    """Starts the child at once, so that it gets ready while the caller reads its files.

    It listens on a socket in a folder that only this user can enter, and it ends when its
    standard input closes or its parent changes: a killed caller brings about both.
    """

    def __init__(self, data_dir: str | os.PathLike[str] | None) -> None:
        command = server_command()
        short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMP_PATH
        folder = Path(tempfile.mkdtemp(prefix="hostcap-", dir=None if short else "/tmp"))
        command += [f"--private={folder}", f"--parent={os.getpid()}"]
        if data_dir is not None:
            command.append(f"--data-dir={os.fspath(data_dir)}")
        # In a session of its own, Ctrl-C reaches the caller alone, which may want to go on.
        self.process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        self.solver = f"unix:{folder / 'solver'}"
        self.close = weakref.finalize(self, _stop, self.process, folder, os.getpid())
        self._report: dict[str, str] | None = None
        self._lock = threading.Lock()

    @property
    def started(self) -> bool:
        return self._report == {}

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
            raise kind(f"the embedded service did not start: {self._report['error']}")
        return True


def _stop(process: "subprocess.Popen[bytes]", folder: Path, owner: int) -> None:
    if os.getpid() != owner:  # a forked copy of the caller
        return
    process.terminate()
    try:
        process.communicate(timeout=5)
    except subprocess.TimeoutExpired:
        process.kill()
        process.communicate()
    shutil.rmtree(folder, ignore_errors=True)
