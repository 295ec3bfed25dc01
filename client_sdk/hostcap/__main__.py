"""The `hostcap` program, and `python -m hostcap`."""

import gc
import io
import os
import sys


def run() -> None:
    # Searching the imported libraries for garbage, on the way and at the end, outlasts a solve.
    gc.set_threshold(200_000)
    # An idle BLAS thread spins, and takes a core from the private solver.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the output's code page lacks must not cost the answer.
        sys.stdout.reconfigure(errors="backslashreplace")
    from hostcap.cli import main

    try:
        main(prog_name="hostcap")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
