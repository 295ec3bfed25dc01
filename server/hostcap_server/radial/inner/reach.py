"""How far each limit lets a direction go."""

from collections.abc import Callable

import numpy as np

from hostcap.study import Floats
from hostcap_server.evaluation.evaluator import ROW_BYTES, SAMPLE_SIZE
from hostcap_server.evaluation.limits import Limits
from hostcap_server.kernels.arrays import Indices, Records
from hostcap_server.radial.inner.base_case import BaseCase

# The room that every accepted distance keeps, in excess, for rounding and the sweep's tolerance.
_ROOM = 2e-9
# A limit that is not met after this many times the first guess is as good as never met.
_FURTHEST = 1e4

# From some probes' numbers and a distance for each, to upper bounds on their CVaRs.
_Measuring = Callable[[Indices, Floats], Floats]


class Reach:
    """For each probe, a search by secants for the distance at which its limit is met.

    A sample finds it roughly. Only distances that all scenarios have confirmed are proven.
    """

    def __init__(
        self, base: BaseCase, limits: Limits, of_probe: Indices, probes: Records, at_start: Floats
    ) -> None:
        """`at_start` has each probe's excess at distance 0, which is not above 0."""
        self._base, self._limits, self._probes = base, limits, probes
        self._limit, self._at_start, self._tails = of_probe, at_start, limits.tail[of_probe]
        self._sample = base.scenarios.sample(SAMPLE_SIZE)
        self._slope, self._furthest = np.zeros(len(probes)), np.zeros(len(probes))

    def roughly(self, guess: Floats, tolerance: float) -> Floats:
        """On the sample, so no proof."""
        self._slope, self._furthest = np.full(len(guess), np.nan), _FURTHEST * guess
        found = self._search(self._on_sample, np.arange(len(guess)), guess, tolerance, 10)
        return np.where(found > 0, found, guess)

    def proven(self, guess: Floats) -> Floats:
        found = self._search(
            self._bounded, np.arange(len(guess)), self.roughly(guess, 0.02), 0.004, 4
        )
        # The bound is too coarse for a limit with very little room, so those get their true CVaR.
        rows = max(1, ROW_BYTES // (8 * len(self._base.scenarios)))
        if len(stuck := np.flatnonzero(found == 0)[: 4 * rows]):
            for part in np.array_split(stuck, -(-len(stuck) // rows)):
                found[part] = self._search(self._exactly, part, guess[part], 0.02, 12)
        return found

    def _search(
        self, measuring: _Measuring, chosen: Indices, start: Floats, tolerance: float, rounds: int
    ) -> Floats:
        """The furthest distances that were found to hold, or 0."""
        holds, fails = np.zeros(len(chosen)), np.full(len(chosen), np.inf)
        last, last_excess = np.zeros(len(chosen)), self._at_start[chosen]
        at, tried = np.arange(len(chosen)), start
        for round_number in range(rounds):
            probes = chosen[at]
            excess = self._limits.excess(self._limit[probes], measuring(probes, tried))
            room = -self._at_start[probes]
            # A limit that starts with less room than that may stay where it is.
            inside = excess <= -np.minimum(room, _ROOM)
            holds[at[inside]], fails[at[~inside]] = tried[inside], tried[~inside]

            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                slope = (excess - last_excess[at]) / (tried - last[at])
                if not round_number:  # an earlier search has measured it nearer the limit
                    slope = np.where(self._slope[probes] > 0, self._slope[probes], slope)
                # The last rounds aim further in: any distance that holds is better than none.
                aim = -tolerance * room * (0.5 + 2 * max(round_number + 3 - rounds, 0))
                following = np.minimum(tried + (aim - excess) / slope, 100 * tried)
            self._slope[probes], last[at], last_excess[at] = slope, tried, excess
            low, high = holds[at], fails[at]
            between = np.where(high < np.inf, np.sqrt(np.maximum(low, high / 64) * high), 100 * low)
            following = np.where((following > low) & (following < high), following, between)
            done = inside & (
                (excess > -tolerance * room) & (room > 0) | (tried >= self._furthest[probes])
            )
            done |= high < (1 + tolerance / 2) * low
            at, tried = at[~done], following[~done]
            if not len(at):
                break
        return holds

    def _moved(self, probes: Indices, distance: Floats) -> Records:
        moved = self._probes[probes]
        moved["shift"] *= distance[:, None]
        return moved

    def _on_sample(self, probes: Indices, distance: Floats) -> Floats:
        return self._base.select(self._moved(probes, distance), self._tails[probes], self._sample)[
            1
        ]

    def _bounded(self, probes: Indices, distance: Floats) -> Floats:
        moved, tails = self._moved(probes, distance), self._tails[probes]
        thresholds, cvar = self._base.select(moved, tails, self._sample)
        whole = len(self._sample) == len(self._base.scenarios)
        return cvar if whole else self._base.bound(moved, tails, thresholds)

    def _exactly(self, probes: Indices, distance: Floats) -> Floats:
        moved = self._moved(probes, distance)
        return self._base.select(moved, self._tails[probes], self._base.scenarios)[1]
