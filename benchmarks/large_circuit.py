"""Optimize on the 8500-node feeder, with a year of hours and 50 sites."""

import tempfile
from pathlib import Path

from benchmarks.circuits import RISK, warmed, year_on
from benchmarks.measuring import services_peak_bytes, show_target


def run() -> list[bool]:
    with tempfile.TemporaryDirectory() as folder:
        _, study = year_on("8500", Path(folder), sites=50)
    with warmed(study) as handle:
        best = handle.optimize(RISK)
        memory = services_peak_bytes() / 1e9
    total = best.total_mw or 0.0
    measured = f"{total:.3f} MW, {best.status}, in {best.solve_seconds:.0f} s, {memory:.2f} GB"
    return [show_target("8500 nodes", measured, "under 4 GB", total > 0 and memory < 4)]
