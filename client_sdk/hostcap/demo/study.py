"""The demo's studies, as values and as files."""

import csv
import io
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from hostcap.demo import three_phase as three_phase_feeder
from hostcap.demo.balanced import matpower_case
from hostcap.demo.year import load_shape, solar_shapes
from hostcap.errors import Fault, InvalidInputError, raise_faults
from hostcap.readers.study.study_file import read_study
from hostcap.site_rules import dotted
from hostcap.study import Floats, Scenarios, Site, Study

FIRST_YEAR = 2030

_SEED = 2030
_TIMES = np.arange(f"{FIRST_YEAR}-01-01", f"{FIRST_YEAR + 1}-01-01", dtype="datetime64[h]")
_SITE_COLUMNS = ("name", "bus", "max_mw", "power_factor", "profile")
# Name, bus, max_mw, power factor, profile, and the MW added in a year of the adoption path.
_SITES = (
    ("warehouse", 16, 3.0, 1.0, "south", 0.20),
    ("school", 21, 1.5, 1.0, "east", 0.10),
    ("landfill", 7, 4.0, -0.98, "south", 0.30),
    ("village", 25, 2.5, 1.0, "west", 0.15),
    ("farm", 30, 5.0, -0.95, "south", 0.25),
)
# The same, with the phases after the profile.
_THREE_PHASE_SITES = (
    ("warehouse", "warehouse", 1.5, 1.0, "south", (1, 2, 3), 0.10),
    ("school", "ab3", 1.5, 1.0, "east", (1, 2), 0.06),
    ("landfill", "t5", 4.0, -0.98, "south", (1, 2, 3), 0.30),
    ("village", "c4", 1.0, 1.0, "west", (3,), 0.05),
    ("farm", "t12", 5.0, -0.95, "south", (1, 2, 3), 0.25),
)
_THREE_PHASE_STUDY = """\
# Synthetic: written by `hostcap demo --three-phase --write`. Paths are relative to this file.
name = "synthetic-three-phase"
network = "feeder.dss"     # an OpenDSS script, whose loads have their own yearly shapes
sites = "sites.csv"        # name, bus, max_mw, power_factor, profile, phases
solar = "solar.csv"        # time, and a column per profile: output per MW installed
"""
_STUDY = """\
# Synthetic: written by `hostcap demo --write`. Paths are relative to this file.
name = "synthetic-demo"
network = "feeder.m"       # a MATPOWER case
sites = "sites.csv"        # name, bus, max_mw, power_factor, profile
load = "load.csv"          # time, and a column per bus that multiplies its nominal P and Q
solar = "solar.csv"        # time, and a column per profile: output per MW installed
source_voltage_pu = 1.02   # optional; else the case's set point
impedance_unit = "ohm"     # optional; for a case whose r and x are not in p.u.
"""


def demo_study(*, three_phase: bool = False) -> Study:
    """A synthetic study to try things on: about 30 buses, 5 sites and an hourly year.

    With `three_phase` it has single-phase laterals, regulators and a switched capacitor.
    """
    if three_phase:
        load, solar = _year(np.random.default_rng(_SEED), three_phase_feeder.SHAPES)
        sites = [
            Site(name, bus, max_mw=max_mw, power_factor=factor, profile=profile, phases=phases)
            for name, bus, max_mw, factor, profile, phases, _ in _THREE_PHASE_SITES
        ]
        return Study(
            name="synthetic-three-phase",
            feeder=three_phase_feeder.build().circuit(),
            sites=sites,
            scenarios=Scenarios(load=load, solar=solar, times=_TIMES),
        )
    with tempfile.TemporaryDirectory() as folder:
        return read_study(write_demo(Path(folder)))


def adoption_path(*, three_phase: bool = False) -> Floats:
    """MW by year and site, from FIRST_YEAR on."""
    sites = _THREE_PHASE_SITES if three_phase else _SITES
    return np.round(np.outer(np.arange(1, 13), [site[-1] for site in sites]), 3)


def write_demo(folder: Path, *, three_phase: bool = False) -> Path:
    """Write the study's files, over none that exist, and return the study file's path."""
    files = _three_phase_files() if three_phase else _balanced_files()
    names = [site[0] for site in _SITES]
    files["adoption.csv"] = _table(names, adoption_path(three_phase=three_phase))
    taken = [folder / name for name in files if (folder / name).exists()]
    raise_faults([Fault(str(path), "exists already; choose another folder") for path in taken])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InvalidInputError.of(
            Fault(str(folder), f"cannot be written: {error.strerror}")
        ) from None
    return folder / "study.toml"


def _balanced_files() -> dict[str, str]:
    random = np.random.default_rng(_SEED)
    case, buses = matpower_case(random)
    load, solar = _year(random, map(str, range(2, buses + 1)))
    return {
        "study.toml": _STUDY,
        "feeder.m": case,
        "sites.csv": _table(_SITE_COLUMNS, (site[:-1] for site in _SITES)),
        "load.csv": _timed_table(load),
        "solar.csv": _timed_table(solar),
    }


def _three_phase_files() -> dict[str, str]:
    load, solar = _year(np.random.default_rng(_SEED), three_phase_feeder.SHAPES)
    shapes = [
        f"New Loadshape.{name} npts={len(_TIMES)} interval=1"
        f" mult=(file=shapes.csv column={column} header=yes)"
        for column, name in enumerate(load, 1)
    ]
    sites = ((*site[:5], dotted(site[5])) for site in _THREE_PHASE_SITES)
    return {
        "study.toml": _THREE_PHASE_STUDY,
        "feeder.dss": three_phase_feeder.build().script(shapes),
        "sites.csv": _table((*_SITE_COLUMNS, "phases"), sites),
        "shapes.csv": _table(list(load), zip(*load.values(), strict=True)),
        "solar.csv": _timed_table(solar),
    }


def _year(
    random: np.random.Generator, load_names: Iterable[str]
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The load and the solar profiles, to the three decimals that are written."""
    day, hour = np.divmod(np.arange(len(_TIMES), dtype=np.float64), 24)
    load = {name: load_shape(random, day, hour).round(3) for name in load_names}
    return load, {name: each.round(3) for name, each in solar_shapes(random, day, hour).items()}


def _timed_table(series: dict[str, Floats]) -> str:
    stamps = np.char.replace(np.datetime_as_string(_TIMES, "m"), "T", " ").tolist()
    columns = (values.tolist() for values in series.values())
    return _table(["time", *series], zip(stamps, *columns, strict=True))


def _table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()
