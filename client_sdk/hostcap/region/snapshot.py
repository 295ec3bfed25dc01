"""A region in the caller's own process."""

from collections.abc import Sequence

from hostcap.checks import Check, Checks
from hostcap.region.hull import Hull
from hostcap.region.knowledge import NOT_DECIDED, Cuts, Knowledge, decide_all
from hostcap.results import Cut
from hostcap.study import Floats
from hostcap.wire.capacities import Capacities, CapacityRows, as_point, as_points


class Region:
    """A snapshot of what decides checks for one study, model and risk setting.

    It stays true however old it gets. What it does not decide is undecided: ask the certifier.
    """

    def __init__(self, sites: Sequence[str], vertices: Floats, cuts: Sequence[Cut]) -> None:
        self.sites, self.vertices, self.cuts = tuple(sites), vertices, tuple(cuts)
        self.vertices.flags.writeable = False
        self._knowledge = Knowledge(Hull(vertices), Cuts(cuts, len(sites)))

    def check(self, capacity_mw: Capacities, *, include_weights: bool = False) -> Check:
        check = self._knowledge.decide(as_point(capacity_mw, self.sites), include_weights)
        return NOT_DECIDED if check is None else check

    def check_many(self, capacity_mw: CapacityRows, *, include_weights: bool = False) -> Checks:
        return decide_all(self._knowledge, as_points(capacity_mw, self.sites), include_weights)

    def __reduce__(self) -> tuple[type["Region"], tuple[object, ...]]:
        # For multiprocessing: the warm program and its lock stay behind.
        return Region, (self.sites, self.vertices, self.cuts)

    def __repr__(self) -> str:
        return f"<region: {len(self.vertices)} vertices, {len(self.cuts)} cuts>"
