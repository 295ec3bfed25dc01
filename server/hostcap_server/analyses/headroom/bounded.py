"""Headroom from a network's proven bounds, which cost far less than its power flow.

A figure is given only where upper bounds show that it holds, and a lower bound that a size
`PRECISION` larger does not. Whatever the bounds leave open is left to the plain search.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hostcap import size_limits
from hostcap.risk import LimitKind, Model
from hostcap.study import Floats
from hostcap_server.analyses.headroom.figures import PRECISION, Edge, Figures
from hostcap_server.analyses.headroom.judge import NO_LIMITS, Baseline, Judge, Question
from hostcap_server.analyses.headroom.lockstep import Result, Search, run, together
from hostcap_server.evaluation.evaluator import SAMPLE_SIZE, Evaluation
from hostcap_server.evaluation.plant_bounds import PlantBounds
from hostcap_server.kernels.arrays import Flags, Indices
from hostcap_server.kernels.threads import Job
from hostcap_server.models import TRAITS
from hostcap_server.search.problem import Problem
from hostcap_server.search.segments import MOST_STEPS, STEP

# An excess nearer 0 than this proves nothing, since the base case's power flow is not exact.
_ROUNDING = 1e-8
_MOST_TRIES = 40
_MOST_PROOFS = 8
# The sample's root is sought to this share of itself.
_ROUGH = 0.005
# After a step of less than this share, the next is likely to land within `PRECISION`.
_SHORT_STEP = 0.015
# Up to this many limits are cheaper to watch than to screen.
_FEW = 6
# Buses × limits in one batch, which bounds the memory.
_BATCH_SIZE = 1_000_000
_MOST_BUSES = 512


class _Open(Exception):  # noqa: N818  (it is no error)
    """The bounds do not settle it."""


@dataclass(frozen=True, slots=True)
class _Aim:
    """A limit's excess at a size near its edge, and how the excess and the VaR move there."""

    limit: int
    mw: float
    excess: float
    slope: float
    pace: float

    @property
    def root(self) -> float:
        return min(max(self.mw - self.excess / self.slope, self.mw / 4), 4 * self.mw)

    def moved(self, mw: float, excess: float, pace: float) -> "_Aim":
        secant = (excess - self.excess) / (mw - self.mw) if mw != self.mw else 0.0
        return _Aim(self.limit, mw, excess, secant if secant > 0 else self.slope, pace)


