"""Which columns of a table tell the time, and what they say together."""

import re
from dataclasses import replace

import numpy as np

from hostcap.errors import InvalidInputError
from hostcap.readers.names import keyword
from hostcap.readers.profiles.dates import (
    Stamps,
    looks_dated,
    parse_stamps,
    stamps_from_numbers,
    zone_offset,
)
from hostcap.readers.profiles.timeline import usual_step
from hostcap.readers.reading import Reading, quoted
from hostcap.readers.tables.numbers import NumberStyle, is_number
from hostcap.readers.tables.table import Body, Row
from hostcap.study import Floats

_TIME = re.compile(
    r"((local|utc|start|end)_?)?(date_?time|time_?stamp|time|date|zeit|zeitstempel|datum|uhrzeit)"
    r"(_(local|utc|gmt|start|end|time|uhrzeit))?"
)
_CALENDAR = ("year", "month", "day", "hour", "minute")
_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d))?", re.ASCII)
_UTC = re.compile(r"(?<![A-Z])(?:UTC|GMT)(?![A-Z])(?: ?[+-]\d\d?(?::?\d\d)?)?", re.ASCII)


def is_time_header(header: str) -> bool:
    return _TIME.fullmatch(keyword(header)) is not None


def find_time_columns(keys: list[str], first: Row) -> list[int]:
    """One column, a date and a time of day, or year, month, day, hour and minute."""
    if set(_CALENDAR[:4]) <= set(keys):
        return [keys.index(part) for part in _CALENDAR if part in keys]
    found = [
        at
        for at, key in enumerate(keys)
        if is_time_header(key) or (at < 2 and looks_dated(first.cells[at]))
    ]
    if len(found) == 1 and "hour" in keys and keys[found[0]] != "hour":
        return [*found, keys.index("hour")]
    return found or ([0] if keys[0] == "hour" else [])


def read_stamps(body: Body, columns: dict[int, list[str]], reading: Reading) -> Stamps | None:
    """The start of each row's step, or None if the times only count rows."""
    header = " ".join(body.names[at] for at in columns)
    first = next(iter(columns.values()))
    if len(columns) > 1:
        stamps = parse_stamps(body, _combined(body, columns), reading.date_order)
    elif _TIME_OF_DAY.fullmatch(first[0].strip()):
        return None
    elif not is_number(first[0].strip()) or re.fullmatch(r"(19|20)(\d{6}|\d{10,12})", first[0]):
        stamps = parse_stamps(body, first, reading.date_order)
    elif numbered := stamps_from_numbers(_numbers(body, first)):
        stamps = numbered
    else:
        return None
    words = set(keyword(header).split("_"))
    if stamps.offsets is None and (zone := _UTC.search(header.upper())):
        offset = zone_offset(zone[0])
        if offset is None:
            raise body.header_refusal(f"{zone[0]} is not an offset from UTC")
        stamps = replace(stamps, offsets=np.full_like(stamps.wall, offset))
    elif stamps.offsets is None and _UTC.search(body.title.upper()) and "local" not in words:
        flaw = 'the title speaks of UTC; name the column "time (UTC)" or "time (local)"'
        raise body.header_refusal(flaw)
    if words & {"end", "ending"}:
        reading.note(
            body.table.source, "its times are the ends of steps, and are moved to the starts"
        )
        return replace(stamps, wall=stamps.wall - usual_step(np.sort(stamps.wall)))
    return stamps


def _combined(body: Body, columns: dict[int, list[str]]) -> list[str]:
    parts = [[cell.strip() for cell in cells] for cells in columns.values()]
    if keyword(body.names[next(iter(columns))]) == "year":
        return _with_hours(["-".join(day) for day in zip(*parts[:3], strict=True)], *parts[3:])
    clocks = [part for part in parts if len(part[0].split(":")[0]) <= 2]
    days = [part for part in parts if len(part[0]) > 2 and ":" not in part[0]]
    if (len(parts), len(days), len(clocks)) != (2, 1, 1):
        raise body.header_refusal("has several columns of times; keep the start of each step")
    if ":" not in clocks[0][0]:
        return _with_hours(days[0], clocks[0])
    return [f"{day} {clock}" for day, clock in zip(days[0], clocks[0], strict=True)]


def _with_hours(days: list[str], hours: list[str], minutes: list[str] | None = None) -> list[str]:
    """Hours that run from 1 to 24 name the end of each hour."""
    if "24" in hours and "0" not in hours and minutes is None:
        hours = [str(int(hour) - 1) if re.fullmatch("[0-9]{1,2}", hour) else hour for hour in hours]
    clocks = zip(days, hours, minutes or ["0"] * len(days), strict=True)
    return [f"{day} {hour}:{minute:0>2}" for day, hour, minute in clocks]


def _numbers(body: Body, cells: list[str]) -> Floats:
    """Numbers, or times of day as hours."""
    values = [
        int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
        if (clock := _TIME_OF_DAY.fullmatch(cell.strip()))
        else NumberStyle().parse(cell.strip().replace(",", "."))
        for cell in cells
    ]
    if None in values:
        row = values.index(None)
        flaw = f"the time {quoted(cells[row])} is not written like the first"
        raise InvalidInputError.of(*body.faults_at([(row, flaw)]))
    return np.array(values, np.float64)


def check_counter(body: Body, cells: list[str]) -> None:
    """Times that only count (0, 1, 2, ... or hours of the day) still show gaps and duplicates."""
    with np.errstate(all="ignore"):
        steps = np.diff(_numbers(body, cells))
        if not len(steps):
            return
        usual = np.median(steps)
        even = (steps > 0) & (np.abs(steps - usual) < usual / 4)
        wraps = np.abs(steps + 24 - usual) < usual / 4
    for row in np.flatnonzero(~even & ~wraps)[:1].tolist():
        flaw = f"there is a gap or a duplicate: {cells[row + 1]} follows {cells[row]}"
        raise InvalidInputError.of(*body.faults_at([(row + 1, flaw)]))
