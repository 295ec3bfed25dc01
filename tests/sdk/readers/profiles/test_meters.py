"""Meter readings: long tables, registers, gaps, shapes, and their size beside the feeder's."""

import gzip

import numpy as np
import pandas as pd
import pytest

import hostcap
from hostcap.readers import files
from tests.sdk.readers.profiles.downloads import (
    BERLIN,
    ENDS,
    HOUR,
    HOURS,
    KW,
    PLAIN,
    SITES,
    SUN,
    assert_is_right,
    csv,
    spelt,
    study_of,
    total_kw,
)
from tests.sdk.readers.samples import CASE, demand, refusal, write_study

WIDE = pd.DataFrame({"time": HOURS, "2 (kW)": KW - 100, "3 (kW)": 100.0})
LONG = pd.DataFrame(
    {
        "meter": np.repeat(["a", "b", "c"], 48),
        "time": np.tile(HOURS, 3),
        "kW": np.concatenate([KW - 100, np.full(48, 60.0), np.full(48, 40.0)]),
    }
)
MAP = "meters = { a = 2, b = 3, c = 3 }"


def said(study, text):
    return any(text in note for note in study.notes)


def test_a_long_table_may_be_in_any_order_and_repeat_rows(tmp_path):
    (tmp_path / "map.csv").write_text("Street,Meter ID,Bus\nHigh St,a,2\nLow St,b,3\n,c,Bus 3\n")
    shuffled = pd.concat([LONG, LONG[5:60]]).sample(frac=1, random_state=1).assign(kvar=7)
    study = study_of(tmp_path, 'meters = "map.csv"', load=shuffled)
    assert_is_right(study)
    np.testing.assert_allclose(demand(study, "3"), 0.1 + 0.014j)


def test_a_long_table_may_name_its_buses_itself(tmp_path):
    load = LONG.assign(bus=np.repeat([2, 3, 3], 48))
    assert_is_right(study_of(tmp_path, load=load))
    path = write_study(tmp_path, sites=SITES, **PLAIN)
    assert_is_right(hostcap.read_study(path, load=load))
    load.to_parquet(tmp_path / "long.parquet")
    assert_is_right(hostcap.read_study(path, load=tmp_path / "long.parquet"))


def test_a_column_of_meters_with_any_header(tmp_path):
    load = LONG.assign(meter=np.repeat([71, 72, 73], 48)).rename(columns={"meter": "Anlage"})
    assert_is_right(study_of(tmp_path, "meters = { 71 = 2, 72 = 3, 73 = 3 }", load=load))
    load = load[:96].assign(Anlage=np.repeat([2, 3], 48))
    assert "meter_column" in refusal(study_of, tmp_path, load=load)
    study = study_of(tmp_path, own={"load": 'meter_column = "Anlage"'}, load=load)
    assert_is_right(study, KW - 40)


def test_a_missing_export_is_a_gap_unless_exports_are_listed_only_when_there_are_any(tmp_path):
    by_day = np.where(SUN > 0.5, 9.0, np.nan)
    load = pd.DataFrame({"time": HOURS, "Import (kW)": KW, "Export (kW)": by_day})
    assert_is_right(study_of(tmp_path, load=load), KW - np.nan_to_num(by_day))
    load["Export (kW)"] = [np.nan, *[9] * 47]
    assert "line 2: column 'load (kw)' has no value" in refusal(study_of, tmp_path, load=load)


@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_a_large_file_is_read_in_pieces(tmp_path, monkeypatch, packed):
    monkeypatch.setattr(files, "PIECE_BYTES", 700)
    lines = csv(LONG).splitlines(keepends=True)
    lines[90:90] = ["# a remark\n", ",,\n", lines[0]]
    text = "".join(lines) + "Total,,9000\nEnd of the report\n"
    assert_is_right(study_of(tmp_path, MAP, load=packed(text.encode())))
    broken = text.replace("c,2023-06-14 20:00:00,40.0", "c,2023-06-14 20:00:00,4O.0")
    assert "line 145: column 'kW'" in refusal(study_of, tmp_path, MAP, load=packed(broken.encode()))


