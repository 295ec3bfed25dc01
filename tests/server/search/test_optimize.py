"""Optimize and Certify on feeders whose answers can be worked out by hand, and at their edges."""

from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np
import pytest
from scipy.optimize import brentq

import hostcap
from hostcap import (
    Branch,
    Bus,
    Feeder,
    Limit,
    LimitKind,
    Load,
    Model,
    Risk,
    Scenarios,
    Site,
    Source,
    Status,
    Study,
    Verdict,
)
from tests.support.feeders import random_risk, random_study, small_study
from tests.support.oracle import ac_margins

RISK = Risk(nu=0.9, gamma=0.8)
WORST_CASE = Risk(nu=1, gamma=1)
MODELS = [Model.CONSERVATIVE, Model.EXACT]


def one_line(sun, *, load_mw=0.0, weights=None, site=(), source_pu=1.0, **branch):
    line = {"resistance_pu": 0.02, "reactance_pu": 0.02} | branch
    return Study(
        feeder=Feeder(
            buses=[Bus("a"), Bus("b")],
            branches=[Branch("line", "a", "b", **line)],
            sources=[Source("a", voltage_pu=source_pu)],
            loads=[Load("b", active_mw=load_mw)],
        ),
        sites=[Site("pv", "b", **{"max_mw": 100, "profile": "sun"} | dict(site))],
        scenarios=Scenarios(solar={"sun": sun}, weights=weights),
    )


@pytest.mark.parametrize(
    ("nu", "weights", "tail_mean"),
    [
        (1, None, 1.0),
        (0, None, 0.45),
        (0.6, None, (0.25 * 1 + 0.15 * 0.6) / 0.4),
        (0.5, [4, 3, 2, 1], (0.1 * 1 + 0.2 * 0.6 + 0.2 * 0.2) / 0.5),
        (1, [1, 1, 1, 0], 0.6),
    ],
)
def test_a_voltage_limited_line_has_the_lossless_answer(client, nu, weights, tail_mean):
    study = client.upload(one_line([0, 0.2, 0.6, 1], weights=weights))
    best = study.optimize(Risk(nu=nu, gamma=0))
    assert best.total_mw == pytest.approx((1.05**2 - 1) / (2 * 0.02 * tail_mean), rel=1e-6)
    assert [entry.limit for entry in best.audit.limits] == [Limit(LimitKind.OVERVOLTAGE, "b")]


def test_a_whole_weight_is_the_same_as_repeating_the_scenario(client):
    weighted = client.upload(one_line([0.3, 0.7, 1], weights=[3, 2, 1], rating_mva=1))
    repeated = client.upload(one_line([0.3, 0.3, 0.3, 0.7, 0.7, 1], rating_mva=1))
    risk = Risk(nu=0.6, gamma=0.6)
    assert weighted.optimize(risk).total_mw == pytest.approx(repeated.optimize(risk).total_mw)


@pytest.mark.parametrize("model", MODELS)
def test_solar_can_cure_an_undervoltage(client, model):
    source = one_line([0.8, 1], load_mw=3)
    study = client.upload(source)
    needed = brentq(lambda mw: ac_margins(source, WORST_CASE, [mw]).min(), 0, 3)
    assert study.certify([0], WORST_CASE, model=model).violated_limits == (
        Limit(LimitKind.UNDERVOLTAGE, "b"),
    )
    assert not study.certify([0.999 * needed], WORST_CASE, model=model)
    assert study.certify([1.001 * needed], WORST_CASE, model=model)
    assert study.optimize(WORST_CASE, model=model).total_mw >= 3 + 0.1025 / 0.04 - 1e-5
    too_little = study.optimize(WORST_CASE, model=model, max_mw={"pv": 0.9 * needed})
    assert too_little.status is Status.INFEASIBLE


@pytest.mark.parametrize("model", MODELS)
def test_an_empty_set_is_an_answer_that_names_the_limits(client, model):
    best = client.upload(one_line([0, 1], load_mw=3, rating_mva=2)).optimize(
        WORST_CASE, model=model
    )
    assert best.status is Status.INFEASIBLE
    assert (best.capacity_mw, best.total_mw, best.by_site) == (None, None, {})
    assert set(map(str, best.limits_at_fault)) == {"undervoltage at bus b", "rating of branch line"}
    assert not best.audit.acceptable
    assert {entry.limit for entry in best.audit.limits} == set(best.limits_at_fault)