class BoundedSearch:
    """What the searches at all buses share. `base` must have every scenario solved."""

    def __init__(
        self,
        job: Job,
        problem: Problem,
        model: Model,
        base: Evaluation,
        bounds: PlantBounds,
        sought: Collection[LimitKind],
    ) -> None:
        self.limits, self.sought, scenarios = problem.limits, sought, problem.network.scenarios
        self.is_convex, self.most_watched = TRAITS[model].convex, base.evaluator.rows_per_scan
        usable = bounds.covered & _holding(base)
        self.kinds = {kind: own for kind, own in self.limits.by_kind.items() if usable[own].all()}
        self.has_all_kinds = bool(usable.all())
        sample = scenarios.sample(max(SAMPLE_SIZE, len(scenarios) // 32))
        baseline, rough = Baseline.of(job, base, sample)
        self.true = self.convex = Judge(job, base.evaluator, bounds, baseline)
        self.rough = Judge(job, base.evaluator, bounds, baseline, (sample, rough))
        # The limits that hold at every smaller size, if they hold at one under the convex model.
        self.convex_from_zero = np.zeros(len(self.limits), np.bool_)
        if not self.is_convex and problem.applies(inner := TRAITS[model].inner):
            evaluator = problem.evaluator(inner)
            self.convex = Judge(job, evaluator, bounds, baseline)
            self.convex_from_zero = _holding(evaluator.evaluate(job, base.capacity_mw))

    def settle(self, buses: Sequence[int]) -> Iterator[Figures]:
        """Each bus's figures, as far as the bounds settle them."""
        most = min(_BATCH_SIZE // max(len(self.limits), 1) + 1, _MOST_BUSES)
        for batch in np.array_split(buses, -(-len(buses) // most)):
            yield from run(together(_Bus(self, bus).settle() for bus in batch.tolist()))


def _holding(evaluation: Evaluation) -> Flags:
    return ~np.isin(evaluation.evaluator.limits.all, evaluation.above(0.0))


def _unless_open(search: Search[Result]) -> Search[Result | None]:
    try:
        return (yield from search)
    except _Open:
        return None


class _Bus:
    """The search at one bus."""

    def __init__(self, shared: BoundedSearch, bus: int) -> None:
        self._shared, self._bus = shared, bus
        # By judge and size: the least upper bound on each limit's excess, and whether it is close.
        self._known: dict[tuple[Judge, float], tuple[Floats, Flags]] = {}
        self._pace: dict[float, float] = {}
        self._unreached: dict[LimitKind, float] = {}

    def settle(self) -> Search[Figures]:
        edges = yield from self._edges()
        figures, kinds = Figures(), self._shared.kinds
        unreached = {kind: mw for kind, mw in self._unreached.items() if mw}
        checks = (self._holds_throughout(mw, kinds[kind]) for kind, mw in unreached.items())
        held = yield from together([*map(_unless_open, checks), self._confirm(edges, figures)])
        for (kind, mw), holds in zip(unreached.items(), held, strict=False):
            if holds:
                figures.holds_up_to[kind] = mw
        return figures

    def _holds_throughout(self, mw: float, focus: Indices) -> Search[bool]:
        holds = yield from self._holds(self._shared.true, mw, focus)
        return holds and (yield from self._holds_up_to(mw, focus))

    def _edges(self) -> Search[dict[LimitKind, Edge]]:
        """For each kind that the bounds settle, a size at which it holds and then stops to."""
        shared = self._shared
        sought = [kind for kind in shared.sought if kind in shared.kinds]
        others = [kind for kind in shared.kinds if kind not in sought]
        found = yield from together(_unless_open(self._aim(kind)) for kind in sought)
        aims = {kind: aim for kind, aim in zip(sought, found, strict=True) if aim}
        order = sorted(aims, key=lambda kind: aims[kind].root)
        # The least figure must keep all limits and the largest the unsought ones: one pass serves.
        also = dict.fromkeys(order[-1:], self._limits_of(others))
        also |= dict.fromkeys(order[:1] if shared.has_all_kinds else (), shared.limits.all)
        proofs = yield from together(
            _unless_open(self._edge(shared.kinds[kind], aims[kind], also.get(kind, NO_LIMITS)))
            for kind in order
        )
        edges = {kind: edge for kind, edge in zip(order, proofs, strict=True) if edge}
        if edges and len(edges) < len(shared.sought):
            return edges
        # With no other edge, the first of the unsought kinds to end is the headroom.
        sizes = [edge.mw for edge in edges.values()] or [
            mw for mw in self._unreached.values() if mw
        ]
        if not sizes:
            return edges
        proofs = yield from together(
            _unless_open(self._edge_up_to(shared.kinds[kind], max(sizes))) for kind in others
        )
        more = {kind: edge for kind, edge in zip(others, proofs, strict=True) if edge}
        if edges:
            return edges | more
        ends = [kind for kind, edge in more.items() if edge.limit is not None]
        return {kind: more[kind] for kind in sorted(ends, key=lambda kind: more[kind].mw)[:1]}

    def _confirm(self, edges: dict[LimitKind, Edge], figures: Figures) -> Search[None]:
        """Add those that no smaller size breaks, and the least if all limits hold up to it."""
        shared = self._shared
        # By size, the limits that are said to hold up to it.
        claims: dict[float, list[LimitKind]] = {}
        for kind, edge in edges.items():
            claims.setdefault(edge.mw, []).append(kind)
        ends = [edge for edge in edges.values() if edge.limit is not None]
        least = min(ends, key=lambda edge: edge.mw, default=None) if shared.has_all_kinds else None
        checks = [self._holds_up_to(mw, self._limits_of(kinds)) for mw, kinds in claims.items()]
        if least is not None:
            checks.append(self._holds_up_to(least.mw, self._limits_of(shared.kinds.keys() - edges)))
            checks.append(self._holds(shared.true, least.mw, shared.limits.all))
        held = yield from together(map(_unless_open, checks))
        for kinds, holds in zip(claims.values(), held, strict=False):
            for kind in kinds if holds else ():
                figures.alone[kind] = None if edges[kind].limit is None else edges[kind].mw
        figures.overall = least if all(held) else None

    def _limits_of(self, kinds: Collection[LimitKind]) -> Indices:
        own = self._shared.kinds
        return np.concatenate([NO_LIMITS, *(own[kind] for kind in own if kind in kinds)])

    def _aim(self, kind: LimitKind) -> Search[_Aim]:
        """The limit that ends first on the sample, and its true excess about there."""
        rough, low, high, mw, pace = self._shared.rough, 0.0, np.inf, 1.0, 0.5
        focus = self._shared.kinds[kind]
        aim: _Aim | None = None
        for _ in range(_MOST_TRIES):
            [answer] = yield [Question(rough, self._bus, mw, screened=focus, pace=pace)]
            if answer is not None and answer.screened.max() > 0:
                limit = int(focus[answer.screened.argmax()])
                if aim is not None and limit == aim.limit:
                    break
                rival = yield from self._rough_root(limit, mw)
                if aim is not None and rival.root >= mw:
                    break
                aim, mw, pace = rival, rival.root * (1 - _ROUGH), rival.pace
            elif aim is not None:
                break
            else:
                low, high = (low, mw) if answer is None else (mw, high)
                mw = 5 * low if high == np.inf else (low * high) ** 0.5 or high / 5
                if high < 1.1 * low or low > size_limits.CAPACITY_MW:
                    break
        if aim is None:
            # A little less, since the sample may lack the scenario that collapses first.
            self._unreached[kind] = 0.9 * min(low, size_limits.CAPACITY_MW)
            raise _Open
        mw = aim.root
        excess, pace = yield from self._excess(self._shared.true, mw, aim.limit)
        return _Aim(aim.limit, mw, excess, aim.slope, pace)

    def _rough_root(self, limit: int, mw: float) -> Search[_Aim]:
        """Where one limit ends on the sample, by secants that are kept within a bracket."""
        rough, low, high = self._shared.rough, 0.0, np.inf
        aim = _Aim(limit, 0.0, float(rough.base_excess[limit]), 1e-9, 0.5)
        for _ in range(_MOST_TRIES):
            found = yield from _unless_open(self._excess(rough, mw, limit))
            low, high = (mw, high) if found and found[0] <= 0 else (low, mw)
            if found:
                is_near, aim = abs(mw - aim.mw) < 10 * _ROUGH * mw, aim.moved(mw, *found)
                if is_near and abs(aim.root - mw) < _ROUGH * mw:
                    return aim
            if high < (1 + _ROUGH / 10) * low or low > size_limits.CAPACITY_MW:
                break
            # A little past the root, so that the last two points give a good slope.
            mw = aim.root * (1 + np.sign(aim.root - aim.mw) * _ROUGH / 4)
            mw = mw if low < mw < high else min((low + high) / 2, 4 * (low or high))
        raise _Open

    def _edge(self, focus: Indices, aim: _Aim, also: Indices) -> Search[Edge]:
        """Close in on all scenarios. The limits in `also` are screened at the same size."""
        judge = self._shared.true
        for _ in range(_MOST_PROOFS):
            if abs(aim.root - aim.mw) > _SHORT_STEP * aim.mw:
                mw = aim.root
                aim = aim.moved(mw, *(yield from self._excess(judge, mw, aim.limit)))
                continue
            mw, watched = aim.root / (1 + PRECISION / 2), np.array([aim.limit])
            if mw > size_limits.CAPACITY_MW:
                break
            self._pace[mw] = aim.pace
            _, fails_beyond = yield from together(
                [
                    self._learn(judge, mw, watched, np.union1d(focus, also)),
                    self._fails(mw * (1 + PRECISION), aim.limit),
                ]
            )
            excess = float(self._known[judge, mw][0][aim.limit])
            if excess > -_ROUNDING or not fails_beyond:
                aim = aim.moved(mw, excess, aim.pace)
            elif (limit := (yield from self._failing(judge, mw, focus))) is None:
                return Edge(float(mw), aim.limit)
            else:
                aim = yield from self._aim_at(limit, mw)
        raise _Open

    def _edge_up_to(self, focus: Indices, horizon: float) -> Search[Edge]:
        limit = yield from self._failing(self._shared.true, horizon, focus)
        if limit is None:
            return Edge(horizon, None)
        return (yield from self._edge(focus, (yield from self._aim_at(limit, horizon)), NO_LIMITS))

    def _aim_at(self, limit: int, mw: float) -> Search[_Aim]:
        """For a limit that was just found to fail at this size."""
        excess = float(self._known[self._shared.true, mw][0][limit])
        return replace((yield from self._rough_root(limit, mw)), mw=mw, excess=excess)

    def _holds_up_to(self, mw: float, focus: Indices) -> Search[bool]:
        """Whether limits that hold at 0 and at this size hold between, as `first_failure` asks."""
        shared, done = self._shared, 0
        while len(focus) and done < MOST_STEPS and not shared.is_convex:
            last = min(2 * done + 1, MOST_STEPS)
            sizes = (mw / STEP ** np.arange(max(done, 1), last + 1)).tolist()
            self._pace |= dict.fromkeys(sizes, self._pace.get(mw, 0.5))
            may_leave = focus[shared.convex_from_zero[focus]]
            steps = [self._holds(shared.true, each, focus) for each in sizes[:-1]]
            last_step = self._learn(shared.convex, sizes[-1], NO_LIMITS, may_leave)
            if not all((yield from together([*steps, last_step]))):
                return False
            focus = focus[
                ~np.isin(focus, may_leave) | self._in_doubt(shared.convex, sizes[-1])[focus]
            ]
            done = last
        return True

    def _holds(self, judge: Judge, mw: float, focus: Indices) -> Search[bool]:
        return (yield from self._failing(judge, mw, focus)) is None

    def _fails(self, mw: float, limit: int) -> Search[bool]:
        return (yield from self._excess(self._shared.true, mw, limit, side=-1.0))[0] > _ROUNDING

    def _failing(self, judge: Judge, mw: float, focus: Indices) -> Search[int | None]:
        """A limit whose close upper bound does not hold; None if all are proven to."""
        upper, is_close = self._bounds_at(judge, mw)
        yield from self._learn(judge, mw, NO_LIMITS, focus[upper[focus] == np.inf])
        most = 4 * _FEW
        while len(doubtful := focus[self._in_doubt(judge, mw)[focus]]):
            doubtful = doubtful[np.lexsort((-upper[doubtful], ~is_close[doubtful]))]
            if is_close[doubtful[0]]:
                return int(doubtful[0])
            yield from self._learn(judge, mw, doubtful[: min(most, self._shared.most_watched)])
            most *= 8
        return None

    def _in_doubt(self, judge: Judge, mw: float) -> Flags:
        return ~(self._bounds_at(judge, mw)[0] <= -_ROUNDING)

    def _bounds_at(self, judge: Judge, mw: float) -> tuple[Floats, Flags]:
        if (judge, mw) not in self._known:
            count = len(self._shared.limits)
            self._known[judge, mw] = np.full(count, np.inf), np.zeros(count, np.bool_)
        return self._known[judge, mw]

    def _learn(
        self, judge: Judge, mw: float, watched: Indices, screened: Indices = NO_LIMITS
    ) -> Search[bool]:
        """Get upper bounds. It returns true, or raises."""
        if len(screened) <= _FEW:
            watched, screened = np.union1d(watched, screened), NO_LIMITS
        if len(watched) or len(screened):
            pace = self._pace.get(mw, 0.5)
            [answer] = yield [Question(judge, self._bus, mw, watched, screened, pace=pace)]
            if answer is None:
                raise _Open
            upper, is_close = self._bounds_at(judge, mw)
            upper[screened] = np.fmin(upper[screened], answer.screened)
            upper[watched], is_close[watched] = answer.watched, True
        return True

    def _excess(
        self, judge: Judge, mw: float, limit: int, side: float = 0.0
    ) -> Search[tuple[float, float]]:
        """A guess of one limit's excess, or a bound on it; and its pace."""
        [answer] = yield [Question(judge, self._bus, mw, np.array([limit]), side=side)]
        if answer is None:
            raise _Open
        return float(answer.watched[0]), float(answer.pace[0])
