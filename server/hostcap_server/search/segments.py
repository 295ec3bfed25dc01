"""Line searches between two configurations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hostcap.study import Floats
from hostcap_server.evaluation.evaluator import Evaluation, Tangents
from hostcap_server.kernels.threads import Job
from hostcap_server.search.cut_program import CERTAIN_EXCESS, MARGIN

# In place of a limit's row, for a plane that belongs to none.
NO_LIMIT = -1
_HALVINGS = 12
# The excess aimed for at a boundary point.
_AIM = -1e-6
# The ratio of two sizes that are tried in turn. Between them, a voltage can exceed its values at
# both by only about 0.06% of the drop that losses cause.
STEP, MOST_STEPS = 1.05, 128
# Where taps and switches make the limits jump, a finer precision would mean nothing.
NOISY_GAP = 3e-3


def between(start: Floats, end: Floats, share: float) -> Floats:
    """The point that far along, kept from rounding past either end."""
    return np.clip(start + share * (end - start), np.minimum(start, end), np.maximum(start, end))


def interpolate(inside: Evaluation, outside: Evaluation) -> Floats:
    """The furthest point towards `outside` that must be acceptable if the limits are convex."""
    failing = outside.excess > 0
    start, end = inside.excess[failing], outside.excess[failing]
    share = np.min((-MARGIN - start) / (end - start), initial=1.0)
    return between(inside.capacity_mw, outside.capacity_mw, max(float(share), 0.0))


def pull_back(job: Job, inside: Evaluation, outside: Evaluation) -> Evaluation:
    """An acceptable point between the two, near the boundary; `inside` if none is found."""
    for _ in range(_HALVINGS):
        if len(outside.unsolved):
            point = between(inside.capacity_mw, outside.capacity_mw, 0.5)
        else:
            point = interpolate(inside, outside)
        outside = inside.evaluator.evaluate(job, point)
        if outside.acceptable:
            return outside
    return inside


def find_boundary(
    job: Job,
    inside: Evaluation,
    outside: Evaluation,
    is_inside: Callable[[Evaluation], bool],
    previous: Evaluation | None = None,
) -> Evaluation:
    """The last point from `inside` towards `outside` that is inside, by the secant method.

    `previous`, an earlier point of the same line, makes the first secant a better one.
    """
    recent = (previous, inside) if previous else (inside, outside)
    for _ in range(2 * _HALVINGS):
        failing = outside.excess > -MARGIN
        way = outside.capacity_mw - inside.capacity_mw
        if inside.excess[failing].max(initial=-np.inf) > 3 * _AIM or not way.any():
            break
        older, newer = (
            (each.capacity_mw - inside.capacity_mw) @ way / (way @ way) for each in recent
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = (recent[1].excess[failing] - recent[0].excess[failing]) / (newer - older)
            roots = newer + (_AIM - recent[1].excess[failing]) / slope
        share = float(roots[slope > 0].min(initial=np.inf))
        if not 0 < share < 1 or len(recent[1].unsolved):
            share = 0.5
        tried = inside.evaluator.evaluate(
            job, between(inside.capacity_mw, outside.capacity_mw, share)
        )
        inside, outside = (tried, outside) if is_inside(tried) else (inside, tried)
        recent = recent[1], tried
    return inside


class Bracket:
    """A size that is acceptable and a larger one that is not, closing in on the edge between."""

    def __init__(self, low: float, inside: Evaluation, high: float, outside: Evaluation) -> None:
        self.low, self.inside, self.high, self.outside = low, inside, high, outside
        self._widths = [np.inf, np.inf]

    def next_size(self, precision: float) -> float:
        """Where the failing limits' chords reach 0, or the middle if that gains too slowly."""
        width, outside = self.high - self.low, self.outside
        self._widths.append(width)
        if len(outside.unsolved) or width > self._widths[-3] / 2:
            return self.low + width / 2
        failing = outside.violated
        self.inside.resolve(failing)
        start, end = self.inside.excess[failing], outside.excess[failing]
        share = float((start / (start - end)).min(initial=1.0))
        # A little towards the end that is further off, so that both ends close in.
        nudge = max(
            0.1 * width / self.high * min(share, 1 - share), 0.4 * precision * self.high / width
        )
        return self.low + width * (
            share + min(nudge, abs(0.5 - share)) * (1 if share < 0.5 else -1)
        )

    def narrow(self, size: float, evaluation: Evaluation) -> None:
        if evaluation.acceptable:
            self.low, self.inside = size, evaluation
        else:
            self.high, self.outside = size, evaluation


def first_failure(
    start: float, end: float, holds: Callable[[float], bool], is_safe: Callable[[float], bool]
) -> tuple[float, float] | None:
    """The first failure between two sizes that hold: the size before it, and its own.

    In AC a voltage rises with a plant's size and then falls again, so a search can leap over
    sizes that fail. They are tried in small steps, from the largest that `is_safe` proves.
    """
    sizes = end / STEP ** np.arange(1, MOST_STEPS + 1)
    sizes, last = sizes[sizes > start], start
    if len(sizes) and is_safe(start):
        for count in (2**power - 1 for power in range(len(sizes).bit_length())):
            if is_safe(float(sizes[count])):
                sizes, last = sizes[:count], float(sizes[count])
                break
    for size in sizes[::-1].tolist():
        if not holds(size):
            return last, size
        last = size
    return None


@dataclass(frozen=True, slots=True)
class Approach:
    """How far the power flow can be solved on the way to a point where it cannot."""

    solved: Evaluation | None
    unsolved: Evaluation
    cuts: Tangents | None  # proven, and excluding that point


def approach(job: Job, start: Floats, unsolved: Evaluation) -> Approach:
    """Bisect towards an unsolved point until a tangent taken on the way excludes it."""
    target, solved = unsolved.capacity_mw, None
    for _ in range(_HALVINGS):
        middle = unsolved.evaluator.evaluate(job, between(start, unsolved.capacity_mw, 0.5))
        if len(middle.unsolved):
            unsolved = middle
            continue
        start, solved = middle.capacity_mw, middle
        tangents = middle.tangents(middle.above(-np.inf, most=8))
        cuts = tangents[tangents.proven & (tangents.predict(target) > CERTAIN_EXCESS)]
        if len(cuts):
            return Approach(solved, unsolved, cuts)
    return Approach(solved, unsolved, None)


def collapse_fence(job: Job, solved: Evaluation, unsolved: Evaluation) -> Tangents:
    """An unproven cut at `solved` that keeps a search away from the voltage collapse beyond it."""
    at, step = solved.capacity_mw, unsolved.capacity_mw - solved.capacity_mw
    normal = solved.evaluator.network.towards_collapse(job, at, int(unsolved.unsolved[0]))
    if normal is None or not normal @ step > 0:
        normal = step
    normal = normal / max(float(np.abs(normal) @ unsolved.capacity_mw), 1e-12)
    # The cut stands 1% back from the collapse, or the search could creep along its edge for ever.
    return Tangents(at, np.array([NO_LIMIT]), np.array([1e-2]), normal[None], np.zeros(1, np.bool_))
