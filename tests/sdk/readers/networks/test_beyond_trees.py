"""Loops, voltage-dependent loads and tap changers, against the programs that they come from."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as examples
import pytest
from pandapower.converter.matpower import to_mpc

import hostcap
from tests.sdk.readers.networks import test_power_grid_model as pgm
from tests.sdk.readers.networks import test_pypsa as pypsa
from tests.sdk.readers.networks.notes import notes_of
from tests.sdk.readers.networks.test_loading import assert_keeps_the_ratings
from tests.sdk.readers.networks.test_pandapower import (
    assert_same_flow,
    mixed_net,
    put,
    three_winding_net,
)

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")
WITHIN = 1e-7


@pytest.fixture(scope="module")
def original():
    return mixed_net()


def second_grid(net):
    bus = pp.create_bus(net, 110)
    pp.create_ext_grid(net, bus, vm_pu=1.01, va_degree=-2)
    pp.create_transformer(net, bus, 6, "25 MVA 110/20 kV")


CHANGES = {
    "ring closed": put("switch", 2, closed=True),
    "parallel transformers on different taps": put("trafo", 1, tap_pos=0),
    "parallel transformers with different shifts": put("trafo", 1, shift_degree=147),
    "rated coupler between parallel transformers": put("switch", 1, in_ka=0.6),
    "second grid at an angle": second_grid,
    "voltage-dependent load": put(
        "load", 0, const_z_p_percent=30, const_i_p_percent=20, const_i_q_percent=70
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_flow_is_pandapowers(client, original, change):
    CHANGES[change](net := copy.deepcopy(original))
    assert_same_flow(client, net, within=WITHIN)


def test_each_loop_is_noted_with_its_branches():
    net = examples.simple_mv_open_ring_net()
    assert "loop" not in notes_of(net)
    net.switch["closed"] = True
    (note,) = (line for line in notes_of(net).splitlines() if "closes a loop" in line)
    assert all(f"line {index}" in note for index in net.line.index) and "trafo" not in note


def test_where_runpp_mixes_the_laws_at_a_bus_a_note_says_so(original):
    put("load", 1, const_z_p_percent=30)(net := copy.deepcopy(original))
    assert "at buses 6, each load follows its own" in notes_of(net)


def assert_same_taps(client, net):
    feeder = hostcap.read_network(net)
    flow = assert_same_flow(client, net, feeder, within=WITHIN, run_control=True)
    assert any(flow.taps[each.branch] != pytest.approx(each.tap) for each in feeder.tap_changers)


@pytest.mark.parametrize("index", [2, [0, 1]])
def test_tap_changers_come_to_rest_where_pandapowers_do(client, original, index):
    net = copy.deepcopy(original)
    net.trafo.loc[2, ["tap_min", "tap_max"]] = -3, 5
    pp.control.DiscreteTapControl(net, index, 0.97, 1.0)
    assert_same_taps(client, net)


@pytest.mark.parametrize(
    ("tapped", "held", "band"),
    [("hv", "lv", (1.02, 1.04)), ("mv", "mv", (1.02, 1.04)), ("hv", "mv", (1.3, 1.32))],
)
@pytest.mark.slow
def test_a_tap_changer_on_three_windings(client, tapped, held, band):
    net = three_winding_net(tap_side=tapped)
    pp.control.DiscreteTapControl(net, 0, *band, side=held, element="trafo3w")
    assert_same_taps(client, net)


@pytest.mark.slow
def test_a_day_with_a_tap_changer_replayed_in_pandapower(client):
    net = examples.simple_mv_open_ring_net()
    net.switch["closed"] = True
    net.line["max_i_ka"], net.trafo["max_loading_percent"] = 2.0, 400.0
    net.line["length_km"] *= 5
    pp.control.DiscreteTapControl(net, 0, 1.0, 1.02)
    hours = np.arange(24)
    load, sun = 2 + np.cos(hours / 3), np.maximum(np.sin((hours - 6) * np.pi / 12), 0)
    sites = {"name": ["a"], "bus": [4], "max_mw": [200], "profile": ["sun"], "power_factor": [0.95]}
    study = hostcap.read_study(network=net, sites=sites, load=load, solar={"sun": sun})
    best = client.upload(study, label="").optimize(hostcap.Risk(nu=1, gamma=1), audit_all=True)

    def highest_voltages(capacity_mw):
        own, found, taps = copy.deepcopy(net), [], set()
        plant = pp.create_sgen(own, 4, 0)
        for own.load["scaling"], output in zip(load, sun * capacity_mw, strict=True):
            own.sgen.loc[plant, ["p_mw", "q_mvar"]] = output, output * np.tan(np.arccos(0.95))
            pp.runpp(own, numba=False, run_control=True)
            found.append(own.res_bus.vm_pu[1:])
            taps.add(own.trafo.tap_pos[0])
        assert len(taps) > 1
        return np.max(found, axis=0)

    audited = {e.limit.element: e.worst for e in best.audit.limits if e.limit.kind == "overvoltage"}
    replayed = highest_voltages(best.total_mw)
    assert [audited[str(bus)] for bus in net.bus.index[1:]] == pytest.approx(replayed, abs=1e-5)
    assert replayed.max() <= 1.05 + 1e-5 < highest_voltages(1.05 * best.total_mw).max()


@pytest.mark.long
def test_ratings_hold_in_a_ring_and_on_three_windings(client):
    ring = examples.create_cigre_network_mv()
    ring.switch["closed"] = True
    assert assert_keeps_the_ratings(client, ring, [5, 14], (-0.9, 0.9)) == 2
    assert assert_keeps_the_ratings(client, three_winding_net(), [1, 3], (-0.9, 0.9)) == 2


@pytest.mark.long
def test_mv_oberrhein_with_every_switch_closed(client):
    net = examples.mv_oberrhein()
    net.switch["closed"] = True
    assert_same_flow(client, net, within=WITHIN)


def test_a_meshed_case_from_to_mpc_with_a_voltage_dependent_load(client, tmp_path):
    net = examples.simple_mv_open_ring_net()
    net.switch["closed"] = True
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 40.0, 80.0
    to_mpc(net, str(path := tmp_path / "net.mat"), init="flat", voltage_depend_loads=True)
    pp.runpp(net, numba=False)
    found = client.power_flow(hostcap.read_network(path)).voltage_pu
    assert list(found.values()) == pytest.approx(net.res_bus.vm_pu.tolist(), abs=WITHIN)


def test_power_grid_models_loops_laws_and_regulators(client, tmp_path):
    lines = [each | {"to_status": 1} for each in pgm.GRID["line"]]
    loads = [each | {"type": 1 + at % 2} for at, each in enumerate(pgm.GRID["sym_load"])]
    pgm.assert_same_flow(client, tmp_path, pgm.as_json(line=lines, sym_load=loads))
    regulator = {"id": 30, "regulated_object": 15, "status": 1, "control_side": 1}
    text = pgm.as_json(transformer_tap_regulator=[regulator | {"u_set": 416, "u_band": 6.5}])
    pgm.assert_same_flow(client, tmp_path, text, tap_changing_strategy="any_valid_tap")


def test_pypsas_loop_through_a_phase_shift(client, tmp_path):
    third = "T3,mv,lv,t,0.05,0.012,0,0,0.4,1.01,1,2\n"
    feeder = pypsa.network(tmp_path, transformers=pypsa.PYPSA["transformers"] + third)
    expected = [1.02, 1.047667377, 1.037590837, 1.056721491, 1.043593597]  # from PyPSA 1.4.0
    assert list(client.power_flow(feeder).voltage_pu.values()) == pytest.approx(
        expected, abs=WITHIN
    )


@pytest.mark.long
def test_parallel_transformers_that_hold_one_busbar_are_optimised(client, original):
    net = copy.deepcopy(original)
    pp.control.DiscreteTapControl(net, [0, 1], 0.99, 1.02)
    sites = {"name": ["a"], "bus": [5], "max_mw": [99], "profile": ["sun"]}
    study = hostcap.read_study(
        network=net, sites=sites, load=[0.5], solar={"sun": [1.0]}, max_voltage_pu=1.1
    )
    best = client.upload(study, label="").optimize(hostcap.Risk(nu=1, gamma=1))
    net.load["scaling"] *= 0.5
    pp.create_sgen(net, 5, best.total_mw)
    pp.runpp(net, numba=False, run_control=True)
    assert net.res_line.loading_percent[0] == pytest.approx(49.9, abs=0.1001)  # it is allowed 50


@pytest.mark.long
def test_volt_var_on_a_balanced_feeder_is_pandapowers_flow_with_the_curve(client):
    net = examples.create_kerber_landnetz_freileitung_1()
    bus = int(net.load.bus.iloc[-1])
    sites = {"name": ["a"], "bus": [bus], "max_mw": 1, "profile": "sun", "control": "volt_var"}
    study = hostcap.read_study(network=net, sites=sites, load=[0.2], solar={"sun": [1.0]})
    answer = client.upload(study, label="").certify(
        [0.08], hostcap.Risk(nu=1, gamma=1), audit_all=True
    )
    net.load["scaling"], plant = 0.2, pp.create_sgen(net, bus, 0.08)
    for _ in range(12):
        pp.runpp(net, numba=False)
        share = np.interp(net.res_bus.vm_pu[bus], [1.02, 1.08], [0, -0.44])
        net.sgen.loc[plant, "q_mvar"] = share * 1.1 * 0.08
    worst = {e.limit.element: e.worst for e in answer.audit.limits if e.limit.kind == "overvoltage"}
    assert share < -0.05 and worst[str(bus)] == pytest.approx(net.res_bus.vm_pu[bus], abs=1e-5)
