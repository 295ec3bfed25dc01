"""A table's times as an even series, through clock changes, or its gaps and duplicates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hostcap.errors import InvalidInputError
from hostcap.readers.profiles.dates import DAY, HOUR, Seconds, Stamps, shown
from hostcap.readers.reading import Reading
from hostcap.readers.tables.table import Body

Rows = NDArray[np.intp]

# One zone for each common set of dates and hours at which clocks change.
_CHANGING_CLOCKS = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York"),
    *("America/Mexico_City", "America/Santiago", "America/Sao_Paulo", "Australia/Sydney"),
    *("Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo"),
)
_MOST_GAPS = 10


@dataclass(frozen=True, slots=True)
class Timeline:
    """`instants` are on a clock that never changes: UTC if `zoned`, else local standard time.

    `wall` is what the local clock showed. The step is in seconds, and 0 if the rows are not a
    series. Each row stands for the step that starts at its time.
    """

    wall: Seconds
    instants: Seconds
    zoned: bool
    step: int = 0

    def take(self, rows: Rows) -> "Timeline":
        return replace(self, wall=self.wall[rows], instants=self.instants[rows])

    def span(self) -> str:
        return f"{shown(self.wall[0])} to {shown(self.wall[-1])}"


def as_written(stamps: Stamps) -> Timeline:
    if stamps.offsets is None:
        return Timeline(stamps.wall, stamps.wall, zoned=False)
    return Timeline(stamps.wall, stamps.wall - stamps.offsets, zoned=True)


def even_timeline(
    body: Body, stamps: Stamps, reading: Reading, *, any_years: bool, or_chosen: bool = False
) -> tuple[Timeline, Rows]:
    """The timeline in order, and the table's row for each of its times.

    With `any_years`, a typical year whose months come from different years is even too.
    With `or_chosen`, distinct times that are not even are taken as they come.
    """
    best: tuple[Timeline, Rows, Rows] | None = None
    for timeline in filter(None, _possible_timelines(stamps, reading.time_zone)):
        order = np.argsort(timeline.instants, kind="stable")
        timeline = timeline.take(order)
        timeline = replace(timeline, step=usual_step(timeline.instants))
        breaks = _breaks(timeline)
        if not len(breaks):
            if np.ptp(timeline.wall - timeline.instants):
                reading.note(body.table.source, "its clock changes for summer time; no row is lost")
            return timeline, order
        if best is None or len(breaks) < len(best[2]):
            best = timeline, order, breaks
    if or_chosen and len(np.unique(as_written(stamps).instants)) == len(stamps.wall):
        return as_written(stamps), np.arange(len(stamps.wall))
    if any_years and len(np.unique(years_of(stamps.wall))) > 2:
        one_year = replace(stamps, wall=in_year(stamps.wall, 2000)[0])
        return even_timeline(body, one_year, reading, any_years=False)
    assert best is not None
    raise _uneven(body, *best)


def _possible_timelines(stamps: Stamps, zone: str | None) -> Iterator[Timeline | None]:
    """One for each clock that the times may have been read from, the likeliest first."""
    if stamps.offsets is not None:
        yield _on_local_clock(as_written(stamps), zone)
    elif zone:
        yield _in_zone(stamps.wall, zone)
        yield _in_standard_time(stamps.wall, zone)
    else:
        yield as_written(stamps)
        yield from (_without_changes(stamps.wall, each) for each in _CHANGING_CLOCKS)


def years_of(seconds: Seconds) -> Seconds:
    return seconds.astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64) + 1970


def is_leap_day(seconds: Seconds) -> NDArray[np.bool_]:
    return ~in_year(seconds, 2001)[1]


def in_year(seconds: Seconds, year: int) -> tuple[Seconds, NDArray[np.bool_]]:
    """The same dates and times in another year, and which of them that year has."""
    times = seconds.astype("datetime64[s]")
    months = times.astype("datetime64[M]")
    moved_months = ((year - 1970) * 12 + months.astype(np.int64) % 12).astype("datetime64[M]")
    moved = moved_months + (times - months)
    return moved.astype(np.int64), moved.astype("datetime64[M]") == moved_months


def duration(seconds: int) -> str:
    size, unit = next(u for u in ((HOUR, "h"), (60, "min"), (1, "s")) if seconds % u[0] == 0)
    return f"{seconds // size} {unit}"


def usual_step(instants: Seconds) -> int:
    steps = np.diff(instants)
    values, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(values[counts.argmax()]) if len(values) else 0


def _breaks(timeline: Timeline) -> Rows:
    """The rows that do not come one step after the last. A whole 29 February may be missing."""
    steps = np.diff(timeline.instants)
    rows = np.flatnonzero((steps != timeline.step) | (steps == 0))
    skips_leap_day = (steps[rows] == timeline.step + DAY) & is_leap_day(
        timeline.wall[rows] + timeline.step + DAY // 2
    )
    return np.asarray(rows[~skips_leap_day] + 1)


def _index(seconds: Seconds) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def _seconds(times: pd.DatetimeIndex) -> Seconds:
    return times.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)


def _on_local_clock(timeline: Timeline, zone: str | None) -> Timeline:
    if zone is None:
        return timeline
    local = _index(timeline.instants).tz_localize("UTC").tz_convert(ZoneInfo(zone))
    return replace(timeline, wall=_seconds(local))


def _in_zone(wall: Seconds, zone: str) -> Timeline | None:
    """None if a time is one that the zone's clocks skip."""
    times = _index(wall)
    # Of an hour that comes twice, the earlier is in summer time.
    earlier = ~times.duplicated("first" if wall[0] <= wall[-1] else "last")
    local = times.tz_localize(ZoneInfo(zone), ambiguous=earlier, nonexistent="NaT")
    return None if local.hasnans else Timeline(wall, _seconds(local.tz_convert("UTC")), zoned=True)


def _standard_offset(wall: Seconds, zone: str) -> int:
    year = int(years_of(wall[:1])[0])
    offsets = (pd.Timestamp(year, month, 15, tz=ZoneInfo(zone)).utcoffset() for month in (1, 7))
    return int(min(offset.total_seconds() if offset else 0 for offset in offsets))


def _in_standard_time(wall: Seconds, zone: str) -> Timeline:
    return Timeline(wall, wall - _standard_offset(wall, zone), zoned=True)


def _without_changes(wall: Seconds, zone: str) -> Timeline | None:
    local = _in_zone(wall, zone)
    return local and Timeline(wall, local.instants + _standard_offset(wall, zone), zoned=False)


def _uneven(body: Body, timeline: Timeline, order: Rows, breaks: Rows) -> InvalidInputError:
    flaws = []
    for at in breaks[:_MOST_GAPS].tolist():
        before, now = shown(timeline.wall[at - 1]), shown(timeline.wall[at])
        step = int(timeline.instants[at] - timeline.instants[at - 1])
        if step == 0:
            flaw = f"the time {now} is a duplicate"
        else:
            kind = "there is a gap" if step > timeline.step else "the step changes"
            flaw = f"{kind}: {now} follows {before}, but the step is {duration(timeline.step)}"
        flaws.append((int(order[at]), flaw))
    if len(breaks) > _MOST_GAPS:
        rest = f"{len(breaks) - _MOST_GAPS:,} more gaps or duplicates follow"
        advice = 'set align = "calendar" for a typical year, or "row" for chosen scenarios'
        flaws.append((int(order[breaks[_MOST_GAPS]]), f"{rest}; {advice}"))
    return InvalidInputError.of(*body.faults_at(flaws))
