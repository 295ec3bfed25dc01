"""Ending a worker when its server ends, even a server that is killed.

A thread in the worker waits for that. But native code may hold the GIL for minutes, so Linux and
Windows are also asked to end the worker themselves.
"""

import multiprocessing
import os
import signal
import sys
import threading
from multiprocessing.process import BaseProcess


def end_with_server() -> None:
    """Call this in the worker."""
    server = multiprocessing.parent_process()
    assert server is not None
    if sys.platform == "linux":
        import fcntl

        # The sentinel is a pipe that closes with the server. That raises SIGIO, which is fatal.
        pipe = server.sentinel
        signal.signal(signal.SIGIO, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGIO])
        fcntl.fcntl(pipe, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(pipe, fcntl.F_SETFL, fcntl.fcntl(pipe, fcntl.F_GETFL) | os.O_ASYNC)

    def watch() -> None:
        server.join()
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes
    from functools import cache

    _EXTENDED_LIMIT_INFORMATION, _KILL_ON_JOB_CLOSE = 9, 0x2000
    _kernel32 = ctypes.WinDLL("kernel32")
    _kernel32.CreateJobObjectW.restype = wintypes.HANDLE

    class _JobLimits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION on 64-bit Windows. Only the flags are set."""

        _fields_ = (
            ("time_limits", ctypes.c_int64 * 2),
            ("flags", wintypes.DWORD),
            ("other_limits", ctypes.c_uint64 * 15),
        )

    @cache
    def _job_object() -> wintypes.HANDLE:
        """Windows closes it when this process ends, and then kills the processes in it."""
        job = wintypes.HANDLE(_kernel32.CreateJobObjectW(None, None))
        limits = _JobLimits(flags=_KILL_ON_JOB_CLOSE)
        _kernel32.SetInformationJobObject(
            job, _EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), ctypes.sizeof(limits)
        )
        return job


def adopt(worker: BaseProcess) -> None:
    """Call this in the server. If Windows refuses, the worker's own thread still ends it."""
    if sys.platform == "win32":
        _kernel32.AssignProcessToJobObject(_job_object(), wintypes.HANDLE(worker.sentinel))
