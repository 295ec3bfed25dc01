"""A region in the caller's own process."""

from collections.abc import Sequence

from hostcap.checks import Check, Checks
from hostcap.lessons import InnerPolytope, Solved
from hostcap.region.batch import decide_all
from hostcap.region.cuts import Cuts
from hostcap.region.hull import Hull
from hostcap.region.inner import Polytopes
from hostcap.region.knowledge import Knowledge
from hostcap.region.memory import Memory
from hostcap.results import Cut
from hostcap.risk import Model
from hostcap.study import Floats
from hostcap.wire.capacities import Capacities, CapacityRows, as_point, as_points


class Region:
    """A snapshot of what decides checks for one study, model and risk setting.

    It stays true however old it gets. What it does not decide is undecided: ask the certifier.
    """

    def __init__(
        self,
        sites: Sequence[str],
        vertices: Floats,
        cuts: Sequence[Cut],
        polytopes: Sequence[InnerPolytope] = (),
        solved: Sequence[Solved] = (),
        model: Model | None = None,
    ) -> None:
        self.sites, self.vertices, self.cuts = tuple(sites), vertices, tuple(cuts)
        self.polytopes, self.solved, self.model = tuple(polytopes), tuple(solved), model
        self.vertices.flags.writeable = False
        self._knowledge = Knowledge(
            Hull(vertices),
            Cuts(cuts, len(sites)),
            polytopes=Polytopes(polytopes),
            memory=Memory(solved),
        )

    def check(self, capacity_mw: Capacities, *, include_weights: bool = False) -> Check:
        point = as_point(capacity_mw, self.sites)
        check = self._knowledge.decide(point, include_weights)
        return self._knowledge.undecided(point) if check is None else check

    def check_many(self, capacity_mw: CapacityRows, *, include_weights: bool = False) -> Checks:
        batch = decide_all(self._knowledge, as_points(capacity_mw, self.sites), include_weights)
        batch.guess(self._knowledge)
        return Checks(*batch.table(), self.model)

    def __reduce__(self) -> tuple[type["Region"], tuple[object, ...]]:
        # For multiprocessing: the warm program and its lock stay behind.
        parts = self.vertices, self.cuts, self.polytopes, self.solved, self.model
        return Region, (self.sites, *parts)

    def __repr__(self) -> str:
        sizes = {"polytopes": len(self.polytopes), "solved": len(self.solved)}
        more = "".join(f", {size} {name}" for name, size in sizes.items() if size)
        return f"<region: {len(self.vertices)} vertices, {len(self.cuts)} cuts{more}>"
