"""Hull membership and pruning, against SciPy."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from hostcap import Region, Verdict
from hostcap.region.hull import Hull, lift
from hostcap.region.polytope import Polytope


def region_of(vertices):
    return Region([f"s{at}" for at in range(vertices.shape[1])], vertices, [])


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
@pytest.mark.parametrize("sites", [2, 3, 5])
def test_membership_agrees_with_the_facets(sites, scale):
    random = np.random.default_rng(sites)
    vertices, points = scale * random.random((40, sites)), scale * random.random((600, sites))
    inside = (lift(points) @ ConvexHull(vertices).equations.T <= 0).all(axis=1)
    assert 0 < inside.sum() < len(points)
    region = region_of(vertices)
    assert region.check_many(points).acceptable.tolist() == inside.tolist()
    for point, expected in zip(points[:100], inside, strict=False):
        check = region.check(point, include_weights=True)
        assert check.verdict is (Verdict.ACCEPTABLE if expected else Verdict.UNDECIDED)
        if expected:
            assert check.weights.min() > 0 and check.weights.sum() == pytest.approx(1)
            assert check.weights @ check.vertices == pytest.approx(point, rel=1e-11)
            assert all((vertices == vertex).all(axis=1).any() for vertex in check.vertices)


def test_a_point_just_outside_a_facet_is_never_accepted():
    random = np.random.default_rng(0)
    vertices = 1 + random.random((30, 4))
    facets, region = ConvexHull(vertices), region_of(vertices)
    middles, normals = vertices[facets.simplices].mean(axis=1), facets.equations[:, :-1]
    assert region.check_many(middles - 1e-8 * normals).acceptable.all()
    assert not region.check_many(middles + 1e-10 * normals).acceptable.any()
    assert not any(region.check(point) for point in middles + 1e-10 * normals)


def test_a_flat_hull_holds_its_own_points_and_none_beside_them():
    direction = np.array([0.3, 0, 1.7, 0.2])
    region = region_of(np.outer([0, 5], direction))
    along = np.outer(np.linspace(0, 5, 50), direction)
    assert region.check_many(along).acceptable.all()
    for axis in np.eye(4):
        assert not region.check_many(along + 1e-9 * axis).acceptable.any()


def test_two_hundred_sites():
    random = np.random.default_rng(0)
    vertices = np.vstack([np.zeros(200), np.eye(200), random.random((100, 200)) / 150])
    region, points = region_of(vertices), random.dirichlet(np.ones(200), 4)
    assert region.check_many(0.95 * points).acceptable.all()
    assert not region.check_many(1.001 * points).acceptable.any()


def test_known_simplices_answer_without_the_program_and_survive_new_vertices():
    random = np.random.default_rng(1)
    vertices = random.random((60, 3))
    small, points = Hull(vertices[:50]), lift(random.dirichlet(np.ones(4), 500) @ vertices[:4])
    assert not small.recall_many(points).any()
    assert all(small.find(point) for point in points[:400])
    assert small.recall_many(points[400:]).mean() > 0.9
    grown = Hull(vertices, small)
    assert grown.recall_many(points).any() and all(grown.find(point) for point in points)


def test_pruning_keeps_just_the_corners_and_the_first_vertex():
    vertices = np.vstack([[0.5, 0.5, 0.5], np.random.default_rng(2).random((80, 3))])
    assert set(np.flatnonzero(Hull(vertices).needed())) == {0, *ConvexHull(vertices).vertices}


def test_pruning_keeps_just_the_cuts_that_touch():
    normals = np.array([[1, 0], [1, 0], [0, 1], [0.6, 0.8], [0.8, 0.6], [1, 0]], float)
    polytope = Polytope(normals, np.array([2, 1, 1, 1.2, 5, 1]), np.full(2, 9.0))
    assert polytope.needed().tolist() == [False, False, True, True, False, True]


def test_the_sample_of_a_polytope_is_even():
    triangle = Polytope(np.array([[0.6, 0.8, 0]]), np.array([2.4]), np.array([9.0, 9, 0]))
    points = triangle.sample(4000, np.random.default_rng(0))
    assert points.mean(axis=0) == pytest.approx([4 / 3, 1, 0], abs=0.05)
