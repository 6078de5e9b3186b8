"""The parts of a check, against dense algebra and against enumeration."""

from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from coblock import Network, debiased_gram
from coblock._base.types import Pair
from coblock._blockmodel.preprocessing.strata import rising, stratified
from coblock._check import held_out, rewiring
from coblock._check.sample import Sample
from tests import nulls
from tests.reference import dense


def folds_of(network, seed=0):
    rng = np.random.default_rng(seed)
    return (sample := Sample.of(network, 10**6, "auto", rng)), held_out.Folds(sample, rng)


def test_each_pair_is_hidden_once_in_all_layers_and_both_directions():
    sample, folds = folds_of(Network.from_layers(np.ones((2, 30, 30)), directed=True))
    seen = np.array(
        [dense(sample.network(folds.visible(fold), "auto")) for fold in range(held_out.N_FOLDS)]
    )
    assert_array_equal(seen.sum(0)[0], (held_out.N_FOLDS - 1) * (1 - np.eye(30)))
    assert_array_equal(seen[:, 0], seen[:, 1].swapaxes(1, 2))


@pytest.mark.parametrize("is_square", [False, True])
def test_a_refit_of_a_full_table_sees_nothing_of_the_hidden_cells(is_square):
    rng = np.random.default_rng(0)
    sizes = rng.uniform(1, 3, 60)
    table = np.outer(sizes, sizes) * (1 - is_square * np.eye(60))
    table = table if is_square else table[:, :50]

    def filled(table):
        sample, folds = folds_of(Network.from_layers(table))
        return sample.network(folds.visible(0), "auto")

    assert_allclose(dense(first := filled(table))[0], table, rtol=0.03)
    assert first.symmetric == is_square
    is_hidden = dense(first)[0] != table
    assert is_hidden.mean() == pytest.approx(0.2, abs=0.03)
    assert_allclose(dense(filled(table * (1 + 9 * is_hidden))), dense(first))


@pytest.mark.parametrize("kind", ["weighted", "undirected"])
def test_a_refit_to_the_whole_network_lacks_just_the_hidden_edges_of_the_sample(kind):
    rng = np.random.default_rng(0)
    layers = rng.poisson(0.2, (3, 80, 80))
    layers = dense(
        network := nulls.graph(layers > 0) if kind == "undirected" else Network.from_layers(layers)
    )
    sample = Sample.of(network, network.n_edges // 4, "auto", rng)
    visible, inside = held_out.Folds(sample, rng).visible(0), (slice(None), *np.ix_(*sample.nodes))
    assert_array_equal(dense(sample.network(sample.edges, "auto")), layers[inside])
    layers[inside] = dense(sample.network(visible, "auto"))
    assert_array_equal(dense(whole := sample.whole_with(visible, sample.leaving(), "auto")), layers)
    assert_allclose(debiased_gram(whole), debiased_gram(layers))
    assert whole.symmetric == (kind == "undirected")


def test_the_sample_of_cells_estimates_a_sum_over_all_cells():
    network, values = (
        nulls.saturated(np.random.default_rng(0)),
        np.random.default_rng(1).random((300, 200)),
    )
    [layer] = dense(network)
    values *= np.outer(layer.sum(1), layer.sum(0))
    estimates = []
    for seed in range(20):
        folds = folds_of(network, seed)[1]
        cells, (rows, columns) = folds._cells, folds._slots
        estimates.append(
            cells.values @ values[rows.nodes[cells.rows], columns.nodes[cells.columns]]
        )
    assert np.mean(estimates) == pytest.approx(values.sum(), rel=0.003)


@pytest.mark.parametrize(
    "null", [nulls.sparse, nulls.saturated, nulls.returned_ties, nulls.growing_noise]
)
def test_z_is_standard_normal_for_labels_that_follow_the_visible_degrees(null):
    scores = []
    for seed in range(40):
        sample, folds = folds_of(null(rng := np.random.default_rng(seed)), seed)
        seen = folds.visible(0)
        degrees = map(
            np.bincount, (seen.rows, seen.columns), [seen.values] * 2, map(len, sample.nodes)
        )
        ranks = (stats.rankdata(side * rng.lognormal(0, 0.3, len(side))) - 1 for side in degrees)
        scores.append(
            folds.z_score(0, Pair(*(np.eye(3)[(3 * r // len(r)).astype(int)] for r in ranks)))
        )
    assert abs(np.mean(scores)) < 0.5
    assert 0.6 < np.std(scores) < 1.4


@pytest.mark.parametrize("is_square", [False, True])
def test_rewiring_is_uniform_over_the_networks_with_the_same_degrees(is_square):
    ends = np.array(
        [[0, 0, 1, 3, 2], [1, 2, 4, 5, 4]] if is_square else [[0, 0, 1, 2, 3], [0, 1, 1, 2, 3]]
    )

    def key(rows, columns):
        return frozenset(
            frozenset(tie) if is_square else tie for tie in zip(rows, columns, strict=True)
        )

    cells = [
        (i, j) for i, j in product(range(6), repeat=2) if (i < j if is_square else max(i, j) < 4)
    ]
    axis = None if is_square else 1
    every = {
        key(*ties)
        for ties in np.swapaxes(list(combinations(cells, 5)), 1, 2)
        if np.array_equal(np.sort(ties, axis), np.sort(ends, axis))
    }
    drawn, rng = ends[:, None].repeat(3000, 1), np.random.default_rng(0)
    for _ in range(60):
        drawn = rewiring._swapped(
            drawn, np.zeros(5, int), np.full(5, is_square), (6, 6), is_square, rng
        )
    counts = Counter(map(key, *drawn))
    assert counts.keys() == every
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


def test_strata_rise_with_size_and_keep_equal_sizes_together():
    rng = np.random.default_rng(0)
    groups, sizes = np.repeat([0, 2], 200), rng.geometric(0.1, 400)
    strata = stratified(groups, sizes, np.array([5, 0, 8]))
    assert (np.diff(strata[np.lexsort((sizes, groups))]) >= 0).all()
    assert len({*zip(groups, sizes, strata, strict=True)}) == len(
        {*zip(groups, sizes, strict=True)}
    )
    assert [len(set(strata[groups == group])) for group in (0, 2)] == [5, 8]


def test_only_means_that_fall_within_a_layer_are_changed():
    strata, layers = np.array([0, 1, 1, 2, 3, 4]), np.array([0, 0, 0, 0, 1, 1])
    tables = np.array([[1, 4, 3, 1, 2], [5, 2, 6, 0, 0]], float).T
    assert_allclose(rising(tables, strata, layers).T, [[1, 4, 3, 1, 2], [3, 6, 6, 0, 0]])
