"""One service's process. `hostcap serve` and the SDK start it; its flags are not public."""

import argparse
import asyncio
import json
import logging
import os
import select
import shutil
import sys
import threading
from pathlib import Path

import platformdirs

from hostcap.errors import HostcapError

_GRACE_SECONDS = 5.0


def main() -> int:
    arguments = _parse_arguments()
    logging.basicConfig(format=f"%(asctime)s {arguments.service} %(levelname)s %(message)s")
    if arguments.parent:
        watched = arguments.parent, arguments.private
        threading.Thread(target=_end_with, args=watched, daemon=True).start()
    try:
        _serve(arguments)
    except HostcapError as error:
        if arguments.parent:
            print(json.dumps({"error": str(error), "kind": type(error).__name__}), flush=True)
        else:
            print(f"Error: {error}", file=sys.stderr, flush=True)
        return 1
    return 0


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    data_dir = os.environ.get("HOSTCAP_DATA_DIR") or platformdirs.user_data_path("hostcap")
    parser.add_argument("service", choices=["solver", "certifier"])
    parser.add_argument("--listen", required=True)
    parser.add_argument("--data-dir", type=Path, default=Path(data_dir))
    parser.add_argument("--insecure", action="store_true")
    parser.add_argument("--threads", type=int, help="of the solver's engine")
    parser.add_argument("--solver", help="where the certifier finds the solver")
    parser.add_argument("--memory-mb", type=int, default=512, help="for the certifier's regions")
    parser.add_argument("--parent", type=int, help="the process that it reports to and ends with")
    parser.add_argument("--private", type=Path, help="its socket's folder, to remove at the end")
    return parser.parse_args()


def _serve(arguments: argparse.Namespace) -> None:
    # Imported late: the parent may die meanwhile, and the certifier must not load the engine.
    from hostcap_server.rpc.server import check_address

    def announce(address: str) -> None:
        line = f"{arguments.service} listening on {address}"
        print(json.dumps({"address": address}) if arguments.parent else line, flush=True)

    check_address(arguments.listen, allow_remote=arguments.insecure)
    data_dir, grace = arguments.data_dir.expanduser(), 0.0 if arguments.private else _GRACE_SECONDS
    if arguments.service == "solver":
        from hostcap_server.solver.startup import run_solver

        run_solver(arguments.listen, data_dir, arguments.threads, grace, announce)
    else:
        from hostcap_server.certifier.startup import run_certifier

        budget = arguments.memory_mb * 2**20
        asyncio.new_event_loop().run_until_complete(
            run_certifier(arguments.listen, arguments.solver, data_dir, budget, grace, announce)
        )


def _end_with(parent: int, folder: Path | None) -> None:
    # A process that the parent forked may hold the pipe open, so the parent is watched as well.
    while os.getppid() == parent and not select.select([0], [], [], 0.2)[0]:
        pass
    if folder is not None:
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    # The services' matrices are small, and a BLAS thread that spins takes a core from the engine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Leave at once: a thread may still be compiling, and all that was stored is on disk.
    os._exit(main())
