"""Fewer half-spaces for nearly the same polytope. It only ever shrinks, so it stays proven."""

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.arrays import Indices

# Half-spaces × sites. Each check reads them all.
_MOST_VALUES = 2**18
_FIRST_TOLERANCE = 0.002
# A site that can take no more than this share of a limit's room is charged it in full.
_NEGLIGIBLE = 1e-7
_ROUNDING = 1e-9


def thin(shares: Floats, room: Floats) -> tuple[Indices, Floats, Floats]:
    """Thin the set with `shares @ x <= 1` and `0 <= x <= room`.

    Returns the numbers of the rows that are kept, those rows, and the new room.
    A row that another nearly covers is merged into it, which raises that one a little.
    """
    room = np.minimum(room, 1 / np.maximum(shares.max(axis=0, initial=0.0), 1e-300))
    room[room < 1e-12] = 0.0
    taken = shares * room
    small = taken < _NEGLIGIBLE
    left = 1 - _ROUNDING - (taken * small).sum(axis=1, keepdims=True)
    taken = np.where(small, 0.0, taken) / left
    total = taken.sum(axis=1)
    kept = np.flatnonzero(total > 1)
    kept = kept[np.argsort(-total[kept], kind="stable")]
    rows, tolerance = taken[kept], _FIRST_TOLERANCE
    while True:
        leaders, rows = _merged(rows, tolerance)
        kept, tolerance = kept[leaders], 3 * tolerance
        if rows.size <= _MOST_VALUES:
            return kept, rows / np.where(room > 0, room, 1.0), room


def _merged(rows: Floats, tolerance: float) -> tuple[list[int], Floats]:
    leaders: list[int] = []
    # By site and then leader, so that one site's entries lie together.
    widest, merged = np.empty(rows.shape[::-1]), np.empty(rows.shape)
    for index, row in enumerate(rows):
        site = row.argmax()
        (rivals,) = (widest[site, : len(leaders)] >= row[site]).nonzero()
        covering = rivals[(widest[:, rivals] >= row[:, None]).all(axis=0)]
        if len(covering):
            np.maximum(merged[covering[0]], row, out=merged[covering[0]])
        else:
            widest[:, len(leaders)] = (1 + tolerance) * row + tolerance**2 / len(row)
            merged[len(leaders)] = row
            leaders.append(index)
    return leaders, merged[: len(leaders)]
