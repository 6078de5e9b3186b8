"""`check`: its level, its power, the stabilities, and what it is given."""

import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import coblock
from bench.planted import Planted, draw
from coblock import CoBlock, Network
from coblock._check import check as checking
from tests import nulls
from tests.blockmodel import cases
from tests.expected import FEWER, NO_EVIDENCE, OF_SPECTRA, ONLY_ACTIVITY, ONLY_DEGREE, allowing
from tests.models import checkerboard
from tests.strategies import small_layers
from tests.surface import ESTIMATORS

pytestmark = allowing(FEWER, NO_EVIDENCE, ONLY_ACTIVITY, ONLY_DEGREE, *OF_SPECTRA)


def checked(network, k=2, seed=0, **options):
    return CoBlock(k, random_state=seed, **options).fit(network).check()


@pytest.mark.parametrize("null", nulls.SYNTHETIC)
def test_nodes_that_have_only_a_size_do_not_pass(null):
    assert checked(null(np.random.default_rng(0)), 3).p_value > 0.01


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_passes_on_clear_communities(backend, name):
    matrix, *_ = checkerboard(90, 60, (3, 3), seed=0)
    check = getattr(coblock, name)(3, backend=backend, random_state=0).fit(matrix).check()
    assert (check.p_value < 1e-6, check.test, check.share_of_edges) == (True, "held-out", 1)
    assert (check.row_stability.shape, check.column_stability.shape) == ((90,), (60,))
    assert check.row_community_stability.min() > 0.9


@pytest.mark.parametrize(
    "name",
    [
        "undirected_opposites",
        "groups_that_last",
        "full_table_of_measurements",
        "overdispersed_counts",
        "senders_unlike_receivers",
        "twelve_undirected_groups",
    ],
)
def test_communities_off_the_model_pass(name):
    network, options, _ = cases.CASES[name](np.random.default_rng(0))
    assert CoBlock(random_state=0, **options).fit(network).check().p_value < 1e-4


@pytest.mark.parametrize("kind", ["bipartite", "undirected", "measured"])
def test_communities_pass_though_their_degrees_tell_them_apart(kind):
    rng, true = np.random.default_rng(0), np.arange(600) < 400
    inside = true[:, None] == true
    layer = rng.random(inside.shape) < np.where(inside, 0.5, 0.02)
    layers = {"bipartite": layer, "undirected": cases.undirected(layer)}
    assert checked(layers.get(kind, rng.normal(100 + 5 * inside))).p_value < 1e-6


@pytest.mark.parametrize(
    "graph", [nx.karate_club_graph(), nx.davis_southern_women_graph()], ids=len
)
def test_a_tiny_network_is_rewired(graph):
    check = checked(coblock.read(graph).binarize())
    assert (check.test, check.p_value < 0.01) == ("rewiring", True)


def test_a_node_between_two_communities_is_unstable():
    matrix = np.kron(np.eye(2), np.ones((40, 30)))
    matrix[:11] = 0
    matrix[range(10), range(10)] = matrix[range(10), range(30, 40)] = 1
    model = CoBlock((2, 2), random_state=0).fit(matrix)
    check = model.check()
    assert check.row_stability[:10].mean() < 0.8
    assert np.isnan(check.row_stability[10])
    assert (check.row_stability[11:] == 1).all()
    means = [np.nanmean(check.row_stability[model.row_labels_ == label]) for label in range(2)]
    assert_allclose(check.row_community_stability, means)


def test_no_node_keeps_a_community_that_a_refit_splits_or_joins():
    labels = np.repeat(range(4), 10)
    refitted = np.repeat([3, 1, 2, 0, 0, -1], [9, 6, 5, 10, 9, 1])
    assert_array_equal(checking._is_kept(labels, refitted), np.arange(40) < 9)


def test_the_models_seed_decides_and_nodes_go_by_name(tmp_path):
    layer = cases.planted(np.random.default_rng(0), 120, 100, 0.15, 0.05)
    names = np.array([f"n{i}" for i in range(120)])
    model = CoBlock(2, random_state=0).fit(network := Network.from_layers(layer, row_names=names))
    model.save(tmp_path / "model")
    first = model.check()
    for stored in (coblock.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        with pytest.raises(ValueError, match=r"holds no edges.*network="):
            stored.check()
        assert stored.check(network).p_value == first.p_value
    assert model.set_params(random_state=1).check().p_value != first.p_value
    part = model.check(Network.from_layers(layer[:19:-1], row_names=names[:19:-1]))
    assert_array_equal(np.isnan(part.row_stability), np.arange(120) < 20)
    with pytest.raises(ValueError, match="None of the new rows"):
        model.check(Network.from_layers(layer, row_names=np.char.upper(names)))
    with pytest.raises(NotFittedError):
        clone(model).check()


def test_refits_have_the_attributes_and_known_labels_of_the_fit():
    layer, true = cases.planted(np.random.default_rng(0), 400, 60, 0.06, 0.005), cases.groups(400)
    for extra in ({"row_attributes": {"kind": true}}, {"known_rows": true}):
        model = CoBlock(2, random_state=0).fit(layer, **extra)
        assert (
            np.mean(model.check().row_stability)
            > 0.98
            > np.nanmean(model.check(layer).row_stability)
        )


@pytest.mark.parametrize("n_columns", [0, 300])
@pytest.mark.parametrize(("inside", "share"), [(0.9, 0.1), (0.25, 1)])
def test_a_large_network_is_sampled_as_far_as_its_signal_allows(
    monkeypatch, n_columns, inside, share
):
    network = draw(Planted(3000, n_columns, 2, 1e5, (2,), (1 - inside, inside), 0.3)).network()
    monkeypatch.setattr(checking, "_WHOLE_EDGES", 0)
    monkeypatch.setattr(checking, "_SAMPLE_EDGES", (network.n_edges // 10,) * 2)
    check = checked(network)
    assert (check.p_value < 0.01, check.n_refits) == (True, 1 if share < 1 else 3)
    assert check.share_of_edges == pytest.approx(share, rel=0.25)
    assert np.isnan(check.row_stability).any() == (share < 1)


def test_a_refit_that_knows_the_degrees_better_than_the_sample_keeps_the_level(monkeypatch):
    monkeypatch.setattr(checking, "_WHOLE_EDGES", 0)
    monkeypatch.setattr(checking, "_SAMPLE_EDGES", (2**14,) * 2)
    networks = (nulls.nested(np.random.default_rng(seed), (1200, 900)) for seed in range(6))
    checks = [coblock.NcDSoS(3, random_state=0).fit(network).check() for network in networks]
    assert all(0.005 < check.p_value < 0.995 and check.share_of_edges == 1 for check in checks)


@settings(max_examples=30)
@given(small_layers())
def test_any_small_network_can_be_checked(layers):
    if layers.any():
        check = checked(layers, "auto")
        assert 0 < check.p_value <= 1
        assert np.nanmax(check.row_stability) <= 1
