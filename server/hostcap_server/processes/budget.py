"""The time that a task may take."""

import math
from time import monotonic

from hostcap_server.kernels.threads import Job


class OutOfTimeError(Exception):
    """The budget has ended. What the task has replied so far still stands."""


class Budget:
    """A job, and the moment at which its work stops."""

    def __init__(self, job: Job, seconds: float | None = None) -> None:
        self.job = job
        self._end = math.inf if seconds is None else monotonic() + seconds

    def checkpoint(self) -> None:
        """Raise if the job was cancelled or the time is over."""
        self.job.checkpoint()
        if monotonic() >= self._end:
            raise OutOfTimeError
