"""The keys of a study file, and what each may be."""

import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from hostcap import size_limits
from hostcap.errors import Fault
from hostcap.readers.files import decode, read_bytes
from hostcap.readers.names import suggestion
from hostcap.readers.networks.options import NETWORK_RULES
from hostcap.readers.networks.pandapower.simbench_grid import is_simbench_code
from hostcap.readers.profiles.joining import ALIGNMENTS
from hostcap.readers.reading import Reading, place, quoted, refusal
from hostcap.readers.rules import Rule, broken_rules, one_of
from hostcap.readers.study.curves import CURVES, curve_setting_problems
from hostcap.readers.study.loads import LOAD_UNITS

FILES = ("network", "sites", "load", "solar")


def _accepted_by(use: Callable[[str], object], wanted: str) -> Rule:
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


_RULES: dict[str, Rule] = {
    "name": (lambda value: isinstance(value, str), "text in quotes"),
    **NETWORK_RULES,
    "load_unit": one_of(*LOAD_UNITS),
    "load_classes": (_are_classes, "a table of lists of buses, such as homes = [2, 3]"),
    "align": one_of(*ALIGNMENTS),
    "time_zone": _accepted_by(ZoneInfo, "a zone such as 'Europe/Berlin'"),
    "date_order": one_of("dmy", "mdy", "ymd"),
    "decimal": one_of(".", ","),
    "encoding": _accepted_by(b"test".decode, "an encoding such as 'cp1250'"),
}


def setting_problems(settings: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each key that is unknown or has a wrong value, with its problem."""
    yield from broken_rules(settings, _RULES)
    yield from curve_setting_problems(settings)
    known = (*FILES, *_RULES, *CURVES)
    for key in settings:
        if key not in known:
            yield key, f"unknown key {quoted(key)}{suggestion(key.lower(), known)}"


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
