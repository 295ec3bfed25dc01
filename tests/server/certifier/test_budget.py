"""What the budget lets a region spend, and what pruning lets go. The times are made up."""

import numpy as np
import pytest

from hostcap import Cut, HalfSpace, InnerPolytope, Limit, LimitKind, Model, Risk
from hostcap_server.certifier.budget import Budget, Tool
from hostcap_server.certifier.pruning import most_kept
from hostcap_server.certifier.region import LiveRegion
from hostcap_server.storage.facts import Vertex
from hostcap_server.storage.regions import RegionStore, Setting


@pytest.mark.parametrize("verdict_seconds", [0.002, 5])
@pytest.mark.parametrize("few_sites", [True, False])
def test_work_that_never_helps_stays_a_fraction_of_the_solvers(verdict_seconds, few_sites):
    budget, spent = Budget(few_sites), 0
    for _ in range(2000):
        budget.note_miss(verdict_seconds)
        for tool in filter(budget.allows, Tool):
            budget.charge(tool, 8 * verdict_seconds)
            spent += 8
    assert 0.1 < spent / 2000 < 0.5


def test_a_tool_that_helps_goes_on_and_cannot_save_up_without_end():
    budget = Budget(few_sites=False)
    budget.note_miss(1)
    for _ in range(100):
        assert budget.allows(Tool.BOX)
        budget.charge(Tool.BOX, 2)
        budget.note_hits(Tool.BOX, 5)
    budget.note_hits(Tool.BOX, 10**6)
    budget.charge(Tool.BOX, 101)
    assert not budget.allows(Tool.BOX) and budget.allows(Tool.BOX, prospects=50)


def test_one_slow_verdict_does_not_buy_a_long_pruning():
    budget = Budget(few_sites=False)
    budget.note_miss(60)
    assert 0 < budget.seconds_for(Tool.PRUNING) < 1


def region_in(folder, sites):
    region = LiveRegion(Setting("s", Model.CONSERVATIVE, Risk(nu=1, gamma=1)), RegionStore(folder))
    region.name_sites([str(at) for at in range(sites)])
    return region


def test_boxes_inside_others_are_pruned_from_the_store(tmp_path):
    def box(lower, upper):
        return InnerPolytope(np.array(lower, float), np.array(upper, float))

    side = HalfSpace(np.array([0.6, 0.8]), 1.0, Limit(LimitKind.THERMAL, "line"))
    sided = InnerPolytope(np.zeros(2), np.full(2, 9.0), (side, HalfSpace(np.ones(2), 5.0, None)))
    boxes = [box([0, 0], [0.5, 0.5]), box([1, 0], [2, 1]), box([0, 0], [2, 1]), box([0, 0], [1, 2])]
    region = region_in(tmp_path, 2)
    region.learn([sided, *boxes, box([0, 0], [1, 2])], 1, calls=1)
    region.prune()
    other = region_in(tmp_path, 2)
    other.refresh()
    for known in (region.knowledge.polytopes, other.knowledge.polytopes):
        assert [each.upper_mw.tolist() for each in known.boxes] == [[2, 1], [1, 2]]
        sides = [(s.coefficients.tolist(), s.bound_mw, s.limit) for s in known.all[0].half_spaces]
        assert sides == [([0.6, 0.8], 1, side.limit), ([1, 1], 5, None)]


def test_with_no_time_for_programs_the_oldest_facts_still_go(tmp_path):
    random, most, limit = np.random.default_rng(0), most_kept(500), Limit(LimitKind.THERMAL, "a")
    region = region_in(tmp_path, 500)
    vertices = [Vertex(random.random(500)) for _ in range(2 * most[Vertex])]
    cuts = [Cut(coefficients=random.random(500), bound_mw=at, limit=limit) for at in range(700)]
    region.learn([*vertices, *cuts], 1, calls=1)
    region.budget.charge(Tool.PRUNING, 1000)
    assert region.needs_pruning
    region.prune()
    kept = [vertices[0], *vertices[1 - most[Vertex] :]]
    assert region.knowledge.hull.vertices.tolist() == [each.capacity_mw.tolist() for each in kept]
    assert region.knowledge.cuts.bounds.tolist() == list(range(700 - most[Cut], 700))
    assert not region.needs_pruning
