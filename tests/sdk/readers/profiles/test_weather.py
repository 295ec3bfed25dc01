"""Output from weather files and from a clear sky, beside pvlib's own readers and ModelChain."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

import hostcap
from tests.sdk.readers.profiles.downloads import (
    BERLIN,
    HOUR,
    HOURS,
    PLAIN,
    SITES,
    UTC,
    Download,
    csv,
    spelt,
    study_of,
)
from tests.sdk.readers.samples import CASE, refusal, run, write_study

MUNICH = pvlib.location.Location(48.1, 11.6, altitude=520)
# Three days in standard time, so that the two of summer time are covered.
STANDARD = pd.date_range("2023-06-12", periods=72, freq="h")
MIDDLES = (STANDARD - HOUR / 2).tz_localize("UTC")
SKY = (
    (MUNICH.get_clearsky(MIDDLES, "simplified_solis") * 0.9)
    .round()
    .assign(temp_air=17.5, wind_speed=2.5)
)
PLANT = "tilt = 40, azimuth = 120, dc_ac_ratio = 1.4"


def model_chain(place, weather, tilt, azimuth, dc_ac_ratio):
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=tilt,
        surface_azimuth=azimuth,
        albedo=0.2,
        module_parameters={"pdc0": 1, "gamma_pdc": -0.0037},
        inverter_parameters={"pdc0": 1 / dc_ac_ratio / 0.96},
        racking_model="open_rack",
        module_type="glass_polymer",
    )
    chain = pvlib.modelchain.ModelChain.with_pvwatts(system, place, transposition_model="haydavies")
    return chain.run_model(weather).results.ac.fillna(0).to_numpy()


def columns(*names):
    return dict(
        zip(names, SKY[["ghi", "dni", "dhi", "temp_air", "wind_speed"]].T.values, strict=False)
    )


def nsrdb(zone):
    times = STANDARD + (zone - 1) * HOUR
    calendar = {part.title(): getattr(times, part) for part in ("year", "month", "day", "hour")}
    return (
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,GHI Units\n"
        f"NSRDB,7,48.1,11.6,{zone},520,1,w/m2\n"
        + csv(
            calendar
            | {"Minute": 30, "Clearsky GHI": 9}
            | columns("GHI", "DNI", "DHI", "Temperature", "Wind Speed")
        )
    )


def epw(source, shift):
    rows = [
        [1999, t.month, t.day, t.hour + 1, 0, "?", 17.5, *[0] * 6, *sky, *[0] * 5, 2.5, *[0] * 13]
        for t, sky in zip(STANDARD - shift * HOUR, SKY[["ghi", "dni", "dhi"]].values, strict=True)
    ]
    title = f"LOCATION,Town,-,DEU,{source},1,48.1,11.6,1.0,520\n" + "COMMENTS 1,none\n" * 6
    return f"{title}DATA PERIODS,1,1,Data,Sunday,1/1,12/31\n" + csv(rows, header=False)


_PVGIS = {"time(UTC)": spelt(MIDDLES, "2011%m%d:%H00")} | columns(
    "G(h)", "Gb(n)", "Gd(h)", "T2m", "WS10m"
)
_PVGIS_PLACE = {"latitude": 48.1, "longitude": 11.6, "irradiance_time_offset": 0.5}
_TEXTS = {
    "NSRDB": nsrdb(1),
    "NSRDB in UTC": nsrdb(0),
    "TMY3": '1,"TOWN",XX,1.0,48.100,11.600,520\n'
    + csv(
        {
            "Date (MM/DD/YYYY)": spelt(STANDARD, "%m/%d/1988"),
            "Time (HH:MM)": [f"{t.hour + 1:02}:00" for t in STANDARD],
        }
        | columns("GHI (W/m^2)", "DNI (W/m^2)", "DHI (W/m^2)", "Dry-bulb (C)", "Wspd (m/s)")
        | {"GHI source": "?", "GHI uncert (%)": 8}
    ),
    "EPW": epw("IWEC", 0),
    "EPW of PVGIS, in UTC": epw("ECMWF/ERA", 1),
    "PVGIS typical year": "Latitude (decimal degrees): 48.1\nLongitude (decimal degrees): 11.6\n"
    "Elevation (m): 520\nIrradiance Time Offset (h): 0.5\nmonth,year\n1,2007\n6,2011\n"
    + csv(_PVGIS)
    + "\nT2m: air temperature\n",
    "PVGIS typical year as JSON": json.dumps(
        {
            "inputs": {"location": _PVGIS_PLACE},
            "outputs": {"tmy_hourly": pd.DataFrame(_PVGIS).to_dict("records")},
        }
    ),
}
WEATHER = {name: Download("solar", text, BERLIN, PLANT) for name, text in _TEXTS.items()}
WEATHER["any table"] = Download(
    "solar",
    csv(
        {"time": STANDARD.tz_localize("Etc/GMT-1")}
        | columns("ghi", "dni", "dhi", "temp_air", "wind_speed")
    ),
    BERLIN + '\nalign = "overlap"',
    f"{PLANT}, latitude = 48.1, longitude = 11.6",
)


@pytest.fixture(scope="module")
def expected():
    return model_chain(MUNICH, SKY, 40, 120, 1.4)[23:71]


@pytest.mark.parametrize("name", WEATHER)
def test_weather_gives_the_output_of_pvlibs_model_chain(tmp_path, expected, name):
    download = WEATHER[name]
    if name.startswith("NSRDB"):  # a real year, and longer than the load
        download = Download("solar", download.text, WEATHER["any table"].settings, PLANT)
    study = download.read(tmp_path)
    np.testing.assert_array_equal(study.scenarios.times, HOURS.to_numpy())
    np.testing.assert_allclose(study.scenarios.solar["pv"], expected, atol=1e-3)
    assert any("tilt 40°, azimuth 120°, DC/AC 1.4" in note for note in study.notes)


@pytest.mark.long
@pytest.mark.parametrize("name", ["723170TYA.CSV", "703165TY.csv", "12839.tm2"])
def test_the_typical_years_that_come_with_pvlib(tmp_path, name):
    file = Path(pvlib.__file__).parent / "data" / name
    if name.endswith("tm2"):
        read, place = pvlib.iotools.read_tmy2(file)
        weather = read.rename(columns=str.lower).assign(
            temp_air=read.DryBulb / 10, wind_speed=read.Wspd / 10
        )
    else:
        weather, place = pvlib.iotools.read_tmy3(file)
    hours = pd.date_range("2023-01-01", periods=8760, freq="h")
    weather = weather[list(SKY)].set_axis((hours + (0.5 - place["TZ"]) * HOUR).tz_localize("UTC"))
    site = pvlib.location.Location(
        place["latitude"], place["longitude"], altitude=place["altitude"]
    )
    path = write_study(tmp_path, sites=SITES, load=pd.DataFrame({"time": hours, "all": 0.5}))
    scenarios = hostcap.read_study(path, solar={"file": file, "tilt": 25}).scenarios
    np.testing.assert_array_equal(scenarios.times, hours.to_numpy())
    np.testing.assert_allclose(
        scenarios.solar["pv"], model_chain(site, weather, 25, 180, 1.2), atol=0.01
    )


def test_irradiance_on_the_plane_needs_no_place(tmp_path):
    on_plane = np.where(UTC.hour == 11, 1000.0, 0.0)
    parts = {"Gb(i)": on_plane * 0.8, "Gd(i)": on_plane * 0.2, "Gr(i)": 0, "T2m": -6, "WS10m": 0}
    solar = csv({"time": spelt(UTC, "%Y%m%d:%H10")} | parts)
    # In that cold the cells are at 25 °C, so only the losses and the inverter's 96% are left.
    output = study_of(tmp_path, BERLIN, solar=solar).scenarios.solar["pv"]
    np.testing.assert_allclose(output, np.where(HOURS.hour == 13, 0.859 * 0.96, 0), atol=0.01)


def test_horizontal_irradiance_alone_is_split_up(tmp_path):
    download = WEATHER["any table"]
    text = csv({"time": STANDARD.tz_localize("Etc/GMT-1"), "GHI (W/m²)": SKY.ghi.values})
    zenith = MUNICH.get_solarposition(MIDDLES).apparent_zenith
    split = pvlib.irradiance.erbs(SKY.ghi, zenith, MIDDLES).assign(ghi=SKY.ghi, wind_speed=1)
    expected = model_chain(MUNICH, split, 40, 120, 1.4)[23:71]
    output = download.read(tmp_path, text).scenarios.solar["pv"]
    np.testing.assert_allclose(output, expected, atol=1e-3)
    assert "latitude = " in refusal(study_of, tmp_path, download.settings, solar=text)
    wrong_clock = text.replace("+01:00", "-05:00")
    assert "h from the sun's noon" in refusal(download.read, tmp_path, wrong_clock)


@pytest.mark.parametrize(
    ("place", "zone", "noon"),
    [((48.1, 11.6), "Europe/Berlin", 13), ((48.1, 11.6), None, 12), ((-33.9, 151.2), None, 11)],
)
def test_a_clear_sky_follows_the_feeders_clock(tmp_path, place, zone, noon):
    path = write_study(tmp_path, sites=SITES, **PLAIN)
    solar = {"latitude": place[0], "longitude": place[1]}
    study = hostcap.read_study(path, solar=solar, time_zone=zone)
    output = study.scenarios.solar["pv"][:24]
    assert output.argmax() == noon
    assert 0.6 < output.max() <= 1 / 1.2
    assert not output[[0, 1, 2, 22, 23]].any()
    assert any("modelled year with no clouds" in note for note in study.notes)


def test_init_with_a_location_needs_no_download(shared_solver, tmp_path):
    (case := tmp_path / "case.m").write_text(CASE)
    assert "clear-sky" in run("init", case, "--out", tmp_path, "--location", "-33.9,151.2")
    assert not (tmp_path / "solar.csv").exists()
    found = run("validate", tmp_path, "--json")
    assert (found["valid"], found["scenarios"]) == (True, 8760)
    assert all(word in " ".join(found["notes"]) for word in ("no clouds", "placeholder"))
    assert "degrees north" in run("init", case, "--location", "151.2,-33.9", status=2)


def test_modelling_names_the_extra_that_it_needs(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib", None)
    for name in ("TMY3", "EPW"):
        assert "[weather]" in refusal(WEATHER[name].read, tmp_path)
    assert "[weather]" in run("init", "case.m", "--location", "1,2", status=1)
