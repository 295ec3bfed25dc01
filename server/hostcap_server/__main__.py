"""One service's process, which `hostcap serve` and the SDK start. It takes the service's name."""

import asyncio
import gc
import json
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hostcap.errors import HostcapError
from hostcap.settings import Settings


def main(service: str, settings: Settings) -> int:
    if settings.parent:
        _follow_parent(settings)
    try:
        _serve(service, settings)
    except HostcapError as error:
        if settings.parent:
            print(json.dumps({"error": str(error), "kind": type(error).__name__}), flush=True)
        else:
            print(f"Error: {error}", file=sys.stderr, flush=True)
        return 1
    return 0


def _serve(service: str, settings: Settings) -> None:
    # Imported late: the parent may die meanwhile, and the certifier must not load the engine.
    from hostcap_server.rpc.server import Bound, check_settings
    from hostcap_server.rpc.telemetry import configure_logs

    def announce(bound: Bound) -> None:
        line = f"{service} listening on {bound.public}"
        print(json.dumps(bound._asdict()) if settings.parent else line, flush=True)

    configure_logs(service, settings.log_level)
    check_settings(settings)
    if service == "solver":
        with _quick_imports():
            from hostcap_server.kernels.compiled import load_numba
            from hostcap_server.solver.startup import run_solver

            load_numba()

        run_solver(settings, announce)
    else:
        with _quick_imports():
            from hostcap_server.certifier.startup import run_certifier

        asyncio.new_event_loop().run_until_complete(run_certifier(settings, announce))


@contextmanager
def _quick_imports() -> Iterator[None]:
    """Imports leave no garbage, yet make the collector search all that they load, many times."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _follow_parent(settings: Settings) -> None:
    """Drain on a byte from the parent, and end at once when the parent does."""
    # On Windows, loading a library hangs while a thread waits on standard input itself.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def end() -> None:
        if settings.private_address.startswith("unix:"):
            folder = Path(settings.private_address.removeprefix("unix:")).parent
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    def watch_pipe() -> None:
        with suppress(OSError):
            while os.read(pipe, 1):
                signal.raise_signal(signal.SIGTERM)
        end()

    def watch_process() -> None:
        while os.getppid() == settings.parent:
            time.sleep(0.2)
        end()

    threading.Thread(target=watch_pipe, daemon=True).start()
    # A fork of the parent may hold the pipe open. Windows has no fork, and there the direct parent
    # is a virtual environment's launcher.
    if hasattr(os, "fork"):
        threading.Thread(target=watch_process, daemon=True).start()


if __name__ == "__main__":
    # The services' matrices are small, and a BLAS thread that spins takes a core from the engine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Leave at once: a thread may still be compiling, and all that was stored is on disk.
    os._exit(main(sys.argv[1], Settings.from_environment()))
