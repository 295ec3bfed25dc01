"""How often an estimate is right on a three-phase feeder with regulators, after 100 solves."""

import numpy as np

import hostcap
from benchmarks.measuring import reference_study, show_target
from benchmarks.paths import services
from hostcap.study import Floats

USUAL = hostcap.Risk(nu=0.9, gamma=0.8, existing_violations="tolerate")
# Here a regulated bus sits on its bound, and the taps' noise decides many verdicts.
ON_THE_BOUND = hostcap.Risk(nu=0.95, gamma=0.95, existing_violations="tolerate")
SOLVES, FRESH = 100, 1000
_STEPS_PER_SITE = 8
# The share of each site's maximum that paths go up to. At 0.7, far more points are near a limit.
CASES = ((USUAL, 1.0), (USUAL, 0.7), (ON_THE_BOUND, 1.0), (ON_THE_BOUND, 0.7))


def path_points(study: hostcap.StudyHandle, share: float, count: int, seed: int) -> Floats:
    """One step from each of that many random paths."""
    sizes = share * np.array(study.info.max_mw)
    paths = hostcap.adoption_paths(
        sizes, count, seed=seed, spread=0.6, steps_per_site=_STEPS_PER_SITE
    )
    random = np.random.default_rng(seed)
    return np.array([random.choice(path) for path in paths])


def share_right(study: hostcap.StudyHandle, risk: hostcap.Risk, share: float) -> float:
    study.check_many(path_points(study, share, SOLVES, seed=11), risk)
    fresh = path_points(study, share, FRESH, seed=12)
    estimates = [check.estimate for check in study.check_many(fresh, risk, cache_only=True)]
    truth = np.array([study.certify(point, risk).acceptable for point in fresh])
    margins = np.array([np.nan if each is None else each.margin for each in estimates])
    likely = margins >= 0
    print(
        f"{truth.sum()} of {FRESH} fresh points are acceptable. Wrongly likely so:"
        f" {np.mean(likely & ~truth):.1%}; wrongly not: {np.mean(~likely & truth):.1%}."
        f" The largest margin of a wrong one: {np.abs(margins[likely != truth]).max(initial=0):.4f}"
    )
    return float(np.mean(likely == truth))


def run() -> list[bool]:
    year, met = reference_study("opendss/ieee123-year"), []
    for risk, share in CASES:
        with services() as client:
            right = share_right(client.upload(year), risk, share)
        name = f"Right estimates, nu {risk.nu}, up to {share:.0%} of the maxima"
        met.append(show_target(name, f"{right:.1%}", "98% or more", right >= 0.98))
    return met
