"""The model that answers when none is named, and what may be called infeasible."""

from dataclasses import replace

import numpy as np
import pytest

from hostcap import (
    Branch,
    Bus,
    Conic,
    Feeder,
    Generator,
    Limit,
    LimitKind,
    Model,
    Risk,
    Scenarios,
    Site,
    Source,
    Status,
    Study,
)
from tests.support.feeders import small_study
from tests.support.oracle import ac_margins

WORST = Risk(nu=1, gamma=1)


def beside_an_old_plant(old_mw):
    """At 1.06 MW, bus A is below 1.05 p.u. in AC, and above it without the losses."""
    feeder = Feeder(
        buses=[Bus("S"), Bus("A"), Bus("B")],
        branches=[
            Branch("SA", "S", "A", resistance_pu=0.02, reactance_pu=0.04),
            Branch("SB", "S", "B", resistance_pu=0.004, reactance_pu=0.004),
        ],
        sources=[Source("S", voltage_pu=1.03)],
        generators=[Generator("A", active_mw=old_mw, profile="sun")],
    )
    sites = [Site("new", "B", max_mw=20, profile="sun")]
    return Study(feeder=feeder, sites=sites, scenarios=Scenarios(solar={"sun": np.array([0, 1.0])}))


def test_conservative_answers_where_it_applies(client):
    best = client.upload(small_study()).optimize(WORST)
    assert best.model is Model.CONSERVATIVE
    assert "none was named" in best.notes[0]
    assert not client.upload(small_study()).optimize(WORST, model=Model.CONSERVATIVE).notes


def test_exact_answers_where_conservative_does_not_apply(client):
    trunk, spur = small_study().feeder.branches
    handle = client.upload(small_study(branches=[replace(trunk, reactance_pu=-0.002), spur]))
    for answer in (handle.optimize(WORST), handle.certify([1, 0], WORST), handle.headroom(WORST)):
        assert answer.model is Model.EXACT
        assert "branch trunk: has a negative reactance" in answer.notes[0]


def test_a_limit_that_holds_in_ac_is_not_called_broken(client):
    handle = client.upload(study := beside_an_old_plant(1.06))
    best = handle.optimize(WORST)
    assert (best.model, best.total_mw) == (Model.EXACT, pytest.approx(5.3, abs=0.01))
    assert "overvoltage at bus A" in best.notes[0]
    assert ac_margins(study, WORST, best.capacity_mw).min() >= -1e-9
    assert handle.certify([5], WORST).acceptable
    assert handle.sweep([WORST])[0].total_mw == pytest.approx(best.total_mw)
    assert handle.upgrades(WORST).optimum.model is Model.EXACT
    room = handle.headroom(WORST, buses=["B"])
    assert room.buses[0].headroom_mw == pytest.approx(best.total_mw, rel=2e-3)
    assert not handle.headroom(WORST, model=Model.CONSERVATIVE).broken_limits


@pytest.mark.parametrize("asked", [{"model": Model.CONSERVATIVE}, {"conic": Conic()}])
def test_the_conservative_model_alone_makes_nothing_infeasible(client, asked):
    named = client.upload(beside_an_old_plant(1.06)).optimize(WORST, **asked)
    assert (named.status, named.limits_at_fault) == (Status.UNDECIDED, ())
    assert "use the model exact" in named.notes[0]


def test_a_limit_that_fails_in_ac_too_is_infeasible_or_tolerated(client):
    handle = client.upload(beside_an_old_plant(1.2))
    refused = handle.optimize(WORST)
    assert refused.status is Status.INFEASIBLE
    assert refused.limits_at_fault == (Limit(LimitKind.OVERVOLTAGE, "A"),)
    tolerant = handle.optimize(replace(WORST, existing_violations="tolerate"))
    assert tolerant.total_mw == pytest.approx(5.3, abs=0.11)


def test_bounds_that_only_exact_can_meet(client):
    handle = client.upload(beside_an_old_plant(0.5))
    assert handle.optimize(WORST).total_mw < 5.25
    best = handle.optimize(WORST, min_mw={"new": 5.25})
    assert (best.model, best.total_mw) == (Model.EXACT, pytest.approx(5.3, abs=0.01))


def test_the_analyses_too_turn_to_exact_for_minima_that_only_it_can_meet(client):
    study = beside_an_old_plant(0.5)
    given, days = study.scenarios, 7
    week = Scenarios(
        load={name: np.tile(values, days) for name, values in given.load.items()},
        solar={name: np.tile(values, days) for name, values in given.solar.items()},
    )
    sites = [replace(site, min_mw=5.25) for site in study.sites]
    handle = client.upload(replace(study, sites=sites, scenarios=week))
    answers = [
        handle.upgrades(WORST).optimum,
        *handle.sweep([WORST]),
        handle.holdout(handle, WORST).other_optimum,
        handle.bootstrap(WORST, resamples=10, scenarios_per_day=len(given)),
    ]
    for each in answers:
        assert (each.model, each.total_mw) == (Model.EXACT, pytest.approx(5.3, abs=0.01))
