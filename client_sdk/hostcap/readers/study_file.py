"""The study file, which names a network, its sites and its profiles."""

import os
import tomllib
from collections.abc import Callable
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from hostcap.errors import Fault, InvalidInputError, raise_faults
from hostcap.feeder import Feeder
from hostcap.readers.matpower import read_network
from hostcap.readers.profiles import Profiles, check_aligned, read_profiles
from hostcap.readers.sites import read_sites
from hostcap.readers.text import read_text, refusal
from hostcap.study import Scenarios, Study

Result = TypeVar("Result")

_FILES = ("network", "sites", "load", "solar")
_TEXTS = (*_FILES, "name", "impedance_unit")
_NUMBERS = ("source_voltage_pu",)


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file and the files it names, whose paths are relative to it."""
    path = Path(path)
    if path.is_dir():
        path /= "study.toml"
    settings = _read_settings(path)
    network_path, sites_path, load_path, solar_path = (path.parent / settings[k] for k in _FILES)
    faults: list[Fault] = []

    def attempt(read: Callable[[], Result]) -> Result | None:
        try:
            return read()
        except InvalidInputError as error:
            faults.extend(error.faults)
            return None

    options = {key: settings[key] for key in ("impedance_unit", *_NUMBERS) if key in settings}
    feeder = attempt(lambda: read_network(network_path, **options))
    sites = attempt(lambda: read_sites(sites_path))
    load = attempt(lambda: read_profiles(load_path))
    solar = attempt(lambda: read_profiles(solar_path))
    if load is not None and solar is not None:
        attempt(lambda: check_aligned(load, solar))
    if load is not None and feeder is not None:
        feeder = _with_load_profiles(feeder, load, faults)
    if faults or feeder is None or sites is None or load is None or solar is None:
        raise InvalidInputError.of(*faults)

    times = solar.times if load.times is None else load.times
    return Study(
        name=settings.get("name", path.resolve().parent.name),
        feeder=feeder,
        sites=sites,
        scenarios=Scenarios(load=load.columns, solar=solar.columns, times=times),
    )


def _read_settings(path: Path) -> dict[str, Any]:
    try:
        settings = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise refusal(path, f"is not a study file (TOML): {error}") from None
    problems = [f"the key {key!r} is missing" for key in _FILES if key not in settings]
    for key, value in settings.items():
        if key in _TEXTS and not (isinstance(value, str) and "\0" not in value):
            problems.append(f"{key} must be text in quotes")
        elif key in _NUMBERS and (type(value) not in (int, float) or abs(value) > 1e6):
            problems.append(f"{key} must be a number, such as 1.0")
        elif key not in _TEXTS + _NUMBERS:
            close = get_close_matches(key.lower(), _TEXTS + _NUMBERS, n=1)
            problems.append(f"unknown key {key!r}" + "".join(f"; is it {k!r}?" for k in close))
    raise_faults([Fault(str(path), problem) for problem in problems])
    return settings


def _with_load_profiles(feeder: Feeder, load: Profiles, faults: list[Fault]) -> Feeder:
    """A lone column applies to every bus; otherwise each loaded bus has its own."""
    if len(load.columns) == 1:
        (only,) = load.columns
        return replace(feeder, loads=[replace(each, profile=only) for each in feeder.loads])
    buses = {bus.name for bus in feeder.buses}
    problems = [
        f"the column {name!r} is an unknown bus" for name in load.columns if name not in buses
    ]
    problems += [
        f"bus {each.bus} has a load but no column"
        for each in feeder.loads
        if each.bus not in load.columns
    ]
    faults += [load.table.fault(load.table.header.line, problem) for problem in problems]
    return replace(feeder, loads=[replace(each, profile=each.bus) for each in feeder.loads])
