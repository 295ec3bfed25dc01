"""A sheet of an xlsx workbook as a table."""

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

from hostcap import size_limits
from hostcap.readers.files import too_large
from hostcap.readers.names import keyword
from hostcap.readers.reading import check_count, library_errors, refusal, some
from hostcap.readers.tables.delimited import DelimitedTable
from hostcap.readers.tables.frames import cell_text

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
# Error cells and formulas with no value are read as empty, and an empty rating means no limit.
_ERROR_CELL = re.compile(rb'\bt="e"')
_UNCALCULATED = re.compile(rb"</(?:\w+:)?f>\s*(?:<v\s*/>|<v></v>)?\s*</(?:\w+:)?c>")


def sheet_table(
    source: str, data: bytes, titles: Sequence[str], *, or_only_sheet: bool = True
) -> DelimitedTable:
    """The sheet with one of the titles, or else the only visible one that is not empty."""
    from python_calamine import CalamineWorkbook

    with library_errors(source, "is not an xlsx workbook, or is damaged"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > size_limits.FILE_BYTES:
            raise too_large(source, size_limits.FILE_BYTES)
        parts = _visible_sheets(archive)
        chosen = [title for title in parts if keyword(title) in titles]
        if not chosen and or_only_sheet:
            chosen = [title for title in parts if _FILLED_CELL.search(archive.read(parts[title]))]
            chosen = chosen or list(parts)[:1]
        if len(chosen) != 1:
            raise refusal(source, f"needs one sheet named {titles[0]!r}, but has {some(parts)}")
        source = f"{source}, sheet {chosen[0]}"
        _check_cells(source, archive.read(parts[chosen[0]]))
        sheet = CalamineWorkbook.from_filelike(io.BytesIO(data)).get_sheet_by_name(chosen[0])
        rows = sheet.to_python()
        first_row = sheet.start[0] if sheet.start else 0
    text = io.StringIO("\n" * first_row)
    text.seek(0, io.SEEK_END)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_text, r) for r in rows)
    table = DelimitedTable(source, text.getvalue(), "\t")
    table.row_word = "row"
    return table


def _visible_sheets(archive: zipfile.ZipFile) -> dict[str, str]:
    """The archive's entry for each sheet, by title."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next(targets[link] for key, link in sheet.items() if key.endswith("}id"))
        if sheet.get("state", "visible") == "visible":
            parts[sheet.get("name", "")] = target[1:] if target[0] == "/" else f"xl/{target}"
    return parts


def _check_cells(source: str, xml: bytes) -> None:
    for hint, pattern, flaw in (
        (b't="e"', _ERROR_CELL, "holds an error such as #N/A"),
        (b"f>", _UNCALCULATED, "has a formula with no value; save the workbook from a spreadsheet"),
    ):
        for found in pattern.finditer(xml) if hint in xml else ():
            start = xml.rfind(b' r="', 0, found.start()) + 4
            if b't="str"' not in xml[start : found.start()]:  # a formula that gives ""
                cell = xml[start : xml.index(b'"', start)].decode()
                raise refusal(f"{source}, cell {cell}", flaw)
    # The sheet is loaded as one rectangle, so a stray cell far away could exhaust the memory.
    rows, letters = 0, b"A"
    for cell_at in _FILLED_CELL.finditer(xml):
        rows = max(rows, int(cell_at[2]))
        if (len(cell_at[1]), cell_at[1]) > (len(letters), letters):
            letters = cell_at[1]
    columns = sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))
    check_count(source, "cells", rows * columns, size_limits.CELLS)


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        # Times are kept as fractions of a day, so 01:00 may come back as 00:59:59.999.
        return str((value + datetime.timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, datetime.timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return cell_text(value).replace("\n", " ").replace("\r", " ")
