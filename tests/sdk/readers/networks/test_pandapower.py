"""pandapower's own power flow is the reference."""

import copy
import json
import math
import sys

import pandapower as pp
import pandapower.networks as examples
import pytest

import hostcap
from tests.sdk.readers.samples import refusal

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")

QUICK = ["simple_four_bus_system", "simple_mv_open_ring_net", "create_cigre_network_lv"]
SLOW = [
    *("case33bw", "mv_oberrhein", "create_cigre_network_mv", "panda_four_load_branch"),
    *("four_loads_with_branches_out", "create_dickert_lv_network"),
    "create_synthetic_voltage_control_lv_network",
    *(name for name in dir(examples) if name.startswith(("create_kerber_", "kb_extrem_"))),
]


def assert_same_flow(client, net, feeder=None):
    flow = client.power_flow(feeder or hostcap.read_network(net))
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    expected = {str(bus): pu for bus, pu in net.res_bus.vm_pu.dropna().items()}
    assert flow.voltage_pu == pytest.approx(expected, abs=1e-8)
    return flow


def mixed_net():
    net = pp.create_empty_network(sn_mva=7, f_hz=60)
    for index, kv in zip((10, 11, 3, 4, 5, 6, 7), (110, 110, 20, 20, 20, 20, 0.4), strict=True):
        pp.create_bus(net, kv, index=index, name=f"Station {index}")
    pp.create_ext_grid(net, 10, vm_pu=1.02)
    pp.create_switch(net, 10, 11, "b")
    pp.create_switch(net, 3, 4, "b")
    pp.create_transformer(net, 10, 3, "25 MVA 110/20 kV", tap_pos=-2)
    pp.create_transformer(net, 11, 4, "40 MVA 110/20 kV", tap_pos=-2)
    pp.create_transformer_from_parameters(
        *(net, 6, 7, 0.63, 20.5, 0.41, 1.2, 6, 1.5, 0.9),
        tap_side="lv",
        tap_pos=2,
        tap_neutral=1,
        tap_step_percent=2.5,
        tap_changer_type="Ratio",
        parallel=2,
    )
    cable = "NA2XS2Y 1x185 RM/25 12/20 kV"
    pp.create_line(net, 4, 5, 6, cable, parallel=2, df=0.8, max_loading_percent=50)
    pp.create_line(net, 6, 5, 4, cable)
    pp.create_line(net, 5, 6, 7, "48-AL1/8-ST1A 20.0")
    pp.create_line(net, 3, 6, 9, cable)
    pp.create_switch(net, 3, 3, "l", closed=False)
    net.line["g_us_per_km"] = 2.0
    pp.create_loads(net, [5, 6, 7], [3, 2, 0.4], [1, 0.5, 0.1], scaling=0.9)
    pp.create_load(net, 5, 50, in_service=False)
    pp.create_sgen(net, 6, 1.5, -0.2, scaling=0.5)
    pp.create_storage(net, 7, 0.1, 1, q_mvar=0.02)
    pp.create_shunt(net, 5, -0.4, 0.01, vn_kv=21, step=2, max_step=3)
    return net


@pytest.fixture(scope="module")
def original():
    return mixed_net()


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


def put(table, index, **values):
    def change(net):
        for column, value in values.items():
            net[table].loc[index, column] = value

    return change


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(n, marks=pytest.mark.long) for n in SLOW)])
def test_example_networks(client, name):
    assert_same_flow(client, getattr(examples, name)())


def test_a_meshed_net_is_refused_with_its_loop(client):
    net = examples.simple_mv_open_ring_net()
    net.switch["closed"] = True
    message = refusal(client.power_flow, hostcap.read_network(net))
    assert all(f"line {index}" in message for index in net.line.index)


CHANGES = {
    "as built": lambda net: None,
    "transformer open at its low side": lambda net: pp.create_switch(net, 4, 1, "t", closed=False),
    "transformer open at its high side": lambda net: pp.create_switch(
        net, 11, 1, "t", closed=False
    ),
    "line open at both ends": lambda net: pp.create_switch(net, 6, 3, "l", closed=False),
    "ring of switches": lambda net: pp.create_switch(net, 4, 3, "b"),
    "two grids on a busbar": lambda net: pp.create_ext_grid(net, 11, vm_pu=1.02),
    "pi model": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
    "switch with impedance": lambda net: pp.create_switch(net, 5, 6, "b", z_ohm=0.5),
    "coupler open": put("switch", 1, closed=False),
    "line out": put("line", 1, in_service=False),
    "buses cut off": put("line", 0, in_service=False),
    "bus out behind lines": put("bus", 6, in_service=False),
    "bus out behind a transformer": put("bus", 7, in_service=False),
    "tap at an angle": put("trafo", 2, tap_step_degree=40.0),
    "phase shifter": put("trafo", 2, tap_changer_type="Ideal"),
    "tap with no changer": put("trafo", 2, tap_changer_type=None),
}


