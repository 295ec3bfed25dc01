"""Dates and times in their usual spellings."""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np
import pandas as pd
from dateutil import parser
from numpy.typing import NDArray

from hostcap.errors import Fault, InvalidInputError
from hostcap.readers.reading import quoted

# Seconds since 1970-01-01 00:00, on one clock or another.
Seconds = NDArray[np.int64]
DAY, HOUR = 86_400, 3_600
# A year with no number is dated 2001, or 2000 if it has a 29 February.
TYPICAL_NEW_YEAR = int(np.datetime64("2001-01-01", "s").astype(np.int64))
# Places a flaw at a row, given by its position.
Locator = Callable[[int, str], Fault]

_LOOKS_DATED = re.compile(
    r"\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,4}|\d:\d\d|^\d{1,2}[-. ]+[a-z]{3,9}[-., ]+\d{2}", re.I
)
_CLOCK = re.compile(
    r"""(?:(?<=\d)[T_:]|,?\s+(?:at\s|-\s)?)
        (\d{1,2})(?:[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?|(?=\s?[ap]\.?m))
        (?:\s?([ap])\.?m\.?)?
        \s?(Z|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|[A-Z]{3,4})?$""",
    re.VERBOSE | re.I | re.ASCII,
)
_COMPACT = re.compile(r"(\d{8})[T :_]?(\d\d)(\d\d)(\d\d)?(Z|[+-]\d{4})?", re.ASCII)
_NUMERIC_DATE = re.compile(r"(\d{1,4})[-/. ] ?(\d{1,2})[-/. ] ?(\d{1,4})\.?", re.ASCII)
_NO_YEAR = re.compile(
    r"(?:\d\d?([-/.])\d\d?|[a-z]{3,9}[-. ]+\d\d?|\d\d?[-. ]+[a-z]{3,9})\.?", re.ASCII | re.I
)
_RANGE = re.compile(
    r"""(.*?\d:\d\d(?::\d\d)?(?:\ ?[ap]m|Z|[+-]\d\d:\d\d)?)(?:\ ?\([A-Z]+\))?
        (?:\ +(?:-|to|bis)\ +|\ *\N{EN DASH}\ *|/(?=\d{4})).*\d:\d\d.*""",
    re.VERBOSE | re.I,
)
_TIGHT_RANGE = re.compile(r"(.*?\d(?::\d\d)?)-(\d\d?:\d\d)", re.ASCII)
# Only abbreviations with one meaning: CST, BST and IST each have several.
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONE_HOURS |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_YEARS = range(1900, 2200)
_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25_569


@dataclass(frozen=True, slots=True)
class Stamps:
    """Times as written, and their offsets from UTC if they have any.

    Without offsets, they are on the clock of `zone`, or else on the feeder's: in its `standard`
    time if that is known. A `typical` year's dates are of no year in particular. Times that were
    written as the ends of steps have been `moved` back by that many seconds.
    """

    wall: Seconds
    offsets: Seconds | None = None
    zone: str = ""
    standard: bool = False
    typical: bool = False
    moved: int = 0

    @classmethod
    def end_to_end(cls, parts: Sequence["Stamps"]) -> "Stamps":
        offsets = [part.offsets for part in parts if part.offsets is not None]
        wall = np.concatenate([part.wall for part in parts])
        return replace(parts[0], wall=wall, offsets=np.concatenate(offsets) if offsets else None)

    def take(self, rows: NDArray[np.intp]) -> "Stamps":
        offsets = None if self.offsets is None else self.offsets[rows]
        return replace(self, wall=self.wall[rows], offsets=offsets)

    def clock(self) -> tuple[object, ...]:
        """What must agree for two files' times to make one series."""
        return self.offsets is None, self.zone, self.standard, self.typical, self.moved


def looks_dated(cell: str) -> bool:
    return len(cell) < 80 and bool(_LOOKS_DATED.search(cell) or _COMPACT.fullmatch(cell))


