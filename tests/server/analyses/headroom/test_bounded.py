"""Headroom from a tree's bounds, against its sweep, the plain search and another power flow."""

from dataclasses import replace

import numpy as np
import pytest

from hostcap import Branch, Bus, LimitKind, Load, Model, Risk, Scenarios
from hostcap_server.analyses.headroom import analysis, plain
from hostcap_server.evaluation.plant_bounds import Recording, Trials
from hostcap_server.kernels.threads import Job, Workers
from hostcap_server.networks import build_network
from hostcap_server.radial.plant import bounds as tree_bounds
from hostcap_server.radial.quantities import Measure
from hostcap_server.search.problem import Problem
from tests.support.feeders import random_risk, random_study, small_study, utility_case
from tests.support.headroom import assert_at_the_edge_in_ac, headroom_of, question

MODELS = [Model.CONSERVATIVE, Model.EXACT]
RISK = Risk(nu=0.9, gamma=0.8)
PLANTS = [
    {},
    {"power_factor": 0.95},
    {"power_factor": -0.95},
    {"direction": "load", "power_factor": 0.9},
    {"direction": "load", "profile": "shops"},
]


def seeds(quick, all_told):
    return [
        *range(quick),
        *(pytest.param(s, marks=pytest.mark.long) for s in range(quick, all_told)),
    ]


@pytest.fixture
def left_open(monkeypatch):
    """Bounds are used however small the study. The list gets what they left to the plain search."""
    monkeypatch.setattr(analysis, "LEAST_WORK_FOR_BOUNDS", 0)
    complete, known = plain.PlainSearch.complete, []

    def noting(self, figures, scale):
        known.append(figures)
        return complete(self, figures, scale)

    monkeypatch.setattr(plain.PlainSearch, "complete", noting)
    return known


def plainly(monkeypatch, *arguments, **options):
    with monkeypatch.context() as patch:
        patch.setattr(analysis, "LEAST_WORK_FOR_BOUNDS", np.inf)
        return headroom_of(*arguments, **options)


def assert_same(found, expected):
    for one, other in zip(found.buses, expected.buses, strict=True):
        assert (one.bus, one.acceptable) == (other.bus, other.acceptable)
        assert one.headroom_mw == pytest.approx(other.headroom_mw, rel=1.01e-3)
        assert one.alone_mw.keys() == other.alone_mw.keys()
        for kind, mw in one.alone_mw.items():
            theirs = other.alone_mw[kind]
            # Either may give up on a kind within a fifth of a voltage collapse, far past these.
            if None in (mw, theirs) and (mw or theirs or 0) > 10 * one.headroom_mw > 0:
                continue
            assert mw == (theirs and pytest.approx(theirs, rel=1.01e-3))


@pytest.mark.parametrize("seed", seeds(10, 60))
def test_the_bounds_enclose_every_value_of_the_sweep(seed):
    study, risk = utility_case(seed, scenarios=45)
    asked, job = question(study, risk, **PLANTS[seed % 5]), Job(Workers(1))
    problem, random = Problem("", build_network(asked.study), risk), np.random.default_rng(seed)
    network, limits = problem.network, problem.limits
    capacity_mw = np.append(random.uniform(0, 0.4, len(study.sites)), 0.0)
    bounds, buses = network.plant_bounds(limits, capacity_mw), network.plant_buses()
    assert bounds.covered.all()
    enclosed = 0
    for model in filter(problem.applies, MODELS):
        for bus, mw in zip(random.choice(len(buses), 4), [0.01, 0.5, 3, 12], strict=True):
            moved = problem.with_site(replace(network.sites[-1], bus=buses[bus])).evaluator(model)
            true = np.empty((len(limits), len(network.lit)))
            swept = moved.scan(job, np.append(capacity_mw[:-1], mw), network.lit, limits.all, true)
            rows = np.empty((2 * len(limits), len(network.lit)))
            trials = Trials(np.array([bus, bus]), np.array([mw, mw]), np.array([1.0, -1.0]))
            both = Recording(np.repeat([0, 1], len(limits)), np.tile(limits.all, 2), rows)
            medians = np.median(true, axis=1)[None]
            proven, surplus = bounds.scan(job, moved.physics, network.lit, trials, both, medians)
            if proven.all():
                enclosed += 1
                upper, lower = np.split(rows, 2)
                assert not len(swept.unsolved)
                assert (lower - 1e-8 <= true).all() and (true <= upper + 1e-8).all()
                assert mw > 1 or np.abs(upper - lower).max() < 1e-3 * max(np.abs(true).max(), 1)
                above = np.maximum(upper - medians.T, 0) @ network.lit.weights
                assert surplus[0] == pytest.approx(above, abs=1e-12)
    assert enclosed >= 2


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", seeds(2, 20))
def test_it_equals_the_plain_search_with_every_limit_on(monkeypatch, left_open, seed, model):
    study, risk = utility_case(seed, buses=9, scenarios=[7, 90, 300][seed % 3])
    if not Problem("", build_network(study), risk).applies(model):
        pytest.skip("the model does not apply to this feeder")
    options = {"installed_mw": 0.002, **PLANTS[seed % 5]}
    found = headroom_of(study, risk, model, **options)
    assert_same(found, plainly(monkeypatch, study, risk, model, **options))


