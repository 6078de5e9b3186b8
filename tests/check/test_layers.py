import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import cophenet, fcluster, is_valid_linkage, linkage
from scipy.spatial.distance import pdist, squareform
from sklearn.metrics import adjusted_rand_score, silhouette_score

import coblock
from coblock._check.layers import silhouette
from tests.expected import OF_SPECTRA, OTHER_ACTIVITY, allowing

pytestmark = allowing(OTHER_ACTIVITY, *OF_SPECTRA)

GROUPS = np.arange(60) % 3


def drawn(kinds, seed=0, sizes=1.0):
    """A layer of kind k ties each community to the one k further on."""
    rates = 0.05 + 0.4 * ((GROUPS[:, None] + np.reshape(kinds, (-1, 1, 1))) % 3 == GROUPS)
    return np.random.default_rng(seed).poisson(rates * np.reshape(sizes, (-1, 1, 1)))


@pytest.mark.parametrize("estimator", [coblock.CoBlock, coblock.NcDSoS])
def test_the_tree_is_scipys_and_its_cut_has_the_planted_groups(estimator):
    kinds = [0, 1, 1, 2, 0, 1, 2, 1, 0, 1]
    model = estimator(3, random_state=0).fit(layers := drawn(kinds))
    tables = (np.eye(3)[model.row_labels_].T @ layers @ np.eye(3)[model.column_labels_]).reshape(
        10, -1
    )
    assert_allclose(
        model.layer_tree_, linkage(np.sqrt(tables / tables.sum(1, keepdims=True)), "ward")
    )
    assert model.layer_labels_.tolist() == [[1, 0, 2][kind] for kind in kinds]


def test_the_silhouette_is_scikit_learns():
    points = np.random.default_rng(0).random((30, 3))
    labels = np.append(np.arange(29) % 3, 3)
    assert silhouette(squareform(pdist(points)), labels) == pytest.approx(
        silhouette_score(points, labels)
    )


def test_layers_that_differ_only_in_size_are_one_group():
    def n_groups(seed):
        sizes = np.random.default_rng(seed).lognormal(-1, 1.5, n_layers := 3 + seed % 10)
        model = coblock.NcSum(3, random_state=0).fit(drawn([0] * n_layers, seed, sizes))
        return model.layer_labels_.max() + 1

    assert np.mean([n_groups(seed) > 1 for seed in range(100)]) <= 0.03


def test_many_layers_are_pooled_into_a_whole_tree(monkeypatch):
    monkeypatch.setattr("coblock._check.layers._MOST_LAYERS", 8)
    model = coblock.NcDSoS(3, random_state=0).fit(drawn(kinds := np.arange(20) // 10))
    assert is_valid_linkage(model.layer_tree_)
    assert squareform(cophenet(model.layer_tree_))[0, 1] == 0
    assert_array_equal(model.layer_labels_, kinds)
    assert adjusted_rand_score(fcluster(model.layer_tree_, 2, "maxclust"), kinds) == 1


@pytest.mark.parametrize("sizes", [[1], [1, 1], [1, 0, 0, 1]])
def test_few_or_empty_layers(sizes):
    model = coblock.NcSoS(3, random_state=0).fit(drawn([0] * len(sizes), sizes=sizes))
    assert model.layer_labels_.tolist() == [0] * len(sizes)
    assert model.layer_tree_.shape == (len(sizes) - 1, 4)


def test_they_outlast_the_edges(tmp_path):
    layers = drawn(kinds := [0, 0, 0, 1, 1])
    coblock.CoBlock(3, random_state=0).fit(layers).save(tmp_path / "model")
    pickled = pickle.dumps(coblock.NcDSoS(3, random_state=0).fit(layers))
    for model in (coblock.load(tmp_path / "model"), pickle.loads(pickled)):
        assert model.layer_labels_.tolist() == kinds
    coblock.Network.from_layers(layers).save(tmp_path / "store")
    stored = coblock.NcDSoS(3, random_state=0).fit(coblock.read(tmp_path / "store"))
    with pytest.raises(AttributeError, match="read layer_labels_ before"):
        _ = pickle.loads(pickle.dumps(stored)).layer_tree_
    assert stored.layer_labels_.tolist() == kinds


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("labelled/school", [12, 13, 36, 37]),  # the lunch hours
        ("multilayer/us_airports", list(range(51, 69))),  # from April 2020
        ("multilayer/bike_share", []),
    ],
)
def test_real_layers(data, name, expected):
    network = coblock.read(data / name / "edges.csv.gz", directed=True)
    model = coblock.CoBlock(random_state=0).fit(network)
    assert network.layer_names[model.layer_labels_ > 0].astype(int).tolist() == expected
