"""A model's InvControl gives the control whose fixed point is OpenDSS's."""

from dataclasses import replace

import numpy as np
import pytest

import hostcap
from tests.support.opendss import compiled, node_volts, plain_volts, worst_difference_pu

pytestmark = pytest.mark.usefixtures("in_this_process")

CURVES = """
New XYcurve.vars npts=4 xarray=[0.92 0.98 1.0 1.02] yarray=[0.4 0 0 -0.1]
New XYcurve.watts npts=3 xarray=[0.5 1.02 1.06] yarray=[1 1 0.4]
New XYcurve.rising npts=2 xarray=[0.9 1.1] yarray=[0 1]
"""
PLANT = "New PVSystem.p bus1=end kv=12.47 pmpp=4000 kva=4200 irradiance=0.9"
CONTROL = (
    "New InvControl.c vvc_curve1=vars voltwatt_curve=watts deltaq_factor=0.2 deltap_factor=0.2"
    " varchangetolerance=1e-7 activepchangetolerance=1e-7 voltagechangetolerance=1e-8"
)


def output(plant, volts):
    """The law of InverterControl, written plainly."""
    control, mw, mvar = plant.control, plant.active_mw, 0.0
    own = [abs(volts[f"{plant.bus}.{node}"]) / plant.base_kv / 1e3 for node, _ in plant.pairs]
    voltage = {"mean": np.mean, "highest": max, "lowest": min}[control.reading](own)
    if control.volt_watt:
        mw = min(
            mw,
            np.interp(voltage, *zip(*control.volt_watt, strict=True))
            * (control.watt_base_mw or mw),
        )
    spare = max(control.rating_mva**2 - mw**2, 0) ** 0.5
    if control.volt_var and mw >= control.min_mw_for_vars:
        share = np.interp(voltage, *zip(*control.volt_var, strict=True))
        most = control.max_mvar if share > 0 else control.max_absorbed_mvar
        mvar = np.clip(share * (spare if control.of_spare_rating else most), -most, most)
    if control.watt_priority:
        mvar = np.clip(mvar, -spare, spare)
    return complex(min(mw, (control.rating_mva**2 - mvar**2) ** 0.5), mvar)


@pytest.mark.long
@pytest.mark.parametrize(
    ("plant", "control"),
    [
        ("", "mode=voltvar"),
        ("kvarmaxabs=1800", "mode=voltvar refreactivepower=varmax derlist=[PVSystem.p]"),
        ("irradiance=1.04", "mode=voltvar refreactivepower=varmax pvsystemlist=[p]"),
        ("irradiance=1.04 wattpriority=yes", "mode=voltvar refreactivepower=varmax"),
        ("", "mode=voltwatt"),
        ("", "mode=voltwatt voltwattyaxis=pavailablepu"),
        ("%pmpp=95", "mode=voltwatt voltwattyaxis=kvaratingpu"),
        ("irradiance=1", "combimode=vv_vw refreactivepower=varmax monvoltagecalc=max"),
    ],
)
def test_the_fixed_point_is_opendss(script, plant, control):
    uneven = "New Load.one phases=1 bus1=end.1 kv=7.2 kw=100"
    path = script(f"{CURVES}{uneven}\n{PLANT} {plant}\n{CONTROL} {control}")
    circuit = hostcap.read_network(path)
    (steered,), power = circuit.generators, 0j
    for _ in range(40):
        fixed = replace(steered, active_mw=power.real, reactive_mvar=power.imag)
        volts = plain_volts(replace(circuit, generators=[fixed]))
        power += 0.5 * (output(steered, volts) - power)
    assert abs(power - steered.active_mw) > 0.05
    expected = node_volts(compiled(path, "set maxcontroliter=2000", "solve"))
    assert worst_difference_pu(circuit, volts, expected) < 1e-5


@pytest.mark.parametrize(
    ("control", "said"),
    [
        ("mode=dynamicreaccurr", "the mode dynamicreaccurr"),
        ("mode=voltvar hysteresis_offset=-0.02", "hysteresis"),
        ("mode=voltvar voltage_curvex_ref=avg", "averaged"),
        ("mode=voltvar monbus=[mid.1] monbusesvbase=[7200]", "MonBus"),
        ("mode=voltvar vvc_curve1=rising", r"point 2 \(1.1, 1\), rises"),
    ],
)
def test_other_settings_are_refused_by_name(script, control, said):
    with pytest.raises(hostcap.InvalidInputError, match=f"line 11: InvControl.c has .*{said}"):
        hostcap.read_network(script(f"{CURVES}{PLANT}\n{CONTROL} {control}"))
