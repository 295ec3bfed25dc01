"""Profiles for some scenarios, with more rows, laid out as the sweep takes them."""

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices
from hostcap_server.kernels.compiled import kernel
from hostcap_server.kernels.lanes import LANES


@kernel
def gather(profiles: Floats, columns: Indices, more: Floats) -> Floats:
    """Blocks × profiles × lanes for these columns, with the rows of `more` as further profiles."""
    own = profiles.shape[1]
    gathered = np.empty((-(-len(columns) // LANES), own + len(more), LANES))
    for place in range(len(gathered) * LANES):
        at = min(place, len(columns) - 1)  # spare lanes repeat the last column
        block, source, lane = (
            gathered[place // LANES],
            profiles[columns[at] // LANES],
            place % LANES,
        )
        source_lane = columns[at] % LANES
        for profile in range(own):
            block[profile, lane] = source[profile, source_lane]
        for row in range(len(more)):
            block[own + row, lane] = more[row, at]
    return gathered
