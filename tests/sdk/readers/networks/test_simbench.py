"""SimBench's own absolute profiles, solved by pandapower, are the reference."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import simbench

import hostcap
from tests.sdk.readers.networks.test_pandapower import assert_same_flow
from tests.sdk.readers.samples import demand, refusal, run

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore:::simbench")
RURAL = "1-MV-rural--0-sw"


@pytest.fixture(scope="module")
def rural():
    return simbench.get_simbench_net(RURAL)


def study_of(net, buses, profile, **keys):
    sites = {"name": [f"pv{bus}" for bus in buses], "bus": buses, "max_mw": 30, "profile": profile}
    return hostcap.read_study(network=net, sites=sites, **keys)


def assert_same_injections(net, study):
    powers = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    assert len(study.scenarios) == 366 * 96
    for bus in net.bus.index[::3]:
        at_bus = {
            key: values.loc[:, net[key[0]].bus == bus].sum(axis=1).to_numpy() if values.size else 0
            for key, values in powers.items()
        }
        expected = at_bus["load", "p_mw"] + 1j * at_bus["load", "q_mvar"]
        expected = expected + at_bus["storage", "p_mw"] - at_bus["sgen", "p_mw"]
        output = sum(
            plant.active_mw * study.scenarios.solar.get(plant.profile, 1)
            for plant in study.feeder.generators
            if plant.bus == str(bus)
        )
        # Wind profiles dip to -1e-5, which counts as 0.
        installed_mw = net.sgen.p_mw[(net.sgen.bus == bus) & net.sgen.profile.str.match("WP")].sum()
        found = demand(study, str(bus)) - output
        np.testing.assert_allclose(found, expected, atol=1e-12 + 2e-5 * installed_mw)


@pytest.mark.long
def test_parallel_transformers_and_the_year_of_profiles(client, rural):
    study = study_of(rural, [40], "PV3")
    assert "trafo 0 + trafo 1" in [branch.name for branch in study.feeder.branches]
    assert_same_flow(client, rural, study.feeder)
    assert_same_injections(rural, study)


@pytest.mark.slow
def test_the_first_profile_which_headroom_takes_is_the_first_sites(rural):
    assert next(iter(study_of(rural, [40], "PV7").scenarios.solar)) == "PV7"


@pytest.mark.long
def test_ones_own_solar_joins_the_grids_year(rural):
    times = pd.date_range("2019-01-01", "2020-01-01", freq="h", inclusive="left")
    solar = pd.DataFrame({"roof": times.hour / 24}, index=times)
    scenarios = study_of(rural, [40], "roof", solar=solar, align="calendar").scenarios
    assert len(scenarios) == 365 * 96
    summer_noon = scenarios.times == np.datetime64("2016-07-01T13:15")
    assert scenarios.solar["roof"][summer_noon].tolist() == [0.5]


@pytest.mark.slow
def test_storage_that_runs_both_ways_under_a_plants_name(client, rural):
    net = copy.deepcopy(rural)
    pp.create_storage(net, net.bus.index[39], -0.5, 2, profile="PV3")
    cycle = 0.8 * np.sin(np.arange(366 * 96) / 15)
    net.profiles["storage"] = net.profiles["load"][["time"]].assign(PV3=cycle)
    study = study_of(net, [40], "PV3")
    assert_same_flow(client, net, study.feeder)
    assert_same_injections(net, study)


def test_an_unknown_code_is_refused():
    assert f"is it '{RURAL}'" in refusal(hostcap.read_network, "1-MV-rurall--0-sw")


@pytest.mark.long
@pytest.mark.parametrize(
    "code",
    [
        *("1-LV-rural1--2-sw", "1-LV-semiurb4--0-no_sw", "1-LV-urban6--1-sw"),
        *("1-MV-urban--0-sw", "1-MV-semiurb--2-sw", "1-MV-comm--0-sw", "1-MV-rural--2-sw"),
    ],
)
def test_other_grids_by_code(shared_solver, tmp_path, code):
    run("init", code, "--out", tmp_path)
    net, study = simbench.get_simbench_net(code), hostcap.read_study(tmp_path)
    assert_same_flow(shared_solver, net, study.feeder)
    assert_same_injections(net, study)


@pytest.mark.long
@pytest.mark.parametrize(
    ("code", "buses", "profile"),
    [
        (RURAL, [30, 60, 90], "PV3"),
        ("1-MV-urban--0-sw", [30, 60, 100], "lv_urban6"),
        ("1-LV-rural1--0-sw", [5, 12], "PV5"),
    ],
)
def test_pandapower_confirms_the_optimum_on_the_worst_scenarios(client, code, buses, profile):
    net = simbench.get_simbench_net(code)
    if code == RURAL:  # its existing plants alone pass 1.055 p.u. at times
        net.bus["max_vm_pu"] = 1.07
    study = study_of(net, buses, profile)
    worst_case = hostcap.Risk(nu=1, gamma=1)
    best = client.upload(study, label="").optimize(worst_case, model="exact", audit_all=True)
    assert best.total_mw > 0
    assert any(entry.binding for entry in best.audit.limits)
    powers = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    new = pp.create_sgens(net, buses, 0.0)
    for scenario in {entry.worst_scenario for entry in best.audit.limits}:
        for (table, column), values in powers.items():
            if values.size:
                net[table].loc[values.columns, column] = values.iloc[scenario]
        net.sgen.loc[new, "p_mw"] = best.capacity_mw * net.profiles["renewables"][profile][scenario]
        pp.runpp(net, numba=False)
        voltage = net.res_bus.vm_pu
        assert voltage.between(net.bus.min_vm_pu - 1e-6, net.bus.max_vm_pu + 1e-6).all()
        assert max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()) <= 100
        for entry in best.audit.limits:
            if entry.worst_scenario == scenario and entry.unit == "p.u.":
                assert voltage[int(entry.limit.element)] == pytest.approx(entry.worst, abs=1e-6)
