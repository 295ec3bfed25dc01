"""The paper's Algorithm 1: the cuts, then the hull, then the solver, whose answer is kept.

The event loop does only what takes microseconds. Linear programs and the store have threads, and
learning has threads apart from those, so that no miss can hold up a hit.
"""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

from hostcap.checks import Check, CheckSource
from hostcap.errors import OverloadedError, ServerError, StorageError
from hostcap.region.knowledge import NOT_DECIDED, Batch
from hostcap.study import Floats
from hostcap_server.certifier.regions import Regions, View
from hostcap_server.certifier.shared_work import SharedWork
from hostcap_server.certifier.solver_link import SolverLink

Result = TypeVar("Result")

# Further misses wait, and often find their answer in what these teach.
_CONCURRENT_SOLVES = 16
_MOST_WAITING_MISSES = 2048
_REFRESH_SECONDS = 1.0
_MOST_KEPT_FRESH = 100
_MOST_VALUES_ON_THE_LOOP = 20_000
_ROWS_PER_TURN = 256


class Checker:
    def __init__(self, regions: Regions, solver: SolverLink) -> None:
        self.regions, self.solver = regions, solver
        self._shared = SharedWork()
        self._solves = asyncio.Semaphore(_CONCURRENT_SOLVES)
        self._learners = ThreadPoolExecutor(4, "learn")
        self.waiting_misses = 0

    async def check(self, view: View, point: Floats, cache_only: bool, with_weights: bool) -> Check:
        check = view.knowledge.recall(point, with_weights)
        if check is None:
            check = await asyncio.to_thread(view.knowledge.decide, point, with_weights)
        if check is not None or cache_only:
            return NOT_DECIDED if check is None else check
        return await self._miss(view, point, with_weights, 1)

    async def check_batch(self, view: View, batch: Batch, cache_only: bool) -> None:
        """Answer the rows in order, so that each miss helps with those after it."""
        first_open = 0
        while True:
            knowledge = view.knowledge
            if batch.points.size <= _MOST_VALUES_ON_THE_LOOP:
                batch.recall(knowledge, first_open)
            else:
                await asyncio.to_thread(batch.recall, knowledge, first_open)
            rows = batch.open_rows(first_open)
            if not len(rows):
                return
            turn = rows[:_ROWS_PER_TURN]
            missed = await asyncio.to_thread(
                batch.decide, knowledge, turn, stop_at_miss=not cache_only
            )
            if missed is None or cache_only:
                first_open = int(turn[-1]) + 1
                continue
            left = len(batch.open_rows(missed))
            batch.answer(
                missed, await self._miss(view, batch.points[missed], batch.with_weights, left)
            )
            first_open = missed + 1

    async def ask_solver(self, view: View, point: Floats, *, seeding: bool = False) -> Check:
        """The solver's verdict, returned only once what it taught is on disk."""
        region = view.inner
        certificate = await self.solver.certify(view.setting, view.sites, point, view.conic)
        if certificate.engine_version < self.regions.store.oldest_engine:
            raise ServerError("the solver runs an engine that has been retired; upgrade it")
        acceptable = point if certificate.acceptable and view.convex else None
        cuts = certificate.cuts if view.convex else ()
        if view.convex or len(certificate.vertices):
            # A seed's other call was Optimize.
            learn = partial(region.learn, calls=1 + seeding, seeded=seeding)
            await self.off_loop(
                partial(learn, certificate.vertices, cuts, certificate.engine_version, acceptable)
            )
            self.regions.account_for(region)
        limit = certificate.violated_limits[0] if certificate.violated_limits else None
        return Check(
            certificate.verdict,
            CheckSource.SOLVER,
            limit,
            ac_acceptable=certificate.audit.acceptable,
        )

    async def seed(self, view: View) -> None:
        """Learn from the optimum, where the limits that matter most meet."""

        async def optimize() -> None:
            if not view.inner.seeded:
                optimum = await self.solver.optimum(view.setting, view.sites, view.conic)
                start = view.inner.no_solar if optimum is None else optimum
                await self.ask_solver(view, start, seeding=True)

        await self._shared.run(view.inner, optimize)

    async def keep_fresh(self) -> None:
        """Take in what other certifiers have stored, for the regions in recent use."""
        for region in list(self.regions)[-_MOST_KEPT_FRESH:]:
            if time.monotonic() - region.refreshed > _REFRESH_SECONDS:
                with suppress(StorageError):  # a damaged region must not hold up the others
                    await self.off_loop(region.refresh)
                self.regions.account_for(region, used=False)

    async def off_loop(self, work: Callable[[], Result]) -> Result:
        return await asyncio.get_running_loop().run_in_executor(self._learners, work)

    def _seed_is_due(self, view: View, open_checks: int) -> bool:
        # Optimize costs about a miss a site, which a check or two would not win back.
        misses = view.inner.solver_calls + open_checks
        return view.convex and not view.inner.seeded and misses > len(view.sites) + 1

    async def _miss(self, view: View, point: Floats, with_weights: bool, open_checks: int) -> Check:
        def look_again() -> Check | None:
            for region in view.regions:
                region.refresh()
            return view.knowledge.decide(point, with_weights=True)

        async def solve() -> Check:
            async with self._solves:
                known = await self.off_loop(look_again)
                if known is None and self._seed_is_due(view, open_checks):
                    await self.seed(view)
                    known = await self.off_loop(look_again)
                self.regions.account_for(view.inner)
                return await self.ask_solver(view, point) if known is None else known

        if self.waiting_misses >= _MOST_WAITING_MISSES:
            raise OverloadedError("too many checks are waiting for the solver", retry_seconds=1)
        self.waiting_misses += 1
        try:
            check = await self._shared.run(
                (view.inner, view.setting.model, view.conic, point.tobytes()), solve
            )
        finally:
            self.waiting_misses -= 1
        return (
            check if with_weights or check.weights is None else Check(check.verdict, check.source)
        )
