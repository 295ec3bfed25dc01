"""The keys of a study file, and what each may be."""

import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from hostcap import size_limits
from hostcap.errors import Fault
from hostcap.readers.files import decode, read_bytes
from hostcap.readers.names import suggestion
from hostcap.readers.networks.pandapower.simbench_grid import is_simbench_code
from hostcap.readers.profiles.joining import ALIGNMENTS
from hostcap.readers.reading import Reading, place, quoted, refusal
from hostcap.readers.study.loads import LOAD_UNITS

FILES = ("network", "sites", "load", "solar")


@dataclass(frozen=True)
class NetworkOptions:
    impedance_unit: str | None = None
    source_voltage_pu: float | None = None
    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None
    fixed_generators: bool = False


# A test of the value, and what the value must be.
_Rule = tuple[Callable[[Any], bool], str]


def _one_of(*choices: str) -> _Rule:
    return lambda value: isinstance(value, str) and value in choices, " or ".join(
        map(repr, choices)
    )


def _per_unit(least: float, most: float) -> _Rule:
    def test(value: Any) -> bool:
        return isinstance(value, int | float) and type(value) is not bool and least <= value <= most

    return test, f"a number from {least:g} to {most:g} (p.u.)"


def _accepted_by(use: Callable[[str], object], wanted: str) -> _Rule:
    def test(value: Any) -> bool:
        try:
            use(value)
        except (LookupError, OSError, TypeError, ValueError):
            return False
        return True

    return test, wanted


def _are_classes(value: Any) -> bool:
    return isinstance(value, Mapping) and all(
        isinstance(name, str)
        and isinstance(buses, list | tuple | range)
        and all(isinstance(bus, str | Integral) for bus in buses)
        for name, buses in value.items()
    )


_RULES: dict[str, _Rule] = {
    "name": (lambda value: isinstance(value, str), "text in quotes"),
    "impedance_unit": _one_of("pu", "ohm"),
    "source_voltage_pu": _per_unit(0.5, 1.5),
    "min_voltage_pu": _per_unit(0, 1.5),
    "max_voltage_pu": _per_unit(0.5, 2),
    "fixed_generators": (lambda value: isinstance(value, bool), "true or false"),
    "load_unit": _one_of(*LOAD_UNITS),
    "load_classes": (_are_classes, "a table of lists of buses, such as homes = [2, 3]"),
    "align": _one_of(*ALIGNMENTS),
    "time_zone": _accepted_by(ZoneInfo, "a zone such as 'Europe/Berlin'"),
    "date_order": _one_of("dmy", "mdy", "ymd"),
    "decimal": _one_of(".", ","),
    "encoding": _accepted_by(b"test".decode, "an encoding such as 'cp1250'"),
}


def setting_problems(settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each key that is unknown or has a wrong value, with its problem."""
    for key, value in settings.items():
        if key in _RULES:
            test, wanted = _RULES[key]
            if not test(value):
                yield key, f"{key} must be {wanted}, not {value!r:.60}"
        elif key not in FILES:
            yield key, f"unknown key {quoted(key)}{suggestion(key.lower(), (*FILES, *_RULES))}"


def read_settings(path: Path, reading: Reading) -> dict[str, Any]:
    """The sound keys, with paths resolved. A key at fault is None, and is left in `reading`."""
    text = decode(path, read_bytes(path, size_limits.STUDY_FILE_BYTES), reading)
    # Both are slow to parse.
    dotted, bracketed = r"(?m)^[ \t\[]*([\w\"'-]++ *\. *)", r"(\[\s*+)"
    if any(re.search(f"{each}{{{size_limits.NESTING}}}", text) for each in (dotted, bracketed)):
        raise refusal(path, f"nests past the limit of {size_limits.NESTING} levels")
    try:
        settings = tomllib.loads(text)
    except RecursionError:
        raise refusal(path, f"nests past the limit of {size_limits.NESTING} levels") from None
    except ValueError as error:
        advice = "; write / in paths, not \\" if "\\" in text else ""
        raise refusal(path, f"is not a study file (TOML): {error}{advice}") from None
    flaws = list(setting_problems(settings))
    for key in FILES:
        value = settings.get(key)
        if _is_path(value):
            settings[key] = _resolved(path.parent, settings[key])
        elif key == "network" and isinstance(value, dict) and all(map(_is_path, value.values())):
            settings[key] = {role: _resolved(path.parent, each) for role, each in value.items()}
        elif key in settings:
            flaws.append((key, f"{key} must be a path in quotes"))
    for key, flaw in flaws:
        found = re.search(rf"(?m)^[ \t\[\"]*{re.escape(key)}\b", text)
        line = text.count("\n", 0, found.start()) + 1 if found else None
        reading.faults.append(Fault(place(path, line), flaw))
        settings[key] = None
    return settings


def _is_path(value: Any) -> bool:
    # In double quotes, data\new.csv holds a line feed.
    return isinstance(value, str) and value.isprintable() and bool(value)


def _resolved(folder: Path, written: str) -> Path | str:
    if is_simbench_code(written):
        return written
    return folder / written.replace("\\", "/")  # as written on Windows
