"""On PYTHONPATH, this takes from each Python process what Windows lacks."""

import _socket
import asyncio.unix_events
import fcntl
import os
import select
import socket
import stat
import subprocess
import sys
from pathlib import Path

import psutil  # noqa: F401  (its Linux half reads AF_UNIX when imported)

_socketpair, _select, _popen = socket.socketpair, select.select, subprocess.Popen.__init__


def select_sockets_alone(readers, *others):
    descriptors = [each if isinstance(each, int) else each.fileno() for each in readers]
    if not all(stat.S_ISSOCK(os.fstat(each).st_mode) for each in descriptors):
        raise OSError("an operation was attempted on something that is not a socket")
    return _select(readers, *others)


def popen_without_pass_fds(self, *arguments, **options):
    assert not options.get("pass_fds"), "pass_fds is not supported on Windows"
    _popen(self, *arguments, **options)


def not_implemented(*_):
    raise NotImplementedError


del os.fork, os.execve, socket.AF_UNIX
socket.socketpair = lambda: _socketpair(_socket.AF_UNIX)  # Windows makes one on loopback
select.select = select_sockets_alone
subprocess.Popen.__init__ = popen_without_pass_fds
subprocess.Popen.terminate = subprocess.Popen.kill
asyncio.unix_events.SelectorEventLoop.add_signal_handler = not_implemented
fcntl.fcntl = lambda *_: 0

# A virtual environment's python.exe starts the real one as its child. multiprocessing, which the
# services use, goes round that launcher.
if "hostcap_server" not in sys.orig_argv:
    os.environ["REAL_PYTHON"] = sys.executable
    sys.executable = str(Path(__file__).with_name("launcher"))
