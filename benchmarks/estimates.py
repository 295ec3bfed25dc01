"""How often an estimate is right on a three-phase feeder with regulators, after 100 solves."""

import numpy as np

import hostcap
from benchmarks.measuring import reference_study, show_target
from benchmarks.paths import services
from hostcap.study import Floats

USUAL = hostcap.Risk(nu=0.9, gamma=0.8, existing_violations="tolerate")
# Here a regulated bus sits on its bound, and the taps' noise decides many verdicts.
ON_THE_BOUND = hostcap.Risk(nu=0.95, gamma=0.95, existing_violations="tolerate")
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


def share_right(study: hostcap.StudyHandle, risk: hostcap.Risk) -> float:
    study.check_many(path_points(study, SOLVES, seed=1), risk)
    fresh = path_points(study, FRESH, seed=2)
    estimates = [check.estimate for check in study.check_many(fresh, risk, cache_only=True)]
    truth = np.array([study.certify(point, risk).acceptable for point in fresh])
    margins = np.array([np.nan if each is None else each.margin for each in estimates])
    likely = margins >= 0
    print(
        f"nu {risk.nu}: {truth.sum()} of {FRESH} fresh points are acceptable. Wrongly likely so:"
        f" {np.mean(likely & ~truth):.1%}; wrongly not: {np.mean(~likely & truth):.1%}."
        f" The largest margin of a wrong one: {np.abs(margins[likely != truth]).max(initial=0):.4f}"
    )
    return float(np.mean(likely == truth))


def run() -> list[bool]:
    with services() as client:
        study = client.upload(reference_study("opendss/ieee123-year"))
        shares = {risk.nu: share_right(study, risk) for risk in (USUAL, ON_THE_BOUND)}
    return [
        show_target(f"Right estimates, nu {nu}", f"{right:.1%}", "98% or more", right >= 0.98)
        for nu, right in shares.items()
    ]
