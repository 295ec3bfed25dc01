"""The largest factor on the output, from 0 up, at which each group of scenarios keeps its limits.

All groups are solved side by side, each by regula falsi on the limit that it passes furthest.
Only limits that were seen to fail are followed, and a scan of all of them checks the result.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hostcap.study import Floats
from hostcap_server.analyses.flexible.gauge import MOST_VALUES, Gauge
from hostcap_server.kernels.arrays import Flags, Indices
from hostcap_server.kernels.physics import Physics

# In place of a limit's row: nothing stops the factor, or a power flow without a solution does.
FREE, UNSOLVED = -1, -2
# As a share of the factor. Where discrete controls make limits jump, more digits mean nothing.
_TOLERANCE, _NOISY_TOLERANCE = 1e-6, 2e-4
_NEGLIGIBLE_FACTOR = 1e-12
# An excess that two runs of a power flow may differ by.
_ROUNDING = 1e-7
_MOST_STEPS = 200
# In AC a voltage can rise past its limit and fall back, so smaller factors are tried as well.
_SMALLER = (0.8, 0.6, 0.4)
_CURE_STEPS = 32

Measure = Callable[[Floats, Indices], Floats]


@dataclass(frozen=True, slots=True)
class Factors:
    """By group: the factor, and the limit that stops a larger one.

    `uncured` has, for each limit that is passed even so, the places of the groups that pass it.
    """

    factor: Floats
    limit: Indices
    uncured: dict[int, Indices]


def _tolerance(gauge: Gauge) -> float:
    return _NOISY_TOLERANCE if gauge.network.noise else _TOLERANCE


def largest_factors(gauge: Gauge, groups: Indices, most: Floats) -> Factors:
    """Each factor is at most `most`. A limit that fails with no output must only not get worse."""
    found = Factors(most.copy(), np.full(len(groups), FREE), {})
    watched, failing = gauge.failures(most, groups)
    places, step = np.flatnonzero(failing), max(MOST_VALUES // (len(watched) + 1), 512)
    for start in range(0, len(places), step):
        _lower(gauge, watched, groups, places[start : start + step], found)
    return found


def _lower(gauge: Gauge, watched: Indices, every: Indices, places: Indices, found: Factors) -> None:
    """Solve the groups at these places, which fail at their factors so far."""
    high = found.factor[places]
    while len(places):
        groups, names = every[places], np.append(watched, [UNSOLVED, FREE])
        factor, row, excess = _solve(gauge, watched, groups, high)
        _cure(gauge, watched, groups, factor, row, excess)
        lowered = np.flatnonzero(factor < found.factor[places])
        again = np.zeros(len(places), np.bool_)
        watched, again[lowered], failing_at = _check(
            gauge, watched, groups[lowered], factor[lowered]
        )
        high[lowered] = np.minimum(high[lowered], failing_at)

        done = places[~again]
        found.factor[done], found.limit[done] = factor[~again], names[row[~again]]
        for limit, passed in zip(names.tolist(), excess[:, ~again] > 0, strict=False):
            if passed.any():
                found.uncured[limit] = np.append(found.uncured.get(limit, done[:0]), done[passed])
        places, high = places[again], high[again]


def _check(
    gauge: Gauge, watched: Indices, groups: Indices, factor: Floats
) -> tuple[Indices, Flags, Floats]:
    """Scan all limits at these factors and at smaller ones.

    Returns the limits to watch from now on, which groups must be solved again, and for each a
    smaller factor that fails, or infinity.
    """
    again, failing_at = np.zeros(len(groups), np.bool_), np.full(len(groups), np.inf)
    if len(missed := np.setdiff1d(gauge.passed(factor, groups), watched)):
        again[:] = (gauge.excess(missed, factor, groups) > 0).any(axis=0)
    for fraction in _SMALLER if gauge.physics is Physics.EXACT else ():
        passed, failing = gauge.failures(fraction * factor, groups)
        at = np.flatnonzero(failing)
        allowed = _allowed(gauge.excess(passed, np.zeros(len(at)), groups[at]))
        at = at[(gauge.excess(passed, fraction * factor[at], groups[at]) > allowed).any(axis=0)]
        again[at], failing_at[at], missed = True, fraction * factor[at], np.union1d(missed, passed)
    return np.union1d(watched, missed), again, failing_at


def _allowed(idle: Floats) -> Floats:
    """The excess that is not the sites' doing, given that with no output."""
    allowed = np.where(idle > 0, idle + _ROUNDING, 0.0)
    # Where there is no solution without the sites, nothing is known of what they make worse.
    allowed[:, idle[-1] > 0] = np.inf
    return allowed


