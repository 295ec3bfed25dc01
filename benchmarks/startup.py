"""`hostcap optimize` as a whole process, beside one in which pandas reads the same files."""

import subprocess
import sys
import tempfile
from functools import partial
from statistics import median

from benchmarks.measuring import seconds, show_target, spread
from benchmarks.reference_data import REFERENCE_DATA

REPEATS = 7
_READ = "import sys, pandas; [pandas.read_csv(path) for path in sys.argv[1:]]"


def whole_process(*arguments: object) -> float:
    command = [sys.executable, *map(str, arguments)]
    return seconds(partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL))


def run() -> list[bool]:
    folder, ours, theirs = REFERENCE_DATA / "sce56", [], []
    files = [folder / name for name in ("sites.csv", "load.csv.gz", "solar.csv.gz")]
    for _ in range(1 + REPEATS):
        with tempfile.TemporaryDirectory() as empty:
            flags = "--nu=0.9", "--gamma=0.8", f"--data-dir={empty}"
            ours.append(whole_process("-m", "hostcap", "optimize", folder / "study.toml", *flags))
        theirs.append(whole_process("-c", _READ, *files))
    del ours[0], theirs[0]  # the first may have compiled the kernels
    print(f"hostcap optimize: {spread(ours)}\npandas: {spread(theirs)}")
    ratio = median(ours) / median(theirs)
    return [show_target("The whole process", f"{ratio:.2f} of pandas", "at most 3", ratio <= 3)]
