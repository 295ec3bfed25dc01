"""The classes of headroom that the feeder is coloured by."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

NO_HEADROOM = "#b3bcc4"
_MOST_CLASSES = 7


@dataclass(frozen=True, slots=True)
class Band:
    label: str
    colour: str
    buses: int


class Scale:
    """Round breaks, evenly spaced in the logarithm: headroom falls steeply along a feeder."""

    def __init__(self, headroom_mw: Sequence[float]) -> None:
        self._values = headroom_mw
        positive = [mw for mw in headroom_mw if mw > 0]
        self._breaks = _breaks(positive) if positive else []
        # From orange for little to dark blue for much, which also reads in grey.
        shades = np.linspace(0.84, 0.02, len(self._breaks) + 1)
        self._colours = [to_hex(colormaps["plasma"](shade)) for shade in shades]

    def colour(self, mw: float) -> str:
        return self._colours[bisect.bisect_right(self._breaks, mw)] if mw > 0 else NO_HEADROOM

    def bands(self) -> list[Band]:
        """The classes that have buses."""
        ends = [f"{mw:g}" for mw in self._breaks]
        labels = ["above 0"]
        if ends:
            between = (f"{low} to {high}" for low, high in pairwise(ends))
            labels = [f"under {ends[0]}", *between, f"at least {ends[-1]}"]
        used = [self.colour(mw) for mw in self._values]
        classes = zip(["none", *labels], [NO_HEADROOM, *self._colours], strict=True)
        return [
            Band(label, colour, used.count(colour)) for label, colour in classes if colour in used
        ]


def _breaks(values: Sequence[float]) -> list[float]:
    # A few buses next to the source must not use up the colours.
    low, high = np.quantile(values, [0.01, 0.97])
    if high < 1.01 * low:
        return []
    even = np.geomspace(low, high, _MOST_CLASSES + 1)[1:-1]
    digits = 1 if high > 30 * low else 2 + max(0, math.ceil(-math.log10(high / low - 1)))
    return sorted({float(f"{mw:.{digits}g}") for mw in even})