def _solve(
    gauge: Gauge, watched: Indices, groups: Indices, high: Floats
) -> tuple[Floats, Indices, Floats]:
    """The factors, the row of the excess that stops each (or −1), and their excess."""
    idle = gauge.excess(watched, np.zeros(len(groups)), groups)
    allowed, at_high = _allowed(idle), gauge.excess(watched, high, groups)
    factor, row = high.copy(), np.full(len(groups), -1)
    failing = np.flatnonzero((at_high > allowed).any(axis=0))
    allowed = allowed[:, failing]
    factor[failing], row[failing] = _close_in(
        lambda factors, at: gauge.excess(watched, factors, groups[failing[at]]) - allowed[:, at],
        (np.zeros(len(failing)), idle[:, failing] - allowed),
        (high[failing], at_high[:, failing] - allowed),
        _tolerance(gauge),
    )
    # Only what failed with no output can fail now.
    excess, broken = np.full_like(idle, -1.0), np.flatnonzero((idle > 0).any(axis=0))
    excess[:, broken] = gauge.excess(watched, factor[broken], groups[broken])
    return factor, row, excess


def _cure(
    gauge: Gauge, watched: Indices, groups: Indices, factor: Floats, row: Indices, excess: Floats
) -> None:
    """Lower the factors at which a limit is passed both with no output and with this much.

    So it is when solar turns an overload by load into one by reverse flow. Between them it holds.
    """
    tolerance = _tolerance(gauge)
    trying = np.flatnonzero((excess > 0).any(axis=0) & (factor > 0))
    step, high, at_high = factor / _CURE_STEPS, factor.copy(), excess.copy()
    for count in range(_CURE_STEPS - 1, 0, -1):
        if not len(trying):
            return
        low = count * step[trying]
        at_low = gauge.excess(watched, low, groups[trying])
        holds = ~(at_low > 0).any(axis=0)
        if len(cured := trying[holds]):

            def measure(factors: Floats, at: Indices, cured: Indices = cured) -> Floats:
                return gauge.excess(watched, factors, groups[cured[at]])

            ends = (low[holds], at_low[:, holds]), (high[cured], at_high[:, cured])
            factor[cured], row[cured] = _close_in(measure, *ends, tolerance)
            excess[:, cured] = gauge.excess(watched, factor[cured], groups[cured])
        improving = ~holds & (at_low.max(axis=0) < at_high[:, trying].max(axis=0) - _ROUNDING)
        high[trying], at_high[:, trying] = low, at_low
        trying = trying[improving]


def _close_in(
    measure: Measure,
    inside: tuple[Floats, Floats],
    outside: tuple[Floats, Floats],
    tolerance: float,
) -> tuple[Floats, Indices]:
    """From factors that hold and factors that fail, each with its excess, to the edge between.

    Returns the last factors that hold, and the row of the excess that stops each.
    """
    (low, at_low), (high, at_high) = inside, outside
    # The Illinois rule: an end that stays twice in a row counts half, so that it must move too.
    pull, last_side = np.ones((2, len(low))), np.full(len(low), -1)
    row, active = np.zeros(len(low), np.int64), np.arange(len(low))
    for step in range(_MOST_STEPS):
        outer = at_high[:, active]
        row[active] = own = outer.argmax(axis=0)
        start, width = low[active], high[active] - low[active]
        below, above = -at_low[own, active], outer.max(axis=0)
        is_near = np.isfinite(above) & (width * below <= tolerance * start * (below + above))
        is_near &= start > 0
        going = ~is_near & (width > tolerance * high[active]) & (high[active] > _NEGLIGIBLE_FACTOR)
        active, start, width = active[going], start[going], width[going]
        if not len(active):
            # A little further in, so that no other run of the power flow finds a limit passed.
            return low * (1 - tolerance / 10), row
        below, above = below[going] * pull[0, active], above[going] * pull[1, active]
        share = below / (below + above)
        # A jump, as of a tap or at a collapse, defeats secants.
        share[np.isinf(above) | (step >= 6 and step % 2 == 0)] = 0.5
        # A flow falls before it reverses, so a limit just met at 0 may still hold far beyond.
        share[start == 0] = np.where(np.isinf(above), 1 / 8, np.maximum(share, 1 / 16))[start == 0]
        trial = np.maximum((start + share * width) * (1 - tolerance / 3), start + share * width / 2)
        at_trial = measure(trial, active)
        side = (at_trial > 0).any(axis=0).astype(np.int64)
        for number, (end, at_end) in enumerate(((low, at_low), (high, at_high))):
            end[active[side == number]] = trial[side == number]
            at_end[:, active[side == number]] = at_trial[:, side == number]
        pull[side, active] = 1.0
        pull[1 - side, active] *= np.where(side == last_side[active], 0.5, 1.0)
        last_side[active] = side
    raise ArithmeticError("the search for the largest output did not end")