def test_a_file_for_each_meter_and_each_day(tmp_path):
    paths = []
    for (meter, day), rows in LONG.groupby(["meter", LONG.time.dt.day]):
        rows[["time", "kW"]].to_csv(file := tmp_path / f"{meter}{day}.csv", index=False)
        paths.append({"file": file, "name": meter})
    path = write_study(tmp_path, MAP, sites=SITES, **PLAIN)
    assert_is_right(hostcap.read_study(path, load=paths))


@pytest.mark.parametrize(
    ("settings", "load", "message"),
    [
        (
            "",
            LONG,
            "'a' is an unknown bus or load class, and so are 'b', 'c'; give the bus of each",
        ),
        ("meters = { a = 2, b = 3 }", LONG, "'c' is an unknown bus"),
        ("meters = { a = 2, b = 3, c = 9 }", LONG, "has unknown buses: '9'"),
        (MAP, LONG.assign(multiplier=40), "several columns of values ('kW', 'multiplier')"),
        (MAP, LONG.drop(index=60), "at 2023-06-13 12:00: column 'b (kw)' has no value"),
        (MAP, pd.concat([LONG, LONG[3:4].assign(kW=1)]), "2023-06-13 03:00 is a duplicate"),
        (MAP, LONG.rename(columns={"kW": "value"}), "is a meter with no unit; set load_unit"),
        (MAP + "\ngaps = 'drop'", LONG.drop(index=range(49, 96, 2)), "has a step of 2 h"),
        ("", WIDE.assign(**{"3 (kW)": [100, 90, None] * 16}), 'gaps = "drop"'),
        ("", WIDE.drop(index=range(5, 40, 4)), '(and 8 more); set gaps = "drop"'),
        ("", PLAIN["load"].assign(**{"total (kW)": KW * 2e4}), "shape = true }"),
        ("", WIDE.assign(**{"3 (kW)": 68_000}), "times its rating, so check its unit"),
    ],
    ids=range(12),
)
def test_a_refusal_gives_one_cause(tmp_path, settings, load, message):
    found = refusal(study_of, tmp_path, settings, load=load)
    assert message in found
    assert "has 1 fault" in found


def test_load_is_checked_against_the_voltage_where_nothing_is_rated(tmp_path):
    unrated = CASE.replace("0.04 0 2", "0.04 0 0").replace("0.06 0 1", "0.06 0 0")
    heavy = WIDE.assign(**{"3 (kW)": 68_000})
    assert "collapse the voltage" in refusal(study_of, tmp_path, network=unrated, load=heavy)
    for load in (WIDE.assign(**{"3 (kW)": 7_000}), WIDE.assign(**{"2 (kW)": 0.3, "3 (kW)": 0.1})):
        assert said(study_of(tmp_path, network=unrated, load=load), "nominal load is 0.6 MW")
    assert not said(study_of(tmp_path, load=WIDE), "nominal load is")


@pytest.mark.parametrize("column", [{"Usage": KW / 600}, {"load": KW / 200}])
def test_energy_with_no_unit_does_not_pass_unremarked(tmp_path, column):
    study = study_of(tmp_path, load=pd.DataFrame({"time": HOURS} | column))
    assert said(study, "taken as a multiplier")


@pytest.mark.parametrize("header", ["Home (kWh)", "Consumption", "Country [GW]"])
def test_one_series_as_the_shape_of_all_loads(tmp_path, header):
    load = pd.DataFrame({"time": HOURS, header: KW / 77})
    study = study_of(tmp_path, own={"load": "shape = true"}, load=load)
    np.testing.assert_allclose(demand(study, "2"), (0.4 + 0.1j) * KW / KW.max())


def registers(time="time"):
    counts = np.cumsum([21_000, *KW])
    return pd.DataFrame({time: HOURS.union(ENDS), "2 (kWh)": counts, "3 (kWh)": 8_000})


@pytest.mark.parametrize("time", ["time", "Interval end"])
def test_registers_are_differenced(tmp_path, time):
    study = study_of(tmp_path, load=registers(time))
    assert_is_right(study)
    assert said(study, "read as registers")


def test_registers_of_import_and_export(tmp_path):
    counts = {"Import (kWh)": np.cumsum([900, *KW + 9]), "Export (kWh)": 9 * np.arange(49)}
    assert_is_right(study_of(tmp_path, load=pd.DataFrame({"time": HOURS.union(ENDS)} | counts)))


