"""What `exact` gains over `conservative` on public grids, and what its other starts add."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np

import hostcap
from benchmarks.measuring import reference_study
from benchmarks.reference_data import REFERENCE_DATA
from hostcap import Feeder, Model, Risk, Scenarios, Site, Study
from hostcap_server.kernels.threads import Job, Workers
from hostcap_server.networks import build_network
from hostcap_server.search.optimize import new_search
from hostcap_server.search.problem import Goal, Problem

RISK = Risk(nu=0.95, gamma=0.95, existing_violations="tolerate")
_MATPOWER = "case33bw", "case69", "case141", "case533mt_hi"
_SIMBENCH = "1-LV-rural2--0-sw", "1-LV-urban6--0-sw", "1-MV-rural--0-sw"
_PANDAPOWER = (
    *("create_cigre_network_lv", "create_cigre_network_mv", "simple_mv_open_ring_net"),
    *("create_kerber_dorfnetz", "create_kerber_landnetz_kabel_1"),
    "create_kerber_vorstadtnetz_kabel_1",
)


def with_sites(feeder: Feeder, year: Study, seed: int = 0) -> Study:
    """Limits of 0.95 to 1.05 p.u., five sites at loaded buses, and loads that peak at nominal."""
    sources = {source.bus for source in feeder.sources}
    loaded = [bus for bus in dict.fromkeys(load.bus for load in feeder.loads) if bus not in sources]
    chosen = np.random.default_rng(seed).choice(loaded, min(5, len(loaded)), replace=False)
    load, sun = np.mean(list(year.scenarios.load.values()), axis=0), year.sites[0].profile
    return Study(
        feeder=replace(
            feeder,
            buses=[replace(bus, min_voltage_pu=0.95, max_voltage_pu=1.05) for bus in feeder.buses],
            loads=[replace(each, profile="load") for each in feeder.loads],
            generators=[replace(each, profile=sun) for each in feeder.generators],
        ),
        sites=[Site(f"at {bus}", str(bus), max_mw=100, profile=sun) for bus in chosen],
        scenarios=Scenarios(
            load={"load": load / load.max()}, solar={sun: year.scenarios.solar[sun]}
        ),
    )


def _grids() -> Iterator[tuple[str, Feeder]]:
    import pandapower.networks
    import simbench

    for name in _MATPOWER:
        yield name, hostcap.read_network(REFERENCE_DATA / f"matpower/{name}.m")
    for name in _PANDAPOWER:
        yield name, hostcap.read_network(getattr(pandapower.networks, name)())
    for code in _SIMBENCH:
        yield code, hostcap.read_network(simbench.get_simbench_net(code))


def run() -> list[bool]:
    warnings.simplefilter("ignore")
    year, job = reference_study("sce56").every(53), Job(Workers(1))
    gains, by_starts = [], []
    for name, feeder in _grids():
        for seed in range(2):
            problem = Problem("", build_network(with_sites(feeder, year, seed)), RISK, job)
            goal = Goal.of(problem.network)
            safe, one_start, best = (
                new_search(job, problem, model, asked).finish().value
                for model, asked in (
                    (Model.CONSERVATIVE, goal),
                    (Model.EXACT, replace(goal, other_starts=0)),
                    (Model.EXACT, goal),
                )
            )
            if safe and one_start and best:
                gains.append(best / safe - 1)
                by_starts.append(best / one_start - 1)
                print(f"{name}: {safe:.4g} MW, exact {gains[-1]:+.1%}, starts {by_starts[-1]:+.2%}")
    print(
        f"Exact gains {median(gains):.1%} in the median of {len(gains)}, {max(gains):.1%} at most"
    )
    improved = sum(gain > 1e-3 for gain in by_starts)
    print(f"Other starts improve {improved} of them, by up to {max(by_starts):.1%}")
    return []
