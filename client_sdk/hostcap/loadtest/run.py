"""A whole load test: the kinds of call take turns, so that noise falls on all alike."""

import math
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from hostcap.loadtest.sender import Burst, Tally, prepare_process, send
from hostcap.loadtest.traffic import Kind, Traffic

_LONGEST_BURST_SECONDS = 1.0
# What one process makes ready for one burst.
_MOST_CALLS, _MOST_VALUES = 30_000, 10_000_000


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    """`seconds` and `max_calls` are shared by the three kinds; `rate` is in checks a second."""

    seconds: float
    max_calls: int
    processes: int
    concurrency: int
    rate: float | None = None


@dataclass
class Outcome:
    """Of one kind of call."""

    points_per_call: int
    seconds: float = 0.0
    errors: int = 0
    latencies: list[float] = field(default_factory=list)

    @property
    def calls(self) -> int:
        return len(self.latencies) + self.errors

    @property
    def per_second(self) -> float:
        return len(self.latencies) * self.points_per_call / self.seconds if self.seconds else 0.0

    def milliseconds(self, percentile: float) -> float | None:
        return 1e3 * float(np.percentile(self.latencies, percentile)) if self.latencies else None

    def add(self, tallies: list[Tally]) -> None:
        self.seconds += max(tally.seconds for tally in tallies)
        for tally in tallies:
            self.errors += tally.errors
            self.latencies += tally.latencies


def load_test(
    address: str, traffic: Traffic, plan: Plan, on_progress: Callable[[str], None] = lambda _: None
) -> dict[Kind, Outcome]:
    outcomes = {kind: Outcome(traffic.batch_size if kind is Kind.BATCHED else 1) for kind in Kind}
    rounds = math.ceil(plan.seconds / len(Kind) / _LONGEST_BURST_SECONDS)
    seconds, seeds = plan.seconds / len(Kind) / rounds, count()
    context = multiprocessing.get_context("spawn")  # gRPC does not survive a fork
    barrier = context.Barrier(plan.processes)
    with ProcessPoolExecutor(plan.processes, context, prepare_process, (barrier,)) as pool:
        for number in range(rounds):
            for kind, outcome in outcomes.items():
                on_progress(f"Loading, round {number + 1} of {rounds}: {kind}")
                # A fixed rate counts checks, so batches go out that much more rarely.
                rate = plan.rate and plan.rate / outcome.points_per_call / plan.processes
                values = outcome.points_per_call * len(traffic.region.sites)
                calls = min(
                    (plan.max_calls // len(Kind) - outcome.calls) // plan.processes,
                    max(1, min(_MOST_CALLS, _MOST_VALUES // values)),
                    math.ceil(rate * seconds) if rate else _MOST_CALLS,
                )
                if calls > 0:
                    shared = address, traffic, kind, seconds, calls, plan.concurrency, rate
                    bursts = [Burst(*shared, next(seeds)) for _ in range(plan.processes)]
                    outcome.add(list(pool.map(send, bursts)))
    return outcomes
