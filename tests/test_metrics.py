from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import entropy
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

import coblock
from coblock import Network, metrics
from tests.strategies import small_layers


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=25))
def test_errors_equal_a_search_of_all_matchings(pairs):
    true, found = np.transpose(pairs)
    groups = [[set(np.flatnonzero(side == k)) for k in np.unique(side)] for side in (true, found)]
    partners = groups[1] + [set()] * (len(groups[0]) - len(groups[1]))
    matchings = [
        list(zip(groups[0], p, strict=True)) for p in permutations(partners, len(groups[0]))
    ]
    worst = min(max(len(a ^ b) / len(a) for a, b in matching) for matching in matchings)
    placed = max(sum(len(a & b) for a, b in matching) for matching in matchings)
    assert metrics.clustering_error(true, found) == pytest.approx(worst)
    assert metrics.hamming_error(true, found) == pytest.approx(1 - placed / len(true))


def test_fifty_communities():
    true = np.repeat(np.arange(50), 10)
    found = np.random.default_rng(0).permutation(50)[true]
    found[:3] = found[10]
    assert metrics.clustering_error(true, found) == pytest.approx(0.3)
    assert metrics.hamming_error(true, found) == pytest.approx(3 / 500)


def test_nmi_and_ari_follow_their_formulas():
    true, found = list("aaabbb"), [0, 0, 1, 1, 2, 2]
    sides = entropy([3, 3]) + entropy([2, 2, 2])
    assert metrics.nmi(true, found) == pytest.approx(2 * (sides - entropy([2, 1, 1, 2])) / sides)
    assert metrics.ari(true, found) == pytest.approx((2 - 6 * 3 / 15) / (4.5 - 6 * 3 / 15))


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 3)), min_size=1, max_size=25))
def test_nmi_and_ari_are_scikit_learns(pairs):
    true, found = np.transpose(pairs)
    assert metrics.nmi(true, found) == pytest.approx(normalized_mutual_info_score(true, found))
    assert metrics.ari(true, found) == pytest.approx(adjusted_rand_score(true, found))
    assert metrics.nmi(true, -true) == metrics.ari(true, -true) == 1


def test_pairs_of_millions_of_nodes_do_not_overflow():
    true = np.arange(4_000_000) % 2
    assert metrics.ari(true, np.arange(len(true)) % 4) == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize("name", ["ari", "clustering_error", "hamming_error", "nmi"])
def test_labelings_of_unequal_length_are_refused(name):
    with pytest.raises(ValueError, match="true has 2 labels and found has 1"):
        getattr(metrics, name)([0, 1], [0])


@given(layers=small_layers(most=7), seed=st.integers(0, 99))
def test_modularity_follows_barbers_formula(backend, layers, seed):
    rng = np.random.default_rng(seed)
    rows, columns = (rng.choice(list("abc"), n) for n in layers.shape[1:])
    network = Network.from_layers(layers, backend=backend)
    if not layers.any():
        with pytest.raises(ValueError, match="no edges"):
            metrics.modularity(network, rows, columns)
        return
    used = [layer for layer in layers.astype(float) if layer.any()]
    used = [a + np.diag(a.diagonal()) for a in used] if network.symmetric else used
    each = [
        (a - np.outer(a.sum(1), a.sum(0)) / a.sum())[rows[:, None] == columns].sum() / a.sum()
        for a in used
    ]
    expected = np.average(each, weights=[a.sum() for a in used])
    assert metrics.modularity(network, rows, columns) == pytest.approx(expected, abs=1e-6)


def test_negative_edges_within_a_community_lower_the_modularity():
    signs = np.random.default_rng(0).integers(-2, 4, (12, 9))
    labels, parts = (np.arange(12) % 3, np.arange(9) % 3), (signs.clip(0), -signs.clip(max=0))
    for_, against = (own.sum() * metrics.modularity(own, *labels) for own in parts)
    found = metrics.modularity(coblock.read(signs, signed=True), *labels)
    assert found == pytest.approx((for_ - against) / abs(signs).sum())


def test_modularity_is_networkxs_on_a_graph_in_a_store(tmp_path):
    graph = nx.karate_club_graph()
    graph.add_edges_from([(0, 0), (20, 20)], weight=5)
    labels = np.arange(34) // 12
    Network.from_layers(nx.to_numpy_array(graph)).save(tmp_path / "store")
    expected = nx.community.modularity(graph, [np.flatnonzero(labels == k) for k in range(3)])
    found = metrics.modularity(Network.open(tmp_path / "store"), labels, labels)
    assert found == pytest.approx(expected)
    with pytest.raises(ValueError, match="a label for each node"):
        metrics.modularity(graph, labels, labels[1:])
