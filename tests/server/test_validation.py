"""Faults are refused, all at once and by element."""

from dataclasses import replace
from math import nan

import numpy as np
import pandas as pd
import pytest

from hostcap import Branch, Bus, InvalidInputError, Load, Risk, Scenarios, Site, Source
from tests.support.feeders import small_study

RISK = Risk(nu=0.9, gamma=0.8)
LINE = {"resistance_pu": 0.01, "reactance_pu": 0.01}


def faults_of(action):
    with pytest.raises(InvalidInputError) as refusal:
        action()
    return [str(fault) for fault in refusal.value.faults]


def assert_faults(found, *expected):
    assert len(found) == len(expected), found
    for start, word in expected:
        assert any(fault.startswith(start) and word in fault for fault in found), (start, found)


def test_every_fault_of_a_study_is_listed(client):
    good = small_study()
    feeder = replace(
        good.feeder,
        buses=[*good.feeder.buses, Bus("far"), Bus("farther"), Bus("mid")],
        branches=[
            *good.feeder.branches,
            Branch("tie", "end", "sub", resistance_pu=0, reactance_pu=0),
            Branch("bypass", "end", "sub", resistance_pu=0, reactance_pu=0),
            Branch("adrift", "far", "farther", resistance_pu=nan, reactance_pu=0.01),
            Branch("dangling", "end", "nowhere", **LINE),
        ],
        loads=[Load("ghost", active_mw=1), Load("mid", active_mw=1, profile="offices")],
    )
    sites = [
        Site("roof", "mid", max_mw=-1, profile="sun"),
        Site("field", "moon", max_mw=1, profile="rain", power_factor=0),
    ]
    solar = {"sun": [0, nan, 1], "shade": [0, -1, 1]}
    scenarios = Scenarios(load={"homes": [1, 1]}, solar=solar)
    before = client.studies()
    found = faults_of(
        lambda: client.upload(replace(good, feeder=feeder, sites=sites, scenarios=scenarios))
    )
    assert_faults(
        found,
        ("bus mid", "2 times"),
        ("branch ", "loop"),
        ("bus far", "island"),
        ("branch adrift", "NaN"),
        ("branch dangling", "unknown bus 'nowhere'"),
        ("load at bus ghost", "unknown bus"),
        ("load at bus mid", "'offices'"),
        ("site roof", "negative"),
        ("site field", "unknown bus 'moon'"),
        ("site field", "'rain'"),
        ("site field", "power_factor"),
        ("solar profile sun", "NaN) in scenario 1"),
        ("solar profile shade", "negative"),
        ("load profile homes", "length of 2"),
    )
    loop = next(fault for fault in found if "loop" in fault)
    assert all(name in loop for name in ("tie", "bypass", "no impedance"))
    assert client.studies() == before


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"sources": []}, "no source"),
        ({"sources": [Source("sub", voltage_pu=12.47)]}, "voltage_pu"),
        ({"base_mva": 0}, "base_mva"),
        ({"buses": [Bus("sub"), Bus("mid"), Bus("end", max_voltage_pu=105)]}, "max_voltage_pu"),
        ({"buses": [Bus("sub"), Bus("mid"), Bus("end", min_voltage_pu=1.1)]}, "band"),
        ({"buses": [Bus("sub"), Bus("mid"), Bus("end", shunt_mvar=600)]}, "resonance"),
        ({"loads": [Load("mid", active_mw="lots")]}, "wrong type"),
    ],
)
def test_a_faulty_feeder_is_refused(client, changes, word):
    study = small_study(**changes)
    assert_faults(faults_of(lambda: client.upload(study)), ("", word))
    assert_faults(faults_of(lambda: client.power_flow(study.feeder)), ("", word))


def test_thousands_of_faults_all_arrive(client):
    loads = [Load(f"ghost{number}", active_mw=1) for number in range(5000)]
    assert len(faults_of(lambda: client.upload(small_study(loads=loads)))) == 5000


def test_a_study_past_a_size_limit_is_refused(client):
    sites = [Site(f"s{number}", "mid", max_mw=1, profile="sun") for number in range(10_001)]
    found = faults_of(lambda: client.upload(replace(small_study(), sites=sites)))
    assert_faults(found, ("study", "10,000 sites"))


def test_every_fault_of_a_question_is_listed(client):
    study = client.upload(small_study())
    risk = Risk(nu=1.5, gamma=nan, nu_by_bus={"moon": 0.5}, gamma_by_branch={"spur": -0.1})
    bounds = {"min_mw": {"roof": -1, "attic": 1}, "max_mw": {"field": 11}, "relative_gap": 0}
    assert_faults(
        faults_of(lambda: study.optimize(risk, **bounds)),
        ("risk", "nu must be from 0 to 1"),
        ("risk", "gamma"),
        ("bus moon", "no such bus"),
        ("branch spur", "from 0 to 1"),
        ("site roof", "negative"),
        ("site attic", "no such site"),
        ("site field", "only tighten"),
        ("request", "relative_gap"),
    )
    assert_faults(faults_of(lambda: study.optimize(RISK, model="hopeful")), ("model", "hopeful"))


@pytest.mark.parametrize("method", ["certify", "check"])
@pytest.mark.parametrize(
    ("capacity", "word"),
    [
        ([-1, 0], "negative"),
        ([nan, 0], "not a number"),
        ([np.inf, 0], "not a number"),
        (np.ma.masked_array([1, 1], [True, False]), "not a number"),
        ([1, 2, 3], "2 sites"),
        ({"attic": 1}, "no such site"),
        (["a", "b"], "real numbers"),
    ],
)
def test_a_faulty_configuration_is_refused(client, method, capacity, word):
    ask = getattr(client.upload(small_study()), method)
    assert_faults(faults_of(lambda: ask(capacity, RISK)), ("", word))


@pytest.mark.parametrize("risk", [Risk(nu=2, gamma=0.5), Risk(nu=0, gamma=0, nu_by_bus={"x": 1})])
def test_a_faulty_risk_leaves_no_region(client, risk):
    study = client.upload(small_study())
    assert len(faults_of(lambda: study.check([0, 0], risk))) == 1
    assert risk not in [region.risk for region in client.regions(study.id)]


def test_pandas_objects_are_read_by_name_and_not_by_position(client):
    study = client.upload(small_study())
    frame = pd.DataFrame({"field": [0.0, 3.0], "roof": [3.0, 0.0]})
    assert study.check_many(frame, RISK).acceptable.tolist() == [True, False]
    assert study.certify(frame.iloc[0], RISK) and not study.certify(frame.iloc[1], RISK)
    assert study.check_many([{"roof": 3}, {"field": 3}], RISK).acceptable.tolist() == [True, False]
