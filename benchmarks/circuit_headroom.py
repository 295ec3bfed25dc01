"""Headroom of every bus on OpenDSS feeders, verified and estimated, beside OpenDSS's yearly run."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.circuits import IEEE_123_YEAR, RISK, warmed, year_on
from benchmarks.measuring import reference_study, show_target
from benchmarks.three_phase import peer_year

_SAMPLED_BUSES = 20


def verified() -> bool:
    study = reference_study("opendss/ieee123-year")
    with warmed(study) as handle:
        estimated = handle.headroom(RISK, estimate=True)  # also compiles its kernel
        found = handle.headroom(RISK)
    year = peer_year(IEEE_123_YEAR / "qsts/master.dss", study, np.zeros(len(study.sites)))
    ratios = [estimated.by_bus[bus] / mw for bus, mw in found.by_bus.items() if mw]
    least, middle, most = np.percentile(ratios, [0, 50, 100])
    print(f"ieee123-year, estimate over verified: {middle:.2f} (from {least:.2f} to {most:.2f})")
    taken = found.solve_seconds
    measured = f"{taken / year:.1f} years ({taken:.0f} s, {year:.1f} s)"
    return show_target("ieee123-year, verified", measured, "15", taken <= 15 * year)


def estimated(folder: Path) -> list[bool]:
    script, study = year_on("ckt5", folder)
    with warmed(study) as handle:
        found = handle.headroom(RISK, estimate=True)
        sample = np.random.default_rng(0).choice(list(found.by_bus), _SAMPLED_BUSES, replace=False)
        true = handle.headroom(RISK, buses=sample.tolist()).by_bus
    year, taken = peer_year(script, study, np.zeros(len(study.sites))), found.solve_seconds
    errors = np.array([abs(found.by_bus[bus] / mw - 1) for bus, mw in true.items()])
    speed = f"{taken / year:.1f} years ({taken:.0f} s for {len(found.buses):,} buses, {year:.0f} s)"
    share = float((errors <= 0.05).mean())
    accuracy = f"{share:.0%} of {len(errors)} buses; the worst is {errors.max():.1%} off"
    return [
        show_target("ckt5, estimated", speed, "5", taken <= 5 * year),
        show_target("ckt5, within 5% of the verified figure", accuracy, "95%", share >= 0.95),
    ]


def run() -> list[bool]:
    with tempfile.TemporaryDirectory() as folder:
        return [verified(), *estimated(Path(folder))]
