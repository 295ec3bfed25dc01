import json

import numpy as np
import pandapower as pp
import pandapower.networks as examples
import pytest
import scipy.io
from pandapower.converter.matpower import to_mpc

import hostcap
from tests.sdk.readers.networks.notes import notes_of
from tests.sdk.readers.samples import CASE, refusal, run

SHIPPED = ["1197", "141", "16am", "16ci", "18", "33bw", "533mt_hi", "69"]


def network(folder, text, **options):
    (folder / "case.m").write_bytes(text.encode() if isinstance(text, str) else text)
    return hostcap.read_network(folder / "case.m", **options)


@pytest.mark.parametrize("case", [f"case{name}.m" for name in SHIPPED])
def test_shipped_cases_give_the_reference_flow(reference_data, shared_solver, case):
    expected = json.loads((reference_data / "expected.json").read_text())["matpower"][case]
    flow = run("powerflow", reference_data / "matpower" / case, "--json")
    voltages = flow["voltage_pu"].values()
    found = len(voltages), min(voltages), max(voltages), flow["loss_mw"]
    keys = ("buses", "min_voltage_pu", "max_voltage_pu", "loss_mw")
    assert found == pytest.approx([expected[key] for key in keys], abs=1e-6)


@pytest.mark.filterwarnings("ignore:::pandapower")
def test_a_meshed_case_gives_pandapowers_flow_and_notes_its_loop(reference_data, shared_solver):
    case = reference_data / "matpower/case9.m"
    assert "generator at bus 2" in run("powerflow", case, status=1)
    flow = run("powerflow", case, "--fixed-generators", "--json")
    (note,) = flow["notes"]
    assert all(branch in note for branch in ("4-5", "5-6", "6-7", "7-8", "8-9", "9-4"))
    net = examples.case9()
    net.ext_grid["vm_pu"], net.gen["in_service"] = 1.04, False
    pp.create_sgens(net, [1, 2], [163, 85], [6.54, -10.95])
    pp.runpp(net, numba=False)
    assert list(flow["voltage_pu"].values()) == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-7)


def test_a_generator_that_holds_its_voltage_needs_the_option(reference_data, shared_solver):
    case = reference_data / "matpower/case4_dist.m"
    assert "generator at bus 400 holds its voltage" in refusal(hostcap.read_network, case)
    assert len(run("powerflow", case, "--fixed-generators", "--json")["voltage_pu"]) == 4


def test_ohms_earn_a_hint(reference_data):
    case = reference_data / "bus3/case3_dist.m"
    assert "look like ohms" in refusal(hostcap.read_network, case)
    assert hostcap.read_network(case, impedance_unit="pu").branches[0].resistance_pu == 0.3922
    in_ohms = hostcap.read_network(case, impedance_unit="ohm")
    assert in_ohms.branches[0].resistance_pu == pytest.approx(0.3922 / 12.5**2)


@pytest.mark.parametrize(
    ("statements", "load_mw"),
    [
        ("mpc.bus(:, [3, 4]) = mpc.bus(:, [3 4]) / 1e3;", 0.0004),
        ("define_constants\nmpc.bus(2:end, PD) = 2 * mpc.bus(2:end, PD)", 0.8),
        ("[a, ~, c, d, e, f, ...\n QD] = idx_bus; mpc.bus(2, QD) = 7;", 7),
        ("pf = 0.8; mpc.bus(:, 3) = mpc.bus(:, 3) * sin(acos(pf));", 0.24),
        ("mpc.bus(2, 3) = -2^2 + 2^-1 + 2^3^2 / 64;", -2.5),
        ("x = [1 -2, 3 - 1 4-1 +5]; mpc.bus(2, 3) = size(x, 2) + x(1, 2) / 10;", 4.8),
        ("x = [\n1 - 0.5\n]; mpc.bus(2, 3) = x;", 0.5),
        ("x = [1 ...\n 2\n3 4]'; mpc.bus(2, 3) = x(1, 2);", 3),
        ("mpc.bus(:, 3) = mpc.bus(:, 3).^2 ./ [1; 2; 1];", 0.08),
        ("kept = mpc.bus; mpc.bus(2, 3) = 9; mpc.bus = kept;", 0.4),
        ("%{\nmpc.bus(2, 3) = 9;\n%}\nmpc.bus_name = {'a % b'; 'it''s'};\nend", 0.4),
        ("mpc.note = '50% ...'; mpc.bus(2, 3) = 1d-1; % mpc.bus(2, 3) = 9;", 0.1),
    ],
)
def test_statements_mean_what_they_mean_in_matlab(tmp_path, statements, load_mw):
    feeder = network(tmp_path, CASE + statements, impedance_unit="pu")
    assert feeder.loads[0].active_mw == pytest.approx(load_mw)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc = 3;",
        "if true, mpc.baseMVA = 1; end",
        "for k = 1:2\nend",
        "eval('mpc.baseMVA = 1')",
        "convert_units",
        "mpc.branch(2, :) = [];",
        "mpc.bus(4, 3) = 1;",
        "mpc.bus(5) = 1;",
        "mpc.bus(:, PD) = 0;",
        "mpc.bus(mpc.bus(:, 3) > 0, 3) = 1;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);",
        "mpc.bus(2, 3) = sqrt(-1);",
        "mpc.bus(2, 3) = 2i;",
        "mpc.baseMVA *= 2;",
        "mpc.names = {evalc('x')};",
        "mpc.dcline = [1 2 1];",
        "return; mpc.baseMVA = 1;",
        "x = 1:1e12;",
        "x = " + "(" * 5000,
    ],
    ids=lambda statement: statement[:30],
)
def test_any_other_statement_is_refused_with_its_line(tmp_path, statement):
    assert "case.m, line 16" in refusal(network, tmp_path, CASE + statement)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.4 0.1 ", "0,4 0,1 ", "line 6: this row has 15 columns"),
        ("0.4 0.1 ", "NaN 0.1 ", "line 6: Pd must be a finite number"),
        ("3 1 0.2", "3.5 1 0.2", "line 7: bus_i must be a whole number"),
        ("1.02 10 1", "1.02 10 0", "line 5: the generator of slack bus 1 is out of service"),
        ("mpc.gen", "%{\nmpc.gen", "never closed"),
        ("mpc.gen", "mpc.gens", "lacks mpc.gen"),
    ],
)
def test_faults_in_tables_name_their_line(tmp_path, old, new, message):
    assert message in refusal(network, tmp_path, CASE.replace(old, new))