def test_a_register_that_rolls_over_leaves_a_gap(tmp_path):
    load = registers()
    load["2 (kWh)"] %= 30_000
    own = {"load": "registers = true"}
    after = int(load["2 (kWh)"].argmin())
    message = refusal(study_of, tmp_path, "", own, load=load)
    assert f"line {after + 2}: the register '2 (kWh)' falls" in message
    study = study_of(tmp_path, 'gaps = "drop"', own, load=load)
    np.testing.assert_allclose(total_kw(study), np.delete(KW, after - 1))


def test_the_user_may_say_what_is_a_register(tmp_path):
    rising = pd.DataFrame({"time": HOURS, "kWh": 300 + np.arange(48)})
    assert_is_right(study_of(tmp_path, own={"load": "registers = false"}, load=rising), rising.kWh)
    in_kw = registers().rename(columns=lambda name: name.replace("kWh", "kW"))
    assert "register readings" in refusal(study_of, tmp_path, load=in_kw)


def with_holes():
    load = WIDE.copy()
    load.loc[[0, 10], "3 (kW)"] = np.nan
    load.loc[20, "2 (kW)"] = -999
    return load.drop(index=[30, 31, 40, 41, 42])


def test_gaps_and_blanks_can_be_left_out(tmp_path):
    study = study_of(tmp_path, 'gaps = "drop"', load=with_holes())
    kept = np.delete(np.arange(48), [0, 10, 20, 30, 31, 40, 41, 42])
    np.testing.assert_array_equal(study.scenarios.times, HOURS[kept].to_numpy())
    np.testing.assert_allclose(total_kw(study), KW[kept])
    np.testing.assert_array_equal(study.scenarios.solar["pv"], SUN[kept])
    assert said(study, "8 of 48 times lack a value")


def test_only_short_gaps_are_interpolated(tmp_path):
    study = study_of(tmp_path, 'gaps = "interpolate"', load=with_holes())
    expected = pd.Series(KW).mask(np.isin(np.arange(48), [20, 30, 31])).interpolate()
    np.testing.assert_allclose(total_kw(study), expected.drop([0, 40, 41, 42]))
    assert said(study, "interpolated: 6 of 13")
    assert said(study, "4 of 48 times lack a value")


@pytest.mark.parametrize("day", ["2023-03-25", "2023-10-28"])
@pytest.mark.parametrize("layout", ["long", "twice", "ends", "ENTSO-E"])
def test_clock_changes_in_meter_files(tmp_path, day, layout):
    times = pd.date_range(day, periods=48, freq="h", tz="Europe/Berlin")
    wall, ends = times.tz_localize(None), (times + HOUR).tz_localize(None)
    if layout == "long":
        load = LONG.assign(time=np.tile(wall, 3))
    elif layout == "twice":
        load = pd.concat([WIDE.assign(time=wall)] * 2)
    elif layout == "ends":
        load = pd.DataFrame({"End time": ends, "kW": KW})
    else:
        cells = [f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}" for t in wall]
        rows = list(zip(cells, KW / 1e3, strict=True))
        rows[26:26] = [("26.03.2023 02:00 - 26.03.2023 03:00", None)] * (times[0].month == 3)
        load = pd.DataFrame(rows, columns=["Time (CET/CEST)", "Actual Total Load [MW] - BZN|XX"])
    solar = pd.DataFrame({"time": spelt(times.tz_convert("UTC"), "%Y-%m-%dT%H:%MZ"), "pv": SUN})
    study = study_of(tmp_path, f"{BERLIN}\n{MAP * (layout == 'long')}", load=load, solar=solar)
    np.testing.assert_array_equal(study.scenarios.times, wall.to_numpy())
    np.testing.assert_allclose(total_kw(study), KW)
    np.testing.assert_array_equal(study.scenarios.solar["pv"], SUN)


def test_one_day_with_no_date_is_repeated(tmp_path):
    day = pd.DataFrame({"time": spelt(HOURS[:24], "%H:%M"), "kW": KW[:24]})
    assert_is_right(study_of(tmp_path, load=day), np.tile(KW[:24], 2))