def shown(seconds: int | np.integer) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def stamps_from_numbers(values: NDArray[np.float64]) -> Stamps | None:
    """Spreadsheet days or Unix time, in the years 1982 to 2099. Other numbers only count rows."""
    least, most = values.min(), values.max()
    if least > 30_000 and most < 73_000:
        minutes = np.round((values - _SPREADSHEET_EPOCH_DAYS) * (DAY // 60))
        return Stamps(minutes.astype(np.int64) * 60)
    for per_second in (1, 1e3):
        if least > 4e8 * per_second and most < 4.1e9 * per_second:
            seconds = np.round(values / per_second).astype(np.int64)
            return Stamps(seconds, np.zeros_like(seconds))
    return None


def start_of_range(cells: list[str]) -> list[str]:
    """The cells, with each range such as 12:00 - 13:00 cut to its start."""
    if len(cells[0]) > 120:
        return cells
    pattern = _RANGE
    if not _RANGE.fullmatch(cells[0]):
        # 12:00-05:00 may be an offset from UTC, but that does not change from row to row.
        found = [_TIGHT_RANGE.fullmatch(cell[:120]) for cell in cells[:3]]
        if len({each[2] for each in found if each}) < 3:
            return cells
        pattern = _TIGHT_RANGE
    return [match[1] if (match := pattern.fullmatch(cell[:120])) else cell for cell in cells]


def parse_stamps(
    cells: list[str], usual_order: str | None, stated_order: str | None, locate: Locator
) -> Stamps:
    """The orders are of day and month. The layout's usual one settles what both would fit."""
    if (plain := _plain_iso(cells)) is not None:
        return Stamps(plain)
    days, clocks, offsets = [], [], []
    for row, cell in enumerate(cells):
        parts = _split(cell) if len(cell) < 80 else None
        if parts is None:
            raise _unreadable(cells, row, locate)
        days.append(parts[0])
        clocks.append(parts[1])
        offsets.append(parts[2])
    if typical := ":" in cells[0] and _NO_YEAR.fullmatch(days[0]) is not None:
        days = [_in_leap_year(day) for day in days]
    numbers = _day_numbers(cells, days, usual_order, stated_order, locate)
    zoned = [offset is not None for offset in offsets]
    if any(zoned) and not all(zoned):
        row = zoned.index(not zoned[0])
        flaw = f"only some times have an offset from UTC: {cells[0]} and {cells[row]}"
        raise InvalidInputError.of(locate(row, flaw))
    wall = numbers * DAY + np.array(clocks)
    if typical:
        # 24:00 on 28 February is 1 March, unless the table has a 29 February.
        leap_day = (date(2000, 2, 29) - _EPOCH).days
        if leap_day not in numbers:
            wall += np.where(numbers > leap_day, 365, 366) * DAY
    return Stamps(wall, np.array(offsets, np.int64) if zoned[0] else None, typical=typical)


def _in_leap_year(day: str) -> str:
    found = _NO_YEAR.fullmatch(day)
    return f"{day.removesuffix('.')}{found[1] or ' '}2000" if found else ""


def _plain_iso(cells: list[str]) -> Seconds | None:
    for layout in ("%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M"):
        try:
            datetime.strptime(cells[0], layout)
            times = pd.to_datetime(cells, format=layout)
        except ValueError:
            continue
        if not times.hasnans and times.min().year in _YEARS and times.max().year in _YEARS:
            return times.to_numpy("datetime64[s]").astype(np.int64)
    return None


def _split(cell: str) -> tuple[str, int, int | None] | None:
    """The date's text, the seconds into the day, and the offset from UTC."""
    if compact := _COMPACT.fullmatch(cell):
        cell = "{} {}:{}:{}{}".format(*compact.groups("00")[:4], compact[5] or "")
    clock = _CLOCK.search(cell, 6 if re.match(r"\d\d?([-/.])\d\d?\1\d|\d{4}", cell) else 3)
    if clock is None:
        return None if ":" in cell else (cell, 0, None)
    hour, minute, half, zone = int(clock[1]), int(clock[2] or 0), clock[4], clock[5]
    second = round(float((clock[3] or "0").replace(",", ".")))
    if half:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (half in "pP")
    seconds = hour * HOUR + minute * 60 + second
    if minute > 59 or second > 60 or seconds > DAY:
        return None
    offset = zone_offset(zone.upper()) if zone else None
    return None if zone and offset is None else (cell[: clock.start()], seconds, offset)


def zone_offset(zone: str) -> int | None:
    if zone in _ZONE_HOURS:
        return _ZONE_HOURS[zone] * HOUR
    match = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
    if match is None or int(match[2]) > 14:
        return None
    return (int(match[2]) * HOUR + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)


def _day_numbers(
    cells: list[str], days: list[str], usual: str | None, stated: str | None, locate: Locator
) -> Seconds:
    """Days since 1970. One order of day and month must fit the whole column."""
    distinct = list(dict.fromkeys(days))
    readings, furthest = [], 0
    for each in [stated] if stated and not usual else dict.fromkeys([usual or "dmy", "dmy", "mdy"]):
        numbers = {}
        for text in distinct:
            if (day := _date(text, each)) is None or day.year not in _YEARS:
                furthest = max(furthest, days.index(text))
                break
            numbers[text] = (day - _EPOCH).days
        else:
            readings.append(numbers)
    if not readings:
        raise _unreadable(cells, furthest, locate)
    # A spreadsheet may have saved a download with its dates in another order. In the wrong order,
    # days that follow each other are a month apart.
    if usual:
        readings = [min(readings, key=lambda numbers: np.ptp(list(numbers.values())))]
    for text in distinct:
        if readings[0][text] != readings[-1][text]:
            flaw = (
                f"the date {text} may have the day or the month first; "
                'set date_order = "dmy" or "mdy" in the study file'
            )
            raise InvalidInputError.of(locate(days.index(text), flaw))
    return np.array([readings[0][text] for text in days], np.int64)


def _date(text: str, order: str) -> date | None:
    try:
        if numeric := _NUMERIC_DATE.fullmatch(text):
            first, _, last = numeric.groups()
            order = "ymd" if len(first) == 4 else order
            year = "%Y" if len(first if order == "ymd" else last) == 4 else "%y"
            layout = " ".join(year if part == "y" else f"%{part}" for part in order)
            return datetime.strptime(" ".join(numeric.groups()), layout).date()
        if re.fullmatch(r"\d{8}", text):
            return datetime.strptime(text, "%Y%m%d").date()
        day_first = order == "dmy" and not re.search(r"\d{4}\D\d\d?\D\d", text)
        # dateutil takes a missing day, month or year from its default, so two must agree.
        with warnings.catch_warnings(action="ignore"):
            one, other = (
                parser.parse(text, default=default, dayfirst=day_first)
                for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
            )
        return one.date() if one == other and one.time() == datetime.min.time() else None
    except (ValueError, ArithmeticError):
        return None


def _unreadable(cells: list[str], row: int, locate: Locator) -> InvalidInputError:
    flaw = (
        f"{quoted(cells[row])} is not a date and time like the others; 2024-06-21 12:00 is one"
        if cells[row].strip()
        else "the time is empty"
    )
    return InvalidInputError.of(locate(row, flaw))