@pytest.mark.parametrize("seed", seeds(2, 12))
def test_it_stops_where_an_independent_power_flow_does(left_open, seed):
    study, risk = utility_case(seed, buses=6, scenarios=60)
    found = headroom_of(study, risk, Model.EXACT, **PLANTS[seed % 3])
    assert_at_the_edge_in_ac(study, risk, found)
    assert all(known.overall for known in left_open)


def test_the_bounds_settle_an_ordinary_feeder_whatever_the_threads_and_the_buses(left_open):
    study = random_study(6)
    found = headroom_of(study, risk := random_risk(6, study))
    assert not left_open
    some = [each.bus for each in found.buses[::3]]
    assert headroom_of(study, risk, buses=some, threads=3).buses == found.buses[::3]


def test_a_measure_that_is_not_covered_is_left_to_the_plain_search(monkeypatch, left_open):
    study, risk = utility_case(0, buses=6)
    covered = [each for each in Measure if each is not Measure.VOLTAGE_STEP]
    monkeypatch.setattr(tree_bounds, "COVERED", covered)
    found = headroom_of(study, risk)
    assert len(left_open) == len(found.buses)
    for known in left_open:
        assert known.overall is None and LimitKind.VOLTAGE_STEP not in known.alone and known.alone
    assert_same(found, plainly(monkeypatch, study, risk))


def test_a_feeder_that_fails_at_night_still_gets_its_other_figures(monkeypatch, left_open):
    study, _ = utility_case(1, buses=8, scenarios=90)
    found = headroom_of(study, risk := Risk(nu=1, gamma=1))
    assert found.broken_limits and not any(each.acceptable for each in found.buses)
    assert all(each.overvoltage_mw != 0 and each.undervoltage_mw == 0 for each in found.buses)
    monkeypatch.setattr(analysis, "_is_past_cure", lambda *_: False)
    assert_same(found, plainly(monkeypatch, study, risk))


def test_an_overvoltage_is_found_where_a_stressed_lateral_ends_the_bounds(monkeypatch, left_open):
    study = small_study(
        buses=[Bus("sub"), Bus("mid"), Bus("end", min_voltage_pu=0.85)],
        branches=[
            Branch("trunk", "sub", "mid", resistance_pu=0.02, reactance_pu=0.02, rating_mva=1.2),
            Branch("spur", "mid", "end", resistance_pu=0.0, reactance_pu=0.34),
        ],
        loads=[Load("end", active_mw=1.0, reactive_mvar=0.0, profile="homes")],
    )
    study = replace(study, scenarios=Scenarios(load={"homes": [1.0]}, solar={"sun": [1.0]}))
    found = headroom_of(study, RISK, Model.CONSERVATIVE, buses=["mid"])
    assert found.buses[0].alone_mw[LimitKind.OVERVOLTAGE] == pytest.approx(3.56, abs=0.005)
    assert_same(found, plainly(monkeypatch, study, RISK, Model.CONSERVATIVE, buses=["mid"]))
