"""What a fitted model says of other edges: their score, and each layer's labels."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.special import logsumexp
from sklearn.model_selection import GridSearchCV

from coblock import CoBlock, Network, metrics
from coblock._blockmodel.predict import movers
from tests.expected import NO_EVIDENCE, allowing
from tests.models import checkerboard
from tests.reference import planted


def test_the_score_is_the_likelihood_of_a_mixture(backend):
    matrix, *_ = checkerboard(900, 300, (3, 3), seed=0, low=0.01, high=0.08)
    seen, new = matrix[:700], matrix[700:]
    model = CoBlock(3, backend=backend, random_state=0).fit(seen)
    between = model.row_probabilities_.T @ seen @ model.column_probabilities_
    lift = between * between.sum() / np.outer(between.sum(1), between.sum(0))
    by_community = new @ model.column_probabilities_ @ np.log(lift).T
    shares = np.bincount(model.row_labels_) / 700
    expected = logsumexp(by_community, axis=1, b=shares).mean()
    assert model.score(new) == pytest.approx(expected, rel=0.08)
    assert model.score(new[:, np.random.default_rng(0).permutation(300)]) < 0
    assert CoBlock(1).fit(seen).score(new) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("k", [1, 2, 4])
@allowing(NO_EVIDENCE)
def test_a_plain_search_over_rows_finds_the_true_k(k):
    matrix, *_ = checkerboard(240, 160, (k, k), seed=k, high=0.3)
    search = GridSearchCV(CoBlock(random_state=0), {"n_clusters": [6, 4, 3, 2, 1]}, cv=3)
    assert search.fit(matrix).best_params_ == {"n_clusters": k}


def test_a_plain_search_over_layers_finds_the_true_k():
    layers, _ = planted(100, 120, 12, 0.8, seed=0, counts=(3, 3))
    search = GridSearchCV(CoBlock(random_state=0), {"n_clusters": [5, 4, 3, 2]}, cv=3)
    assert search.fit(list(layers)).best_params_ == {"n_clusters": 3}


def moving(seed, high, share):
    """Six layers. From the fourth on, some rows behave as the next community does."""
    rng, n = np.random.default_rng(seed), 150
    true = np.tile(np.arange(n) % 3, (6, 1))
    true[4:, : int(share * n)] += 1
    true %= 3
    is_favoured = true[:, :, None] == np.arange(90) % 3
    layers = rng.random(is_favoured.shape) < np.where(is_favoured, high, high / 8)
    return layers, true


@pytest.mark.parametrize("side", ["rows", "columns"])
def test_moves_are_found_in_their_layers(backend, side):
    layers, true = moving(0, 0.6, 0.2)
    layers[2, 140:] = 0
    true[2, 140:] = -1
    layers = layers if side == "rows" else layers.swapaxes(1, 2)
    model = CoBlock(3, backend=backend, random_state=0).fit(layers)
    found = model.predict_by_layer(layers, side)
    numbers = found[0, :3]
    assert_array_equal(found == -1, true == -1)
    assert (found != np.append(numbers, -1)[true]).mean() < 0.005


def test_noise_is_not_taken_for_a_move():
    layers, true = moving(1, 0.1, 0)
    model = CoBlock(3, random_state=0).fit(layers)
    found, is_present = model.predict_by_layer(layers), layers.any(2)
    on_its_own = (layers @ np.eye(3)[np.arange(90) % 3]).argmax(2)
    assert (on_its_own != true)[is_present].mean() > 0.05
    assert (found != model.row_labels_)[is_present].mean() < 0.003


@pytest.mark.parametrize("n_movers", [0, 40])
def test_a_lasting_change_is_found_though_no_single_layer_shows_it(n_movers):
    """Sites differ in ways of their own that last, so each year counts for little."""
    rng, true = np.random.default_rng(1), np.tile(np.repeat([0, 1], [160, 80]), (26, 1))
    true[12:, :n_movers] = 1
    rates = np.array([[8, 8, 8, 1, 1, 1, 2, 2], [0.5, 0.5, 0.5, 6, 6, 6, 2, 2]])
    counts = rng.poisson(rates[true] * rng.gamma(8, 1 / 8, (240, 8)))
    found = CoBlock((2, "auto"), random_state=0).fit(counts).predict_by_layer(counts)
    assert metrics.hamming_error(true.ravel(), found.ravel()) < 0.005
    assert (found[:, n_movers:] == found[0, n_movers:]).all()


def test_paths_are_the_best_of_all():
    rng, n_layers, k = np.random.default_rng(0), 5, 3
    scores, is_present = rng.normal(0, 9, (n_layers, k, 30)), rng.random((n_layers, 30)) < 0.8
    paths = movers._Paths(30, np.full(k, 1 / k), n_layers)
    for layer, nodes in enumerate(map(np.flatnonzero, is_present)):
        paths.extend(nodes, scores[layer][:, nodes])
    found = np.full((n_layers, 30), -1)
    for layer, nodes, labels in paths.of_movers():
        found[layer, nodes] = labels
    assert (found.max(0) >= 0).sum() > 20
    for node in np.flatnonzero(found.max(0) >= 0):
        layers = np.flatnonzero(is_present[:, node])
        every = np.array(list(product(range(k), repeat=len(layers))))
        costs = np.log((n_layers - 1) * (k - 1)) * (np.diff(every) != 0).sum(1)
        assert_array_equal(
            found[layers, node], every[(scores[layers, every, node].sum(1) - costs).argmax()]
        )


def test_layers_that_are_all_new_are_like_the_fitted_ones_together(backend):
    layers, true = moving(0, 0.6, 0.2)
    model = CoBlock(3, backend=backend, random_state=0).fit(dict(enumerate(3 * layers[:4])))
    with pytest.warns(UserWarning, match="None of the new layers"):
        found = model.predict({"later": 3 * layers[5]})
    assert_array_equal(found, model.row_labels_[true[5]])


def test_layers_and_nodes_go_by_name():
    layers, _ = moving(0, 0.6, 0.2)
    names = {"row_names": [f"r{i}" for i in range(150)], "layer_names": list("abcdef")}
    model = CoBlock(3, random_state=0).fit(network := Network.from_layers(layers, **names))
    whole = model.predict_by_layer(network)
    part = Network.from_layers(
        layers[::-1, :100], row_names=names["row_names"][:100], layer_names=list("fedcba")
    )
    assert (model.predict_by_layer(part) != whole[::-1, :100]).mean() < 0.01
