"""The paper's Algorithm 1: the cuts, then the inner side, then the solver, whose answer is kept.

The event loop does only what takes microseconds. Linear programs and the store have threads, and
learning has threads apart from those, so that no miss can hold up a hit.
"""

import asyncio
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from hostcap.checks import Check, CheckSource
from hostcap.errors import OverloadedError, StorageError, UnavailableError
from hostcap.region.batch import Batch
from hostcap.region.hull import lift
from hostcap.region.knowledge import IN_BOX, IN_HULL, NOT_DECIDED, Knowledge
from hostcap.study import Floats
from hostcap_server.certifier.budget import Tool
from hostcap_server.certifier.learner import Learner, Waiting
from hostcap_server.certifier.regions import Regions
from hostcap_server.certifier.shared_work import SharedWork
from hostcap_server.certifier.solver_link import SolverLink
from hostcap_server.certifier.view import View

# Further misses wait, and often find their answer in what these teach.
_CONCURRENT_SOLVES = 16
_MOST_WAITING_MISSES = 2048
_REFRESH_SECONDS = 1.0
_MOST_KEPT_FRESH = 100
_MOST_VALUES_ON_THE_LOOP = 20_000
_ROWS_PER_TURN = 256
# After this many misses in a row that were not acceptable, a batch turns to bisection.
_MOST_FAR_FAILURES = 2


