"""Delimited text as a table."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd

from hostcap.readers.tables.numbers import is_number
from hostcap.readers.tables.table import HEAD_ROWS, Body, Row, Table

# No delimiter: a character that text does not hold.
_ONE_COLUMN = "\x1f"


class DelimitedTable(Table):
    def __init__(self, source: str, text: str, delimiter: str | None = None) -> None:
        self.source = source
        if hint := re.match(r'"?sep=([,;\t|])"?(?=\n)', text):  # as Excel reads it
            delimiter, text = hint[1], text[hint.end() :]
        self._text = text
        self._delimiter = delimiter or _delimiter_of(text)
        if self._delimiter == " ":
            self._text, self._delimiter = re.sub(r"(?<=\S)[ \t]+", "\t", text), "\t"
        if self._delimiter == ";":
            self.usual_decimal = None  # semicolons are what decimal commas come with

    def rows(self) -> Iterator[Row]:
        # Strictly, for a quote left open would swallow the rows below it.
        lines = (self._unpadded(line) for line in _lines(self._text))
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        start = 1
        try:
            for cells in reader:
                row = Row.of(reader.line_num, cells)
                start = reader.line_num + 1
                if row.cells:
                    yield row
        except csv.Error as error:
            raise self.refusal(start, f"has a misplaced quote or a huge cell ({error})") from None

    def most_rows(self) -> int:
        return self._text.count("\n")

    def read_quickly(self, body: Body, numeric: Sequence[int]) -> pd.DataFrame | None:
        text = self._text[sum(map(len, islice(_lines(self._text), body.after))) :]
        # pandas would read TRUE as 1. Looking for one letter is the faster test.
        if any(letter in text for letter in "uUlL") and re.search("(?i)true|false", text):
            return None
        frame = self._parse(text, body, numeric)
        if frame is None:
            blank_row = rf'(?m)^[ "{re.escape(self._delimiter)}]+$'
            tidied, count = re.subn(blank_row, "", text)
            frame = self._parse(tidied, body, numeric) if count else None
        return frame

    def _parse(self, text: str, body: Body, numeric: Sequence[int]) -> pd.DataFrame | None:
        width = len(body.names)
        if body.style.decimal == self._delimiter:
            return None
        try:
            with warnings.catch_warnings(action="error"):
                frame = pd.read_csv(
                    io.BytesIO(text.encode()),
                    sep=self._delimiter,
                    decimal=body.style.decimal,
                    header=None,
                    dtype=dict.fromkeys(range(width), object) | dict.fromkeys(numeric, np.float64),
                    na_filter=False,
                    skipinitialspace=True,
                )
        except (ValueError, IndexError, Warning):
            return None
        beyond = frame.iloc[:, width:]
        return frame if frame.shape[1] >= width and (beyond == "").all(axis=None) else None

    def _unpadded(self, line: str) -> str:
        if '" ' not in line:
            return line
        return re.sub(rf'" +(?={re.escape(self._delimiter)}|$)', '"', line)


def _delimiter_of(text: str) -> str:
    """The delimiter that splits the most rows alike.

    Sniffers count characters, and so take the comma in rows like 1,5;2,5.
    """
    filled = (line for line in _lines(text) if line.strip(' \t\n,;|"'))
    sample = [line.strip("\n") for line in islice(filled, HEAD_ROWS)]
    if not sample:
        return ","
    scores = {_ONE_COLUMN: 0.0}
    for delimiter in "\t;|,":
        widths = [_width(line, delimiter) for line in sample]
        for width, count in Counter(width for width in widths if width > 1).most_common(1):
            if 2 * count >= len(sample) or width == widths[-1]:
                scores[delimiter] = count * (0.6 if delimiter == "," else 1.0)
    best = max(scores, key=scores.__getitem__)
    if best == "," and _is_one_column_of_decimal_commas(sample):
        return _ONE_COLUMN
    if best == _ONE_COLUMN:
        words = sample[-1].split()
        if len(words) > 1 and all(map(is_number, words)) and not is_number(sample[-1].strip()):
            return " "
    return best


def _width(line: str, delimiter: str) -> int:
    try:
        return len(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return 1


def _is_one_column_of_decimal_commas(sample: list[str]) -> bool:
    """Whether rows like 0,25 stand below a header that has one name."""
    numeric = [bool(re.fullmatch(r" *-?\d+(,\d+)?([eE][+-]?\d+)? *", line)) for line in sample]
    first = numeric.index(True) if True in numeric else len(sample)
    return first < len(sample) and all(numeric[first:]) and "," not in sample[max(first - 1, 0)]


def _lines(text: str) -> Iterator[str]:
    """The lines, found only as they are needed: most callers want the first few."""
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
