"""Opening a table, by its content rather than by its file's name."""

import codecs
import io
import os
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from hostcap import size_limits
from hostcap.readers.files import decode, is_large_text, read_bytes, read_pieces, too_large
from hostcap.readers.reading import Reading, library_errors, refusal, some
from hostcap.readers.tables.delimited import DelimitedTable
from hostcap.readers.tables.frames import FrameTable, parquet_table
from hostcap.readers.tables.table import Table
from hostcap.readers.tables.workbook import sheet_table

TableSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike
_ZIP = b"PK\x03\x04"


def as_path(source: str | os.PathLike[str]) -> Path:
    if "\0" in os.fspath(source):
        raise refusal(repr(source), "is not a file's name")
    return Path(source)


def open_table(
    source: TableSource,
    roles: Sequence[str],
    reading: Reading,
    expected: Collection[str] = (),
    convert: Callable[[str, str], Table | None] | None = None,
) -> Table:
    """`roles` are the titles that its sheet may have; the first names an object in messages.

    `convert` is for time series. Given a file's name and text, it returns the table of a format
    that is not delimited text, or None. Such files may be large, and are then read in pieces.
    """
    table: Table
    if not isinstance(source, str | os.PathLike):
        table = FrameTable(roles[0], source)
    elif convert and (large := _in_pieces(as_path(source), reading, expected)):
        table = large
    else:
        name = str(as_path(source))
        data = _unzipped(name, read_bytes(as_path(source), size_limits.FILE_BYTES))
        if data.startswith(b"PAR1") and b"\0" in data:
            table = parquet_table(name, data)
        elif data.startswith(_ZIP):
            table = sheet_table(name, data, roles)
        elif data.startswith(b"\xd0\xcf\x11\xe0"):
            raise refusal(name, "is an old or encrypted workbook; save it as xlsx or CSV")
        else:
            text = decode(name, data, reading, expected)
            table = (convert and convert(name, text)) or DelimitedTable(name, text)
            table.decimal_if_in_doubt = reading.decimal
    table.reading = reading
    return table


def _in_pieces(path: Path, reading: Reading, expected: Collection[str]) -> Table | None:
    """A large file of delimited text, of which only a piece or two are in memory at a time."""
    if not is_large_text(path):
        return None

    def pieces() -> Iterator[bytes]:
        return read_pieces(path, size_limits.SERIES_FILE_BYTES)

    def rest() -> Iterator[str]:
        return (decode(path, piece, reading, expected) for piece in islice(pieces(), 1, None))

    first = next(pieces())
    if first.removeprefix(codecs.BOM_UTF8)[:100].lstrip().startswith((b"<", b"{")):
        return None
    table = DelimitedTable(str(path), decode(path, first, reading, expected), rest=rest)
    table.decimal_if_in_doubt = reading.decimal
    return table


def _unzipped(name: str, data: bytes) -> bytes:
    """The only file of a zip archive, as portals offer their downloads. Other data is unchanged."""
    if not data.startswith(_ZIP):
        return data
    with library_errors(name, "is not an xlsx workbook, or is damaged"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = archive.namelist()
        members = [each for each in names if not each.endswith("/") and "__MACOSX" not in each]
        if any(each.startswith("xl/") for each in members):
            return data
        if len(members) != 1:
            raise refusal(name, f"is a zip archive of {some(members)}; unpack the file to read")
        if archive.getinfo(members[0]).file_size > size_limits.FILE_BYTES:
            raise too_large(name, size_limits.FILE_BYTES)
        return archive.read(members[0])
