"""Years on the public OpenDSS feeders, with sites at seeded random buses."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import hostcap
from benchmarks.reference_data import REFERENCE_DATA
from benchmarks.solver import fresh
from hostcap.circuit import Circuit
from hostcap.readers.networks.formats import open_network
from hostcap.readers.networks.opendss.shapes import Profiles
from hostcap.readers.networks.options import NetworkOptions
from hostcap.readers.reading import Reading
from hostcap.study import Scenarios, Site, Study

IEEE_123_YEAR = REFERENCE_DATA / "opendss/ieee123-year"
RISK = hostcap.Risk(nu=0.95, gamma=0.95, existing_violations="tolerate")


class Feeder(NamedTuple):
    script: str
    primary_kv: float
    has_shapes: bool
    edits: tuple[str, ...] = ()


FEEDERS = {
    "ckt5": Feeder("epri/ckt5/Master_ckt5.dss", 12.47, has_shapes=True),
    "ieee34": Feeder("ieee/34Bus/ieee34Mod1.dss", 24.9, has_shapes=False),
    # Its loads jump at 1.05 p.u. Left so, OpenDSS cannot finish the year, as a control hunts.
    "j1": Feeder(
        "epri/J1/Master_withPV.dss", 12.47, False, ("batchedit load..* vminpu=0.8 vmaxpu=1.2",)
    ),
    "8500": Feeder("ieee/8500-Node/Master.dss", 12.47, has_shapes=False),
}


def year_on(name: str, folder: Path, sites: int = 5, hours: int = 8760) -> tuple[Path, Study]:
    """A script and its study. A feeder with no year of its own gets one of IEEE 123's."""
    feeder, solar = FEEDERS[name], pd.read_csv(IEEE_123_YEAR / "solar.csv.gz", index_col="time")
    lines = [f'redirect "{REFERENCE_DATA / "opendss" / feeder.script}"', *feeder.edits]
    if not feeder.has_shapes:
        demand = np.loadtxt(IEEE_123_YEAR / "profiles/load_profiles/loadshape_S48.csv")
        for kind, values in (("load", demand / demand.max()), ("pvsystem", solar.iloc[:, 0])):
            np.savetxt(folder / f"{kind}.csv", values, "%.6f")
            lines += [
                f"new loadshape.made_{kind} npts=8760 interval=1 mult=(file={kind}.csv)",
                f"batchedit {kind}..* yearly=made_{kind}",
            ]
    script = folder / f"{name}.dss"
    script.write_text("\n".join(lines))

    network = open_network(script, NetworkOptions(), Reading())
    assert isinstance(network.feeder, Circuit) and network.shapes is not None
    profiles = Profiles(network.shapes, np.arange(1.0, hours + 1))
    circuit = profiles.bound(network.feeder)
    primary = [
        bus.name
        for bus in circuit.buses
        if len(bus.phases) == 3 and abs(bus.base_kv - feeder.primary_kv) < 0.1
    ]
    chosen, suns = np.random.default_rng(0).choice(primary, sites, replace=False), solar.columns
    return script, Study(
        feeder=circuit,
        sites=[
            Site(f"site{at}", str(bus), max_mw=5.0, profile=suns[at % len(suns)])
            for at, bus in enumerate(chosen)
        ],
        scenarios=Scenarios(
            load=profiles.load,
            solar=profiles.solar | {sun: solar[sun].to_numpy()[:hours] for sun in suns},
        ),
        name=name,
    )


def warmed(study: Study) -> AbstractContextManager[hostcap.StudyHandle]:
    """The study on a new solver that has loaded the nodal kernels."""
    return fresh(study, first=hostcap.demo_study(three_phase=True).every(7))