@pytest.mark.parametrize(
    "text",
    [
        CASE.replace(";\n", "\n"),
        CASE.replace("mpc", "grid"),
        CASE.replace("function mpc =", "function [baseMVA, bus, gen, branch] =").replace(
            "mpc.", ""
        ),
        CASE.replace("= 10;", "= 30/3;").replace("0.4 0.1 ", "0.8/2 sqrt(0.01)"),
        CASE.replace("360;", "360 7 8;"),
        CASE.replace("2 1 0.4", "2 2 0.4"),
        CASE.replace("\n", "\r\n").encode("utf-16"),
        CASE.encode() + b"% \x93quoted\x94 \x81\xff\n",
    ],
    ids=range(8),
)
def test_other_spellings_give_the_same_feeder(tmp_path, text):
    assert network(tmp_path, text) == network(tmp_path, CASE)


@pytest.mark.parametrize("as_struct", [True, False])
def test_a_mat_file_gives_the_same_feeder(tmp_path, as_struct):
    tables = {"baseMVA": 10, "version": "2"}
    for name in ("bus", "gen", "branch"):
        rows = CASE.split(f"mpc.{name} = [")[1].split("]")[0].replace(";", "")
        tables[name] = np.loadtxt(rows.splitlines(), ndmin=2)
    path = tmp_path / "case.mat"
    scipy.io.savemat(path, {"mpc": tables} if as_struct else tables, do_compression=True)
    assert hostcap.read_network(path) == network(tmp_path, CASE)
    path.write_bytes(path.read_bytes()[:200])
    assert "damaged" in refusal(hostcap.read_network, path)


COSTS = "mpc.gencost = [2 0 0 3 0 1 0];\n"


@pytest.mark.parametrize(
    "statements",
    [
        "mpc.gencost = ones(2, 1) * [2 0 0 3 0 1 0];",
        "mpc.gencost = repmat([2 0 0 ...\n 3 0 1 0], size(mpc.gen, 1), 1)",
        "n = length(mpc.gen(:, 1)); costs = zeros(n, 7);\nmpc.gencost = costs;",
        COSTS + "mpc.gencost(2, :) = [];",
        COSTS + "mpc.gencost(mpc.gencost(:, 1) == 2, 5) = 0.1;",
        COSTS + "for k = 1:2\n  if k > 1\n mpc.gencost(k, end) = k;\n end\nend",
    ],
    ids=range(6),
)
def test_statements_that_touch_only_costs_need_not_be_understood(tmp_path, statements):
    found = network(tmp_path, f"{CASE}{statements}\nmpc.bus(2, 3) = 0.7;")
    assert found == network(tmp_path, CASE.replace("0.4 0.1", "0.7 0.1"))


@pytest.mark.parametrize(
    "statements",
    [
        "mpc.gencost = repmat(1, 2); mpc.baseMVA = mpc.gencost(1, 1);",
        "n = length(mpc.gen); mpc.baseMVA = n;",
        "n = 5; n = length(mpc.gen); mpc.baseMVA = n;",
        "for k = 1:2, mpc.gencost(k, 1) = 2; mpc.bus(k, 3) = 2; end",
        "for k = 1:2 mpc.bus(k, 3) = 2; end",
        "if true mpc.baseMVA = 2; end",
        "if true, convert_units; end",
        "mpc.gencost = evalc('mpc.baseMVA = 1');",
        "mpc = scale_load(2, mpc);",
    ],
)
def test_nothing_else_is_passed_over_with_the_costs(tmp_path, statements):
    assert "case.m, line 17" in refusal(network, tmp_path, CASE + COSTS + statements)


