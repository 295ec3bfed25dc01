"""power-grid-model's own power flow is the reference."""

import copy
import json

import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize, json_serialize

import hostcap
from tests.sdk.readers.samples import refusal

CLOSED = {"from_status": 1, "to_status": 1}
CABLE = CLOSED | {"r1": 0.8, "x1": 0.5, "c1": 1.5e-6, "tan1": 0.01, "i_n": 250}
TAPS = {"tap_side": 0, "tap_pos": 2, "tap_min": -4, "tap_max": 4, "tap_nom": 0, "tap_size": 300}
LOAD = {"status": 1, "type": 0}
GRID = {
    "node": [
        {"id": number, "u_rated": volts}
        for number, volts in enumerate((110e3, 20e3, 10e3, 20e3, 20e3, 400, 10e3), start=1)
    ],
    "line": [
        {"id": 11, "from_node": 2, "to_node": 4} | CABLE,
        {"id": 12, "from_node": 2, "to_node": 5} | CABLE | {"to_status": 0},
    ],
    "link": [{"id": 13, "from_node": 4, "to_node": 5} | CLOSED],
    "generic_branch": [
        {"id": 14, "from_node": 3, "to_node": 7, "r1": 0.3, "x1": 0.4, "g1": 1e-5, "b1": 2e-4}
        | {"k": 1.02, "theta": 0.1, "sn": 9e6}
        | CLOSED
    ],
    "transformer": [
        {"id": 15, "from_node": 5, "to_node": 6, "u1": 20.5e3, "u2": 420, "sn": 630e3, "uk": 0.06}
        | {"pk": 6e3, "i0": 0.01, "p0": 900, "winding_from": 2, "winding_to": 1, "clock": 5}
        | CLOSED
        | TAPS
    ],
    "three_winding_transformer": [
        {"id": 16, "node_1": 1, "node_2": 2, "node_3": 3, "u1": 112e3, "u2": 21e3, "u3": 10.4e3}
        | {"status_1": 1, "status_2": 1, "status_3": 1, "sn_1": 40e6, "sn_2": 30e6, "sn_3": 12e6}
        | {"uk_12": 0.11, "uk_13": 0.08, "uk_23": 0.05, "pk_12": 9e4, "pk_13": 5e4, "pk_23": 4e4}
        | {"i0": 0.002, "p0": 2e4, "winding_1": 1, "winding_2": 1, "winding_3": 2}
        | {"clock_12": 0, "clock_13": 5}
        | TAPS
    ],
    "source": [{"id": 20, "node": 1, "status": 1, "u_ref": 1.02, "sk": 8e8}],
    "sym_load": [
        {"id": 21, "node": 4, "p_specified": 4e6, "q_specified": 1e6} | LOAD,
        {"id": 22, "node": 7, "p_specified": 3e6, "q_specified": 1e6} | LOAD,
        {"id": 23, "node": 7, "p_specified": 9e6, "q_specified": 0} | LOAD | {"status": 0},
    ],
    "asym_load": [
        {"id": 24, "node": 6, "p_specified": [1e5, 2e5, 0], "q_specified": [0, 5e4, 1e4]} | LOAD
    ],
    "sym_gen": [{"id": 25, "node": 5, "p_specified": 1e6, "q_specified": -2e5} | LOAD],
    "shunt": [{"id": 26, "node": 4, "status": 1, "g1": 1e-5, "b1": 2e-3, "g0": 0, "b0": 0}],
}


def as_json(**changes):
    """Each change is to the first of its component, or is a new component's list."""
    data = copy.deepcopy(GRID)
    for kind, change in changes.items():
        data[kind] = (
            change if isinstance(change, list) else [data[kind][0] | change, *data[kind][1:]]
        )
    head = {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}}
    return json.dumps(head | {"data": data}, indent=1)


def network(folder, text):
    (folder / "input.json").write_text(text)
    return hostcap.read_network(folder / "input.json")


def assert_same_flow(client, folder, text, **options):
    model = PowerGridModel(json_deserialize(text))
    nodes = model.calculate_power_flow(error_tolerance=1e-8, **options)["node"]
    found = client.power_flow(network(folder, text)).voltage_pu
    expected = {str(node["id"]): node["u_pu"] for node in nodes if node["energized"]}
    # Its links have an impedance of 1e-6 p.u.
    assert {bus: found[bus] for bus in expected} == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"source": {"sk": None, "rx_ratio": 0.3}},
        {"transformer": {"tap_side": 1, "tap_size": 10, "tap_min": 4, "tap_max": -4}},
        {"transformer": {"to_status": 0}},
        {"three_winding_transformer": {"tap_side": 1}},
        {"three_winding_transformer": {"tap_side": 2, "tap_pos": -1}},
        {"three_winding_transformer": {"status_3": 0}},
    ],
    ids=range(7),
)
def test_each_component(client, tmp_path, changes):
    assert_same_flow(client, tmp_path, as_json(**changes))


def test_compact_lists_and_the_form_with_no_heading_give_the_same_feeder(tmp_path):
    feeder = network(tmp_path, as_json())
    compact = json_serialize(json_deserialize(as_json()), use_compact_list=True)
    assert network(tmp_path, compact) == feeder == network(tmp_path, json.dumps(GRID))
    line = next(branch for branch in feeder.branches if branch.name == "line 11")
    assert (line.rating_mva, line.rated_to_pu) == pytest.approx((8.660254, 1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"line": {"to_node": 99}}, "line 11: to_node is the unknown node 99"),
        ({"line": {"r1": None}}, "line 11: r1 is missing"),
        ({"transformer": {"uk_min": 0.05}}, "transformer 15: values that depend on the tap"),
        ({"sym_gen": {"type": 1}}, "sym_gen 25: type must be 0"),
        ({"asym_line": [{"id": 40}]}, "'asym_line' is not modelled"),
        ({"source": {"status": 0}}, "has no source"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(tmp_path, changes, message):
    assert message in refusal(network, tmp_path, as_json(**changes))


def test_results_are_told_from_input(tmp_path):
    assert "give its input" in refusal(network, tmp_path, as_json().replace("input", "sym_output"))
