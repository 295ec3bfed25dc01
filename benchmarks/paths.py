"""Adoption paths over hundreds of sites, through the certifier and straight to the solver."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from statistics import fmean, median

import numpy as np

import hostcap
from benchmarks import feeders
from benchmarks.measuring import reference_study, seconds, show_target
from benchmarks.solver import RISK
from hostcap.study import Floats

PATHS = 20
# The solver is timed on one check in 20, which also checks the certifier's verdicts there.
_SOLVER_STRIDE = 20


@contextmanager
def services() -> Iterator[hostcap.Client]:
    """A new pair, which has answered for a small study so that nothing is left to compile."""
    with tempfile.TemporaryDirectory() as folder, hostcap.connect(data_dir=folder) as client:
        small = feeders.synthetic(hostcap.demo_study().every(100), 20, 10)
        client.upload(small).check_many(np.outer(range(9), np.full(10, 0.1)), RISK)
        yield client


def solver_calls(client: hostcap.Client, study: hostcap.StudyHandle) -> int:
    return sum(region.solver_calls for region in client.regions(study.id))


def largest_equal_mw(study: hostcap.StudyHandle, risk: hostcap.Risk = RISK) -> float:
    """About the most that every site can have at once."""
    low, high = 1e-5, float(min(study.info.max_mw))
    while high > 1.02 * low:
        middle = (low * high) ** 0.5
        holds = study.certify(np.full(len(study.sites), middle), risk)
        low, high = (middle, high) if holds else (low, middle)
    return low


def walk(client: hostcap.Client, name: str, source: hostcap.Study, target: bool) -> list[bool]:
    study = client.upload(source)
    sizes = np.full(len(study.sites), 1.5 * largest_equal_mw(study))
    paths = list(hostcap.adoption_paths(sizes, PATHS, spread=0.5))
    answers: list[hostcap.Checks] = []
    ours = seconds(lambda: answers.extend(study.check_many(path, RISK) for path in paths))

    points, verdicts = np.vstack(paths), [check.verdict for each in answers for check in each]
    # Drawn at random: a fixed stride would meet the same steps of every path.
    rows = np.random.default_rng(0).permutation(len(points))[::_SOLVER_STRIDE]
    solved: list[hostcap.Verdict] = []
    theirs = seconds(lambda: solved.extend(study.certify(points[at], RISK).verdict for at in rows))
    theirs *= len(points) / len(rows)
    assert solved == [verdicts[row] for row in rows]
    calls, accepted = solver_calls(client, study), verdicts.count(hostcap.Verdict.ACCEPTABLE)
    share, speedup = 1 - calls / len(points), theirs / ours
    print(
        f"{name}: {len(points):,} checks, {accepted:,} acceptable, {calls} solves;"
        f" {ours:.2f} s against {theirs:.1f} s"
    )
    if not target:
        print(f"{name}: {share:.1%} with no solver, {speedup:.1f} times faster")
        return []
    met = [
        show_target(f"{name}, with no solver", f"{share:.1%}", "95% or more", share >= 0.95),
        show_target(f"{name}, the run", f"{speedup:.1f} times faster", "10 or more", speedup >= 10),
    ]
    return met + ([cached_check(study, points)] if len(study.sites) == 200 else [])


def cached_check(study: hostcap.StudyHandle, points: Floats) -> bool:
    region = study.region(RISK)
    decided = points[[check.source is not None for check in region.check_many(points)]]
    cached = fmean(seconds(partial(region.check, point)) for point in decided)
    inside = decided[region.check_many(decided).acceptable]
    # These have no cuts to work out, so they are the quickest verdicts.
    uncached = median(study.certify(point, RISK).solve_seconds for point in inside[::100])
    print(f"In process, {region}: {1e6 * cached:.0f} µs; the solver: {1e3 * uncached:.1f} ms")
    ratio = uncached / cached
    return show_target("A cached check", f"1/{ratio:.0f} of a verdict", "1/100", ratio >= 100)


def run() -> list[bool]:
    year = reference_study("sce56").every(53)
    studies = {"100 sites": feeders.synthetic(year, 200, 100), "200 sites": feeders.case1197(year)}
    met = []
    with services() as client:
        for name, study in studies.items():
            met += walk(client, name, study, target=True)
            walk(client, f"{name}, a profile each", feeders.with_own_profiles(study), target=False)
    return met
