"""Curtailment on the sce56 year, beside one batch power flow of that year."""

from collections import defaultdict
from functools import partial
from statistics import median

from benchmarks.measuring import reference_study, seconds, show_target, spread
from benchmarks.peer import PeerYear
from benchmarks.solver import PEER_METHODS, RISK, fresh, peer_seconds

REPEATS = 5
SHARE = 0.01


def run() -> list[bool]:
    study = reference_study("sce56")
    times: dict[str, list[float]] = defaultdict(list)
    with fresh(study) as handle:
        optimum = handle.optimize(RISK).capacity_mw
        assert optimum is not None
        peer, found = PeerYear(study, optimum), handle.curtail(optimum)
        for _ in range(REPEATS):  # in turns, so that noise falls on all alike
            times["Curtail"].append(seconds(partial(handle.curtail, optimum)))
            for method in PEER_METHODS:
                times[method].append(peer_seconds(peer, method))
        for name, work in (
            (
                f"Optimize, {SHARE:.0%} curtailed",
                partial(handle.optimize, RISK, curtail_share=SHARE),
            ),
            ("Export limits", partial(handle.export_limits, study.sites[0].bus)),
        ):
            times[name] = [seconds(work) for _ in range(3)]
    year = min(median(times[method]) for method in PEER_METHODS)
    for name, measured in times.items():
        peer_name = "power-grid-model, " * (name in PEER_METHODS)
        print(f"{peer_name}{name}: {spread(measured)}, {median(measured) / year:.2f} of the peer")
    print(
        f"Curtailed: {found.curtailed_share:.1%} of the energy, {found.time_share:.1%} of the time"
    )
    ratio = median(times["Curtail"]) / year
    return [show_target("Curtail", f"{ratio:.2f} of the peer", "at most 1", ratio <= 1)]
