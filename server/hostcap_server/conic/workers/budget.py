"""The time that a question may take."""

import math
from time import monotonic

from hostcap_server.kernels.threads import Job


class OutOfTimeError(Exception):
    """The budget has ended. The question is answered with what has been proven so far."""


class Budget:
    """A job, and the moment at which its work stops."""

    def __init__(self, job: Job, seconds: float | None = None) -> None:
        self.job = job
        self._end = math.inf if seconds is None else monotonic() + seconds

    def checkpoint(self) -> None:
        self.job.checkpoint()
        if monotonic() >= self._end:
            raise OutOfTimeError
