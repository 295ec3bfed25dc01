"""More scenarios, more buses and more sites."""

from functools import partial
from statistics import median

import numpy as np

import hostcap
from benchmarks.feeders import case1197, repeated, synthetic
from benchmarks.measuring import reference_study, seconds, services_peak_bytes, show_target
from benchmarks.peer import PeerYear
from benchmarks.solver import PEER_METHODS, RISK, fresh, peer_seconds

GAP = 1e-3


def optimized(study: hostcap.Study) -> tuple[float, int]:
    """The median seconds of Optimize, each time on a new solver, and the peak memory."""
    times, peak = [], 0
    for _ in range(3):
        with fresh(study) as handle:
            times.append(handle.optimize(RISK).solve_seconds)
            peak = max(peak, services_peak_bytes())
    return median(times), peak


def tenfold(name: str, small: hostcap.Study, large: hostcap.Study) -> bool:
    (short, least), (long, most) = optimized(small), optimized(large)
    measured = (
        f"{long / short:.1f} times the time ({short:.2f} s, {long:.2f} s),"
        f" {most / least:.1f} times the memory"
    )
    return show_target(
        f"Ten times the {name}", measured, "12 and 10", long <= 12 * short and most <= 10 * least
    )


def large(study: hostcap.Study) -> tuple[hostcap.Optimum, float, float]:
    """The optimum, the seconds to certify it, and the peak gigabytes."""
    with fresh(study) as handle:
        best, verdicts = handle.optimize(RISK, relative_gap=GAP), []
        assert best.capacity_mw is not None and best.total_mw and best.upper_bound_mw
        certify = partial(handle.certify, best.capacity_mw, RISK)
        certified = seconds(lambda: verdicts.append(certify().acceptable))
        assert verdicts == [True]
        gap = 1 - best.total_mw / best.upper_bound_mw
        print(
            f"{best.total_mw:.3f} MW, {best.status}, gap {gap:.3%}, in {best.solve_seconds:.1f} s"
        )
        return best, certified, services_peak_bytes() / 1e9


def run() -> list[bool]:
    year = reference_study("sce56")
    met = [
        tenfold("scenarios", year, repeated(year, 10)),
        tenfold("buses", synthetic(year, 100, 5), synthetic(year, 1000, 5)),
    ]

    best, _, memory = large(study := case1197(year))
    peer = PeerYear(study, np.asarray(best.capacity_mw))
    peer_year = min(peer_seconds(peer, method, rated=False) for method in PEER_METHODS)
    ratio, closed = best.solve_seconds / peer_year, best.status is hostcap.Status.OPTIMAL
    measured = f"{ratio:.2f} of the peer's {peer_year:.1f} s, {memory:.2f} GB"
    met.append(
        show_target("case1197", measured, "3, under 2 GB", closed and ratio <= 3 and memory < 2)
    )
    del peer

    best, certified, memory = large(synthetic(year.every(6), 10_000, 500))
    measured = f"Optimize {best.solve_seconds:.0f} s, Certify {certified:.1f} s, {memory:.2f} GB"
    return [*met, show_target("10,000 buses", measured, "under 4 GB", memory < 4)]
