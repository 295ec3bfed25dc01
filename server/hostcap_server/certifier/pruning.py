"""Which of a region's facts to let go. Dropping one never makes an answer wrong."""

from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np

from hostcap import size_limits
from hostcap.lessons import InnerPolytope, Solved
from hostcap.region.knowledge import Knowledge
from hostcap.region.polytope import Polytope
from hostcap.results import Cut
from hostcap_server.storage.facts import Chosen, Fact, LonePoint, Vertex

_MOST_FACTS = 2000


def most_kept(sites: int) -> dict[type, int]:
    """By kind. Each check reads all the vertices, cuts and boxes, so more sites allow fewer."""

    def within(values: int) -> int:
        return min(max(values // sites, 64), _MOST_FACTS)

    return {
        Vertex: within(2**15),
        Cut: within(2**18),
        InnerPolytope: within(2**17),
        LonePoint: _MOST_FACTS,
        Solved: 2 * within(2**16),
        Chosen: 1,
    }


def too_old(facts: Collection[Fact], sites: int) -> Iterator[Fact]:
    """The oldest of each kind that has too many.

    The first vertex, where rays start, and the newest half-spaces outlive all others.
    """
    spare = Counter(map(type, facts))
    spare.subtract(most_kept(sites))
    vertices = [fact for fact in facts if isinstance(fact, Vertex)]
    sided = [fact for fact in facts if isinstance(fact, InnerPolytope) and fact.half_spaces]
    yield from sided[:-1]
    for fact in facts:
        if spare[type(fact)] > 0 and fact not in vertices[:1] and fact not in sided:
            spare[type(fact)] -= 1
            yield fact


def redundant(facts: Collection[Fact], knowledge: Knowledge, deadline: float) -> Iterator[Fact]:
    """Those that the others imply, as far as linear programs show it by the deadline."""
    yield from knowledge.polytopes.redundant_boxes()
    vertices = [fact for fact in facts if isinstance(fact, Vertex)]
    if len(vertices) > 2:
        yield from (vertices[at] for at in np.flatnonzero(~knowledge.hull.needed(deadline)))
    if len((cuts := knowledge.cuts).cuts) > 1:
        anywhere = np.full(cuts.normals.shape[1], size_limits.CAPACITY_MW)
        needed = Polytope(cuts.normals, cuts.bounds, anywhere).needed(deadline)
        yield from (cuts.cuts[at] for at in np.flatnonzero(~needed))
