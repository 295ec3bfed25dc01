"""Many configurations, decided together."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hostcap.checks import Check, Checks
from hostcap.region.hull import Indices, lift
from hostcap.region.knowledge import IN_BOX, IN_HALF_SPACES, IN_HULL, NOT_DECIDED, Knowledge
from hostcap.study import Floats

# Decides one point, with or without weights, as `Knowledge.decide` does.
Decide = Callable[[Floats, bool], Check | None]


class Batch:
    """Rows that are decided bit by bit, as more becomes known."""

    def __init__(self, points: Floats, with_weights: bool) -> None:
        self.points, self.with_weights = points, with_weights
        self._results: dict[Check, int] = {NOT_DECIDED: 0}
        self._result_of_row = np.zeros(len(points), np.intp)
        self._reported = np.zeros(len(points), np.bool_)
        # What the open rows were last held against.
        self._tried: Knowledge | None = None
        self._tiling: object = None

    def open_rows(self) -> Indices:
        return np.flatnonzero(self._result_of_row == 0)

    def largest_first(self, rows: Indices) -> Indices:
        return rows[np.argsort(-self._total_mw[rows], kind="stable")]

    def answer(self, rows: int | Indices, check: Check) -> None:
        if np.size(rows):
            self._result_of_row[rows] = self._results.setdefault(check, len(self._results))

    def recall(self, knowledge: Knowledge) -> None:
        """Answer the rows that matrix products decide. Only what is new to them is tried."""
        cuts, polytopes, hull = knowledge.cuts, knowledge.polytopes, knowledge.hull
        if self._tried is not None:
            cuts, polytopes = cuts.since(self._tried.cuts), polytopes.since(self._tried.polytopes)
        tests = [
            (check, holds)
            for check, holds, has_news in (
                (IN_HALF_SPACES, polytopes.in_sides, polytopes.sided),
                (IN_BOX, polytopes.in_boxes, polytopes.boxes),
                (IN_HULL, lambda at: hull.recall_many(lift(at)), hull.tiling is not self._tiling),
            )
            if has_news and not self.with_weights
        ]
        self._tried, self._tiling = knowledge, hull.tiling
        rows = self.open_rows()
        if cuts.cuts:
            deepest = cuts.deepest(self.points[rows])
            used, position = np.unique(deepest[deepest >= 0], return_inverse=True)
            results = [self._results.setdefault(cuts.checks[at], len(self._results)) for at in used]
            self._result_of_row[rows[deepest >= 0]] = np.array(results, np.intp)[position]
            rows = rows[deepest < 0]
        for check, holds in tests:
            inside = holds(self.points[rows])
            self.answer(rows[inside], check)
            rows = rows[~inside]

    def decide(self, decide: Decide, rows: Indices, *, stop_at_miss: bool) -> int | None:
        """Answer these rows one by one. With `stop_at_miss`, returns the first that stays open."""
        for row in rows.tolist():
            if (check := decide(self.points[row], self.with_weights)) is not None:
                self.answer(row, check)
            elif stop_at_miss:
                return int(row)
        return None

    def guess(self, knowledge: Knowledge) -> None:
        """Give the open rows their estimates, if there are any."""
        rows = self.open_rows()
        for row, check in zip(rows.tolist(), knowledge.guess(self.points[rows]), strict=False):
            self.answer(row, check)

    def newly_answered(self) -> list[tuple[Check, int]]:
        """The results given since this was last asked, each with its number of rows."""
        answered, results = self._result_of_row > 0, list(self._results)
        counts = np.bincount(self._result_of_row[answered & ~self._reported])
        self._reported = answered
        return [(results[at], int(counts[at])) for at in np.flatnonzero(counts)]

    def table(self) -> tuple[list[Check], Indices]:
        """The distinct results, and each row's among them. A row still open is undecided."""
        return list(self._results), self._result_of_row

    def checks(self) -> Checks:
        return Checks(*self.table())

    @cached_property
    def _total_mw(self) -> Floats:
        return np.asarray(self.points.sum(axis=1))


def decide_all(
    knowledge: Knowledge, points: Floats, with_weights: bool = False, decide: Decide | None = None
) -> Batch:
    batch = Batch(points, with_weights)
    first, turn = 0, 32
    while first < len(points):
        # The simplices met in one turn settle many of the later rows at once.
        batch.recall(knowledge)
        rows = batch.open_rows()
        rows = rows[rows >= first][:turn]
        batch.decide(decide or knowledge.decide, rows, stop_at_miss=False)
        first, turn = int(rows[-1]) + 1 if len(rows) else len(points), 2 * turn
    return batch
