"""SimBench grids by code, and the year of profiles that comes with them."""

import os
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hostcap.feeder import Generator
from hostcap.readers.names import suggestion
from hostcap.readers.networks.network import Network, own_profile_name
from hostcap.readers.profiles.joining import Series
from hostcap.readers.profiles.profile_table import read_profiles
from hostcap.readers.profiles.solar import LEAST_NIGHT_READING
from hostcap.readers.reading import Reading, library_errors, optional_library, refusal, some
from hostcap.readers.tables.frames import FrameTable
from hostcap.study import Floats

_CODE = re.compile(r"\d+-[A-Za-z_]+-\w*-[\w.]*-\d+-(no_)?sw")
PLANT_TABLES = ("renewables", "powerplants", "storage")


def is_simbench_code(source: str | os.PathLike[str]) -> bool:
    return _CODE.fullmatch(os.fspath(source)) is not None


def load_grid(code: str) -> Any:
    simbench = optional_library("simbench", "simbench", code)
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise refusal(
            code, f"is not a file or the code of a SimBench grid{suggestion(code, codes)}"
        )
    with library_errors(code, "SimBench cannot load it"), warnings.catch_warnings(action="ignore"):
        net = simbench.get_simbench_net(code)
        # A grid comes with only the profiles that its plants use, and some have no PV among them.
        folder = Path(simbench.complete_data_path(int(code.split("-")[-2])))
        everything = pd.read_csv(folder / "RESProfile.csv", sep=";")
        own = net.profiles["renewables"]
        spare = [name for name in everything if str(name).startswith("PV") and name not in own]
        net.profiles["renewables"] = own.join(everything[spare])
        return net


def has_own(network: Network | None, tables: tuple[str, ...]) -> bool:
    """Whether one of these tables has a profile beside its times."""
    frames = (network.profiles.get(name) for name in tables) if network else ()
    return any(isinstance(frame, pd.DataFrame) and min(frame.shape) > 1 for frame in frames)


def own_series(network: Network, tables: tuple[str, ...], reading: Reading) -> list[Series]:
    found = []
    for name in (name for name in tables if has_own(network, (name,))):
        frame = network.profiles[name]
        # The study's own conventions are about its files. The notes would repeat for each table.
        own = Reading(date_order="dmy", time_zone=reading.time_zone and "Europe/Berlin")
        table = read_profiles(FrameTable(f"{network.source}, {name} profiles", frame), own, "time")
        reading.faults += own.faults
        if name == "load":
            found.append(Series.of(table, table.columns, {}))
            continue
        output = {
            own_profile_name(name, key): _not_negative(values)
            for key, values in table.columns.items()
        }
        if twice := [key for series in found for key in series.solar if key in output]:
            raise refusal(network.source, f"has two profiles named {some(twice)}")
        found.append(Series.of(table, {}, output))
    return found


def with_floors(plants: list[Generator], network: Network) -> list[Generator]:
    """A plant's profile cannot be negative, but storage runs both ways.

    Such a plant becomes a constant at its lowest output, and a plant that follows the rest.
    """
    floors = {
        own_profile_name(table, name): _floor(np.asarray(values, np.float64))
        for table in PLANT_TABLES
        if has_own(network, (table,))
        for name, values in network.profiles[table].select_dtypes("number").items()
    }
    split = []
    for plant in plants:
        if floor := floors.get(plant.profile):
            split.append(replace(plant, active_mw=plant.active_mw * (1 - floor)))
            split.append(Generator(plant.bus, active_mw=plant.active_mw * floor))
        else:
            split.append(plant)
    return split


def _floor(values: Floats) -> float:
    return float(values.min()) if values.min() < LEAST_NIGHT_READING else 0.0


def _not_negative(values: Floats) -> Floats:
    floor = _floor(values)
    return np.maximum((values - floor) / (1 - floor), 0)
