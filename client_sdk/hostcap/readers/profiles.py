"""Load and solar tables: optional times and weights, and a column for each profile."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hostcap import size_limits
from hostcap.errors import InvalidInputError, raise_faults
from hostcap.readers.dates import Stamps, looks_dated, parse_stamps, stamps_from_numbers
from hostcap.readers.header import find_body, is_value
from hostcap.readers.names import keyword
from hostcap.readers.numbers import NumberStyle, is_number
from hostcap.readers.reading import Reading, check_count, quoted
from hostcap.readers.table import HEAD_ROWS, Body, Row, Table
from hostcap.readers.timeline import Rows, Timeline, as_written, even_timeline
from hostcap.study import Floats

_TIME = re.compile(
    r"((local|utc|start)_?)?(date_?time|time_?stamp|time|date|zeit|zeitstempel|datum|uhrzeit)"
    r"(_(local|utc|gmt|start|time|uhrzeit))?"
)
_CALENDAR = ("year", "month", "day", "hour", "minute")
_COUNTERS = ("", "index", "unnamed_0", "row", "step", "time_step", "timestep", "scenario", "hour")
_WEIGHTS = ("weight", "weights", "probability")


@dataclass(frozen=True, kw_only=True)
class Profiles:
    """The columns by header, in the table's order of rows.

    `order` gives the table's row for each time of the timeline.
    """

    body: Body
    named: bool
    columns: dict[str, Floats]
    weights: Floats | None
    timeline: Timeline | None
    order: Rows


def has_weights(table: Table) -> bool:
    names = (cell for row in table.head if not _is_data(row) for cell in row.cells)
    return any(keyword(name) in _WEIGHTS for name in names)


def read_profiles(
    table: Table,
    reading: Reading,
    align: str,
    expected: Collection[str] = (),
    *,
    weighted: bool = False,
) -> Profiles:
    """`expected` are names that the columns may have, which tell a header of numbers from data.

    The rows of a `weighted` study may be chosen scenarios, with gaps between them.
    """
    check_count(table.source, "rows", table.most_rows() - HEAD_ROWS, size_limits.SCENARIOS)
    body, named = find_body(table, lambda row: _is_header(table, row, expected), _is_data)
    check_count(table.source, "columns", len(body.names), size_limits.ELEMENTS)
    first = body.first_row()
    if named:
        _check_names(body)
    keys = [keyword(name) if named else "?" for name in body.names]
    time_columns = _time_columns(keys, first)
    counters = [0] if keys[0] in _COUNTERS and 0 not in time_columns else []
    numeric = [at for at in range(len(keys)) if at not in (*time_columns, *counters)]
    values, texts = body.columns(numeric)
    names = [body.names[at] if named else str(count) for count, at in enumerate(numeric)]
    columns = dict(zip(names, values, strict=True))
    check_count(table.source, "rows", len(values[0]) if values else 0, size_limits.SCENARIOS)
    weights = _take_weights(body, columns)
    if not columns:
        raise body.header_refusal("has no column of values")
    if "" in columns:
        raise body.header_refusal("a column has no name")

    stamps = _stamps(body, {at: texts[at] for at in time_columns}, keys, reading)
    timeline, order = None, np.arange(len(values[0]))
    if stamps is not None and align == "row":
        timeline = as_written(stamps)
    elif stamps is not None:
        timeline, order = even_timeline(
            body, stamps, reading, any_years=align == "calendar", or_chosen=weighted
        )
    elif time_columns and align != "row" and not weighted:
        _check_counter(body, texts[time_columns[0]])
    return Profiles(
        body=body,
        named=named,
        columns=columns,
        weights=weights,
        timeline=timeline,
        order=order,
    )


def _is_header(table: Table, row: Row, expected: Collection[str]) -> bool:
    cells = row.cells
    if len(cells) > 1 and any(_TIME.fullmatch(keyword(cell)) for cell in cells[:200]):
        return not any(map(looks_dated, cells))
    # Whole numbers, all different, at the top: these are bus numbers.
    numbers = cells[1:] if not cells[0] else cells
    if not all(map(str.isdecimal, numbers)) or len(set(numbers)) < len(numbers):
        return False
    if any(
        _is_data(above) or len(above.cells) > 1 for above in table.head if above.line < row.line
    ):
        return False
    if len(cells) == 1:
        return row is table.head[0] and cells[0] != "0" and cells[0] in expected
    return True


def _is_data(row: Row) -> bool:
    return all(is_value(cell) or looks_dated(cell) for cell in row.cells if cell) and any(
        map(is_value, row.cells)
    )


def _check_names(body: Body) -> None:
    problems = [
        f"the column {quoted(name)} appears {count} times" if name else "a column has no name"
        for name, count in Counter(body.names).items()
        if count > 1
    ]
    raise_faults([body.header_fault(problem) for problem in problems])


def _time_columns(keys: list[str], first: Row) -> list[int]:
    """One column, a date and a time of day, or year, month, day, hour and minute."""
    if set(_CALENDAR[:4]) <= set(keys):
        return [keys.index(part) for part in _CALENDAR if part in keys]
    found = [
        at
        for at, key in enumerate(keys)
        if _TIME.fullmatch(key) or (at < 2 and looks_dated(first.cells[at]))
    ]
    if len(found) == 1 and "hour" in keys and keys[found[0]] != "hour":
        return [*found, keys.index("hour")]
    return found or ([0] if keys[0] == "hour" else [])


def _stamps(
    body: Body, texts: dict[int, list[str]], keys: list[str], reading: Reading
) -> Stamps | None:
    parts = list(texts.values())
    if not parts:
        return None
    if keys[next(iter(texts))] == "year":
        days = ["-".join(map(str.strip, day)) for day in zip(*parts[:3], strict=True)]
        cells = _with_hours(days, *parts[3:])
    elif len(parts) == 2:
        days, clocks = sorted(parts, key=lambda part: len(part[0].strip().split(":")[0]) <= 2)
        if ":" in days[0] or len(clocks[0].strip().split(":")[0]) > 2:
            raise body.header_refusal("has two columns of times; keep the start of each step")
        if ":" in clocks[0]:
            cells = [f"{day.strip()} {at.strip()}" for day, at in zip(days, clocks, strict=True)]
        else:
            cells = _with_hours(days, clocks)
    elif len(parts) > 2:
        raise body.header_refusal("has several columns of times; keep the start of each step")
    elif is_number(parts[0][0].strip()) and not re.fullmatch(r"(19|20)\d{10,12}", parts[0][0]):
        return stamps_from_numbers(_numbers(body, parts[0]))
    else:
        cells = parts[0]
    stamps = parse_stamps(body, cells, reading.date_order)
    in_utc = any({"utc", "gmt"} & set(keys[at].split("_")) for at in texts)
    if in_utc and stamps.offsets is None:
        if any(re.search(r"[+-]\s*\d", body.names[at]) for at in texts):
            raise body.header_refusal("write the offset from UTC in each time, or set time_zone")
        return Stamps(stamps.wall, np.zeros_like(stamps.wall))
    return stamps


def _with_hours(days: list[str], hours: list[str], minutes: list[str] | None = None) -> list[str]:
    """Hours that run from 1 to 24 name the end of each hour."""
    hours = [hour.strip() for hour in hours]
    if "24" in hours and "0" not in hours and minutes is None:
        hours = [str(int(hour) - 1) if re.fullmatch("[0-9]{1,2}", hour) else hour for hour in hours]
    clocks = zip(days, hours, minutes or ["0"] * len(days), strict=True)
    return [f"{day.strip()} {hour}:{minute.strip():0>2}" for day, hour, minute in clocks]


def _numbers(body: Body, cells: list[str]) -> Floats:
    values = [NumberStyle().parse(cell.strip().replace(",", ".")) for cell in cells]
    if None in values:
        row = values.index(None)
        problem = f"the time {quoted(cells[row])} is not a number like the first"
        raise InvalidInputError.of(*body.faults_at([(row, problem)]))
    return np.array(values, np.float64)


def _check_counter(body: Body, cells: list[str]) -> None:
    """Times that only count (0, 1, 2, ... or hours of the day) still show gaps and duplicates."""
    with np.errstate(all="ignore"):
        steps = np.diff(_numbers(body, cells))
        if not len(steps):
            return
        usual = np.median(steps)
        even = (steps > 0) & (np.abs(steps - usual) < usual / 4)
        wraps = np.abs(steps + 24 - usual) < usual / 4
    for row in np.flatnonzero(~even & ~wraps)[:1].tolist():
        problem = f"there is a gap or a duplicate: {cells[row + 1]} follows {cells[row]}"
        raise InvalidInputError.of(*body.faults_at([(row + 1, problem)]))


def _take_weights(body: Body, columns: dict[str, Floats]) -> Floats | None:
    names = [name for name in columns if keyword(name) in _WEIGHTS]
    if len(names) > 1:
        raise body.header_refusal("has several columns of weights")
    if not names:
        return None
    weights = columns.pop(names[0])
    rows = np.flatnonzero(weights < 0)[:10].tolist()
    raise_faults(body.faults_at([(row, "the weight is negative") for row in rows]))
    if not weights.any():
        raise body.header_refusal("its weights are all 0")
    return weights
