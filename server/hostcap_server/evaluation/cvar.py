"""CVaR of weighted scenarios, by selection.

`tail` is 1 − level: the share of the weight, which sums to 1, that counts. 0 is the worst case.
For any threshold t, t + E[(value − t)₊] / tail is at least the CVaR, and at the VaR it is equal.
"""

import numpy as np

from hostcap.study import Floats
from hostcap_server.kernels.compiled import kernel
from hostcap_server.kernels.tasks import split_rows
from hostcap_server.kernels.threads import Job


@kernel
def value_at_risk(values: Floats, weights: Floats, tail: float) -> float:
    """The highest value that, together with those above it, weighs at least `tail`."""
    kept, kept_weights = np.empty(len(values)), np.empty(len(values))
    count = len(values)
    draw = 0.5
    while True:
        # Pivots are drawn at the golden ratio's multiples, which no daily rhythm follows.
        draw = (draw + 0.6180339887498949) % 1.0
        pivot = values[int(draw * count)]
        above = tied = 0.0
        count_above = count_below = 0
        for k in range(count):
            above += weights[k] if values[k] > pivot else 0.0
            tied += weights[k] if values[k] == pivot else 0.0
            count_above += values[k] > pivot
            count_below += values[k] < pivot
        if count_above and above >= tail:
            side = 1.0
        elif count_below and above + tied < tail:
            side = -1.0
            tail -= above + tied
        else:
            return float(pivot)
        size = np.uint64(0)
        for k in range(count):
            value = values[k]
            kept[size], kept_weights[size] = value, weights[k]
            size += np.uint64(side * value > side * pivot)
        values, weights, count = kept, kept_weights, int(size)


@kernel
def cvar_of_rows(rows: Floats, weights: Floats, tails: Floats) -> tuple[Floats, Floats]:
    """The VaR and the CVaR of each row."""
    var, cvar = np.empty(len(rows)), np.empty(len(rows))
    for index in range(len(rows)):
        values = rows[index]
        threshold = value_at_risk(values, weights, tails[index])
        surplus = 0.0
        for k in range(len(values)):
            over = values[k] - threshold
            surplus += weights[k] * (0.0 if over < 0 else over)
        var[index] = threshold
        cvar[index] = threshold + surplus / tails[index] if surplus != 0 else threshold
    return var, cvar


@kernel
def weight_above(values: Floats, weights: Floats, bound: float) -> float:
    """The weight of the values above a bound. Values past the last weight do not count."""
    total = 0.0
    for k in range(len(weights)):
        total += weights[k] * (values[k] > bound)
    return total


@kernel
def write_tail_weights(
    values: Floats, weights: Floats, tail: float, var: float, shares: Floats
) -> None:
    """Weights that sum to 1 and give the CVaR as a mean. Values at the VaR share what is left.

    `shares` gets the first of them, as many as it holds.
    """
    above = tied = 0.0
    for k in range(len(values)):
        above += weights[k] * (values[k] > var)
        tied += weights[k] * (values[k] == var)
    per_above = 1 / tail if tail else 1.0
    per_tied = max(1.0 - above * per_above, 0.0) / tied if tied else 0.0
    for k in range(len(shares)):
        shares[k] = weights[k] * (per_above * (values[k] > var) + per_tied * (values[k] == var))


def select_cvars(job: Job, rows: Floats, weights: Floats, tails: Floats) -> tuple[Floats, Floats]:
    """The VaR and the CVaR of each row, found by all threads."""
    parts = split_rows(*rows.shape)
    results = job.map(lambda part: cvar_of_rows(rows[part], weights, tails[part]), parts)
    return np.concatenate([var for var, _ in results]), np.concatenate([c for _, c in results])
