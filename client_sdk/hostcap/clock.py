"""The scenarios' times: the month and hour that each falls in, and how long they last."""

import numpy as np
from numpy.typing import NDArray

from hostcap.study import Floats

# A cell is one hour of the day in one month: 24 · month + hour, both from 0.
CELLS = 12 * 24
Times = NDArray[np.datetime64]


def cells_of(times: Times) -> NDArray[np.int64]:
    month, hour = (times.astype(f"datetime64[{unit}]").astype(np.int64) for unit in "Mh")
    return month % 12 * 24 + hour % 24


def sums_by_cell(times: Times | None, values: Floats) -> Floats:
    """The values' sums as 12 × 24, with NaN where no time falls."""
    sums = np.full(CELLS, np.nan)
    if times is not None:
        cells = cells_of(times)
        sums[cells] = np.bincount(cells, values, CELLS)[cells]
    return sums.reshape(12, 24)


def duration_hours(times: Times | None) -> float | None:
    """How long all the scenarios last, each for the usual step between two times.

    Gaps, such as nights that were left out, count for nothing. None if no step is the usual one.
    """
    if times is None:
        return None
    steps = np.diff(np.unique(times)) / np.timedelta64(1, "h")
    if not len(steps):
        return None
    usual = float(np.median(steps))
    # A meter's clock may be a few seconds off.
    is_regular = (np.abs(steps - usual) <= 0.05 * usual).mean() > 0.5
    return len(times) * usual if is_regular else None
