"""HiGHS, set up for small programs that are solved again and again."""

import time
from typing import Any

import highspy
import numpy as np

from hostcap.study import Floats

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}


def new_program() -> Any:
    highs = highspy.Highs()
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    return highs


def sparse(matrix: Floats) -> tuple[Any, ...]:
    """The rows of a matrix, as the last four arguments of addRows or addCols."""
    rows, columns = np.nonzero(matrix)
    starts = np.searchsorted(rows, np.arange(len(matrix)))
    return len(rows), starts.astype(np.int32), columns.astype(np.int32), matrix[rows, columns]


def solve(highs: Any, deadline: float = np.inf) -> bool:
    """Whether an optimum was found, from the last basis or else from none.

    `deadline` is by time.monotonic.
    """
    for _ in ("warm", "cold"):
        if deadline < np.inf:  # HiGHS counts the time of all its runs together
            left = max(deadline - time.monotonic(), 0.0)
            highs.setOptionValue("time_limit", highs.getRunTime() + left)
        highs.run()
        status = highs.getModelStatus()
        if status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible):
            return bool(status == highspy.HighsModelStatus.kOptimal)
        highs.clearSolver()
    return False


def solution(highs: Any, lower: Floats | float, upper: Floats) -> Floats:
    """The optimum, within its bounds to the last digit, and with 0 for −0."""
    return np.asarray(np.clip(highs.getSolution().col_value, lower, upper) + 0.0)
