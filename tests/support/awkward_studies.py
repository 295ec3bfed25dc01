"""Studies with awkward names and shapes."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from hostcap import Branch, Bus, Feeder, Load, Scenarios, Site, Source, Study
from tests.support.feeders import small_study

HOSTILE = (
    "</svg><script>console.error(1)</script>",
    '"><img src=x.png>',
    "$\\nosuch{$ --><b>",
    "=1+1",
    "{{ 7*7 }} &amp; 変電所",
)


def hostile_study():
    """Every name that a user can give is markup, mathtext or a formula."""
    study, names = small_study(), HOSTILE
    return Study(
        name=names[0],
        feeder=Feeder(
            buses=[Bus(name) for name in names],
            branches=[
                Branch(end, start, end, resistance_pu=0.004, reactance_pu=0.004, rating_mva=5 - at)
                for at, (start, end) in enumerate(pairwise(names))
            ],
            sources=[Source(names[0])],
        ),
        sites=[Site(name, name, max_mw=10, profile=names[1]) for name in names[2:]],
        scenarios=Scenarios(
            solar={names[1]: study.scenarios.solar["sun"]}, times=study.scenarios.times
        ),
    )


def overloaded_study():
    """Under voltage at night, which no solar cures."""
    return small_study(loads=[Load("end", active_mw=5, profile="homes")])


def placed(study, places):
    buses = [
        replace(bus, x=place[0], y=place[1]) if place else bus
        for bus, place in zip(study.feeder.buses, places, strict=True)
    ]
    return replace(study, feeder=replace(study.feeder, buses=buses))


def branching_feeder(buses, sources=1, reach=8):
    """Each bus is fed by one of the `reach` before it."""
    random = np.random.default_rng(buses)
    parents = {at: random.integers(max(0, at - reach), at) for at in range(sources, buses)}
    return Feeder(
        buses=[Bus(str(at)) for at in range(buses)],
        branches=[
            Branch(
                f"to {at}", str(up), str(at), resistance_pu=3e-4, reactance_pu=3e-4, rating_mva=4
            )
            for at, up in parents.items()
        ],
        sources=[Source(str(at)) for at in range(sources)],
        loads=[Load(str(at), active_mw=1 / buses, profile="homes") for at in parents],
    )
