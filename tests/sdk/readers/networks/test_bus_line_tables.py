import io
import math

import pandapower as pp
import pandas as pd
import pytest

import hostcap
from tests.sdk.readers.samples import LOAD, SOLAR, demand, refusal

BUSES = """\
Bus,kV,Source voltage (p.u.),Load (kW),Load (kvar),Capacitor (kvar),Load class
Substation,11,1.03,,,,
Mill,11,,800,250,300,works
Village,11,,450,120,,homes
"""
LINES = """\
From,To,R (Ω),X (ohm),Rating (A),Status
Substation,Mill,1.2,0.9,200,closed
mill,Village,2.5,1.1,,closed
Village,Substation,3,2,100,open
"""


def network(folder, buses=BUSES, lines=LINES):
    (folder / "buses.csv").write_text(buses, encoding="utf-8")
    (folder / "lines.csv").write_text(lines, encoding="utf-8")
    return hostcap.read_network(folder)


def test_tables_give_the_flow_that_pandapower_finds(tmp_path, client):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 11)
    pp.create_ext_grid(net, 0, vm_pu=1.03)
    pp.create_loads(net, [1, 2], [0.8, 0.45], [0.25, 0.12])
    pp.create_shunt(net, 1, q_mvar=-0.3)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, [1.2, 2.5], [0.9, 1.1], 0, 1)
    pp.runpp(net, numba=False)
    feeder = network(tmp_path)
    voltages = list(client.power_flow(feeder).voltage_pu.values())
    assert voltages == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-8)
    ratings = [branch.rating_mva for branch in feeder.branches]
    assert ratings == pytest.approx([3.810512, 0, 1.905256])


@pytest.mark.parametrize(
    ("amperes", "kva", "expected"),
    [
        ("200", "", (3.810512, 1, 1)),
        ("", "4000", (4, 0, 0)),
        ("200", "3800", (3.8, 1, 1)),
        ("200", "2000", (2, 0, 0)),
    ],
)
def test_amperes_limit_the_current_and_kva_the_power(tmp_path, amperes, kva, expected):
    lines = f"from,to,r_ohm,x_ohm,rating_a,rating_kva\nSubstation,Mill,1,1,{amperes},{kva}\n"
    (line,) = network(tmp_path, lines=lines).branches
    assert (line.rating_mva, line.rated_from_pu, line.rated_to_pu) == pytest.approx(expected)


def test_every_way_of_naming_the_tables_gives_one_feeder(tmp_path):
    feeder = network(tmp_path)
    frames = {"buses": pd.read_csv(io.StringIO(BUSES)), "lines": pd.read_csv(io.StringIO(LINES))}
    with pd.ExcelWriter(tmp_path / "feeder.xlsx") as writer:
        for name, frame in frames.items():
            frame.to_excel(writer, sheet_name=name.title(), index=False)
    for source in (frames, tmp_path / "feeder.xlsx", tmp_path / "buses.csv"):
        assert hostcap.read_network(source) == feeder


def test_values_per_km_and_power_factors(tmp_path):
    buses = "bus,kv,source_voltage_pu,load_kw,power_factor\na,0.4,1,,\nb,0.4,,8,0.8\n"
    lines = "from_bus,to_bus,r_ohm_per_km,x_ohm_per_km,length_m,b_us\na,b,0.32,0.08,250,10\n"
    feeder = network(tmp_path, buses, lines)
    (line,) = feeder.branches
    assert (line.resistance_pu, line.reactance_pu) == pytest.approx((0.5, 0.125))
    assert math.isclose(line.charging_pu, 1.6e-6)
    assert math.isclose(feeder.loads[0].reactive_mvar, 0.006)


def test_the_bus_table_names_load_classes(tmp_path):
    network(tmp_path)
    study = hostcap.read_study(
        network=tmp_path,
        sites={"name": ["a"], "bus": ["Village"], "max_mw": [1], "profile": ["west"]},
        load=LOAD.rename(columns={"2": "homes", "3": "works"}),
        solar=SOLAR,
    )
    assert demand(study, "Mill").real.tolist() == pytest.approx((0.8 * LOAD["3"]).tolist())
    assert any("no rating" in note and "Mill-Village" in note for note in study.notes)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Rating (A)", "Rating", "lines.csv, line 1: unknown column 'Rating'"),
        ("R (Ω)", "R (pu)", "unknown column 'R (pu)'"),
        ("2.5,1.1", ",1.1", "lines.csv, line 3: a line needs either r_ohm"),
        ("mill,Village", "mil,Village", "lines.csv, line 3: the bus table has no bus 'mil'"),
        ("100,open", "100,spare", "line 4: the status 'spare'"),
        ("Village,11", "Village,0.4", "joins 11 kV and 0.4 kV"),
        ("Village,11", "Village,11000", "buses.csv, line 4: 11000 is not a voltage in kV"),
        ("450,120", "450,", "buses.csv, line 4: a load needs either load_kvar"),
        ("1.03", "", "has no source"),
    ],
)
def test_faults_name_their_file_and_line(tmp_path, old, new, message):
    assert message in refusal(network, tmp_path, BUSES.replace(old, new), LINES.replace(old, new))


def test_many_unknown_buses_are_one_fault(tmp_path):
    lines = LINES + "".join(f"Mill,pole {number},1,1,,closed\n" for number in range(300))
    message = refusal(network, tmp_path, lines=lines)
    assert (
        message.count("has no bus") == 1
        and "'pole 0' (likewise 299 more, up to line 304)" in message
    )


def test_coordinates_come_from_tables_and_from_pandapower(tmp_path):
    buses = "Bus,kV,Source voltage (p.u.),Latitude,Longitude\nA,11,1,52.5,13.25\nB,11,,,\n"
    feeder = network(tmp_path, buses, "From,To,R (ohm),X (ohm)\nA,B,1,1\n")
    net = pp.create_empty_network()
    ends = pp.create_bus(net, 11, geodata=(13.25, 52.5)), pp.create_bus(net, 11)
    pp.create_ext_grid(net, ends[0])
    pp.create_line_from_parameters(net, *ends, 1, 1, 1, 0, 1)
    for read in (feeder, hostcap.read_network(net)):
        assert [(bus.x, bus.y) for bus in read.buses] == [(13.25, 52.5), (None, None)]
