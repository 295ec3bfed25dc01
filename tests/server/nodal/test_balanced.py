"""Balanced feeders on the nodal power flow: against the radial one, and beside a tree's rules."""

from dataclasses import replace

import numpy as np
import pytest

import hostcap
from hostcap import Branch, Load, Source, TapChanger
from tests.support.feeders import random_points, small_study, utility_case

RISK = hostcap.Risk(nu=0.9, gamma=0.9)
LINE = {"resistance_pu": 0.02, "reactance_pu": 0.01}
TIE = Branch("tie", "end", "sub", rating_mva=1, **LINE)
CHANGER = TapChanger(
    branch="trunk",
    tapped_bus="sub",
    bus="mid",
    min_voltage_pu=0.995,
    max_voltage_pu=1.005,
    tap=1,
    min_tap=0.9,
    max_tap=1.1,
    tap_step=0.005,
)


def on_the_nodal_engine(study):
    """A load of nothing changes no flow, but one that depends on voltage is not for a tree."""
    nothing = Load(study.sites[0].bus, active_mw=0, voltage_exponent=1)
    return replace(study, feeder=replace(study.feeder, loads=[*study.feeder.loads, nothing]))


def with_a_switch(study):
    """One branch has no impedance."""
    first, *others = study.feeder.branches
    branches = [replace(first, resistance_pu=0, reactance_pu=0), *others]
    return replace(study, feeder=replace(study.feeder, branches=branches))


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 12))]
)
def test_both_engines_give_the_same_answer(client, seed):
    study, risk = utility_case(seed, scenarios=90)
    studies = (study := with_a_switch(study)), on_the_nodal_engine(study)
    flows = [client.power_flow(each.feeder) for each in studies]
    for field in ("voltage_pu", "active_mw", "reactive_mvar", "loading", "loss_mw"):
        assert getattr(flows[1], field) == pytest.approx(getattr(flows[0], field), abs=2e-6)

    tree, nodal = (client.upload(each, label="") for each in studies)
    for point in random_points(seed, study, 2) / 4:
        one, other = (h.certify(point, risk, model="exact", audit_all=True) for h in (tree, nodal))
        assert one.verdict == other.verdict
        for field in ("cvar", "worst", "bound"):
            expected, found = (
                {(each.limit, each.unit): getattr(each, field) for each in answer.audit.limits}
                for answer in (one, other)
            )
            assert found == pytest.approx(expected, abs=1e-5)

    one, other = (handle.optimize(risk, model="exact") for handle in (tree, nodal))
    assert other.total_mw == pytest.approx(one.total_mw, rel=2e-3, abs=1e-5)
    if other.capacity_mw is not None:
        assert tree.certify(other.capacity_mw * (1 - 1e-5), risk, model="exact")


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"branches": [*small_study().feeder.branches, TIE]}, "closes a loop"),
        ({"loads": [Load("end", active_mw=1, voltage_exponent=2)]}, "end: depends on voltage"),
        ({"tap_changers": [CHANGER]}, "branch trunk: has a tap changer"),
    ],
)
def test_the_model_is_exact_and_the_others_are_refused_with_the_reason(client, changes, reason):
    handle = client.upload(small_study(**changes), label="")
    best = handle.optimize(RISK)
    assert best and best.model == "exact" and reason in " ".join(best.notes)
    for model in ("conservative", "relaxed"):
        with pytest.raises(hostcap.HostcapError, match=reason):
            handle.optimize(RISK, model=model)


def test_in_a_loop_power_is_limited_at_both_ends(client):
    study = small_study(
        branches=[replace(each, rating_mva=0) for each in small_study().feeder.branches] + [TIE]
    )
    best = client.upload(study, label="").optimize(hostcap.Risk(nu=1, gamma=1))
    (tie,) = (each for each in best.audit.limits if each.limit.element == "tie")
    load, sun = study.scenarios.load["homes"], study.scenarios.solar["sun"]
    loads = [
        replace(
            each,
            active_mw=each.active_mw * load[tie.worst_scenario],
            reactive_mvar=each.reactive_mvar * load[tie.worst_scenario],
        )
        for each in study.feeder.loads
    ]
    plants = [
        hostcap.Generator(site.bus, active_mw=mw * sun[tie.worst_scenario])
        for site, mw in zip(study.sites, best.capacity_mw, strict=True)
    ]
    flow = client.power_flow(replace(study.feeder, loads=loads, generators=plants))
    # The power enters at "end", which is the further from the source.
    assert np.hypot(flow.active_mw["tie"], flow.reactive_mvar["tie"]) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tap_changers": [replace(CHANGER, branch="none")]}, "no such branch"),
        ({"tap_changers": [replace(CHANGER, tapped_bus="end")]}, "not an end of the branch"),
        ({"tap_changers": [replace(CHANGER, tap=1.2)]}, "not from min_tap to max_tap"),
        ({"tap_changers": [replace(CHANGER, min_voltage_pu=1.01)]}, "must be below"),
        ({"tap_changers": [CHANGER, CHANGER]}, "defined 2 times"),
        ({"loads": [Load("end", active_mw=1, voltage_exponent=-1)]}, "voltage_exponent"),
        (
            {
                "sources": [Source("sub"), Source("mid", voltage_pu=1.02)],
                "branches": [Branch("coupler", "sub", "mid", resistance_pu=0, reactance_pu=0), TIE],
            },
            "closes a loop between the sources at buses sub and mid, with no impedance",
        ),
    ],
)
def test_what_no_power_flow_can_take_is_refused(client, changes, message):
    with pytest.raises(hostcap.InvalidInputError, match=message):
        client.upload(small_study(**changes), label="")


def test_a_band_narrower_than_a_step_is_never_acceptable(client):
    hunting = replace(CHANGER, min_voltage_pu=1.0101, max_voltage_pu=1.0102, tap_step=0.02)
    study = small_study(tap_changers=[hunting])
    assert not client.upload(study, label="").certify([0.1, 0.1], RISK)
    with pytest.raises(hostcap.PowerFlowDivergedError, match="trunk does not come to rest"):
        client.power_flow(study.feeder)
