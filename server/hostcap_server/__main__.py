"""The service process. `hostcap serve` and the SDK start it; its flags are not public."""

import argparse
import json
import logging
import os
import select
import shutil
import signal
import sys
import threading
from pathlib import Path

import platformdirs

from hostcap.errors import HostcapError

_GRACE_SECONDS = 5.0


def main() -> int:
    arguments = _parse_arguments()
    logging.basicConfig(format="%(asctime)s hostcap %(levelname)s %(message)s")
    private: Path | None = arguments.private
    if private:
        threading.Thread(target=_end_with, args=(arguments.parent, private), daemon=True).start()
    try:
        _serve(arguments)
    except HostcapError as error:
        if private:
            print(json.dumps({"error": str(error), "kind": type(error).__name__}), flush=True)
        else:
            print(f"Error: {error}", file=sys.stderr, flush=True)
        return 1
    return 0


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    data_dir = os.environ.get("HOSTCAP_DATA_DIR") or platformdirs.user_data_path("hostcap")
    parser.add_argument("--data-dir", type=Path, default=Path(data_dir))
    parser.add_argument("--listen")
    parser.add_argument("--insecure", action="store_true")
    parser.add_argument("--threads", type=int)
    parser.add_argument("--private", type=Path, help="the folder of an embedded service's socket")
    parser.add_argument("--parent", type=int, help="the process that it must not outlive")
    return parser.parse_args()


def _serve(arguments: argparse.Namespace) -> None:
    # These take a while to import, and the parent may die meanwhile.
    from hostcap_server.rpc.server import check_address
    from hostcap_server.solver.startup import start_solver

    address = f"unix:{arguments.private / 'solver'}" if arguments.private else arguments.listen
    check_address(address, allow_remote=arguments.insecure)
    server = start_solver(address, arguments.data_dir.expanduser(), arguments.threads)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    print("{}" if arguments.private else f"solver listening on {server.address}", flush=True)
    # A signal that lands on another thread is handled only when this one next runs.
    while not stop.wait(0.1):
        pass
    server.stop(0.0 if arguments.private else _GRACE_SECONDS)


def _end_with(parent: int, folder: Path) -> None:
    # A process that the parent forked may hold the pipe open, so the parent is watched as well.
    while os.getppid() == parent and not select.select([0], [], [], 0.2)[0]:
        pass
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    # Leave at once: a thread may still be compiling, and all that was stored is on disk.
    os._exit(main())
