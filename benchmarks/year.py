"""Optimize and a verdict on the sce56 year, beside one batch power flow of that year."""

from collections import defaultdict
from functools import partial
from statistics import median

import numpy as np

import hostcap
from benchmarks.measuring import reference_study, seconds, services_peak_bytes, show_target, spread
from benchmarks.peer import PeerYear
from benchmarks.solver import PEER_METHODS, RISK, fresh, peer_seconds

REPEATS = 5


def run() -> list[bool]:
    study, random = reference_study("sce56"), np.random.default_rng(0)
    times: dict[str, list[float]] = defaultdict(list)
    peer, peak = None, 0
    for _ in range(REPEATS):  # in turns, so that noise falls on all alike
        with fresh(study) as handle:
            best = handle.optimize(RISK)
            assert best.capacity_mw is not None
            times["Optimize"].append(best.solve_seconds)
            points = best.capacity_mw * random.uniform(0.9, 1.02, (10, len(handle.sites)))
            times["One verdict"] += [seconds(partial(handle.certify, at, RISK)) for at in points]
            peak = max(peak, services_peak_bytes())
        with fresh(study) as handle:
            exact = handle.optimize(RISK, model=hostcap.Model.EXACT)
            times["Optimize, exact"].append(exact.solve_seconds)
        peer = peer or PeerYear(study, best.capacity_mw)
        for method in PEER_METHODS:
            times[method].append(peer_seconds(peer, method))
    for name, measured in times.items():
        print(f"{'power-grid-model, ' * (name in PEER_METHODS)}{name}: {spread(measured)}")
    year = min(median(times[method]) for method in PEER_METHODS)
    optimize, exact_ratio, verdict = (
        median(times[name]) / year for name in ("Optimize", "Optimize, exact", "One verdict")
    )
    return [
        show_target("Optimize", f"{optimize:.2f} of the peer", "at most 0.5", optimize <= 0.5),
        show_target(
            "Optimize, exact", f"{exact_ratio:.2f} of the peer", "under 3", exact_ratio < 3
        ),
        show_target(
            "One verdict", f"{1 / verdict:.0f} times faster", "25 or more", verdict <= 1 / 25
        ),
        show_target("The solver's peak memory", f"{peak / 1e9:.2f} GB", "under 1", peak < 1e9),
    ]
