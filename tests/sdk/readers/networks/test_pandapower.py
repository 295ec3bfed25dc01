"""pandapower's own power flow is the reference."""

import copy
import json
import math
import sys

import pandapower as pp
import pandapower.networks as examples
import pytest

import hostcap
from tests.sdk.readers.networks.notes import notes_of
from tests.sdk.readers.samples import refusal

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")

QUICK = ["simple_four_bus_system", "simple_mv_open_ring_net", "create_cigre_network_lv"]
SLOW = [
    *("case33bw", "mv_oberrhein", "create_cigre_network_mv", "panda_four_load_branch"),
    *("four_loads_with_branches_out", "create_dickert_lv_network"),
    "create_synthetic_voltage_control_lv_network",
    *(name for name in dir(examples) if name.startswith(("create_kerber_", "kb_extrem_"))),
]


def on_its_buses(flow):
    return {bus: pu for bus, pu in flow.voltage_pu.items() if not bus.endswith(" star")}


def assert_same_flow(client, net, feeder=None, within=1e-8, **options):
    flow = client.power_flow(feeder or hostcap.read_network(net))
    pp.runpp(net, numba=False, tolerance_mva=1e-10, **options)
    expected = {str(bus): pu for bus, pu in net.res_bus.vm_pu.dropna().items()}
    assert on_its_buses(flow) == pytest.approx(expected, abs=within)
    for table in ("line", "trafo"):
        allowed = net[table].reindex(columns=["max_loading_percent"]).iloc[:, 0].fillna(100)
        for index, share in (net[f"res_{table}"].loading_percent / allowed).items():
            assert flow.loading.get(f"{table} {index}", share) == pytest.approx(
                share, abs=1e-5, nan_ok=True
            )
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


def behind_an_impedance(net):
    bus = pp.create_bus(net, 20)
    pp.create_impedance(net, 5, bus, 0.02, 0.05, 3, gf_pu=0.001, bf_pu=0.01)
    return bus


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
    "open lines neglected": lambda net: pp.set_user_pf_options(
        net, neglect_open_switch_branches=True
    ),
    "asymmetric load and plant": lambda net: (
        pp.create_asymmetric_load(net, 7, 0.05, 0.02, 0, 0.01, 0, 0.03, scaling=0.8),
        pp.create_asymmetric_sgen(net, 7, 0, 0.04, q_b_mvar=0.01),
    ),
    "motor": lambda net: pp.create_motor(
        net, 5, 1, 0.85, efficiency_percent=92, loading_percent=70
    ),
    "ward": lambda net: pp.create_ward(net, 5, 0.5, 0.2, 0.3, -0.4),
    "impedance": lambda net: pp.create_load(net, behind_an_impedance(net), 0.7, 0.2),
    "time series controller": lambda net: pp.control.ConstControl(net, "load", "p_mw", [0]),
}


@pytest.mark.parametrize("change", CHANGES)
def test_each_element_and_switch_state(client, net, change):
    CHANGES[change](net)
    assert_same_flow(client, net)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_gen(net, 5, 1, name="CHP"), "gen 0 ('CHP'): holds its voltage"),
        (lambda net: pp.create_xward(net, 5, *[1] * 7), "xward 0: xward elements are not"),
        (lambda net: pp.create_impedance(net, 5, 6, 0.1, 0.1, 1, 0.2), "rft_pu and rtf_pu differ"),
        (
            lambda net: pp.control.ContinuousTapControl(net, 0, 1.0),
            "0: ContinuousTapControl is not",
        ),
        (lambda net: pp.control.ConstControl(net, "trafo", "tap_pos", 0), "0: ConstControl is not"),
        (put("load", 1, const_z_p_percent=60, const_i_p_percent=50), "more than 100%"),
        (put("load", 1, p_mw=math.nan), "load 1: p_mw is missing"),
        (put("load", 1, bus=99), "load 1: bus is the unknown bus 99"),
        (put("trafo", 2, tap_dependency_table=True), "trafo 2: values that depend on the tap"),
        (lambda net: pp.create_switch(net, 4, 3, "b", in_ka=0.6), "switch 3: has a rating"),
        (put("ext_grid", 0, in_service=False), "has no source"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(net, change, message):
    change(net)
    assert message in refusal(hostcap.read_network, net)


def three_winding_net(**changes):
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 10, 10])
    pp.create_ext_grid(net, 0, vm_pu=1.01)
    pp.create_transformer3w_from_parameters(
        *(net, 0, 1, 2, 115, 21, 10.5, 40, 25, 15, 11, 7, 16, 0.3, 0.35, 0.4, 30, 0.4),
        shift_lv_degree=150,
        tap_step_percent=1.5,
        tap_step_degree=0,
        tap_changer_type="Ratio",
        **{"tap_side": "hv", "tap_pos": 3, "tap_neutral": 0, "tap_min": -9, "tap_max": 9} | changes,
    )
    pp.create_line(net, 2, 3, 2, "NA2XS2Y 1x240 RM/25 6/10 kV", parallel=4)
    pp.create_loads(net, [1, 3], [14, 6], [5, 2])
    return net


