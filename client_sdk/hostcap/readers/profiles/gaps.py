"""Missing readings: refused, left out of the study, or interpolated."""

import numpy as np

from hostcap.errors import InvalidInputError
from hostcap.readers.profiles.dates import HOUR, Locator
from hostcap.readers.profiles.timeline import GAP_ADVICE, LONGEST_FILLED_HOURS, duration
from hostcap.readers.reading import quoted
from hostcap.readers.tables.table import Table
from hostcap.study import Floats

MISSING_DATA_CODES = (-999.0, -9999.0, -99999.0, -999.9, -9999.9)
# This many readings at one wider spacing show a longer step, and are not treated as gaps.
_EVEN_RUN = 12


def without_gaps(
    columns: dict[str, Floats], step: int, rule: str, table: Table, locate: Locator
) -> dict[str, Floats]:
    """The columns under the study's rule for gaps. A time that is to be left out keeps its NaN."""
    gappy = {name: each for name, each in columns.items() if np.isnan(each).any()}
    if not gappy:
        return columns
    for name, values in gappy.items() if step else ():
        _check_step(name, values, step, locate)
    missing = sum(int(np.isnan(values).sum()) for values in gappy.values())
    if rule == "refuse":
        row, name = min((int(np.isnan(values).argmax()), name) for name, values in gappy.items())
        others = f" ({missing:,} readings are missing in all)" * (missing > 1)
        flaw = f"column {quoted(name)} has no value{others}; {GAP_ADVICE}"
        raise InvalidInputError.of(locate(row, flaw))
    left = missing
    if rule == "interpolate":
        longest = LONGEST_FILLED_HOURS * HOUR // (step or HOUR)
        gappy = {name: _interpolated(values, longest) for name, values in gappy.items()}
        left = sum(int(np.isnan(values).sum()) for values in gappy.values())
        table.note(f"missing readings that are interpolated: {missing - left:,} of {missing:,}")
    if left:
        table.note(f"missing readings whose times are left out: {left:,}")
    return columns | gappy


def _interpolated(values: Floats, longest: int) -> Floats:
    """Runs of up to `longest` missing values between two readings are filled along a line."""
    known, missing = np.flatnonzero(~np.isnan(values)), np.flatnonzero(np.isnan(values))
    after = np.searchsorted(known, missing)
    inside = (after > 0) & (after < len(known))
    missing, after = missing[inside], after[inside]
    short = missing[known[after] - known[after - 1] <= longest + 1]
    filled = values.copy()
    if len(short):
        filled[short] = np.interp(short, known, values[known])
    return filled


def _check_step(name: str, values: Floats, step: int, locate: Locator) -> None:
    """An hour's energy among quarter hours would be read as four times its power."""
    known = np.flatnonzero(~np.isnan(values))
    apart = np.diff(known)
    changes = np.flatnonzero(np.diff(apart, prepend=0, append=0))
    for start in changes[:-1][np.diff(changes) >= _EVEN_RUN].tolist():
        if apart[start] > 1:
            flaw = (
                f"column {quoted(name)} has a step of {duration(step * int(apart[start]))} from "
                f"here, but the table's is {duration(step)}; a file must have one step"
            )
            raise InvalidInputError.of(locate(int(known[start]), flaw))