IN_OHMS = CASE.replace("0.05 0.04", "0.5 0.4").replace("0.08 0.06", "0.8 0.6")
HEAVY = IN_OHMS.replace("0.2 0.08", "30 10")


@pytest.mark.parametrize(
    "text",
    [
        HEAVY + "mpc.branch(:, [3 4]) = mpc.branch(:, [3 4]) / (10^2 / mpc.baseMVA);",
        HEAVY + "b = mpc.branch; b(:, 3:4) = b(:, 3:4) * 0.1; mpc.branch = b;",
        HEAVY.replace("0.5 0.4", "0.5/10 0.4/10").replace("0.8 0.6", "0.8/10 0.6/10"),
        CASE.replace("0.2 0.08", "2000 800"),
    ],
    ids=range(4),
)
def test_ohms_are_not_advised_where_they_cannot_be_the_cause(tmp_path, text):
    message = refusal(network, tmp_path, text)
    assert "too heavy" in message and "ohm" not in message.rpartition("case.m")[2]
    assert network(tmp_path, text, impedance_unit="pu").branches[0].resistance_pu == 0.05


def test_ohms_are_never_converted_twice(tmp_path):
    converted = IN_OHMS + "mpc.branch(:, 3:4) = mpc.branch(:, 3:4) / 10;"
    assert "converts its own ohms" in refusal(network, tmp_path, converted, impedance_unit="ohm")
    longer = IN_OHMS + "mpc.branch(:, 3:4) = mpc.branch(:, 3:4) * 2;"
    assert network(tmp_path, longer, impedance_unit="ohm").branches[0].resistance_pu == 0.1


def test_fillers_are_missing_limits(tmp_path):
    text = CASE.replace("1.05 0.95", "Inf 0").replace("0.04 0 2", "0.04 0 9900")
    usual = network(tmp_path, CASE)
    feeder = network(tmp_path, text.replace("0.06 0 1", "0.06 0 100"))
    assert feeder.buses == usual.buses
    assert [branch.rating_mva for branch in feeder.branches] == [0, 100]
    notes = notes_of(tmp_path / "case.m")
    assert "2 buses lack a voltage limit" in notes and "the filler 9900" in notes


@pytest.mark.filterwarnings("ignore:::pandapower")
def test_a_case_from_to_mpc_has_the_nets_flow_and_no_fillers(client, tmp_path):
    net = pp.create_empty_network(sn_mva=5)
    pp.create_buses(net, 3, [20, 0.4, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV", tap_pos=1, max_loading_percent=80)
    pp.create_line(net, 1, 2, 0.2, "NAYY 4x150 SE")
    pp.create_load(net, 2, 0.08, 0.02)
    to_mpc(net, str(path := tmp_path / "net.mat"), init="flat")
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    feeder = hostcap.read_network(path)
    flow = client.power_flow(feeder)
    assert list(flow.voltage_pu.values()) == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-8)
    assert flow.loss_mw == pytest.approx(net.res_ext_grid.p_mw[0] - 0.08, abs=1e-8)
    assert {(bus.min_voltage_pu, bus.max_voltage_pu) for bus in feeder.buses} == {(0.95, 1.05)}
    assert [branch.rating_mva for branch in feeder.branches] == pytest.approx([0, 0.2])


def test_the_switches_and_stores_of_powermodels(tmp_path):
    without_line = CASE.replace("0.06 0 1 0 0 0 0 1", "0.06 0 1 0 0 0 0 0")
    switches = "mpc.switch = [2 3 0 0 1 4 1; 1 3 0 0 0 4 1; 1 3 0 0 1 4 0];\n"
    store = "0.5 0.1 1 2 1 1 0.9 0.9 1 -1 1 0 0 0 0"
    feeder = network(tmp_path, f"{without_line}{switches}mpc.storage = [3 {store} 1; 2 {store} 0];")
    closed = [(each.name, each.rating_mva) for each in feeder.branches if not each.open]
    assert closed == [("1-2", 2), ("switch 1", 4)]
    assert feeder.generators == [hostcap.Generator("3", active_mw=-0.5, reactive_mvar=-0.1)]
    assert "buses 2 and 3 makes a loop" in refusal(network, tmp_path, CASE + switches)
    assert "at least 17 columns" in refusal(network, tmp_path, CASE + "mpc.storage = [3 1 2];")


def test_a_table_that_is_not_read_is_noted(tmp_path):
    network(tmp_path, CASE + "mpc.pv = [3 0.5]; mpc.year = 2030;")
    assert "these tables are not read: mpc.pv\n" in notes_of(tmp_path / "case.m") + "\n"