@pytest.mark.parametrize("at_star_point", [False, True])
@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
@pytest.mark.slow
def test_three_windings_with_a_tap_on_any(client, side, at_star_point):
    net = three_winding_net(tap_side=side, tap_at_star_point=at_star_point)
    pp.set_user_pf_options(net, trafo3w_losses="star" if at_star_point else side)
    assert_same_flow(client, net)


@pytest.mark.parametrize(
    "change",
    [lambda net: pp.create_switch(net, 1, 0, "t3", closed=False), put("bus", 1, in_service=False)],
)
def test_three_windings_with_one_cut_off(client, change):
    change(net := three_winding_net())
    assert_same_flow(client, net)


def test_a_star_point_gets_no_voltage_limit():
    buses = hostcap.read_network(three_winding_net(), max_voltage_pu=1.04).buses
    assert [bus.max_voltage_pu for bus in buses] == [*[1.04] * 4, math.inf]


def test_plants_that_give_nothing_are_noted(net):
    assert "takes no capacity" not in notes_of(net)
    pp.create_sgen(net, 5, 0.25, scaling=0)
    pp.create_sgen(net, 5, 0, sn_mva=0.5)
    assert "0.75 MW of existing generation is scaled to 0" in notes_of(net)


def test_one_cause_is_given_once(net):
    pp.create_loads(net, [5] * 300, math.nan)
    assert refusal(hostcap.read_network, net).count("p_mw is missing") == 1


def as_version_2(net, path, geodata):
    """As pandapower 2 saved it: other columns, other attributes, and a table of coordinates."""
    net = copy.deepcopy(net)
    net.version = net.format_version = "2.13.1"
    net.bus = net.bus.drop(columns="geo")
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    net.load = net.load.drop(columns=net.load.filter(like="const_").columns)
    net.load[["const_z_percent", "const_i_percent"]] = 0.0
    for control in net.controller.object:
        control.tid, control.trafotable = control.element_index, control.element
        del control.element_index, control.element
    saved = json.loads(pp.to_json(net))
    saved["_object"]["bus_geodata"] = geodata
    path.write_text(json.dumps(saved))
    return path


PLAIN_GEODATA = {
    "_module": "pandas.core.frame",
    "_class": "DataFrame",
    "_object": '{"columns":["x","y","coords"],"index":[10],"data":[[7.5,48.25,null]]}',
}
GEOPANDAS_GEODATA = {
    "_module": "geopandas.geodataframe",
    "_class": "GeoDataFrame",
    "_object": '{"features":[{"id":"10","geometry":{"type":"Point","coordinates":[7.5,48.25]}}]}',
}


@pytest.mark.parametrize(
    "geodata", [PLAIN_GEODATA, pytest.param(GEOPANDAS_GEODATA, marks=pytest.mark.long)]
)
def test_older_json_with_controllers_and_coordinates(net, tmp_path, geodata):
    net.trafo.loc[2, ["tap_min", "tap_max"]] = -1, 3
    pp.control.DiscreteTapControl(net, 2, 0.98, 1.01)
    pp.control.ContinuousTapControl(net, 0, 1.0, in_service=False)
    feeder = hostcap.read_network(as_version_2(net, tmp_path / "net.json", geodata))
    net.bus.loc[10, "geo"] = '{"coordinates": [7.5, 48.25]}'
    assert feeder == hostcap.read_network(net)
    (changer,) = feeder.tap_changers
    assert (changer.branch, changer.bus, changer.max_voltage_pu) == ("trafo 2", "7", 1.01)
    assert (changer.min_tap, changer.tap, changer.max_tap) == pytest.approx((0.95, 1.025, 1.05))


def test_a_meter_leaves_a_load_its_voltage_law(net):
    net.load.loc[0, ["const_z_p_percent", "const_i_q_percent"]] = 25, 100
    sites = {"name": ["a"], "bus": [5], "max_mw": [1], "profile": ["sun"]}
    load = {"5 (MW)": [2.0], "5 (Mvar)": [0.5], "6 (MW)": [1.0], "7 (MW)": [0.1]}
    study = hostcap.read_study(network=net, sites=sites, load=load, solar={"sun": [1.0]})
    at_5 = [each for each in study.feeder.loads if each.bus == "5"]
    powers = {each.voltage_exponent: complex(each.active_mw, each.reactive_mvar) for each in at_5}
    assert powers == pytest.approx({0: 1.5, 1: 0.5j, 2: 0.5})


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
