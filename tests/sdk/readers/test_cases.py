"""Every small study of the reference data gives the reading in its expected.json."""

import json

import numpy as np
import pandas as pd
import pytest

import hostcap
from benchmarks.reference_data import REFERENCE_DATA
from tests.sdk.readers.samples import demand, refusal

CASES = sorted(path.parent.name for path in REFERENCE_DATA.glob("cases/*/expected.json"))
# Only for the cases whose expected.json says that a setting is needed. Each must be refused
# without it, by a message that names it.
SETTINGS = {
    "entsoe-load": {"load": {"shape": True}},
    "meter-as-shape": {"load": {"shape": True}},
    "meter-blank-cell": {"gaps": "drop"},
    "meter-gap": {"gaps": "drop"},
    "one-table-feeder": {"base_kv": 11},
    "sam-export": {"solar": {"size_kw": 250}},
    "solar-in-mw": {"solar": {"size_kw": 10_000}},
}
# The cases that are refused, with what the one fault must say.
REFUSALS = {
    "bdew-day-types": "a typical day for each month and day type",
    "cim-zip": "CIM",
    "matpower-heavy-advice": "",
    "powermodels-switch": "",
}
NOTES = {
    "meter-blank-cell": "2 of 72 times",
    "meter-gap": "2 of 72 times",
    "meter-kwh-as-multiplier": "taken as a multiplier",
    "meter-register": "registers",
    "nsrdb-download": "is irradiance",
    "pandapower-pv-scaling-0": "0.06 MW",
    "to-mpc-no-limits": "0.95",
}


def assert_summary(values, times, expected):
    assert values.max() == pytest.approx(expected["peak"], rel=1e-6)
    assert values.sum() == pytest.approx(expected["sum"], rel=1e-6)
    at_peak = values[times == pd.Timestamp(expected["peak_time"])]
    assert at_peak == pytest.approx([values.max()], rel=1e-9)


@pytest.mark.parametrize("case", CASES or ["none"])
def test_a_case_gives_its_right_reading(reference_data, client, case):
    folder = reference_data / "cases" / case
    expected = json.loads((folder / "expected.json").read_text())
    if case in REFUSALS:
        assert expected.get("refusal_is_required") or expected.get("refusal_is_acceptable")
        with pytest.raises(hostcap.HostcapError) as caught:
            client.power_flow(hostcap.read_study(folder).feeder)
        assert REFUSALS[case] in str(caught.value)
        assert len(caught.value.faults) <= 1
        assert 'impedance_unit = "ohm"' not in str(caught.value)
        return
    assert not expected.get("refusal_is_required")

    settings = {}
    for key, value in SETTINGS.get(case, {}).items():
        message = refusal(hostcap.read_study, folder)
        assert "has 1 fault" in message
        assert (next(iter(value)) if isinstance(value, dict) else key) in message
        settings[key] = (
            value | {"file": folder / f"{key}.csv"} if isinstance(value, dict) else value
        )
    study = hostcap.read_study(folder, **settings)
    assert case in NOTES or not expected.get("note_is_required")
    assert NOTES.get(case, "") in "\n".join(study.notes)

    scenarios, feeder = study.scenarios, study.feeder
    assert len(scenarios) == expected.get("scenarios", len(scenarios))
    if "first_time" in expected:
        assert scenarios.times[0] == pd.Timestamp(expected["first_time"])
    series = {
        "solar_pu": lambda: scenarios.solar[study.sites[0].profile],
        "total_load_mw": lambda: sum(demand(study, bus.name) for bus in feeder.buses).real,
        "bus_2_kw": lambda: 1e3 * demand(study, "2").real,
        "bus_3_kw": lambda: 1e3 * demand(study, "3").real,
        "column": lambda: next(iter(scenarios.load.values())),
    }
    for key in series.keys() & expected.keys():
        assert_summary(series[key](), scenarios.times, expected[key])
    if voltages := expected.get("voltage_pu_at_nominal_load"):
        flow = client.power_flow(feeder)
        assert {bus: flow.voltage_pu[bus] for bus in voltages} == pytest.approx(voltages, abs=1e-6)
    if ratings := expected.get("rating_mva"):
        found = {f"{b.from_bus}-{b.to_bus}": b.rating_mva for b in feeder.branches}
        assert found == pytest.approx(ratings, rel=1e-6)
    for key in {"min_voltage_pu", "max_voltage_pu"} & expected.keys():
        fed = [bus for bus in feeder.buses if bus.name != feeder.sources[0].bus]
        np.testing.assert_allclose([getattr(bus, key) for bus in fed], expected[key])