class Checker:
    def __init__(self, regions: Regions, solver: SolverLink) -> None:
        self.regions, self.solver, self.learner = regions, solver, Learner(regions, solver)
        self._shared = SharedWork()
        self._solves = asyncio.Semaphore(_CONCURRENT_SOLVES)
        self.waiting_misses = 0

    async def check(self, view: View, point: Floats, cache_only: bool, with_weights: bool) -> Check:
        knowledge = view.knowledge
        check = knowledge.recall(point, with_weights)
        if check is None and _is_worth_a_program(view, knowledge, point):
            check = await asyncio.to_thread(_search_hull, view, knowledge, point, with_weights)
        if check is None and not cache_only:
            return await self._miss(view, knowledge, point, with_weights, Waiting())
        if check is None:
            guessable = knowledge.memory.solved
            return await asyncio.to_thread(knowledge.undecided, point) if guessable else NOT_DECIDED
        if not cache_only:
            _note_hits(view, [(check, 1)])
        return check

    async def check_batch(self, view: View, batch: Batch, cache_only: bool) -> View:
        """Answer the rows, so that each miss helps with the rest.

        With many sites the largest goes first, as its box or its cuts settle the most. With few,
        a ray reaches the boundary from any row, and the largest would all point the same way.

        Returns the view, which by then knows its model if the solver was asked.
        """
        untried, failures = np.ones(len(batch.points), np.bool_), 0
        while True:
            knowledge = view.knowledge
            if batch.points.size <= _MOST_VALUES_ON_THE_LOOP:
                batch.recall(knowledge)
            else:
                await asyncio.to_thread(batch.recall, knowledge)
            rows = batch.open_rows()
            if not len(rows := rows[untried[rows]]):
                break
            if not view.inner.has_few_sites:
                rows = batch.largest_first(rows)
                rows = rows[len(rows) // 2 :] if failures >= _MOST_FAR_FAILURES else rows
            turn = rows[:_ROWS_PER_TURN]
            decide = partial(decide_within_budget, view, knowledge)
            missed = await asyncio.to_thread(
                batch.decide, decide, turn, stop_at_miss=not cache_only
            )
            if missed is None:
                untried[turn] = False
                continue
            _note_hits(view, batch.newly_answered())
            point, waiting = batch.points[missed], _waiting_on(batch, missed)
            check = await self._miss(view, knowledge, point, batch.with_weights, waiting)
            batch.answer(missed, check)
            failures = 0 if check.acceptable else failures + 1
            view = await self.regions.settled(view)
        if cache_only and knowledge.memory.solved:
            await asyncio.to_thread(batch.guess, knowledge)
        elif not cache_only:
            _note_hits(view, batch.newly_answered())
        return view

    async def keep_fresh(self) -> None:
        """Take in what other certifiers have stored, for the regions in recent use."""
        for region in list(self.regions)[-_MOST_KEPT_FRESH:]:
            if time.monotonic() - region.refreshed > _REFRESH_SECONDS:
                with suppress(StorageError):  # a damaged region must not hold up the others
                    await self.learner.off_loop(region.refresh)
                self.regions.account_for(region, used=False)

    async def _miss(
        self, view: View, tried: Knowledge, point: Floats, with_weights: bool, waiting: Waiting
    ) -> Check:
        if self.waiting_misses >= _MOST_WAITING_MISSES:
            raise OverloadedError("too many checks are waiting for the solver", retry_seconds=1)
        self.waiting_misses += 1
        try:
            check = await self._shared.run(
                (view.home, view.model, view.conic, point.tobytes()),
                partial(self._solve, view, tried, point, waiting),
            )
        finally:
            self.waiting_misses -= 1
        return (
            check if with_weights or check.weights is None else Check(check.verdict, check.source)
        )

    async def _solve(self, view: View, tried: Knowledge, point: Floats, waiting: Waiting) -> Check:
        def look_again() -> Check | None:
            for region in view.regions:
                region.refresh()
            knowledge = view.knowledge
            if knowledge.hull is tried.hull:
                return knowledge.recall(point, with_weights=True)
            return decide_within_budget(view, knowledge, point, with_weights=True)

        async with self._solves:
            try:
                view = await self.regions.settled(view)
                known = await self.learner.off_loop(look_again)
                if known is None and self.learner.groundwork_is_due(view, waiting.count):
                    await self.learner.lay_groundwork(view)
                    view = await self.regions.settled(view)
                    known = await self.learner.off_loop(look_again)
                self.regions.account_for(view.inner)
                return await self.learner.ask(view, point, waiting) if known is None else known
            except UnavailableError:
                # A program that was not worth its time beside the solver is worth it without.
                known = await asyncio.to_thread(view.knowledge.search_hull, point, True)
                if known is None:
                    raise
                return known


def decide_within_budget(
    view: View, knowledge: Knowledge, point: Floats, with_weights: bool
) -> Check | None:
    """As `Knowledge.decide`, but without a linear program that the budget does not allow."""
    check = knowledge.recall(point, with_weights)
    if check is None and _is_worth_a_program(view, knowledge, point):
        return _search_hull(view, knowledge, point, with_weights)
    return check


def _is_worth_a_program(view: View, knowledge: Knowledge, point: Floats) -> bool:
    # With few sites a program costs less than the quickest call to the solver.
    affordable = view.inner.has_few_sites or view.home.budget.allows(Tool.HULL_PROGRAM)
    return affordable and knowledge.hull.may_hold(lift(point))


def _search_hull(
    view: View, knowledge: Knowledge, point: Floats, with_weights: bool
) -> Check | None:
    started = time.thread_time()
    check = knowledge.search_hull(point, with_weights)
    view.home.budget.charge(Tool.HULL_PROGRAM, time.thread_time() - started)
    view.home.budget.note_hits(Tool.HULL_PROGRAM, check is not None)
    return check


def _note_hits(view: View, answers: Iterable[tuple[Check, int]]) -> None:
    """Pay the tools that saved these checks from the solver. Each comes with its count."""
    budget = view.home.budget
    for check, count in answers:
        if view.inner.has_few_sites:
            budget.note_hits(Tool.RAY, count * (check.source is not CheckSource.SOLVER))
        elif check is IN_HULL or check is IN_BOX:
            budget.note_hits(Tool.RAY if check is IN_HULL else Tool.BOX, count)


def _waiting_on(batch: Batch, row: int) -> Waiting:
    point, others = batch.points[row], batch.open_rows()
    # One site alone rules out most of the rows that are not below.
    site = point.argmin()
    below = batch.points[others[batch.points[others, site] <= point[site]]]
    below = below[(below <= point).all(axis=1)]
    return Waiting(len(others) - 1, len(below) - 1, below.min(axis=0) if len(below) > 1 else None)
