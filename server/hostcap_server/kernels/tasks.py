"""Splitting work into tasks for the threads."""

from itertools import accumulate, pairwise

from hostcap_server.kernels.lanes import LANES

# Nodes × scenarios in one task: a millisecond or two, so that a cancellation is soon noticed.
# The split ignores the number of threads, which therefore cannot change a result.
_TASK_SIZE = 200_000
_LEAST_BLOCKS = 64
# Less work than this is done before a second thread has woken.
_LEAST_TASK_SIZE = 10_000


def split_rows(count: int, length: int) -> list[slice]:
    """Rows of that length, a few to a task."""
    step = max(1, _TASK_SIZE // 4 // length)
    return [slice(start, start + step) for start in range(0, count or 1, step)]


def split_scenarios(scenarios: int, cost: int) -> list[slice]:
    """Whole blocks of scenarios that each cost about `cost` nodes' work.

    The parts shrink at the end, so that the threads finish together.
    """
    blocks = -(-scenarios // LANES)
    whole = -(-blocks // max(_LEAST_BLOCKS, _TASK_SIZE // (LANES * max(cost, 1))))
    if whole > 1:
        sizes = [4] * (whole - 2) + [2, 2, 1, 1, 1, 1]
    else:
        sizes = [1, 1] if scenarios * cost > _LEAST_TASK_SIZE else [1]
    total = sum(sizes)
    ends = [LANES * (blocks * done // total) for done in accumulate(sizes, initial=0)]
    return [slice(start, end) for start, end in pairwise(ends) if start < end]
