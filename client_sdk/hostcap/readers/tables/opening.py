"""Opening a table, by its content rather than by its file's name."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from hostcap import size_limits
from hostcap.readers.files import decode, read_bytes
from hostcap.readers.reading import Reading, refusal
from hostcap.readers.tables.delimited import DelimitedTable
from hostcap.readers.tables.frames import FrameTable, parquet_table
from hostcap.readers.tables.table import Table
from hostcap.readers.tables.workbook import sheet_table

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike


def as_path(source: str | os.PathLike[str]) -> Path:
    if "\0" in os.fspath(source):
        raise refusal(repr(source), "is not a file's name")
    return Path(source)


def open_table(
    source: TableSource, roles: Sequence[str], reading: Reading, expected: Collection[str] = ()
) -> Table:
    """`roles` are the titles that its sheet may have; the first names an object in messages."""
    if not isinstance(source, str | os.PathLike):
        return FrameTable(roles[0], source)
    name = str(as_path(source))
    data = read_bytes(as_path(source), size_limits.FILE_BYTES)
    if data.startswith(b"PAR1") and b"\0" in data:
        return parquet_table(name, data)
    if data.startswith(b"PK\x03\x04"):
        return sheet_table(name, data, roles)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise refusal(name, "is an old or encrypted workbook; save it as xlsx or CSV")
    table = DelimitedTable(name, decode(name, data, reading, expected))
    table.decimal_if_in_doubt = reading.decimal
    return table
