"""The scenarios' times: the month and hour that each falls in, and how long they last."""

import numpy as np
from numpy.typing import NDArray

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices

# A cell is one hour of the day in one month: 24 · month + hour, both from 0.
CELLS = 12 * 24
Times = NDArray[np.datetime64]


def cells_of(times: Times) -> Indices:
    month, hour = (times.astype(f"datetime64[{unit}]").astype(np.int64) for unit in "Mh")
    return month % 12 * 24 + hour % 24


def sums_by_cell(times: Times | None, values: Floats) -> Floats:
    """The values' sums as 12 × 24, with NaN where no time falls."""
    sums = np.full(CELLS, np.nan)
    if times is not None:
        cells = cells_of(times)
        sums[cells] = np.bincount(cells, values, CELLS)[cells]
    return sums.reshape(12, 24)
