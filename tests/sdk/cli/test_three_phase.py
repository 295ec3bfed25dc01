"""An OpenDSS feeder through the commands, beside OpenDSS's own answers."""

import numpy as np
import pytest

from tests.support.opendss import compiled
from tests.support.opendss_scripts import BASES

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("in_this_process")]

DAY = np.round(0.6 + 0.4 * np.sin(np.arange(24) / 3), 3).tolist()
MODEL = f"""
New Loadshape.day npts=24 interval=1 mult={DAY}
New Transformer.r buses=[mid out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
New RegControl.r transformer=r winding=2 vreg=122 band=1 ptratio=60
Edit Line.second bus1=out length=9
New Line.lateral phases=1 bus1=end.2 bus2=lane.2 length=1 units=km
New Load.town bus1=end kv=12.47 kw=1500 kvar=500 yearly=day
New Load.lane phases=1 bus1=lane.2 kv=7.2 kw=60 yearly=day
"""
PLACES = "SetBusXY bus=sub x=0 y=0\nSetBusXY bus=mid x=300 y=50\nSetBusXY bus=end x=900 y=0\n"


@pytest.fixture
def study(script, run, tmp_path):
    model, folder = script(MODEL, end=BASES + PLACES), tmp_path / "study"
    assert "follow the script's own shapes" in run("init", model, "--out", folder)
    return model, folder


def test_powerflow_gives_opendss_node_voltages(script, run):
    model = script(MODEL)
    flow, engine = run("powerflow", model, "--json"), compiled(model, "solve")
    expected = dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True))
    assert flow["node_voltage_pu"] == pytest.approx(expected, abs=1e-7)
    engine.RegControls.First()
    assert f"RegControl.r  tap {engine.RegControls.TapNumber():+d}" in run("powerflow", model)


def test_tap_operations_and_volt_watt_are_those_of_opendss(study, run):
    model, folder = study
    (folder / "sites.csv").write_text(
        "name,bus,max_mw,profile,control\nfarm,end,4,clear_sky_placeholder,volt_watt\n"
    )
    with (folder / "study.toml").open("a") as file:
        file.write("volt_watt_curve = [[1.01, 1], [1.05, 0.2]]\n")
    answer = run("optimize", folder, "--json")
    assert answer["total_mw"] == pytest.approx(4)
    sun = np.loadtxt(folder / "solar.csv", delimiter=",", skiprows=1, usecols=1)

    def day(*commands):
        engine, taps, kw = (
            compiled(model, *commands, "set mode=yearly number=1 stepsize=1h"),
            [],
            [],
        )
        for _ in sun:
            engine.Solution.Solve()
            engine.RegControls.First()
            taps.append(engine.RegControls.TapNumber())
            kw.append(engine.PVsystems.First() and -engine.CktElement.TotalPowers()[0])
        return np.abs(np.diff(taps)).sum(), sum(kw) / 1e3

    moves, mwh = day(
        f"New Loadshape.sun npts=24 interval=1 mult={sun.tolist()}",
        "New PVSystem.p bus1=end kv=12.47 pmpp=4000 kva=4400 yearly=sun %cutin=0 %cutout=0",
        "New XYcurve.w npts=4 xarray=[0.5 1.01 1.05 1.5] yarray=[1 1 0.2 0.2]",
        "New InvControl.c mode=voltwatt voltwatt_curve=w deltap_factor=0.2"
        " activepchangetolerance=1e-5 voltagechangetolerance=1e-6",
        "set maxcontroliter=2000",
    )
    assert answer["existing_control_moves"] == {"RegControl.r": day()[0]}
    # OpenDSS moves taps while its inverters are still on their way, and so may stop a step apart.
    assert answer["control_moves"]["RegControl.r"] == pytest.approx(moves, abs=2)
    assert 4 * sun.sum() - mwh > 1
    assert answer["volt_watt_mwh"]["farm"] == pytest.approx(4 * sun.sum() - mwh, abs=0.01 * mwh)
    assert "Volt-watt costs" in run("optimize", folder)


def test_from_init_to_a_report(study, run, tmp_path):
    _, folder = study
    checked = run("validate", folder, "--json")
    assert (checked["valid"], checked["name"], checked["regulators"]) == (True, "model", 1)
    assert any("cloudless placeholder" in note for note in checked["notes"])
    for model in ("conservative", "relaxed"):
        assert f"the {model} model does not apply" in run(
            "optimize", folder, "--model", model, status=1
        )
    run("report", folder, "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for said in ("Tap operations", "RegControl.r", "On the buses", "A thin line has one or two"):
        assert said in page
