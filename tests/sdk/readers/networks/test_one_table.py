import io

import pandas as pd
import pytest

import hostcap
from tests.sdk.readers.networks.notes import notes_of
from tests.sdk.readers.samples import refusal, run

TABLE = """\
Branch No.,Sending bus,Receiving bus,R (Ω),X (Ω),PL (kW),QL (kVAr),Imax (A),Status
1,1,2,1.2,0.9,600,200,300,closed
2,2,10,2.5,1.1,400,100,,closed
3,2,3,0.7,0.4,,,,closed
4,3,10,2,2,,,,open
"""
AS_TWO_TABLES = {
    "buses": {
        "bus": [1, 2, 3, 10],
        "kv": 11,
        "source_voltage_pu": [1, 0, 0, 0],
        "load_kw": [0, 600, 0, 400],
        "load_kvar": [0, 200, 0, 100],
    },
    "lines": {
        "from": [1, 2, 2, 3],
        "to": [2, 10, 3, 10],
        "r_ohm": [1.2, 2.5, 0.7, 2],
        "x_ohm": [0.9, 1.1, 0.4, 2],
        "rating_a": [300, 0, 0, 0],
        "status": [1, 1, 1, 0],
    },
}


def network(folder, text=TABLE, name="feeder.csv", **options):
    (folder / name).write_text(text, encoding="utf-8")
    return hostcap.read_network(folder / name, **{"base_kv": 11} | options)


def test_it_is_the_feeder_that_two_tables_give(tmp_path):
    expected = hostcap.read_network(AS_TWO_TABLES)
    frame = pd.read_csv(io.StringIO(TABLE))
    frame.to_excel(tmp_path / "feeder.xlsx", index=False)
    assert hostcap.read_network(tmp_path / "feeder.xlsx", base_kv=11) == expected
    assert network(tmp_path) == expected
    assert network(tmp_path, name="lines.csv") == expected
    assert network(tmp_path, frame.to_csv(sep=";", decimal=",", index=False), "a.txt") == expected
    assert network(tmp_path, frame.assign(kV=11).to_csv(index=False), base_kv=None) == expected
    assert network(tmp_path, TABLE.replace(" (Ω)", ""), impedance_unit="ohm") == expected
    assert hostcap.read_network(frame.astype({"Sending bus": float}), base_kv=11) == expected
    assert network(tmp_path, TABLE.replace("2,2,10", "2.0,2.0,10.0")) == expected
    for totals in ("Total,,,,,1000,300,,", "Total,8,25,6.4,4.4,1000,300,300,"):
        assert network(tmp_path, TABLE + totals) == expected
    assert "source at 1, at 1 p.u." in notes_of(tmp_path / "lines.csv", base_kv=11)


def test_one_refusal_names_every_setting_that_is_needed(tmp_path):
    message = refusal(network, tmp_path, TABLE.replace(" (Ω)", ""), base_kv=None)
    assert 'impedance_unit = "ohm"' in message and "set base_kv" in message


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3,2,3,", "3,3,2,", "buses 1, 3 are joined, and each would be a source"),
        ("1,1,2,", "1,3,2,", "has no source"),
        (",,,,open", ",,,,", "line 5: the status is empty"),
        ("PL (kW)", "P", "the loads have no unit"),
        ("Sending bus", "Start", "has no columns From and To"),
        ("Imax (A)", "kV", "needs one voltage in kV, from its column or base_kv, but has 11, 300"),
    ],
)
def test_what_is_ambiguous_is_refused(tmp_path, old, new, message):
    assert message in refusal(network, tmp_path, TABLE.replace(old, new))


def test_feeders_that_only_open_ties_join_have_a_source_each(tmp_path):
    feeder = network(tmp_path, TABLE + "5,20,21,1,1,50,10,,closed\n6,21,3,1,1,,,,open\n")
    assert [source.bus for source in feeder.sources] == ["1", "20"]


def test_init_keeps_the_voltage_and_other_formats_refuse_it(tmp_path):
    feeder = network(tmp_path)
    run("init", tmp_path / "feeder.csv", "--base-kv", 11, "--out", tmp_path / "study")
    assert hostcap.read_study(tmp_path / "study").feeder.branches == feeder.branches
    assert "its own voltages" in refusal(hostcap.read_network, AS_TWO_TABLES, base_kv=11)
