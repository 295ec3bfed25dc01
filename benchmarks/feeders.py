"""The benchmarks' larger studies, made from the reference year and a seed."""

from dataclasses import replace

import numpy as np

import hostcap
from benchmarks.reference_data import REFERENCE_DATA
from hostcap import Branch, Bus, Feeder, Load, Scenarios, Site, Source, Study

_LOAD_CLASSES = 10


def with_shared_profiles(feeder: Feeder, year: Study, sites: int, max_mw: float) -> Study:
    """Each load follows one of ten classes, and each site, at a loaded bus, one of five plants."""
    random = np.random.default_rng(0)
    classes, plants = list(year.scenarios.load)[:_LOAD_CLASSES], list(year.scenarios.solar)
    loads = [replace(load, profile=str(random.choice(classes))) for load in feeder.loads]
    return Study(
        feeder=replace(feeder, loads=loads),
        sites=[
            Site(f"site{n}", loads[at].bus, max_mw=max_mw, profile=plants[n % len(plants)])
            for n, at in enumerate(random.choice(len(loads), sites, replace=False))
        ],
        scenarios=Scenarios(
            load={name: year.scenarios.load[name] for name in classes}, solar=year.scenarios.solar
        ),
    )


def case1197(year: Study) -> Study:
    """Its lower voltage limit is 0.9 p.u. here, as it is below 0.95 without any solar."""
    feeder = hostcap.read_network(REFERENCE_DATA / "matpower/case1197.m")
    buses = [replace(bus, min_voltage_pu=0.9) for bus in feeder.buses]
    return with_shared_profiles(replace(feeder, buses=buses), year, sites=200, max_mw=1.0)


def synthetic(year: Study, buses: int, sites: int, levels: int = 0) -> Study:
    """A random tree with 5 MW of load, whose branches are rated for what they feed.

    With `levels`, it is a trunk of that many branches, with short laterals all along it.
    """
    random = np.random.default_rng(buses)
    parents = [int(random.integers(int(0.8 * at), at)) for at in range(1, buses)]
    if levels:
        parents[:levels] = range(levels)
        for at in range(levels + 1, buses):
            starts_lateral = (at - levels) % 3 == 1
            parents[at - 1] = int(random.integers(1, levels - 2)) if starts_lateral else at - 1
    share, depth = np.ones(buses) / buses, np.zeros(buses)
    for at, parent in reversed(list(enumerate(parents, start=1))):
        share[parent] += share[at]
        depth[parent] = max(depth[parent], depth[at] + 1)
    # Every branch drops about the same voltage, which adds up to 3% along the deepest way.
    impedance = 0.03 / depth[0] / (5 * (share + 0.01))
    feeder = Feeder(
        buses=[Bus(str(at)) for at in range(buses)],
        branches=[
            Branch(
                f"{parent}-{at}",
                str(parent),
                str(at),
                resistance_pu=0.7 * impedance[at],
                reactance_pu=0.7 * impedance[at],
                rating_mva=7 * share[at] + 0.1,
            )
            for at, parent in enumerate(parents, start=1)
        ],
        sources=[Source("0", voltage_pu=1.02)],
        loads=[
            Load(str(at), active_mw=5 / buses, reactive_mvar=2 / buses) for at in range(1, buses)
        ],
    )
    return with_shared_profiles(feeder, year, sites, max_mw=20.0)


def repeated(study: Study, times: int) -> Study:
    """As many years, which differ a little in load."""
    scenarios, factors = study.scenarios, np.linspace(0.95, 1.05, times)
    load = {name: np.outer(factors, values).ravel() for name, values in scenarios.load.items()}
    solar = {name: np.tile(values, times) for name, values in scenarios.solar.items()}
    return replace(study, scenarios=Scenarios(load=load, solar=solar))


def with_own_profiles(study: Study) -> Study:
    """Each site gets its own yield and its own passing clouds, which dim it by up to 30%."""
    random, solar = np.random.default_rng(0), study.scenarios.solar
    own = {
        site.name: solar[site.profile]
        * random.uniform(0.85, 1)
        * (1 - 0.3 * random.random(len(study.scenarios)) ** 2)
        for site in study.sites
    }
    return replace(
        study,
        sites=[replace(site, profile=site.name) for site in study.sites],
        scenarios=Scenarios(load=study.scenarios.load, solar={**solar, **own}),
    )
