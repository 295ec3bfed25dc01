"""A site's export table: 12 months by 24 hours, either way round."""

import math
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hostcap.errors import Fault, raise_faults
from hostcap.phrases import MONTHS
from hostcap.readers.names import units_named
from hostcap.readers.reading import Reading, quoted
from hostcap.readers.tables.opening import open_table
from hostcap.readers.tables.table import HEAD_ROWS, Body, Row, Table

_HOUR = re.compile(
    r"(?:h|he|hour)?[ _]?(\d\d?)(?:[:.]00){0,2}(?: ?(?:-|\u2013|to) ?[\d:.]+)?h?", re.I
)
_NO_LIMIT = ("inf", "unlimited", "no limit")
_LAYOUT = "a row for each month and a column for each hour, as `hostcap export-limits` writes it"

Place = Callable[[str], int | None]


def read_export_table(path: Path, reading: Reading) -> tuple[float, ...]:
    """The 288 cells in MW, month by month. A blank one is NaN."""
    table = open_table(path, ("export_limits", "export_table"), reading)
    if len(table.head) >= HEAD_ROWS:
        raise table.refusal(0, f"has far too many rows; it needs {_LAYOUT}")
    header, by_hour, columns = _find_header(table)
    title = " ".join(cell for row in table.head if row.line < header.line for cell in row.cells)
    units = units_named(f"{title} {header.cells[0]}") or {"mw"}
    if units not in ({"kw"}, {"mw"}):
        raise table.refusal(header.line, f"is in {' and '.join(sorted(units))}; use MW or kW")

    body = Body(table, header.cells, header.line)
    numeric = range(1, len(header.cells))
    body.settle_style(numeric)
    body.settle_grouping(numeric)
    faults: list[Fault] = []
    rows = list(body.rows(faults))
    raise_faults(faults)
    values = np.full((len(rows), len(columns)), np.nan)
    for place, row in zip(_row_places(table, rows, by_hour), rows, strict=True):
        values[place, columns] = [_cell(body, row, at, faults) for at in numeric]
    raise_faults(faults)
    in_mw = values / 1000 if units == {"kw"} else values
    return tuple((in_mw if by_hour else in_mw.T).ravel().tolist())


def _find_header(table: Table) -> tuple[Row, bool, list[int]]:
    """The header, whether its columns are the hours, and each column's hour or month from 0."""
    for row in table.head:
        for by_hour, places in ((True, _hours(row.cells[1:])), (False, _months(row.cells[1:]))):
            if places is not None:
                return row, by_hour, places
    widest = max(table.head, key=lambda row: len(row.cells))
    flaw = f"has no header with all 24 hours or all 12 months; it needs {_LAYOUT}"
    raise table.refusal(widest.line, flaw)


def _row_places(table: Table, rows: list[Row], by_hour: bool) -> list[int]:
    labels = [row.cells[0] for row in rows]
    if (places := _months(labels) if by_hour else _hours(labels)) is not None:
        return places
    noun, count, read = ("month", 12, _month) if by_hour else ("hour", 24, _hour)
    seen = set()
    for row, label in zip(rows, labels, strict=True):
        if read(label) is None or read(label) in seen:
            flaw = f"is no {noun}" if read(label) is None else "is there twice"
            raise table.refusal(row.line, f"{quoted(label)} {flaw}")
        seen.add(read(label))
    names = MONTHS if by_hour else [f"{hour:02d}:00" for hour in range(24)]
    missing = ", ".join(name for at, name in enumerate(names) if at not in seen)
    raise table.refusal(0, f"needs a row for each of the {count} {noun}s, but lacks {missing}")


def _cell(body: Body, row: Row, column: int, faults: list[Fault]) -> float:
    text = row.cells[column]
    if not text or text.lower() in _NO_LIMIT:
        return math.inf if text else math.nan
    value = body.number(row, column, faults)
    if value < 0:
        flaw = f"column {quoted(body.names[column])} is {text}, but a limit cannot be negative"
        faults.append(body.table.fault(row.line, flaw))
    return value


def _hours(labels: list[str]) -> list[int] | None:
    """Hours from 1 to 24 are named by their ends."""
    return _each_once(labels, _hour, range(24)) or _each_once(labels, _hour, range(1, 25))


def _months(labels: list[str]) -> list[int] | None:
    return _each_once(labels, _month, range(12))


def _each_once(labels: list[str], read: Place, wanted: range) -> list[int] | None:
    places = [place for label in labels if (place := read(label)) is not None]
    is_whole = len(places) == len(labels) and sorted(places) == list(wanted)
    return [place - wanted.start for place in places] if is_whole else None


def _hour(label: str) -> int | None:
    match = _HOUR.fullmatch(label)
    return int(match[1]) if match and int(match[1]) <= 24 else None


def _month(label: str) -> int | None:
    text = label.casefold().rstrip(".")
    for at, name in enumerate(MONTHS):
        if text.lstrip("0") == str(at + 1) or (len(text) >= 3 and name.casefold().startswith(text)):
            return at
    return None
