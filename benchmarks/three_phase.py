"""Verdicts and Optimize on OpenDSS feeders, beside OpenDSS's own yearly run."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import hostcap
from benchmarks.circuits import IEEE_123_YEAR, RISK, warmed, year_on
from benchmarks.measuring import reference_study, seconds, show_target
from benchmarks.opendss_year import yearly_engine
from hostcap.study import Floats

_VERDICTS = 5


def peer_year(script: Path, study: hostcap.Study, capacity_mw: Floats) -> float:
    """One Solve of all the hours, at OpenDSS's own tolerances, with no meters or monitors."""
    quiet = "batchedit energymeter..* enabled=no", "batchedit monitor..* enabled=no"
    engine = yearly_engine(
        script, study, capacity_mw, [*quiet, f"set number={len(study.scenarios)}"]
    )
    taken = seconds(engine.Solution.Solve)
    assert engine.Solution.Converged() and engine.Solution.Hour() == len(study.scenarios)
    return taken


def compare(name: str, script: Path, study: hostcap.Study) -> list[bool]:
    with warmed(study) as handle:
        best = handle.optimize(RISK)
        assert best.capacity_mw is not None
        capacity_mw = np.asarray(best.capacity_mw)
        # Each is a configuration that the solver has not seen.
        points = [capacity_mw * (0.99 - 0.02 * step) for step in range(_VERDICTS)]
        verdict = median(seconds(partial(handle.certify, point, RISK)) for point in points)
    peer = peer_year(script, study, capacity_mw)
    faster = f"{peer / verdict:.0f} times faster ({verdict:.3f} s, {peer:.1f} s)"
    taken = best.solve_seconds
    years = f"{taken / peer:.2f} years ({taken:.1f} s, {best.total_mw:.2f} MW)"
    met = [show_target(f"{name}, a verdict", faster, "20", peer >= 20 * verdict)]
    return [*met, show_target(f"{name}, Optimize", years, "2", taken <= 2 * peer)]


def run() -> list[bool]:
    script, year = IEEE_123_YEAR / "qsts/master.dss", reference_study("opendss/ieee123-year")
    met = compare("ieee123-year", script, year)
    sites = [replace(site, control="volt_var") for site in year.sites]
    met += compare("ieee123-year with volt-var", script, replace(year, sites=sites))
    with tempfile.TemporaryDirectory() as folder:
        return met + compare("ckt5", *year_on("ckt5", Path(folder)))
