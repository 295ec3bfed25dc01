"""Delimited text as a table."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
import pandas as pd

from hostcap.readers.tables.asides import ASIDE_HINTS, TOTAL
from hostcap.readers.tables.numbers import MISSING, is_number
from hostcap.readers.tables.table import HEAD_ROWS, Body, Part, Row, Table

# The delimiter of a table with one column: a control character that no text has.
_ONE_COLUMN = "\x1f"
_MISSING_SPELLINGS = sorted({"NaN", *MISSING, *map(str.upper, MISSING), *map(str.title, MISSING)})


class DelimitedTable(Table):
    """`rest` gives the pieces that follow `text` in a large file. Each ends with a whole line."""

    def __init__(
        self,
        source: str,
        text: str,
        delimiter: str | None = None,
        rest: Callable[[], Iterator[str]] = lambda: iter(()),
    ) -> None:
        self.source = source
        if hint := re.match(r'"?sep=([,;\t|])"?(?=\n)', text):  # as Excel reads it
            delimiter, text = hint[1], text[hint.end() :]
        self._delimiter = delimiter or _delimiter_of(text)
        self._text, self._rest = text, rest
        if self._delimiter == " ":
            self._text, self._rest = _tabbed(text), lambda: map(_tabbed, rest())
            self._delimiter = "\t"
        if self._delimiter == ";":
            self.usual_decimal = None  # semicolons are what decimal commas come with

    def rows(self) -> Iterator[Row]:
        # Strictly, for a quote left open would swallow the rows below it.
        lines = map(self._well_quoted, chain.from_iterable(map(_lines, self._pieces())))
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
        return sum(piece.count("\n") for piece in self._pieces())

    def parts(self, body: Body) -> Iterator[Part]:
        header = "".join(islice(_lines(self._text), max(body.after - 1, 0), body.after))
        first = self._text[sum(map(len, islice(_lines(self._text), body.after))) :]
        for piece, following in pairwise(chain([first], self._rest(), [None])):
            text = self._without_asides(piece or "", body, header)
            yield partial(self._read, text if following else self._without_footer(text, body), body)

    def _pieces(self) -> Iterator[str]:
        yield self._text
        yield from self._rest()

    def _without_asides(self, text: str, body: Body, header: str) -> str:
        def blanked(line: re.Match[str]) -> str:
            cells = self._cells(line[0])
            if not body.is_aside(cells):
                return line[0]
            body.set_aside(cells)
            return ""

        # Looking for one letter is much the faster test, and most often fails.
        if any(hint[-1] in text and hint in text for hint in ASIDE_HINTS):
            mark = re.escape(self._delimiter)
            suspect = rf'(?m)^(?:[ "]*#|(?:[^\n{mark}]*+{mark}){{0,2}}[ "]*{TOTAL}).*'
            text = re.sub(suspect, blanked, text)
        if header.strip() and header in text:
            text = re.sub(f"(?m)^{re.escape(header.rstrip(chr(10)))}$", blanked, text)
        return text

    def _without_footer(self, text: str, body: Body) -> str:
        end = len(text)
        footer: list[list[str]] = []
        while end > 0 and len(footer) < HEAD_ROWS:
            start = text.rfind("\n", 0, end - 1) + 1
            if cells := self._cells(text[start:end]):
                if not body.may_be_footer(cells):
                    break
                footer.append(cells)
            end = start
        for cells in reversed(footer):
            body.set_aside(cells)
        return text[:end]

    def _read(
        self, text: str, body: Body, numeric: Sequence[int], textual: Sequence[int]
    ) -> pd.DataFrame | None:
        if numeric and body.style.decimal == self._delimiter:
            return None
        frame = self._parse(text, body, numeric, textual)
        if frame is None or _may_have_blank_rows(frame, numeric, textual):
            tidied, count = re.subn(rf'(?m)^[ \t"{re.escape(self._delimiter)}]+$', "", text)
            frame = self._parse(tidied, body, numeric, textual) if count else frame
        return frame

    def _parse(
        self, text: str, body: Body, numeric: Sequence[int], textual: Sequence[int]
    ) -> pd.DataFrame | None:
        width = len(body.names)
        widest = max(width, _width(next(_lines(text), ""), self._delimiter))
        # A first row of zeros sets the number of columns, and keeps pandas from reading TRUE as 1.
        zeros = self._delimiter.join("0" * widest) + "\n"
        types: dict[Any, Any] = dict.fromkeys(range(widest), "S1")  # the cheapest, for the unused
        types |= dict.fromkeys(textual, "category") | dict.fromkeys(numeric, np.float64)
        missing: dict[Any, Any] = dict.fromkeys(numeric, _MISSING_SPELLINGS)
        try:
            with warnings.catch_warnings(action="error"):
                frame = pd.read_csv(
                    io.BytesIO((zeros + text).encode()),
                    sep=self._delimiter,
                    decimal=body.style.decimal if numeric else ".",
                    header=None,
                    dtype=types,
                    keep_default_na=False,
                    na_values=missing,
                    skipinitialspace=True,
                    low_memory=False,
                ).iloc[1:]
        except (ValueError, IndexError, Warning):
            return None
        return frame if all((frame[at] == b"").all() for at in range(width, widest)) else None

    def _cells(self, line: str) -> list[str]:
        try:
            lines = [self._well_quoted(line)]
            reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
            return Row.of(0, next(reader)).cells
        except csv.Error:
            return ["0"]  # as data, whose fault is reported when the rows are read

    def _well_quoted(self, line: str) -> str:
        """The line without spaces after closing quotes. Quotes in a comment are only text."""
        if line.startswith("# ") and (line.count('"') % 2 or '":' in line or '" ' in line):
            return line.replace('"', "'")
        if '" ' not in line:
            return line
        return re.sub(rf'" +(?={re.escape(self._delimiter)}|$)', '"', line)


def _may_have_blank_rows(
    frame: pd.DataFrame, numeric: Sequence[int], textual: Sequence[int]
) -> bool:
    if textual:
        return bool((frame[textual[0]] == "").any())
    return bool(frame[numeric[0]].isna().any())


def _tabbed(text: str) -> str:
    return re.sub(r"(?<=\S)[ \t]+", "\t", text)


def _delimiter_of(text: str) -> str:
    """The delimiter that splits the most rows alike.

    Sniffers count characters, and so take the comma in rows like 1,5;2,5.
    """
    filled = (line for line in _lines(text) if line.strip(' \t\n,;|"') and line[:2] != "# ")
    sample = [line.strip("\n") for line in islice(filled, HEAD_ROWS)]
    if not sample:
        return ","
    scores = {_ONE_COLUMN: 0.0}
    for delimiter in "\t;|,":
        widths = [_width(line, delimiter) for line in sample]
        for width, count in Counter(width for width in widths if width > 1).most_common(1):
            if 2 * count >= len(sample) or width == widths[-1]:
                scores[delimiter] = count * (0.6 if delimiter == "," else 1.0)
    # ENTSO-E has cells like BZN|DE, but its header has no such bar.
    if "|" in scores and "|" not in sample[0] and len({_width(line, ",") for line in sample}) == 1:
        scores["|"] *= 0.5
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
