"""Load and solar files: an optional time column, and a column for each profile."""

import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hostcap import size_limits
from hostcap.errors import raise_faults
from hostcap.readers.table import Table, read_table
from hostcap.readers.text import refusal
from hostcap.study import Floats

_TIME_HEADERS = ("time", "timestamp", "datetime", "date")
_ZONE = re.compile(r"(?<=\d:\d\d)((?:\.\d+)?) ?(?:Z|[+-]\d\d(?::?\d\d)?)$")


@dataclass(frozen=True, slots=True)
class Profiles:
    table: Table
    columns: dict[str, Floats]
    times: NDArray[np.datetime64] | None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def line_of(table: Table, scenario: int) -> int:
    return next(islice(table.rows([]), scenario, None)).line


def read_profiles(path: Path) -> Profiles:
    table = read_table(path)
    if table.text.count("\n") > size_limits.SCENARIOS + table.header.line:
        raise refusal(path, f"has more than the limit of {size_limits.SCENARIOS:,} rows")
    names = table.names()
    if any(table.parse(name) is not None and not name.isdigit() for name in names):
        raise refusal(path, "has numbers where the columns' names belong", table.header.line)
    time_column = next((at for at, name in enumerate(names) if name.lower() in _TIME_HEADERS), None)
    values, time_cells = table.columns(time_column)
    if not values or not len(values[0]):
        raise refusal(path, "has no values below its header")
    if time_column is not None:
        del names[time_column]
    times = None if time_column is None else _parse_times(table, time_cells)
    return Profiles(table, dict(zip(names, values, strict=True)), times)


def check_aligned(load: Profiles, solar: Profiles) -> None:
    """Refuse files whose rows are not the same scenarios."""
    other = solar.table.path
    if len(load) != len(solar):
        problem = f"has {len(load)} rows, but {other} has {len(solar)}; the lengths must match"
        raise refusal(load.table.path, problem)
    if load.times is None or solar.times is None:
        return
    if len(differing := np.flatnonzero(load.times != solar.times)):
        row = int(differing[0])
        problem = f"is for {load.times[row]}, but the same row of {other} is for {solar.times[row]}"
        raise refusal(load.table.path, problem, line_of(load.table, row))


def _parse_times(table: Table, cells: list[str]) -> NDArray[np.datetime64]:
    """Times as written: an offset from UTC is dropped, so that noon stays noon."""
    if re.search(r"[Z+]|:\d\d(\.\d+)? ?-", "\n".join(cells)):
        cells = [_ZONE.sub(r"\1", cell.strip()) for cell in cells]
    try:
        times = pd.to_datetime(cells, format="ISO8601", errors="coerce").to_numpy("datetime64[s]")
    except ValueError as error:
        raise refusal(table.path, f"its times cannot be read: {error}") from None
    raise_faults(
        [
            table.fault(
                line_of(table, row),
                f"the time {cells[row][:40]!r} is not written like 2024-06-21 12:00",
            )
            for row in np.flatnonzero(np.isnat(times))[:1].tolist()
        ]
    )
    return times
