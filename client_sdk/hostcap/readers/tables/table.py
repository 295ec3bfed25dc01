"""A table of cells, whatever it was saved as, and the columns below its header."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from hostcap.errors import Fault, InvalidInputError, raise_faults
from hostcap.readers.names import tidy
from hostcap.readers.reading import MOST_FAULTS, quoted, refusal
from hostcap.readers.tables.numbers import OTHER_MARK, NumberStyle, possible_marks
from hostcap.study import Floats

HEAD_ROWS = 100


@dataclass(frozen=True, slots=True)
class Row:
    """Trimmed cells, without the empty ones at the end."""

    line: int
    cells: list[str]

    @classmethod
    def of(cls, line: int, cells: Sequence[str]) -> "Row":
        trimmed = [tidy(cell) for cell in cells]
        while trimmed and not trimmed[-1]:
            trimmed.pop()
        return cls(line, trimmed)


class Table(ABC):
    """Rows that may start with a title and a header. Blank ones are passed over."""

    source: str
    row_word = "line"
    # Whether the first row is a header, where the format says so.
    has_header: bool | None = None
    # The mark that needs no other cell to show that it is the decimal one in 1.234.
    usual_decimal: str | None = "."
    # The mark that the user has stated, for cells that nothing else settles.
    decimal_if_in_doubt: str | None = None

    @abstractmethod
    def rows(self) -> Iterator[Row]: ...

    @abstractmethod
    def most_rows(self) -> int:
        """A bound on the number of rows that is cheap to find."""

    @abstractmethod
    def read_quickly(self, body: "Body", numeric: Sequence[int]) -> pd.DataFrame | None:
        """The body with its columns numbered, or None if it must be read cell by cell."""

    @cached_property
    def head(self) -> list[Row]:
        rows = list(islice(self.rows(), HEAD_ROWS))
        if not rows:
            raise refusal(self.source, "is empty")
        return rows

    def fault(self, line: int, flaw: str) -> Fault:
        return Fault(f"{self.source}, {self.row_word} {line}" if line else self.source, flaw)

    def refusal(self, line: int, flaw: str) -> InvalidInputError:
        return InvalidInputError.of(self.fault(line, flaw))


@dataclass
class Body:
    """The rows of a table that come after the line `after`, under `names` and a `title`."""

    table: Table
    names: list[str]
    after: int
    title: str = ""
    style: NumberStyle = NumberStyle()  # noqa: RUF009 (it is frozen)

    def rows(self, faults: list[Fault]) -> Iterator[Row]:
        """The rows, as wide as the header. One with more cells is a fault."""
        width = len(self.names)
        for row in self._raw_rows():
            if len(faults) >= MOST_FAULTS:
                faults.append(self.table.fault(row.line, "too many faults; the rest was not read"))
                return
            if len(row.cells) > width:
                flaw = f"has {len(row.cells)} cells, but the table has {width} columns"
                faults.append(self.table.fault(row.line, flaw))
            else:
                yield Row(row.line, row.cells + [""] * (width - len(row.cells)))

    def first_row(self) -> Row:
        for row in self._raw_rows():
            return Row(row.line, row.cells + [""] * (len(self.names) - len(row.cells)))
        raise self.header_refusal("has no rows below its header")

    def header_fault(self, flaw: str) -> Fault:
        return self.table.fault(self.after, flaw)

    def header_refusal(self, flaw: str) -> InvalidInputError:
        return self.table.refusal(self.after, flaw)

    def faults_at(self, flaws: Sequence[tuple[int, str]]) -> list[Fault]:
        """Faults for rows that are known by their position; the lines are found in one pass."""
        rows = islice(self._raw_rows(), max((at for at, _ in flaws), default=-1) + 1)
        lines = [row.line for row in rows] or [0]
        return [self.table.fault(lines[min(at, len(lines) - 1)], text) for at, text in flaws]

    def settle_style(self, numeric: Sequence[int]) -> None:
        """Take the decimal mark from the first cell that can be read only one way."""
        stated, doubtful = self.table.decimal_if_in_doubt, None
        for line, cell in self._marked_cells(numeric):
            marks = possible_marks(cell)
            if len(marks) == 1:
                self.style = NumberStyle(marks, grouped=marks == stated)
                return
            if marks and (self.table.usual_decimal or "?") not in cell:
                doubtful = doubtful or (line, cell)
        if doubtful and stated:
            self.style = NumberStyle(stated, grouped=True)
        elif doubtful:
            line, cell = doubtful
            flaw = (
                f"the mark in {cell} may set off decimals or thousands; "
                'write 1234 or 1.2340, or set decimal = "." or "," in the study file'
            )
            raise self.table.refusal(line, flaw)

    def settle_grouping(self, numeric: Sequence[int]) -> None:
        """1.234 among decimal commas has thousands only if some cell has both marks."""
        if not self.style.grouped:
            style = NumberStyle(self.style.decimal, grouped=True)
            other = OTHER_MARK[style.decimal]
            for _, cell in self._marked_cells(numeric):
                plainly = other in cell and (style.decimal in cell or cell.count(other) > 1)
                if plainly and style.parse(cell) is not None:
                    self.style = style
                    return

    def number(self, row: Row, column: int, faults: list[Fault]) -> float:
        cell = row.cells[column]
        value = self.style.parse(cell)
        if value is not None:
            return value
        if not cell:
            flaw = "is empty"
        elif possible_marks(cell):
            flaw = f"is {quoted(cell)}, but the decimal mark here is {self.style.decimal!r}"
        else:
            flaw = f"is {quoted(cell)}, which is not a number"
        faults.append(self.table.fault(row.line, f"column {quoted(self.names[column])} {flaw}"))
        return np.nan

    def columns(self, numeric: Sequence[int]) -> tuple[list[Floats], dict[int, list[str]]]:
        """The given columns as finite numbers, and the others as text by position."""
        textual = sorted(set(range(len(self.names))) - set(numeric))
        self.settle_style(numeric)
        frame = self.table.read_quickly(self, numeric)
        if frame is not None:
            quick = [frame[at].to_numpy(np.float64) for at in numeric]
            if all(np.isfinite(column).all() for column in quick):
                return quick, {at: frame[at].tolist() for at in textual}
        self.settle_grouping(numeric)
        faults: list[Fault] = []
        values = []
        texts: dict[int, list[str]] = {at: [] for at in textual}
        for row in self.rows(faults):
            values.append(np.array([self.number(row, at, faults) for at in numeric]))
            for at in textual:
                texts[at].append(row.cells[at])
        raise_faults(faults)
        return list(np.array(values).reshape(len(values), len(numeric)).T), texts

    def _raw_rows(self) -> Iterator[Row]:
        return (row for row in self.table.rows() if row.line > self.after)

    def _marked_cells(self, numeric: Sequence[int]) -> Iterator[tuple[int, str]]:
        for row in self._raw_rows():
            for at in numeric:
                if at < len(row.cells) and ("." in (cell := row.cells[at]) or "," in cell):
                    yield row.line, cell
