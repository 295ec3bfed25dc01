"""What runs inside a worker process.

The server sends a task's name and arguments. The worker sends each reply that the task yields, and
then an ending: None, or the task's error. A first None says that the worker is ready.
"""

import contextlib
import importlib
import logging
import os
import signal
from pathlib import Path
from typing import Any

from hostcap.errors import HostcapError, ServerError
from hostcap_server.processes.lifetime import end_with_server

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def serve(connection: Any, module_name: str) -> None:
    """Run the generator functions of a module, one at a time, until the server goes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to handle
    end_with_server()
    with contextlib.suppress(OSError):  # when memory runs out, Linux is to kill this process first
        Path("/proc/self/oom_score_adj").write_text("1000")
    # Libraries print banners, and the server's output is read by whoever started it.
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    # The matrices are small, and on a busy machine BLAS threads slow them tenfold.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    tasks = importlib.import_module(module_name)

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
            logging.getLogger("hostcap").exception("the task %s failed", task)
            ending = ServerError(f"the task {task} failed in its worker: {error!r}")
        del arguments  # an idle worker must not keep a study in memory
