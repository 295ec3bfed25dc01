"""A small study, written out for each test to change."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import hostcap
from hostcap.cli import main

CASE = """\
function mpc = sample
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3 0   0    0 0 1 1 0 10 1 1.05 0.95;
    2 1 0.4 0.1  0 0 1 1 0 10 1 1.05 0.95;
    3 1 0.2 0.08 0 0 1 1 0 10 1 1.05 0.95;
];
mpc.gen = [
    1 0 0 9 -9 1.02 10 1 9 0;
];
mpc.branch = [
    1 2 0.05 0.04 0 2 0 0 0 0 1 -360 360;
    2 3 0.08 0.06 0 1 0 0 0 0 1 -360 360;
];
"""
SITES = "name,bus,max_mw,power_factor,profile\nCafé Müller,2,2.5,0.97,süd\nfarm,3,4,-0.95,west\n"
TIMES = pd.date_range("2024-06-21 11:00", periods=4, freq="h")
LOAD = pd.DataFrame({"time": TIMES, "2": [0.5, 0.625, 1, 0.75], "3": [0.25, 1.125, 0.5, 0.125]})
SOLAR = pd.DataFrame({"time": TIMES, "süd": [0.5, 0.875, 1, 0.75], "west": [0, 0.25, 0.5, 0.75]})


def write_study(folder, settings="", own=None, **files):
    """`files` replace the sample's by key, as text, bytes or a DataFrame.

    `own` has, by key, the settings of that file.
    """
    contents = {"network": CASE, "sites": SITES, "load": LOAD, "solar": SOLAR} | files
    lines = ['name = "sample"']
    for key, content in contents.items():
        name = "case.m" if key == "network" else f"{key}.csv"
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False, lineterminator="\n")
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        extra = (own or {}).get(key)
        lines.append(f'{key} = {{ file = "{name}", {extra} }}' if extra else f'{key} = "{name}"')
    (folder / "study.toml").write_text("\n".join([*lines, settings]), encoding="utf-8")
    return folder / "study.toml"


def read(folder, settings="", **files):
    return hostcap.read_study(write_study(folder, settings, **files))


def refusal(function, *arguments, **keywords):
    with pytest.raises(hostcap.InvalidInputError) as caught:
        function(*arguments, **keywords)
    assert caught.value.faults
    return str(caught.value)


def assert_is_the_sample(study, *, dated=True):
    assert study.sites == [
        hostcap.Site("Café Müller", "2", max_mw=2.5, power_factor=0.97, profile="süd"),
        hostcap.Site("farm", "3", max_mw=4, power_factor=-0.95, profile="west"),
    ]
    np.testing.assert_allclose(demand(study, "2"), (0.4 + 0.1j) * LOAD["2"], rtol=1e-14)
    np.testing.assert_allclose(demand(study, "3"), (0.2 + 0.08j) * LOAD["3"], rtol=1e-14)
    assert {name: list(values) for name, values in study.scenarios.solar.items()} == {
        name: list(SOLAR[name]) for name in ("süd", "west")
    }
    if dated:
        np.testing.assert_array_equal(study.scenarios.times, TIMES.to_numpy())


def demand(study, bus):
    """MW + j Mvar at the bus in each scenario."""
    return sum(
        complex(load.active_mw, load.reactive_mvar) * study.scenarios.load[load.profile]
        for load in study.feeder.loads
        if load.bus == bus
    )


def run(*arguments, status=0):
    result = CliRunner().invoke(main, [str(each) for each in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return json.loads(result.stdout) if "--json" in arguments and result.stdout else result.output