@pytest.mark.parametrize("change", CHANGES)
def test_each_element_and_switch_state(client, net, change):
    CHANGES[change](net)
    assert_same_flow(client, net)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_gen(net, 5, 1, name="CHP"), "gen 0 ('CHP'): holds its voltage"),
        (lambda net: pp.create_ward(net, 5, 1, 1, 1, 1), "ward 0: ward elements are not"),
        (lambda net: pp.create_motor(net, 5, 1, 0.9), "motor 0"),
        (lambda net: pp.create_asymmetric_load(net, 7, 0.01), "asymmetric_load 0"),
        (lambda net: pp.create_impedance(net, 5, 6, 0.1, 0.1, 1), "impedance 0"),
        (lambda net: pp.control.DiscreteTapControl(net, 0, 0.99, 1.01), "controller 0"),
        (put("load", 1, const_z_p_percent=30), "load 1: a load that depends on voltage"),
        (put("load", 1, p_mw=math.nan), "load 1: p_mw is missing"),
        (put("load", 1, bus=99), "load 1: bus is the unknown bus 99"),
        (put("trafo", 1, tap_pos=0), "trafo 0, trafo 1: are in parallel with different ratios"),
        (put("trafo", 1, shift_degree=0), "different ratios or phase shifts"),
        (put("trafo", 2, tap_dependency_table=True), "trafo 2: values that depend on the tap"),
        (put("switch", 1, in_ka=0.6), "switch 1: has a rating"),
        (put("ext_grid", 0, in_service=False), "has no source"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(net, change, message):
    change(net)
    assert message in refusal(hostcap.read_network, net)


def test_a_generator_may_be_fixed(net):
    pp.create_gen(net, 5, 1.25)
    plants = hostcap.read_network(net, fixed_generators=True).generators
    assert hostcap.Generator("5", active_mw=1.25) in plants


def test_json_gives_the_same_flow_and_sites_find_buses_by_name(client, net, tmp_path):
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01, in_service=False)
    pp.to_json(net, str(path := tmp_path / "net.json"))
    sites = {"name": ["a"], "bus": ["Station 6"], "max_mw": [1], "profile": ["sun"]}
    study = hostcap.read_study(network=path, sites=sites, load=[1.0], solar={"sun": [1.0]})
    assert study.sites[0].bus == "6"
    assert_same_flow(client, net, study.feeder)


def test_json_cannot_make_pandapower_import_a_module_or_open_a_file(net, tmp_path, monkeypatch):
    (tmp_path / "sample_plugin.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "sample_plugin", "_class": "Thing", "_object": "{}"}
    saved, path = json.loads(pp.to_json(net)), tmp_path / "net.json"

    def read_with(**tables):
        path.write_text(json.dumps(saved | {"_object": saved["_object"] | tables}))
        return hostcap.read_network(path)

    assert "sample_plugin:Thing" in refusal(read_with, extra=[thing])
    buses = saved["_object"]["bus"]
    table = json.loads(buses["_object"])
    table["data"][0][table["columns"].index("name")] = thing
    assert len(read_with(bus=buses | {"_object": json.dumps(table)}).buses) == 7
    (tmp_path / "other.json").write_text(json.dumps(table))
    assert "not JSON" in refusal(read_with, bus=buses | {"_object": str(tmp_path / "other.json")})
    assert "sample_plugin" not in sys.modules


def test_a_missing_extra_says_how_to_install_it(net, tmp_path, monkeypatch):
    pp.to_json(net, str(path := tmp_path / "net.json"))
    monkeypatch.setitem(sys.modules, "pandapower", None)
    assert "pip install 'hostcap[pandapower]'" in refusal(hostcap.read_network, path)
    monkeypatch.setitem(sys.modules, "hostcap_server", None)
    assert "pip install 'hostcap-client[pandapower]'" in refusal(hostcap.read_network, path)
