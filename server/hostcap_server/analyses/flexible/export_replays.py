"""An export table where controls remember earlier exports: fitted to whole years in row order.

Cells are lowered until every replay holds. A failure does not tell which earlier hour moved a tap,
so that takes too much from some cells, and they are then raised again one by one.
"""

from dataclasses import replace

import numpy as np

from hostcap.study import Floats
from hostcap_server.analyses.flexible.export_table import Table, rounded_down
from hostcap_server.analyses.flexible.factors import FREE, UNSOLVED, largest_factors
from hostcap_server.analyses.flexible.gauge import Gauge
from hostcap_server.kernels.arrays import Indices

# Beside a steady export, plants of these sizes are replayed, as multiples of the usual plant's.
_REPLAYED_SIZES = (1e6, 2.0, 1.0, 0.5)
# A cell is done when this many times as much fails.
_STEP = 1.01
# What the hours before a failure keep the first time. It is squared each time that it comes back.
_FIRST_CUT = 0.95
_MOST_DOUBLINGS, _MOST_LOWERINGS, _MOST_RAISES = 20, 200, 200


def fit_to_replays(table: Table, plant_mw: float | None) -> float:
    """Change a table that has grown. It gives the plant's size, which was replayed too."""
    grown_mw = table.mw.copy()
    _Replays(table, [None]).lower()
    usual = table.usual_plant_mw()
    sizes = [None, *(usual * each for each in _REPLAYED_SIZES), *filter(None, [plant_mw])]
    replays = _Replays(table, sizes)
    replays.lower()
    replays.raise_again(grown_mw)
    # Months were raised side by side, and the end of one may reach into the next.
    replays.lower()
    return usual if plant_mw is None else plant_mw


class _Replays:
    """`sizes` are those of solar plants that the table clips, or None for a steady export."""

    def __init__(self, table: Table, sizes: list[float | None]) -> None:
        self._table, self._sizes = table, sizes
        self._groups, self._free = np.arange(len(table.mw)), np.flatnonzero(~table.blocked)
        self._month, self._hour = np.divmod(table.cells, 24)

    def lower(self) -> None:
        failures = np.zeros(len(self._groups), np.int64)
        for _ in range(_MOST_LOWERINGS):
            if not sum(self._lower_for(size, failures) for size in self._sizes):
                return
        raise ArithmeticError("the export limits and the controls did not settle")

    def raise_again(self, most_mw: Floats) -> None:
        """Try one cell of each month at a time, until every cell fails a step above its value."""
        table, top = self._table, self._ceilings(most_mw)
        aim, high = np.where(top >= self._stepped(most_mw), top, 0.0), np.full(len(top), np.inf)
        unsure = ~table.blocked
        for _ in range(_MOST_RAISES):
            if not aim.any():  # a pass has ended, and the next tries a step wherever one may hold
                top, step = most_mw, self._stepped(most_mw)
                aim = np.where(unsure & (top >= step), step, 0.0)
                high[:], unsure[:] = np.inf, False
                if not aim.any():
                    return
            waiting = np.flatnonzero(aim)
            tried = waiting[np.unique(self._month[waiting], return_index=True)[1]]
            stops, step = self._try(tried, aim[tried]), self._stepped(most_mw)
            held, failed = tried[stops == FREE], tried[stops != FREE]
            table.mw[held], table.limit[failed] = rounded_down(aim[held]), stops[stops != FREE]
            unsure |= np.isin(self._month, self._month[held])
            high[failed], high[held[aim[held] >= high[held]]] = aim[failed], np.inf
            done = failed[aim[failed] <= step[failed]]
            step, halfway = self._stepped(most_mw), np.minimum((table.mw + high) / 2, top)
            aim[tried] = np.where(top >= step, np.maximum(halfway, step), 0.0)[tried]
            aim[done] = 0.0

    def _stepped(self, most_mw: Floats) -> Floats:
        """Each cell a step higher. One that is nearly 0 takes a step of some size too."""
        return np.maximum(_STEP * self._table.mw, self._table.mw + 1e-3 * most_mw + 1e-6)

    def _gauge(self, size: float | None, mw: Floats) -> Gauge:
        table, gauge = self._table, self._table.gauge
        if size is None:
            return gauge
        used = np.minimum(size * table.sun / np.maximum(table.by_column(mw), 1e-300), 1.0)
        return replace(gauge, output=gauge.output.with_last(used))

    def _lower_for(self, size: float | None, failures: Indices) -> bool:
        """Lower the cells that fail in one replay; false if none does."""
        table, groups = self._table, self._free
        held = self._gauge(size, table.mw).after_run(table.mw)
        found = largest_factors(held, groups, table.mw[groups])
        # What fails even with no export in its own hour comes of the hours before.
        stuck = {place: limit for limit, at in found.uncured.items() for place in at.tolist()}
        lowered = found.factor < table.mw[groups]
        lowered[list(stuck)] = False
        exported = self._exported(size)
        # A plant that is below its cell needs the cell to come down to what it may give.
        kept, own = found.factor[lowered] / table.mw[groups[lowered]], groups[lowered]
        kept *= _FIRST_CUT ** (2 ** failures[own] // 8)  # in case it gains too little each time
        table.mw[own] = rounded_down(kept * exported[own])
        failures[own] = np.minimum(failures[own] + 1, _MOST_DOUBLINGS)
        table.limit[own] = found.limit[lowered]
        for place, limit in stuck.items():
            group = groups[place]
            times = 2 ** int(failures[group])
            earlier = self._exporting_before(group, exported, times)
            cut = rounded_down(_FIRST_CUT**times * exported[earlier])
            table.mw[earlier], table.limit[earlier] = np.minimum(table.mw[earlier], cut), limit
            failures[group] = min(failures[group] + 1, _MOST_DOUBLINGS)
        return bool(lowered.any() or stuck)

    def _exported(self, size: float | None) -> Floats:
        """By group, the most that a replay exports."""
        table = self._table
        if size is None:
            return table.mw.copy()
        return np.minimum(table.mw, size * table.highest_by_group(table.sun))

    def _exporting_before(self, group: int, exported: Floats, count: int) -> Indices:
        """The last cells before one that export: its month's, and then those of earlier months."""
        hours_back = (self._hour[group] - 1 - self._hour) % 24
        order = np.lexsort((hours_back, (self._month[group] - self._month) % 12))
        return order[exported[order] > 0][:count]

    def _ceilings(self, most_mw: Floats) -> Floats:
        """About what each cell's own hours allow, with the controls as they stand now."""
        table, groups, top = self._table, self._free, most_mw.copy()
        for size in self._sizes:
            starts = self._gauge(size, table.mw).after_run(table.mw).network
            found = largest_factors(
                replace(self._gauge(size, top), network=starts), groups, top[groups]
            )
            top[groups] = np.maximum(found.factor, table.mw[groups])
        return top

    def _try(self, groups: Indices, raised_mw: Floats) -> Indices:
        """For cells of different months, a limit that the month then passes, or FREE."""
        mw, stops = self._table.mw.copy(), np.full(12, FREE)
        mw[groups] = raised_mw
        for size in self._sizes:
            gauge = self._gauge(size, mw)
            passed, may_fail = gauge.failures(mw, self._groups)
            if may_fail[self._free].any():
                excess = gauge.excess(passed, mw, self._groups)[:, self._free]
                limits, failing = np.append(passed, UNSOLVED), (excess > 0).any(axis=0)
                stops[self._month[self._free[failing]]] = limits[excess.argmax(axis=0)[failing]]
            if (stops[self._month[groups]] != FREE).all():
                break
        return np.asarray(stops[self._month[groups]])
