"""One service's process, which `hostcap serve` and the SDK start. It takes the service's name."""

import asyncio
import gc
import json
import os
import select
import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hostcap.errors import HostcapError
from hostcap.settings import Settings


def main(service: str, settings: Settings) -> int:
    if settings.parent:
        threading.Thread(target=_end_with_parent, args=(settings,), daemon=True).start()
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
    from hostcap_server.rpc.server import check_settings
    from hostcap_server.rpc.telemetry import configure_logs

    def announce(address: str) -> None:
        line = f"{service} listening on {address}"
        print(json.dumps({"address": address}) if settings.parent else line, flush=True)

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


def _end_with_parent(settings: Settings) -> None:
    # A process that the parent forked may hold the pipe open, so the parent is watched as well.
    while os.getppid() == settings.parent and not select.select([0], [], [], 0.2)[0]:
        pass
    if settings.private_socket:
        shutil.rmtree(Path(settings.private_socket).parent, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    # The services' matrices are small, and a BLAS thread that spins takes a core from the engine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Leave at once: a thread may still be compiling, and all that was stored is on disk.
    os._exit(main(sys.argv[1], Settings.from_environment()))
