"""An accepted plant overloads nothing by pandapower's own `loading_percent`."""

import copy

import pandapower as pp
import pandapower.networks as examples
import pandas as pd
import pytest

import hostcap
from tests.sdk.readers.networks.test_pandapower import QUICK, SLOW, mixed_net

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")

EVERY_HOUR = hostcap.Risk(nu=1, gamma=1)
LOAD, SOLAR = [0.2, 0.4], [1.0, 0.7]
POWER_FACTORS = (-0.9, -0.97, 1, 0.97, 0.9)


def answer(client, net, buses, power_factor, model):
    """The band is so wide that a rating is what binds, on most grids."""
    sites = {"name": [f"pv{bus}" for bus in buses], "bus": buses, "max_mw": 200, "profile": "sun"}
    study = hostcap.read_study(
        network=net,
        sites=sites | {"power_factor": power_factor},
        load=LOAD,
        solar={"sun": SOLAR},
        min_voltage_pu=0.8,
        max_voltage_pu=1.2,
    )
    return client.upload(study, label="").optimize(EVERY_HOUR, model=model)


def highest_loading(net, buses, power_factor, capacity_mw):
    """In percent of what each element is allowed."""
    net, found = copy.deepcopy(net), []
    new, scaling = pp.create_sgens(net, buses, 0.0), net.load.scaling.copy()
    for load, solar in zip(LOAD, SOLAR, strict=True):
        net.load["scaling"] = scaling * load
        net.sgen.loc[new, "p_mw"] = capacity_mw * solar
        net.sgen.loc[new, "q_mvar"] = net.sgen.p_mw * (1 - power_factor**2) ** 0.5 / power_factor
        pp.runpp(net, numba=False, tolerance_mva=1e-9, max_iteration=30)
        for table in ("line", "trafo", "trafo3w", "switch"):
            allowed = net[table].get("max_loading_percent", pd.Series(index=net[table].index))
            loading = net[f"res_{table}"].get("loading_percent", pd.Series())
            found += (100 * loading / allowed.astype(float).fillna(100)).dropna().tolist()
    return max(found)


def assert_keeps_the_ratings(client, net, buses, power_factors=POWER_FACTORS):
    """Returns how many exact answers a rating bound."""
    bound = 0
    for power_factor in power_factors:
        for model in (None, "exact"):
            best = answer(client, net, buses, power_factor, model)
            assert best.total_mw > 0
            loading = highest_loading(net, buses, power_factor, best.capacity_mw)
            assert loading <= 100 + 1e-6
            if model and any(each.binding and each.unit != "p.u." for each in best.audit.limits):
                assert loading >= 99.5
                bound += 1
    return bound


def substation(tap_pos=2, tap_side="hv", vm_pu=0.97, rated_kv=(20, 0.4)):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=vm_pu)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV", tap_pos=tap_pos)
    net.trafo[["tap_side", "vn_hv_kv", "vn_lv_kv"]] = [tap_side, *rated_kv]
    pp.create_load(net, 1, 0.05, 0.01)
    return net


def test_a_plant_behind_a_tapped_400_kva_transformer(client):
    assert assert_keeps_the_ratings(client, substation(), [1], (-0.9, 1)) == 2


@pytest.mark.long
@pytest.mark.parametrize("tap_side", ["hv", "lv"])
@pytest.mark.parametrize(
    ("tap_pos", "vm_pu", "rated_kv"),
    [(2, 0.97, (20, 0.4)), (-2, 1.04, (20, 0.4)), (-1, 1, (21, 0.42)), (1, 1, (19, 0.41))],
)
def test_tapped_transformers(client, tap_side, tap_pos, vm_pu, rated_kv):
    net = substation(tap_pos, tap_side, vm_pu, rated_kv)
    assert assert_keeps_the_ratings(client, net, [1], (-0.9, 1, 0.9)) == 3


@pytest.mark.long
@pytest.mark.parametrize("bus", [4, 5, 6, 7])
def test_unlike_branches_in_parallel(client, bus):
    net = mixed_net()
    net.line.loc[0, "max_loading_percent"] = 100 if bus == 5 else 900
    assert assert_keeps_the_ratings(client, net, [bus], (-0.9, 0.9))


@pytest.mark.parametrize(("kind", "bus", "in_ka"), [("t", 1, 0.3), ("t", 0, 0.005), ("l", 2, 0.1)])
def test_the_switch_of_a_line_or_transformer_has_a_rating_too(client, kind, bus, in_ka):
    net = substation()
    pp.create_line(net, 1, pp.create_bus(net, 0.4), 0.01, "NAYY 4x150 SE", parallel=3)
    pp.create_switch(net, bus, 0, kind, in_ka=in_ka)
    best = answer(client, net, [2], 0.9, "exact")
    assert highest_loading(net, [2], 0.9, best.capacity_mw) == pytest.approx(99.99, abs=0.011)


@pytest.mark.long
@pytest.mark.parametrize("name", [*QUICK, *SLOW[:8]])
def test_example_grids(client, name):
    net = getattr(examples, name)()
    buses = net.load.bus.drop_duplicates().tolist()
    assert_keeps_the_ratings(client, net, sorted({buses[0], buses[-1]}), (-0.9, 0.9))
