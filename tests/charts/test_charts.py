import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

import coblock
from coblock._charts.nodes import path_lengths, places_of
from coblock._charts.tree import leaves_in_order, lined_up
from coblock._estimators.base import fit_of


@pytest.mark.parametrize("seed", range(4))
def test_paths_are_scipys(seed):
    ties = np.triu(np.random.default_rng(seed).poisson(0.06, (40, 40)), 1)
    ties += ties.T
    steps = np.divide(1, ties, out=np.zeros(ties.shape), where=ties > 0)
    assert_allclose(path_lengths(ties), shortest_path(steps), rtol=1e-6)


def test_distances_that_fit_in_the_plane_are_kept():
    distances = cdist(*[np.random.default_rng(0).random((30, 2))] * 2)
    places = places_of(np.divide(1, distances, out=np.zeros((30, 30)), where=distances > 0))
    assert_allclose(cdist(places, places), distances, atol=1e-3)


def test_the_leaves_of_a_star_do_not_coincide():
    ties = np.zeros((9, 9))
    ties[0, 1:] = ties[1:, 0] = 1
    places = places_of(ties)
    assert (cdist(places, places) + np.eye(9)).min() > 0.5


def test_leaves_are_in_scipys_order():
    tree = linkage(np.random.default_rng(0).random((25, 2)))
    assert leaves_in_order(tree) == leaves_list(tree).tolist()


@pytest.mark.parametrize("estimator", [coblock.CoBlock, coblock.NcDSoS])
def test_partners_line_up(estimator):
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(6, size=300), rng.integers(6, size=240)
    chances = 0.02 + 0.1 * (rows[:, None] // 2 == columns // 2) + 0.5 * (rows[:, None] == columns)
    model = estimator(6, random_state=0).fit(rng.random(chances.shape) < chances)
    orders = lined_up(fit_of(model))
    assert model.row_partners_[orders.rows].tolist() == orders.columns.tolist()
    if estimator is coblock.CoBlock:
        families = [rows[model.row_labels_ == number][0] // 2 for number in orders.rows]
        assert families[::2] == families[1::2]
