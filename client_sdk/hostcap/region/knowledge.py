"""A hull and cuts together: the paper's Algorithm 1, short of the solver."""

from collections.abc import Sequence

import numpy as np

from hostcap.checks import Check, Checks, CheckSource
from hostcap.region.hull import Hull, Indices, Mixture, lift
from hostcap.results import Cut
from hostcap.risk import Verdict
from hostcap.study import Floats

IN_HULL = Check(Verdict.ACCEPTABLE, CheckSource.INNER_HULL)
NOT_DECIDED = Check(Verdict.UNDECIDED, None)
_CHUNK_VALUES = 2**17


class Cuts:
    """Cuts that never change, each with the check that it gives."""

    def __init__(self, cuts: Sequence[Cut], sites: int) -> None:
        self.cuts = tuple(cuts)
        self.normals = np.reshape([cut.coefficients for cut in cuts], (len(cuts), sites))
        self.bounds = np.array([cut.bound_mw for cut in cuts], np.float64)
        self.checks = [Check(Verdict.UNACCEPTABLE, CheckSource.OUTER_CUT, c.limit, c) for c in cuts]

    def rejection(self, point: Floats) -> Check | None:
        """The check of the cut that the point is furthest beyond, if there is one."""
        if not self.cuts:
            return None
        beyond = self.normals @ point - self.bounds
        deepest = beyond.argmax()
        return self.checks[deepest] if beyond[deepest] > 0 else None

    def deepest(self, points: Floats) -> Indices:
        """For each point, the cut that it is furthest beyond, or −1."""
        found = np.full(len(points), -1)
        step = max(1, _CHUNK_VALUES // max(len(self.cuts), 1))
        for start in range(0, len(points) if self.cuts else 0, step):
            beyond = points[start : start + step] @ self.normals.T - self.bounds
            deepest = beyond.argmax(axis=1)
            found[start : start + step] = np.where(
                beyond[np.arange(len(beyond)), deepest] > 0, deepest, -1
            )
        return found


class Knowledge:
    """What decides a setting's checks at one moment. It never changes, so threads share it.

    `points` holds the bytes of configurations that are acceptable, but no proof of any other.
    """

    def __init__(self, hull: Hull, cuts: Cuts, points: frozenset[bytes] = frozenset()) -> None:
        self.hull, self.cuts, self.points = hull, cuts, points

    def recall(self, point: Floats, with_weights: bool) -> Check | None:
        """The answer, if it takes no linear program."""
        if (rejection := self.cuts.rejection(point)) is not None:
            return rejection
        if point.tobytes() in self.points:
            return _accepted(Mixture(np.ones(1), point[None]), with_weights)
        return _accepted(self.hull.recall(lift(point)), with_weights)

    def decide(self, point: Floats, with_weights: bool) -> Check | None:
        known = self.recall(point, with_weights)
        return _accepted(self.hull.find(lift(point)), with_weights) if known is None else known


class Batch:
    """Rows that are decided bit by bit, as more becomes known."""

    def __init__(self, points: Floats, with_weights: bool) -> None:
        self.points, self.with_weights = points, with_weights
        self._results: dict[Check, int] = {NOT_DECIDED: 0}
        self._result_of_row = np.zeros(len(points), np.intp)
        self._lifted = lift(points)

    def open_rows(self, first: int) -> Indices:
        return first + np.flatnonzero(self._result_of_row[first:] == 0)

    def answer(self, rows: int | Indices, check: Check) -> None:
        self._result_of_row[rows] = self._results.setdefault(check, len(self._results))

    def recall(self, knowledge: Knowledge, first: int) -> None:
        """Answer the rows from `first` on that the cuts and the known simplices decide."""
        rows, cuts = self.open_rows(first), knowledge.cuts
        deepest = cuts.deepest(self.points[rows])
        used, position = np.unique(deepest[deepest >= 0], return_inverse=True)
        results = [self._results.setdefault(cuts.checks[cut], len(self._results)) for cut in used]
        self._result_of_row[rows[deepest >= 0]] = np.array(results, np.intp)[position]
        if not self.with_weights:
            rows = rows[deepest < 0]
            self.answer(rows[knowledge.hull.recall_many(self._lifted[rows])], IN_HULL)

    def decide(self, knowledge: Knowledge, rows: Indices, *, stop_at_miss: bool) -> int | None:
        """Answer these rows one by one. Returns the first that the knowledge does not decide."""
        missed = None
        for row in rows.tolist():
            if (check := knowledge.decide(self.points[row], self.with_weights)) is not None:
                self.answer(row, check)
            elif missed is None:
                missed = row
                if stop_at_miss:
                    break
        return missed

    def table(self) -> tuple[list[Check], Indices]:
        """The distinct results, and each row's among them. A row still open is undecided."""
        return list(self._results), self._result_of_row

    def checks(self) -> Checks:
        return Checks(*self.table())


def decide_all(knowledge: Knowledge, points: Floats, with_weights: bool = False) -> Checks:
    batch = Batch(points, with_weights)
    first, turn = 0, 32
    while first < len(points):
        # The simplices met in one turn settle many of the later rows at once.
        batch.recall(knowledge, first)
        rows = batch.open_rows(first)[:turn]
        batch.decide(knowledge, rows, stop_at_miss=False)
        first, turn = int(rows[-1]) + 1 if len(rows) else len(points), 2 * turn
    return batch.checks()


def _accepted(mixture: Mixture | None, with_weights: bool) -> Check | None:
    if mixture is None or not with_weights:
        return None if mixture is None else IN_HULL
    used = mixture.weights > 0
    return Check(
        Verdict.ACCEPTABLE,
        CheckSource.INNER_HULL,
        weights=mixture.weights[used],
        vertices=mixture.vertices[used],
    )
