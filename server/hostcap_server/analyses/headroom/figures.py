"""What all ways of finding a bus's headroom share."""

from collections.abc import Collection
from dataclasses import dataclass, field

from hostcap.analyses import Direction
from hostcap.risk import LimitKind
from hostcap_server.evaluation.kinds import RULES
from hostcap_server.evaluation.limits import Limits

# A figure holds, and a size that is this much larger does not.
PRECISION = 1e-3


@dataclass(frozen=True, slots=True)
class Edge:
    """The last size at which some limits hold, and the limit that ends it, if any does."""

    mw: float
    limit: int | None


@dataclass(slots=True)
class Figures:
    """What is settled of one bus so far. In `alone`, None is a kind that is not reached."""

    overall: Edge | None = None
    alone: dict[LimitKind, float | None] = field(default_factory=dict)
    # For a kind that is still open: a size up to which it is proven to hold, near a collapse.
    holds_up_to: dict[LimitKind, float] = field(default_factory=dict)
    acceptable: bool = True  # false if the feeder fails already, and no plant here cures it

    @property
    def reach(self) -> float:
        """The largest figure."""
        overall = self.overall.mw if self.overall else 0.0
        return max([overall, *(mw or 0.0 for mw in self.alone.values())])


def sought_kinds(limits: Limits, direction: Direction) -> Collection[LimitKind]:
    """The kinds that growth works against, whose edge is sought however far off it is.

    The others break only near a voltage collapse, which is slow to find and of no use. They are
    sought up to the largest figure of these.
    """
    is_load = direction is Direction.LOAD
    rules = {kind: RULES[kind] for kind in limits.by_kind}
    return [
        kind
        for kind, rule in rules.items()
        if (rule.worsened_by_load if is_load else rule.worsened_by_solar)
    ]
