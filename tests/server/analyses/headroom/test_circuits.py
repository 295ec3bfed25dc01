"""Headroom on three-phase circuits, verified and estimated, against Certify and OpenDSS."""

import csv
from dataclasses import replace
from functools import cache

import pytest

import hostcap
from benchmarks.opendss_year import replay
from hostcap import Load, Risk, Site
from hostcap.demo import write_demo
from tests.support.feeders import random_study
from tests.support.headroom import failing_in_ac, headroom_of
from tests.support.oracle import sign_of

RISK = Risk(nu=0.9, gamma=0.8)
BUSES = ["t5", "b2", "ab1", "homes", "warehouse"]


@cache
def demo():
    return hostcap.demo_study(three_phase=True).every(7)


def without_controls(study):
    return replace(study, feeder=replace(study.feeder, regulators=[], capacitors=[]))


def with_plant(study, bus):
    plant = Site("new", bus, max_mw=1e3, profile=next(iter(study.scenarios.solar)))
    return replace(study, sites=[plant])


@pytest.mark.slow
def test_each_figure_is_accepted_by_the_discrete_run_and_a_larger_one_is_not(client):
    found = client.upload(demo()).headroom(RISK, buses=BUSES)
    assert (found.model, found.estimated) == ("exact", False) and "noisy" in found.notes[-1]
    for each in found.buses:
        study = client.upload(with_plant(demo(), each.bus))
        assert each.acceptable and study.certify([each.headroom_mw], RISK)
        assert not study.certify([1.05 * each.headroom_mw], RISK)
        assert each.alone_mw[each.limit.kind] == each.headroom_mw


@pytest.mark.parametrize(
    "plant",
    [
        {"direction": "load", "power_factor": 0.95},
        pytest.param({}, marks=pytest.mark.long),
        pytest.param({"power_factor": -0.9}, marks=pytest.mark.long),
    ],
)
def test_an_estimate_is_near_the_verified_figure(plant):
    risk = replace(RISK, voltage_step_pu=0.06, voltage_unbalance=0.03, reverse_flow_mw=6)
    asked = {"buses": BUSES, "installed_mw": 0.01, **plant}
    study = without_controls(demo())
    risk = replace(risk, existing_violations="tolerate")
    estimated, verified = (headroom_of(study, risk, estimate=e, **asked) for e in (True, False))
    assert estimated.estimated and not verified.estimated
    assert estimated.by_bus == pytest.approx(verified.by_bus, rel=0.05)


@pytest.mark.parametrize("direction", ["generation", "load"])
def test_a_tree_has_the_same_headroom_on_either_power_flow(direction):
    tree = random_study(6, buses=8, scenarios=200)
    idle = Load(tree.sites[0].bus, active_mw=0, voltage_exponent=1)  # which the sweep does not take
    nodal = replace(tree, feeder=replace(tree.feeder, loads=[*tree.feeder.loads, idle]))
    swept, found = (headroom_of(each, RISK, "exact", direction=direction) for each in (tree, nodal))
    assert found.by_bus == pytest.approx(swept.by_bus, rel=1.5e-3)
    assert not any(failing_in_ac(tree, RISK, found, *each) for each in found.by_bus.items())


def test_a_broken_circuit_has_no_headroom_unless_that_is_tolerated():
    buses = [replace(bus, min_voltage_pu=1.02) for bus in demo().feeder.buses]
    study = replace(demo(), feeder=replace(demo().feeder, buses=buses))
    for estimate in (True, False):
        found = headroom_of(study, RISK, buses=["homes"], estimate=estimate)
        [homes] = found.buses
        assert found.broken_limits and (homes.acceptable, homes.headroom_mw) == (False, 0)
        assert homes.thermal_mw > 0.1 and homes.undervoltage_mw == 0


def test_an_estimate_is_marked_on_the_command_line(run, as_file, tmp_path):
    arguments = "headroom", as_file(demo()), "--estimate", "--bus", "homes"
    text = run(*arguments, "--out", tmp_path / "room.csv")
    assert "Estimated headroom" in text and "Estimated MW" in text and "not verified" in text
    [row] = csv.DictReader((tmp_path / "room.csv").read_text(encoding="utf-8-sig").splitlines())
    assert (row["estimated"], row["acceptable"]) == ("True", "")
    answer = run(*arguments, "--json")
    [entry] = answer["headroom"]
    assert (answer["estimated"], entry["estimated"], entry["acceptable"]) == (True, True, None)


@pytest.mark.long
@pytest.mark.parametrize("direction", ["generation", "load"])
def test_it_stops_where_opendss_does(tmp_path, direction):
    """Over twenty days, with the regulators and the capacitor acting."""
    pytest.importorskip("opendssdirect")
    path = write_demo(tmp_path, three_phase=True)
    year, hours = hostcap.read_study(path), 480
    load, solar = (
        {name: values[:hours] for name, values in profiles.items()}
        for profiles in (year.scenarios.load, year.scenarios.solar)
    )
    study = replace(year, scenarios=hostcap.Scenarios(load=load, solar=solar))
    found = headroom_of(study, RISK, buses=["t5", "b2", "warehouse"], direction=direction)
    buses = {bus.name: bus for bus in study.feeder.buses}

    def failing(name, mw):
        bus, size, commands = buses[name], mw, []
        if direction == "load":
            count, size = len(bus.phases), 0.0
            where = ".".join(map(str, [name, *bus.phases]))
            commands = [
                f"new load.more bus1={where} phases={count} kw={1e3 * mw} kvar=0 vminpu=0.01"
                f" vlowpu=0.005 vmaxpu=10 status=fixed kv={bus.base_kv / (3**0.5) ** (count == 1)}"
            ]
        run = replay(tmp_path / "feeder.dss", with_plant(study, name), [size], commands)
        return {
            limit
            for limit, cvar in run.cvars(RISK).items()
            if sign_of(limit) * (cvar / run.bounds[limit] - 1) > 2e-5
        }

    for each in found.buses:
        assert each.acceptable and not failing(each.bus, each.headroom_mw)
        assert each.limit in failing(each.bus, 1.05 * each.headroom_mw)
