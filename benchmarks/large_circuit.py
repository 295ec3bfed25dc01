"""Optimize on the 8500-node feeder, with a year of hours and 50 sites."""

import tempfile
from dataclasses import replace
from pathlib import Path

from benchmarks.circuits import RISK, warmed, year_on
from benchmarks.measuring import services_peak_bytes, show_target
from hostcap.circuit import Circuit
from hostcap.study import Study


def optimized(name: str, study: Study) -> bool:
    with warmed(study) as handle:
        best = handle.optimize(RISK)
        memory = services_peak_bytes() / 1e9
    total = best.total_mw or 0.0
    measured = f"{total:.3f} MW, {best.status}, in {best.solve_seconds:.0f} s, {memory:.2f} GB"
    return show_target(name, measured, "under 4 GB", total > 0 and memory < 4)


def run() -> list[bool]:
    """In the usual band, one bus that is just below 1.05 p.u. leaves the search almost no room."""
    with tempfile.TemporaryDirectory() as folder:
        _, study = year_on("8500", Path(folder), sites=50)
    assert isinstance(study.feeder, Circuit)
    buses = [replace(bus, min_voltage_pu=0.9, max_voltage_pu=1.1) for bus in study.feeder.buses]
    wide = replace(study, feeder=replace(study.feeder, buses=buses))
    return [optimized("8500 nodes", study), optimized("The same from 0.9 to 1.1 p.u.", wide)]
