"""The worker processes that answer conic questions."""

import threading

from hostcap.conic import SolverInfo
from hostcap_server.kernels.threads import Job, usable_cores
from hostcap_server.processes.budget import Budget
from hostcap_server.processes.pool import ProcessPool

# By name, since the server must not import cvxpy.
_TASKS = f"{__package__}.tasks"
_MOST_WORKERS = 4


class ConicPool(ProcessPool):
    """A worker for each of `threads`, up to four. Their solvers share the threads equally.

    `memory_limit` is in bytes, for each question. Without it the machine's free memory counts.
    """

    def __init__(self, threads: int | None = None, memory_limit: int | None = None) -> None:
        threads = threads or usable_cores()
        super().__init__(_TASKS, min(threads, _MOST_WORKERS), memory_limit)
        self.threads_each = threads // self.size
        self._listing: list[SolverInfo] = []
        self._listing_lock = threading.Lock()

    def listing(self, job: Job) -> list[SolverInfo]:
        """Whether Gurobi, MOSEK and Clarabel can be used."""
        with self._listing_lock:
            # A licence that was refused may only have had all its tokens in use.
            refused = any(info.installed and not info.licensed for info in self._listing)
            if refused or not self._listing:
                # In a process of its own, so that it never waits behind a long solve.
                with ProcessPool(_TASKS, 1) as own, own.lease(budget := Budget(job)) as worker:
                    self._listing = list(worker.run(budget, "listing"))
            return list(self._listing)
