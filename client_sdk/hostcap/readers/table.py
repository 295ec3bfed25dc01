"""Delimited text: its dialect, its header, and its cells as text or as numbers."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from hostcap.errors import Fault, raise_faults
from hostcap.readers.text import place, read_text, refusal
from hostcap.study import Floats

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# 1.234 among decimal commas, or 1,234 among decimal points, may be a thousand times larger.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MOST_FAULTS = 1000


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]


@dataclass
class Table:
    """A table whose first row, `header`, may or may not be names. Blank rows are passed over."""

    path: Path
    text: str
    delimiter: str
    header: Row = field(init=False)
    decimal: str = "."

    def all_rows(self) -> Iterator[Row]:
        reader = csv.reader(
            _lines(self.text), delimiter=self.delimiter, skipinitialspace=True, strict=False
        )
        try:
            for cells in reader:
                trimmed = [cell.strip() for cell in cells]
                if any(trimmed):
                    yield Row(reader.line_num, trimmed)
        except csv.Error as error:
            raise refusal(self.path, f"is not a table: {error}", reader.line_num) from None

    def rows(self, faults: list[Fault], *, with_header: bool = False) -> Iterator[Row]:
        """The rows, as wide as the header. One with more cells is a fault."""
        width = len(self.header.cells)
        for row in self.all_rows():
            if len(faults) >= _MOST_FAULTS:
                faults.append(self.fault(row.line, "too many faults; the rest was not read"))
                return
            if any(row.cells[width:]):
                faults.append(
                    self.fault(row.line, f"has {len(row.cells)} cells, but the header has {width}")
                )
            elif with_header or row.line > self.header.line:
                yield Row(row.line, (row.cells + [""] * width)[:width])

    def names(self, *, fold_case: bool = False) -> list[str]:
        """The header's cells, which must be distinct."""
        names = [name.lower() if fold_case else name for name in self.header.cells]
        raise_faults(
            [
                self.fault(self.header.line, f"the column {name!r} appears {count} times")
                if name
                else self.fault(self.header.line, "a column has no name")
                for name, count in Counter(names).items()
                if count > 1 or not name
            ]
        )
        return names

    def parse(self, cell: str) -> float | None:
        if self.decimal == ",":
            cell = "" if "." in cell else cell.replace(",", ".")
        cell = cell.replace("\N{MINUS SIGN}", "-")
        return float(cell) if _NUMBER.fullmatch(cell) and np.isfinite(float(cell)) else None

    def number(self, row: Row, column: int, name: str, faults: list[Fault]) -> float:
        cell = row.cells[column]
        value = self.parse(cell)
        if value is None:
            problem = f"is {cell[:40]!r}, which is not a number" if cell else "is empty"
            faults.append(self.fault(row.line, f"column {name!r} {problem}"))
        return np.nan if value is None else value

    def columns(self, text_column: int | None) -> tuple[list[Floats], list[str]]:
        """Below the header: the columns of numbers, and the cells of one column of text."""
        names = self.header.cells
        numeric = [index for index in range(len(names)) if index != text_column]
        if (frame := self._read_quickly(numeric)) is not None:
            texts = [] if text_column is None else frame[text_column].tolist()
            return [frame[index].to_numpy() for index in numeric], texts
        faults: list[Fault] = []
        values, texts = [], []
        for row in self.rows(faults):
            values.append(np.array([self.number(row, at, names[at], faults) for at in numeric]))
            if text_column is not None:
                texts.append(row.cells[text_column])
        raise_faults(faults)
        return list(np.array(values).reshape(len(values), len(numeric)).T), texts

    def fault(self, line: int, problem: str) -> Fault:
        return Fault(place(self.path, line), problem)

    def _read_quickly(self, numeric: Sequence[int]) -> pd.DataFrame | None:
        """A flawless table, by pandas. Anything else is left to be read cell by cell."""
        width = len(self.header.cells)
        body = self.text.split("\n", self.header.line)[self.header.line :]
        # pandas would read TRUE as 1.
        if not body or any(letter in body[0] for letter in "uUlL"):
            return None
        try:
            with warnings.catch_warnings(action="error"):
                frame = pd.read_csv(
                    io.BytesIO(body[0].encode()),
                    sep=self.delimiter,
                    decimal=self.decimal,
                    header=None,
                    dtype=dict.fromkeys(range(width), object) | dict.fromkeys(numeric, np.float64),
                    na_filter=False,
                )
        except (ValueError, pd.errors.ParserWarning):
            return None
        if frame.shape[1] != width or not all(np.isfinite(frame[at]).all() for at in numeric):
            return None
        return frame


def read_table(path: Path) -> Table:
    text = read_text(path)
    first = next((line for line in _lines(text) if line.strip(" \t\n,;")), "")
    if not first:
        raise refusal(path, "is empty")
    if hint := re.fullmatch(r"sep=([,;\t|])\n", first):  # as Excel writes it
        delimiter, text = hint[1], text.replace(first, "\n", 1)
    else:
        unquoted = re.sub(r'"[^"]*"', "", first)
        delimiter = next((mark for mark in "\t;,|" if mark in unquoted), ",")
    table = Table(path, text, delimiter)
    header = next(table.all_rows(), None)
    if header is None:
        raise refusal(path, "is empty")
    while not header.cells[-1]:
        header.cells.pop()
    table.header = header
    if delimiter != "," and re.search(r"\d,\d", text):
        table.decimal = _decimal_mark(table)
    return table


def _decimal_mark(table: Table) -> str:
    doubtful = None
    for row in table.all_rows():
        for cell in row.cells:
            if "," in cell and _NUMBER.fullmatch(cell.replace(",", ".", 1)):
                if not _GROUPED.fullmatch(cell):
                    return ","
                doubtful = doubtful or (row.line, cell)
    if doubtful:
        line, cell = doubtful
        problem = f"the comma in {cell} may mark decimals or thousands; write decimal points"
        raise refusal(table.path, problem, line)
    return "."


def _lines(text: str) -> Iterator[str]:
    """The lines, found only as they are needed: most callers want the first few."""
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
