"""Load and solar tables: optional times and weights, and a column for each profile."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from hostcap import size_limits
from hostcap.errors import raise_faults
from hostcap.readers.names import REMARKS, keyword
from hostcap.readers.profiles.dates import looks_dated
from hostcap.readers.profiles.time_columns import (
    check_counter,
    find_time_columns,
    is_time_header,
    read_stamps,
)
from hostcap.readers.profiles.timeline import Rows, Timeline, as_written, even_timeline
from hostcap.readers.reading import Reading, check_count, quoted
from hostcap.readers.tables.header import find_body, is_value
from hostcap.readers.tables.table import HEAD_ROWS, Body, Row, Table
from hostcap.study import Floats

_COUNTERS = ("", "index", "unnamed_0", "row", "step", "time_step", "timestep", "scenario", "hour")
_WEIGHTS = ("weight", "weights", "probability")
# The column that `hostcap init` writes, and its number of rows.
PLACEHOLDER, _PLACEHOLDER_ROWS = "placeholder", 3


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
    times_at_fault: bool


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
    time_columns = find_time_columns(keys, first)
    numeric = [
        at
        for at, key in enumerate(keys)
        if not (at in time_columns or key in REMARKS or (at == 0 and key in _COUNTERS))
    ]
    values, texts = body.columns(numeric)
    names = [body.names[at] if named else str(count) for count, at in enumerate(numeric)]
    columns = dict(zip(names, values, strict=True))
    check_count(table.source, "rows", len(values[0]) if values else 0, size_limits.SCENARIOS)
    weights = _take_weights(body, columns)
    if not columns:
        raise body.header_refusal("has no column of values")
    if "" in columns:
        raise body.header_refusal("a column has no name")
    if len(columns.get(PLACEHOLDER, ())) == _PLACEHOLDER_ROWS:
        reading.note(table.source, "is still the placeholder; replace it before you trust a figure")

    timeline, order, faults_before = None, np.arange(len(values[0])), len(reading.faults)
    with reading.collecting():
        times = {at: texts[at] for at in time_columns}
        stamps = read_stamps(body, times, reading) if times else None
        if stamps and align == "row":
            timeline = as_written(stamps)
        elif stamps:
            timeline, order = even_timeline(
                body, stamps, reading, any_years=align == "calendar", or_chosen=weighted
            )
        elif times and align != "row" and not weighted:
            check_counter(body, texts[time_columns[0]])
    return Profiles(
        body=body,
        named=named,
        columns=columns,
        weights=weights,
        timeline=timeline,
        order=order,
        times_at_fault=len(reading.faults) > faults_before,
    )


def _is_header(table: Table, row: Row, expected: Collection[str]) -> bool:
    cells = row.cells
    if len(cells) > 1 and any(is_time_header(cell) for cell in cells[:200]):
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
    flaws = [
        f"the column {quoted(name)} appears {count} times" if name else "a column has no name"
        for name, count in Counter(body.names).items()
        if count > 1
    ]
    raise_faults([body.header_fault(flaw) for flaw in flaws])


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