def test_limits_that_fail_only_together_are_both_named(client):
    best = client.upload(one_line([0.05, 1], load_mw=3)).optimize(WORST_CASE)
    assert best.status is Status.INFEASIBLE
    assert set(map(str, best.limits_at_fault)) == {"undervoltage at bus b", "overvoltage at bus b"}


def test_a_source_at_its_limit_hosts_nothing_but_blocks_no_other_tree(client):
    first, line = one_line([0, 1], source_pu=1.05), {"resistance_pu": 0.02, "reactance_pu": 0.02}
    feeder = replace(
        first.feeder,
        buses=[*first.feeder.buses, Bus("c"), Bus("d")],
        branches=[*first.feeder.branches, Branch("other", "d", "c", **line)],
        sources=[*first.feeder.sources, Source("c")],
    )
    sites = [*first.sites, Site("free", "d", max_mw=100, profile="sun")]
    best = client.upload(replace(first, feeder=feeder, sites=sites)).optimize(WORST_CASE)
    assert best.status is Status.OPTIMAL
    assert best.by_site == pytest.approx({"pv": 0, "free": 0.1025 / 0.04}, abs=1e-5)


def test_bounds_and_weights_steer_the_answer(client):
    study = client.upload(small_study())
    plain = study.optimize(RISK)
    for favoured, other in (("roof", "field"), ("field", "roof")):
        best = study.optimize(RISK, weights={favoured: 3})
        assert best.by_site[favoured] >= plain.by_site[favoured] - 1e-6
        assert best.objective == pytest.approx(3 * best.by_site[favoured] + best.by_site[other])
        assert best.objective_bound == pytest.approx(best.objective, rel=2e-6)
        assert best.upper_bound_mw is None
    assert study.optimize(RISK, weights={"roof": 3}).by_site["field"] == pytest.approx(0, abs=1e-5)
    held = study.optimize(RISK, weights={"roof": 3}, min_mw={"field": 0.5}, max_mw={"roof": 2})
    assert held.by_site["roof"] == pytest.approx(2) and held.by_site["field"] >= 0.5
    assert study.optimize(RISK, min_mw={"field": 5}).limits_at_fault

    stored = small_study()
    sites = [replace(stored.sites[0], weight=3), replace(stored.sites[1], min_mw=0.5)]
    best = client.upload(replace(stored, sites=sites)).optimize(RISK)
    assert best.by_site["field"] == pytest.approx(0.5, abs=1e-5)


def test_a_level_for_one_element_replaces_the_common_one(client):
    study, lenient = client.upload(small_study()), Risk(nu=0.9, gamma=0.5)
    by_branch = Risk(nu=0.9, gamma=1, gamma_by_branch={"trunk": 0.5, "spur": 0.5})
    assert study.optimize(by_branch).total_mw == pytest.approx(study.optimize(lenient).total_mw)
    line = client.upload(one_line([0, 0.2, 0.6, 1]))
    assert line.optimize(Risk(nu=0, gamma=0, nu_by_bus={"b": 1})).total_mw == pytest.approx(2.5625)


def test_the_audit_says_when_the_worst_happens(client):
    entry = client.upload(small_study()).certify({"field": 2}, RISK).audit.limits[0]
    assert (entry.limit, entry.holds) == (Limit(LimitKind.THERMAL, "spur"), False)
    assert (entry.worst_scenario, entry.worst_time) == (12, datetime(2030, 6, 1, 12))


@pytest.mark.parametrize("model", MODELS)
def test_more_than_a_site_holds_is_unacceptable_though_the_grid_could_take_it(client, model):
    study = client.upload(one_line([1.0], site={"max_mw": 1}))
    answer = study.certify([1.5], RISK, model=model)
    assert answer.verdict is Verdict.UNACCEPTABLE and answer.audit.acceptable
    assert answer.violated_limits == (Limit(LimitKind.SITE_CAPACITY, "pv"),)
    assert study.optimize(RISK, model=model).total_mw == 1


@pytest.mark.parametrize("model", MODELS)
def test_a_scenario_with_no_power_flow_is_never_acceptable(client, model):
    # The one sunny scenario is too rare to move the mean, and collapses beyond 12.5 MW.
    source = one_line([0, 1], weights=[1e6, 1], resistance_pu=0, reactance_pu=0.04)
    study, mean = client.upload(source), Risk(nu=0, gamma=0)
    assert study.certify([10], mean, model=model)
    answer = study.certify([14], mean, model=model)
    assert (answer.verdict, answer.audit.unsolved_scenarios) == (Verdict.UNDECIDED, 1)
    assert not answer.audit.acceptable and not len(answer.vertices)
    assert study.check([14], mean, model=model).verdict is Verdict.UNDECIDED
    best = study.optimize(mean, model=model)
    assert best.status is Status.FEASIBLE and 12 < best.total_mw < 12.5


