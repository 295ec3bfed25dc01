"""People set `max_mw` huge to mean no limit. No answer may depend on how huge."""

from dataclasses import replace

import numpy as np
import pytest

from hostcap import Branch, Bus, Feeder, Load, Risk, Scenarios, Site, Source, Status, Study
from tests.support.feeders import utility_case

SIZES = (10, 1000, 1e6)
SEEDS = [200, *(pytest.param(n, marks=pytest.mark.long) for n in range(201, 212))]


def with_max_mw(study, max_mw):
    return replace(study, sites=[replace(site, max_mw=max_mw) for site in study.sites])


def figures(handle, risk, model, bus):
    """By question: its statuses and limits, its numbers, and their relative tolerance."""
    found = {}
    for objective in ("total", "equal_share", "proportional"):
        best = handle.optimize(risk, model=model, objective=objective)
        found[objective] = best.status, [best.objective], 1e-4
        assert best.capacity_mw is None or best.capacity_mw.max() < SIZES[0]
    curve = handle.sweep([replace(risk, nu=level, gamma=level) for level in (0.9, 1)], model=model)
    found["sweep"] = [each.status for each in curve], [each.total_mw for each in curve], 1e-4
    gains = {each.limit: each.gain_mw for each in handle.upgrades(risk, model=model).upgrades}
    found["upgrades"] = bool(gains), [sum(gains.values())], 2e-2
    rooms = handle.headroom(risk, model=model, buses=[bus]).buses
    found["headroom"] = [each.limit for each in rooms], [each.headroom_mw for each in rooms], 1e-9
    spread = handle.bootstrap(risk, model=model, resamples=10, scenarios_per_day=4)
    found["bootstrap"] = spread.empty_resamples, [spread.low_mw, spread.high_mw], 1e-3
    held = handle.holdout(handle, risk, model=model, capacity_mw=np.full(len(handle.sites), 0.1))
    found["holdout"] = held.verdict, [held.other_optimum.total_mw], 1e-4
    return found


@pytest.mark.parametrize("model", ["conservative", "exact"])
@pytest.mark.parametrize("seed", SEEDS)
def test_every_objective_and_analysis_is_unchanged(client, seed, model):
    study, risk = utility_case(seed, buses=10, scenarios=32, sites=3)
    bus = study.sites[0].bus
    first, *others = (
        figures(client.upload(with_max_mw(study, size)), risk, model, bus) for size in SIZES
    )
    for other in others:
        for question, (words, numbers, tolerance) in first.items():
            assert other[question][0] == words, question
            assert other[question][1] == pytest.approx(numbers, rel=tolerance, abs=1e-7), question


@pytest.mark.parametrize("max_mw", [100, *SIZES])
def test_an_equal_share_that_must_first_cure_an_undervoltage(client, max_mw):
    feeder = Feeder(
        buses=[Bus("sub"), Bus("end")],
        branches=[Branch("line", "sub", "end", resistance_pu=0.5, reactance_pu=0.2)],
        sources=[Source("sub")],
        loads=[Load("end", active_mw=0.12)],
    )
    sites, sun = [Site("roof", "end", max_mw=max_mw, profile="sun")], np.array([0.6, 1])
    handle = client.upload(
        Study(feeder=feeder, sites=sites, scenarios=Scenarios(solar={"sun": sun}))
    )
    best = handle.optimize(Risk(nu=1, gamma=1), objective="equal_share")
    # 1 + 2 r (ψ − load) = 1.05²
    assert (best.status, best.total_mw) == (Status.OPTIMAL, pytest.approx(0.2225, rel=2e-6))
