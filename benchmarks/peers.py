"""The slower peers, on as much of the sce56 year as they get through in seconds."""

import numpy as np
import pandapower

import hostcap
from benchmarks.measuring import reference_study, seconds
from benchmarks.peer import net_demand
from benchmarks.solver import RISK, fresh
from hostcap.study import Floats

_SUBSET = 100


def pandapower_seconds(study: hostcap.Study, capacity_mw: Floats) -> float:
    """For one power flow after another, reusing all that it can. It takes plain lines only."""
    feeder, net = study.feeder, pandapower.create_empty_network()
    node = {bus.name: pandapower.create_bus(net, vn_kv=1.0) for bus in feeder.buses}
    for source in feeder.sources:
        pandapower.create_ext_grid(net, node[source.bus], vm_pu=source.voltage_pu)
    for branch in feeder.branches:
        ohms = branch.resistance_pu / feeder.base_mva, branch.reactance_pu / feeder.base_mva
        ends = node[branch.from_bus], node[branch.to_bus]
        pandapower.create_line_from_parameters(net, *ends, 1.0, *ohms, 0.0, 1.0)
    pandapower.create_loads(net, list(node.values()), 0.0)
    demands = net_demand(study, capacity_mw, node)

    def solve_all() -> None:
        for demand in demands:
            net.load["p_mw"], net.load["q_mvar"] = demand.real, demand.imag
            pandapower.runpp(net, recycle={"bus_pq": True, "trafo": False, "gen": False})

    pandapower.runpp(net)  # compiles its own kernels
    return seconds(solve_all)


def run() -> list[bool]:
    year = reference_study("sce56")
    subset = year.every(len(year.scenarios) // _SUBSET + 1)
    with fresh(year) as handle:
        best = handle.optimize(RISK)
    with fresh(subset) as handle:
        conic = hostcap.Conic(solver="clarabel", single_program=True)
        single = handle.optimize(RISK, conic=conic).solve_seconds
    flows = pandapower_seconds(subset, np.asarray(best.capacity_mw))
    print(f"Optimize, all {len(year.scenarios):,} scenarios: {best.solve_seconds:.2f} s")
    print(f"pandapower, {len(subset.scenarios)} power flows: {flows:.2f} s")
    print(f"The single conic program on Clarabel, the same {len(subset.scenarios)}: {single:.1f} s")
    return []