@pytest.mark.parametrize("model", MODELS)
def test_a_collapse_is_rejected_by_a_cut_from_the_way_there(client, model):
    study = client.upload(one_line([1.0], resistance_pu=0, reactance_pu=0.04))
    answer = study.certify([14], WORST_CASE, model=model)
    assert answer.audit.unsolved_scenarios == 1
    assert answer.violated_limits == (Limit(LimitKind.UNDERVOLTAGE, "b"),)
    # v² = 1/2 + sqrt(1/4 − (x P)²) on a purely inductive line.
    largest = np.sqrt(0.25 - (0.95**2 - 0.5) ** 2) / 0.04
    assert study.optimize(WORST_CASE, model=model).total_mw == pytest.approx(largest, rel=1e-5)
    assert all(largest <= cut.bound_mw < 14 for cut in answer.cuts)


def test_a_huge_box_still_gives_the_optimum(client):
    # Its far corner has a lossless voltage below 0.
    line = {"resistance_pu": 0.002, "reactance_pu": 0.02}
    totals = [
        client.upload(one_line([1.0], site={"max_mw": largest, "power_factor": -0.8}, **line))
        .optimize(WORST_CASE)
        .total_mw
        for largest in (10, 1e6)
    ]
    assert totals[0] > 1 and totals[1] == pytest.approx(totals[0], rel=1e-5)


def test_the_conservative_model_refuses_a_series_capacitor_and_points_to_exact(client):
    source = one_line([0.5, 1], reactance_pu=-0.01, rating_mva=1)
    study = client.upload(source)
    for ask in (study.optimize, partial(study.check, [0.1])):
        with pytest.raises(hostcap.ModelNotApplicableError, match="exact") as refusal:
            ask(RISK, model="conservative")
        assert [fault.element for fault in refusal.value.faults] == ["branch line"]
    best = study.optimize(RISK, model="exact")
    assert ac_margins(source, RISK, best.capacity_mw).min() == pytest.approx(0, abs=1e-5)
    assert study.check([0.1], RISK, model="exact")


def test_the_conservative_model_refuses_losses_that_raise_a_voltage(client):
    source = small_study(
        buses=[Bus("sub"), Bus("mid"), Bus("end", shunt_mw=0.1)],
        branches=[
            Branch("trunk", "sub", "mid", resistance_pu=0.01, reactance_pu=0),
            Branch("coil", "mid", "end", resistance_pu=0, reactance_pu=0.05),
        ],
    )
    with pytest.raises(hostcap.ModelNotApplicableError, match="branch coil"):
        client.upload(source).optimize(RISK, model=Model.CONSERVATIVE)


def test_tangents_that_are_not_proven_leave_an_honest_gap(client):
    source = random_study(7)
    resistive = [replace(each, reactance_pu=0) for each in source.feeder.branches[::3]]
    kept = [each for at, each in enumerate(source.feeder.branches) if at % 3]
    source = replace(source, feeder=replace(source.feeder, branches=resistive + kept))
    rounds, risk = [], random_risk(7, source)
    best = client.upload(source).optimize(risk, on_progress=rounds.append)
    assert best.status is Status.FEASIBLE
    assert best.total_mw < best.upper_bound_mw < 1.02 * best.total_mw
    assert len(rounds) < 50


def test_a_load_that_the_feeder_cannot_carry_is_an_error_of_the_power_flow(client):
    with pytest.raises(hostcap.PowerFlowDivergedError):
        client.power_flow(one_line([1], load_mw=50).feeder)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_many_sites_reach_the_single_cone_programs_optimum(client, seed):
    study = client.upload(random_study(seed, buses=30, scenarios=12, sites=24))
    best, peer = study.optimize(RISK), study.optimize(RISK, conic=hostcap.Conic(solver="clarabel"))
    assert best.total_mw == pytest.approx(peer.total_mw, rel=1e-5)
    coarse = study.optimize(RISK, relative_gap=1e-2)
    assert 0.99 * peer.total_mw <= coarse.total_mw <= peer.upper_bound_mw
    assert peer.total_mw <= coarse.upper_bound_mw
