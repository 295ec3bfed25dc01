"""A synthetic feeder and year, generated from a seed. No part of it is measured data."""

import csv
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from hostcap.errors import Fault, InvalidInputError, raise_faults
from hostcap.readers.study.study_file import read_study
from hostcap.study import Floats, Study

FILES = ("study.toml", "feeder.m", "sites.csv", "load.csv", "solar.csv", "adoption.csv")
FIRST_YEAR = 2030

_SEED = 2030
_BASE_MVA, _BASE_KV = 10.0, 12.47
# Ohms per km (r, x), and the rating in MVA.
_TRUNK, _LATERAL = (0.19, 0.39, 6.0), (0.55, 0.44, 1.8)
_TRUNK_BUSES = 12
# The trunk bus where each lateral starts, and its number of buses.
_LATERALS = ((3, 4), (5, 5), (8, 4), (10, 5))
_CAPACITOR_BUS, _CAPACITOR_MVAR = 9, 0.3
# Name, bus, max_mw, power factor, profile, and the MW added in a year of the adoption path.
_SITES = (
    ("warehouse", 16, 3.0, 1.0, "south", 0.20),
    ("school", 21, 1.5, 1.0, "east", 0.10),
    ("landfill", 7, 4.0, -0.98, "south", 0.30),
    ("village", 25, 2.5, 1.0, "west", 0.15),
    ("farm", 30, 5.0, -0.95, "south", 0.25),
)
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


def demo_study() -> Study:
    """A synthetic study to try things on: 30 buses, 5 sites and an hourly year."""
    with tempfile.TemporaryDirectory() as folder:
        return read_study(write_demo(Path(folder)))


def adoption_path() -> Floats:
    """MW by year and site, from FIRST_YEAR on."""
    return np.round(np.outer(np.arange(1, 13), [site[-1] for site in _SITES]), 3)


def write_demo(folder: Path) -> Path:
    """Write the study's files, over none that exist, and return the study file's path."""
    taken = [folder / name for name in FILES if (folder / name).exists()]
    raise_faults([Fault(str(path), "exists already; choose another folder") for path in taken])
    random = np.random.default_rng(_SEED)
    times = np.arange(f"{FIRST_YEAR}-01-01", f"{FIRST_YEAR + 1}-01-01", dtype="datetime64[h]")
    stamps = np.char.replace(np.datetime_as_string(times, "m"), "T", " ").tolist()
    day, hour = np.divmod(np.arange(len(times), dtype=np.float64), 24)
    case, buses = _feeder(random)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "feeder.m").write_text(case, encoding="utf-8")
        columns = ("name", "bus", "max_mw", "power_factor", "profile")
        _write_table(folder / "sites.csv", columns, (site[:-1] for site in _SITES))
        _write_table(folder / "adoption.csv", [site[0] for site in _SITES], adoption_path())
        for name, series in (
            ("load.csv", {str(bus): _load(random, day, hour) for bus in range(2, buses + 1)}),
            ("solar.csv", _solar(random, day, hour)),
        ):
            values = np.round(list(series.values()), 3).tolist()
            _write_table(folder / name, ["time", *series], zip(stamps, *values, strict=True))
        (folder / "study.toml").write_text(_STUDY, encoding="utf-8")
    except OSError as error:
        raise InvalidInputError.of(
            Fault(str(folder), f"cannot be written: {error.strerror}")
        ) from None
    return folder / "study.toml"


def _write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header, *rows])


def _feeder(random: np.random.Generator) -> tuple[str, int]:
    """A trunk with laterals as a MATPOWER case, and its number of buses."""
    feeds = [(bus, _TRUNK) for bus in range(1, _TRUNK_BUSES)]
    for start, length in _LATERALS:
        first = len(feeds) + 2
        feeds += [(parent, _LATERAL) for parent in (start, *range(first, first + length - 1))]
    buses, branches = [f"1 3 0 0 0 0 1 1 0 {_BASE_KV} 1 1.05 0.95;"], []
    for bus, (parent, (r, x, rating)) in enumerate(feeds, start=2):
        load, km = random.uniform(0.06, 0.22), random.uniform(0.5, 1.2)
        shunt = _CAPACITOR_MVAR if bus == _CAPACITOR_BUS else 0
        buses.append(
            f"{bus} 1 {load:.3f} {0.33 * load:.3f} 0 {shunt} 1 1 0 {_BASE_KV} 1 1.05 0.95;"
        )
        branches.append(f"{parent} {bus} {r * km:.4f} {x * km:.4f} 0 {rating} 0 0 0 0 1 -360 360;")
    tables = {
        "bus": ("bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin", buses),
        "gen": (
            "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
            ["1 0 0 10 -10 1.02 10 1 10 -10;"],
        ),
        "branch": ("fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax", branches),
    }
    lines = [
        "function mpc = feeder",
        "% A synthetic feeder, generated by hostcap. r and x are in ohms.",
        "mpc.version = '2';",
        f"mpc.baseMVA = {_BASE_MVA:g};",
    ]
    for name, (columns, rows) in tables.items():
        lines += ["", "%\t" + columns.replace(" ", "\t"), f"mpc.{name} = ["]
        lines += [*("\t" + row.replace(" ", "\t") for row in rows), "];"]
    return "\n".join(lines) + "\n", len(buses)


def _load(random: np.random.Generator, day: Floats, hour: Floats) -> Floats:
    """A blend of homes and business, highest in winter and in summer, with a peak of 1."""

    def hump(centre: float, width: float) -> Floats:
        return np.exp(-(((hour - centre) / width) ** 2))

    homes = 0.35 + 0.25 * hump(7.5, 1.8) + 0.65 * hump(19, 2.8)
    business = 0.3 + 0.6 * hump(13, 4.5) * (day % 7 < 5)
    share = random.uniform(0.5, 1.0)
    season = 1 + 0.15 * np.cos(4 * np.pi * (day - 20) / 365)
    shape = (share * homes + (1 - share) * business) * season * random.lognormal(0, 0.06, len(day))
    return np.asarray(shape / shape.max())


def _solar(random: np.random.Generator, day: Floats, hour: Floats) -> dict[str, Floats]:
    """Panels at 38° north that face three ways, under clouds that they share."""
    latitude, declination = (
        np.radians(38),
        np.radians(-23.44) * np.cos(2 * np.pi * (day + 10) / 365),
    )

    def height(turned_hours: float) -> Floats:
        angle = np.pi * (hour - 12 - turned_hours) / 12
        daily = np.cos(latitude) * np.cos(declination) * np.cos(angle)
        return np.asarray(np.maximum(np.sin(latitude) * np.sin(declination) + daily, 0))

    clearness = random.beta(4, 1.2, 365)[day.astype(int)]
    sky = np.clip(clearness + random.normal(0, 0.05, len(day)), 0.05, 1)
    turns = {"east": -2.0, "south": 0.0, "west": 2.0}
    return {name: sky * np.sqrt(height(0) * height(turn)) for name, turn in turns.items()}
