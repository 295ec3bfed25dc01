"""Configurations chosen to miss the region, through the certifier and straight to the solver."""

import time
from collections.abc import Iterator

import numpy as np

import hostcap
from benchmarks import feeders
from benchmarks.measuring import reference_study, show_target
from benchmarks.paths import largest_equal_mw, services
from benchmarks.solver import RISK
from hostcap.region.cuts import Cuts
from hostcap.study import Floats

_POINTS_PER_SNAPSHOT = 50


def likely_misses(study: hostcap.StudyHandle) -> Iterator[Floats]:
    """Just inside the region's cuts, in random directions. The solver accepts some of them."""
    random, size = np.random.default_rng(0), len(study.sites)
    scale = largest_equal_mw(study)
    while True:
        cuts = Cuts(study.region(RISK).cuts, size)
        for way in scale * random.uniform(0.3, 1.7, (_POINTS_PER_SNAPSHOT, size)):
            yield way * min(cuts.reach(np.zeros(size), way), 1.5) * random.uniform(0.995, 1)


def time_misses(study: hostcap.StudyHandle, count: int) -> tuple[Floats, Floats]:
    """For each miss from an empty region on, the certifier's time and then the solver's."""
    times: list[tuple[float, float]] = []
    points = likely_misses(study)
    while len(times) < count:
        point, started = next(points), time.perf_counter()
        check, checked = study.check(point, RISK), time.perf_counter()
        if check.source is hostcap.CheckSource.SOLVER:
            assert study.certify(point, RISK).verdict is check.verdict
            times.append((checked - started, time.perf_counter() - checked))
    ours, theirs = np.transpose(times)
    return ours, theirs


def compare(study: hostcap.StudyHandle, count: int) -> list[bool]:
    ours, theirs = time_misses(study, count)
    name, ratio = f"{count:,} misses, {len(study.sites)} sites", ours.sum() / theirs.sum()
    quarters = [
        a.sum() / b.sum() for a, b in zip(np.split(ours, 4), np.split(theirs, 4), strict=True)
    ]
    print(
        f"{name}: {1e3 * ours.mean():.1f} ms each against {1e3 * theirs.mean():.1f};"
        f" by quarter {', '.join(f'{each:.2f}' for each in quarters)} times; {study.region(RISK)}"
    )
    met = [show_target(name, f"{ratio:.2f} of the solver's time", "2 or less", ratio <= 2)]
    if count >= 2000:
        # The first quarter has the opening work, and would flatter the last.
        drift = quarters[-1] / quarters[1]
        met.append(
            show_target("Its last quarter", f"{drift:.2f} of the second", "1.1", drift <= 1.1)
        )
    return met


def run() -> list[bool]:
    year = reference_study("sce56")
    studies = {
        600: year,
        2000: feeders.synthetic(year.every(53), 200, 100),
        400: feeders.synthetic(year.every(53), 1000, 500),
    }
    with services() as client:
        return [
            met for count, each in studies.items() for met in compare(client.upload(each), count)
        ]
