"""The generator of adoption paths."""

import numpy as np
import pytest

from hostcap import InvalidInputError, adoption_paths


def test_each_step_adds_to_one_site_until_all_are_built():
    for path in adoption_paths([0.3, 0, 0.7, 0.1], 5, steps_per_site=3):
        added = np.diff(path, axis=0, prepend=0)
        assert path.shape == (9, 4) and ((added > 0).sum(axis=1) == 1).all() and added.min() == 0
        assert path[-1].tolist() == [0.3, 0, 0.7, 0.1]


def test_a_seed_fixes_the_paths_whatever_their_number():
    def drawn(count, seed):
        return [path.tolist() for path in adoption_paths(np.ones(8), count, seed=seed, spread=0.5)]

    assert drawn(3, 7) == drawn(5, 7)[:3] != drawn(3, 8)
    assert len({str(path) for path in drawn(20, 7)}) == 20


def test_sites_come_first_by_their_likelihood_and_sizes_keep_their_spread():
    paths = np.array(list(adoption_paths([2, 2, 2], 2000, likelihood=[1, 3, 0], spread=0.25)))
    assert (paths[:, 0] > 0).mean(axis=0) == pytest.approx([0.25, 0.75, 0], abs=0.03)
    sizes = paths[:, -1, :2]
    assert 1.5 <= sizes.min() < 1.51 and 1.99 < sizes.max() <= 2


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"size_mw": [1, -1]}, "size_mw"),
        ({"size_mw": [1, np.nan]}, "size_mw"),
        ({"size_mw": [0, 0]}, "size_mw"),
        ({"size_mw": 1}, "size_mw"),
        ({"count": 2.5}, "count"),
        ({"seed": -1}, "seed"),
        ({"spread": 2}, "spread"),
        ({"likelihood": [1]}, "likelihood"),
        ({"steps_per_site": 10**9}, "steps_per_site"),
    ],
)
def test_bad_input_is_refused_at_once(changes, named):
    with pytest.raises(InvalidInputError, match=named):
        adoption_paths(**{"size_mw": [1, 1], "count": 1} | changes)
