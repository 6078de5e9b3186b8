"""The trees, and all else that must hold of any fit."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster import hierarchy
from sklearn.exceptions import NotFittedError

from coblock import CoBlock, Network, metrics
from tests.blockmodel import cases
from tests.expected import CAPPED, FEWER, NO_EVIDENCE, OTHER_ACTIVITY, allowing
from tests.reference import labels_of
from tests.strategies import small_layers


def assert_consistent(model):
    for index, side in enumerate(("row", "column")):
        labels, fine, tree, probabilities = (
            getattr(model, f"{side}_{name}_")
            for name in ("labels", "fine_labels", "tree", "probabilities")
        )
        assert_array_equal(model.cut(model.n_clusters_)[index], labels)
        assert probabilities.shape == (len(labels), model.n_clusters_[index])
        assert_allclose(probabilities.sum(1), 1)
        assert_array_equal(probabilities.argmax(1), labels)
        for own in (labels, fine):
            assert np.bincount(own).min() > 0
            assert (np.diff(np.bincount(own)) <= 0).all()
        assert tree.shape == (fine.max(), 4)
        for k in range(2, len(tree) + 2):
            assert hierarchy.is_valid_linkage(tree)
            found = model.cut((1, k) if index else (k, 1))[index]
            assert found.max() + 1 == k
            assert metrics.ari(hierarchy.fcluster(tree, k, "maxclust")[fine], found) == 1
    assert np.isfinite(model.blocks_).all()
    assert np.isfinite(model.layer_importance_).all()


def on_a_ring(rng, n, k):
    """k groups, each with structure at every scale inside: near nodes have more ties."""
    places = rng.random(n)
    distances = np.minimum(abs(places[:, None] - places), 1 - abs(places[:, None] - places))
    chances = 0.002 + cases.alike(n, n, k) * 0.3 * np.exp(-3 * distances)
    return rng.random((n, n)) < chances


def test_the_clearest_level_is_shown_where_the_evidence_goes_on(cpu_backend):
    layer = on_a_ring(np.random.default_rng(0), 1500, 3)
    model = CoBlock(backend=cpu_backend, random_state=0).fit(layer)
    assert cases.is_right(cases.groups(1500, 3), model.row_labels_)
    assert model.row_fine_labels_.max() >= 6
    assert_consistent(model)
    assert (model.predict(layer) == model.row_labels_).mean() > 0.99


def test_a_coarser_level_joins_the_alike_ones(backend):
    chances = 0.01 + 0.2 * cases.alike(160, 120) + 0.4 * cases.alike(160, 120, 4)
    layer = np.random.default_rng(0).random(chances.shape) < chances
    model = CoBlock(backend=backend, random_state=0).fit(layer)
    assert model.n_clusters_ == (4, 4)
    assert metrics.ari(cases.groups(160), model.cut(2)[0]) == 1
    asked = CoBlock(2, backend=backend, random_state=0).fit(layer)
    assert metrics.ari(cases.groups(160), asked.row_labels_) == 1
    assert metrics.ari(cases.groups(120, 4), asked.cut(4)[1]) == 1
    assert_consistent(asked)
    with pytest.raises(ValueError, match="5 column communities, but the finest level has 4"):
        model.cut((2, 5))


def test_there_is_no_tree_before_a_fit():
    with pytest.raises(NotFittedError):
        CoBlock().cut(2)


@settings(max_examples=60)
@given(
    layers=small_layers(),
    k=st.sampled_from(["auto", 1, 2, (3, "auto"), (1, 4), "all"]),
    kind=st.sampled_from(["bipartite", "directed", "undirected"]),
)
@allowing(FEWER, NO_EVIDENCE, OTHER_ACTIVITY, CAPPED)
def test_any_small_network(cpu_backend, layers, k, kind):
    if kind != "bipartite":
        layers = layers[:, : min(layers.shape[1:]), : min(layers.shape[1:])]
    if kind == "undirected":
        layers = layers + layers.swapaxes(1, 2)
    k = layers.shape[1:] if k == "all" else k
    counts = k if isinstance(k, tuple) else (k, k)
    assume(
        layers.any()
        and all(c == "auto" or c <= n for c, n in zip(counts, layers.shape[1:], strict=True))
    )
    network = Network.from_layers(layers, directed=kind == "directed")
    model = CoBlock(k, backend=cpu_backend, random_state=0).fit(network)
    assert_consistent(model)
    assert_allclose(model.predict_proba(network).sum(1), 1, atol=1e-6)
    # Nodes whose edges are not in proportion can be parted.
    flats = np.hstack(layers), np.vstack(layers).T
    for flat, labels, count in zip(flats, labels_of(model), counts, strict=True):
        flat = flat[flat.any(1)]
        n_distinct = len(np.unique((flat / flat.sum(1, keepdims=True)).round(9), axis=0))
        if count != "auto" and not network.weighted:
            assert min(count, n_distinct) <= labels.max() + 1 <= count
