"""Networks off the paper's model, and changes to a network that should change nothing."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coblock import CoBlock, Network, metrics
from coblock._blockmodel.model.labels import Posterior
from tests.blockmodel import cases

seeds = st.integers(0, 2**32 - 1)


@pytest.mark.parametrize("name", cases.CASES)
def test_an_ordinary_network_gets_its_right_answer(name):
    network, arguments, true = cases.CASES[name](np.random.default_rng(0))
    with cases.its_warnings(name):
        assert cases.is_right(true, CoBlock(random_state=0, **arguments).fit(network).row_labels_)


@st.composite
def clear_networks(draw):
    """Layers with clear communities, whether they are directed, and the rows' true labels."""
    rng, k = np.random.default_rng(draw(seeds)), draw(st.integers(2, 4))
    kind = draw(st.sampled_from(["bipartite", "directed", "undirected"]))
    shape = 160, 120 if kind == "bipartite" else 160
    layers = [
        cases.planted(rng, *shape, 0.35, 0.03, k) * 1.0 for _ in range(draw(st.integers(1, 3)))
    ]
    if draw(st.booleans()):
        layers = [layer * rng.lognormal(0, 1, shape) for layer in layers]
    if kind == "undirected":
        layers = list(map(cases.undirected, layers))
    return layers, kind != "bipartite", cases.groups(160, k)


def assert_found(true, layers, directed):
    model = CoBlock(random_state=0).fit(Network.from_layers(layers, directed=directed))
    assert cases.is_right(true, model.row_labels_)


@given(clear_networks(), st.sampled_from([1e-9, 0.01, 100, 1e12]))
def test_scaling_one_layer(network, unit):
    (first, *others), directed, true = network
    assert_found(true, [unit * first, *others], directed)


@given(clear_networks(), seeds, st.sampled_from([0.01, 0.3, 1]), st.sampled_from([0, 0.1, 2]))
def test_adding_a_layer_of_noise(network, seed, density, spread):
    (layers, directed, true), rng = network, np.random.default_rng(seed)
    noise = (rng.random(layers[0].shape) < density) * rng.lognormal(3, spread, layers[0].shape)
    assert_found(true, [*layers, noise], directed)


@given(clear_networks(), st.sampled_from([1, 2, 9]))
def test_repeating_a_layer(network, n_copies):
    layers, directed, true = network
    assert_found(true, layers + layers[:1] * n_copies, directed)


@given(clear_networks(), seeds)
def test_shuffling_the_nodes(network, seed):
    (layers, directed, true), rng = network, np.random.default_rng(seed)
    rows = rng.permutation(len(true))
    columns = rows if directed else rng.permutation(layers[0].shape[1])
    assert_found(true[rows], [layer[rows][:, columns] for layer in layers], directed)


@given(clear_networks(), seeds, st.sampled_from([0.1, 0.5]))
def test_taking_nodes_out_of_a_layer(network, seed, share):
    (layers, directed, true), rng = network, np.random.default_rng(seed)
    is_present = rng.random((len(true), 1)) > share
    extra = cases.planted(rng, *layers[0].shape, 0.35, 0.03, true.max() + 1) * is_present
    assert_found(true, [*layers, extra], directed)


def chosen(layers, seed, **arguments):
    return CoBlock(random_state=seed, **arguments).fit(layers).row_labels_


@pytest.mark.parametrize("seed", range(3))
def test_many_clear_groups_are_all_shown_though_some_are_small(seed):
    rng = np.random.default_rng(seed)
    true = np.repeat(np.arange(16), [6, 6, 8, 8, *rng.integers(15, 70, 12)])
    layers = rng.random((3, len(true), len(true))) < np.where(true[:, None] == true, 0.3, 0.004)
    assert metrics.ari(true, chosen(layers, seed)) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_groups_too_many_for_the_coarse_start_and_too_faint_for_the_fine_one(seed):
    rng, true = np.random.default_rng(seed), cases.groups(640, 16)
    layers = rng.random((8, 640, 640)) < (0.03 * rng.random((8, 16, 16)) ** 3)[:, true][:, :, true]
    assert metrics.ari(true, chosen(layers, seed)) > 0.9


def test_empty_communities_never_raise_the_objective():
    for n, k in product((10, 150, 10**4), (1, 2, 48, 600)):
        sizes = np.full(k, n / k)
        assert Posterior(None, np.append(sizes, 0), 0).elbo < Posterior(None, sizes, 0).elbo
