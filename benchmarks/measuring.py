"""What the benchmarks share: timing, memory, and the verdict on a target."""

import os
import platform
import re
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import psutil

import hostcap
from benchmarks.reference_data import MISSING, REFERENCE_DATA


def reference_study(name: str) -> hostcap.Study:
    if not (REFERENCE_DATA / name).is_dir():
        sys.exit(MISSING)
    return hostcap.read_study(REFERENCE_DATA / name)


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def spread(times: list[float]) -> str:
    return f"{statistics.median(times):.3f} s (from {min(times):.3f} to {max(times):.3f})"


def services_peak_bytes() -> int:
    """The sum of the peak resident memory of this process's descendants. Linux only."""
    children = psutil.Process().children(recursive=True)
    statuses = "".join(Path(f"/proc/{child.pid}/status").read_text() for child in children)
    return 1024 * sum(map(int, re.findall(r"VmHWM:\s*(\d+) kB", statuses)))


def show_machine() -> None:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.machine()
    print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}")


def show_target(name: str, measured: str, target: str, met: bool) -> bool:
    print(f"{name}: {measured}; target {target}: {'met' if met else 'MISSED'}")
    return met
