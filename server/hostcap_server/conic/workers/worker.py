"""A worker process. It answers requests on the socket whose descriptor is its argument.

Its standard input is a pipe that nobody writes to, and that closes when the server ends.
"""

import contextlib
import fcntl
import os
import signal
import sys
import threading
import traceback
from multiprocessing.connection import Connection
from pathlib import Path


def main() -> None:
    _end_with_the_server()
    with contextlib.suppress(OSError):  # where memory runs out, Linux is to take this process
        Path("/proc/self/oom_score_adj").write_text("1000")
    connection = Connection(int(sys.argv[1]))

    # These take a while to import, and the server may die meanwhile.
    from hostcap.errors import HostcapError
    from hostcap_server.conic.errors import SolveFailedError
    from hostcap_server.conic.workers import tasks

    # A task ends with its error or with None, which also says that the worker is ready.
    ending: HostcapError | None = None
    while True:
        try:
            connection.send(ending)
            task, arguments = connection.recv()
        except (EOFError, OSError):
            return
        ending = None
        try:
            for reply in getattr(tasks, task)(*arguments):
                connection.send(reply)
        except HostcapError as error:
            ending = error.with_traceback(None)
        except Exception as error:
            traceback.print_exc()
            ending = SolveFailedError(f"the conic solve failed: {error!r}")


def _end_with_the_server() -> None:
    # A solver may hold the GIL for minutes. On Linux, SIGIO ends the process without needing it.
    signal.signal(signal.SIGIO, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGIO])
    fcntl.fcntl(0, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(0, fcntl.F_SETFL, fcntl.fcntl(0, fcntl.F_GETFL) | os.O_ASYNC)

    def watch() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    main()
