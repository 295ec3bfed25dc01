"""How often an estimate is right on a three-phase feeder with regulators, after 100 solves."""

import numpy as np

import hostcap
from benchmarks.measuring import reference_study, show_target
from benchmarks.paths import services
from hostcap.study import Floats

RISK = hostcap.Risk(nu=0.95, gamma=0.95, existing_violations="tolerate")
SOLVES, FRESH = 100, 300
_STEPS_PER_SITE = 8
# With plants of this size, about half of the points are acceptable.
_SHARE_OF_MAXIMA = 0.7


def path_points(study: hostcap.StudyHandle, count: int, seed: int) -> Floats:
    """One step from each of that many random paths."""
    sizes = _SHARE_OF_MAXIMA * np.array(study.info.max_mw)
    paths = hostcap.adoption_paths(
        sizes, count, seed=seed, spread=0.6, steps_per_site=_STEPS_PER_SITE
    )
    random = np.random.default_rng(seed)
    return np.array([random.choice(path) for path in paths])


def run() -> list[bool]:
    with services() as client:
        study = client.upload(reference_study("opendss/ieee123-year"))
        study.check_many(path_points(study, SOLVES, seed=1), RISK)
        fresh = path_points(study, FRESH, seed=2)
        estimates = [check.estimate for check in study.check_many(fresh, RISK, cache_only=True)]
        truth = np.array([study.certify(point, RISK).acceptable for point in fresh])
    likely = np.array([each is not None and each.likely_acceptable for each in estimates])
    margins = np.array([np.nan if each is None else each.margin for each in estimates])
    right = float(np.mean(likely == truth))
    print(
        f"{FRESH} fresh points, {truth.sum()} acceptable. Wrongly likely acceptable:"
        f" {np.mean(likely & ~truth):.1%}; wrongly not: {np.mean(~likely & truth):.1%}."
        f" The largest margin of a wrong one: {np.abs(margins[likely != truth]).max(initial=0):.4f}"
    )
    return [show_target("Estimates that are right", f"{right:.1%}", "98% or more", right >= 0.98)]
