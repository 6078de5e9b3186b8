"""`layer_activity`, and the level that is shown."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from coblock import CoBlock, Network, metrics
from tests.blockmodel import cases
from tests.blockmodel.test_hierarchy import on_a_ring
from tests.expected import ONLY_ACTIVITY
from tests.models import Model, draw

seeds = st.integers(0, 2**32 - 1)


def parliament(rng, n=120, n_votes=80):
    """Three eras of two sittings. Members serve one era, and vote with their party."""
    eras, parties = np.arange(n) * 3 // n, cases.groups(n)
    sittings = [
        cases.planted(rng, n, n_votes, 0.8, 0.1) & (eras == sitting // 2)[:, None]
        for sitting in range(6)
    ]
    return np.array(sittings), eras, parties


@settings(max_examples=4)
@given(seeds)
def test_each_reading_gives_its_own_groups(backend, seed):
    layers, eras, parties = parliament(np.random.default_rng(seed))
    for reading, true in (("signal", eras), ("ignore", parties)):
        model = CoBlock(
            (true.max() + 1, 2), layer_activity=reading, backend=backend, random_state=0
        )
        assert cases.is_right(true, model.fit_predict(layers))
        assert model.layer_activity_ == reading


def test_groups_that_follow_each_other_may_be_eras():
    rng = np.random.default_rng(0)
    is_playing = abs(np.arange(24)[:, None] - rng.uniform(0, 24, 300)) < 3
    layers = rng.random((24, 300, 40)) < 0.15 * is_playing[:, :, None]
    with pytest.warns(UserWarning, match=f"{ONLY_ACTIVITY}|may be eras") as caught:
        CoBlock(4, random_state=0).fit(layers)
    assert "may be eras" in str(caught[-1].message)
    with pytest.warns(UserWarning, match=ONLY_ACTIVITY) as caught:
        CoBlock(4, random_state=0).fit(rng.permutation(layers))
    assert not any("eras" in str(warning.message) for warning in caught)


def test_the_reading_that_was_not_used_is_named():
    layers, _, parties = parliament(np.random.default_rng(0))
    with pytest.warns(
        UserWarning, match='rows are grouped mostly by their edges.*layer_activity="signal"'
    ):
        model = CoBlock(random_state=0).fit(layers)
    assert model.layer_activity_ == "ignore"
    assert cases.is_right(parties, model.row_labels_)

    layers, fields, habits = cases.writers(np.random.default_rng(0), 4, 5, 1200, habit=0.45)
    with pytest.warns(UserWarning, match='mostly by which layers.*layer_activity="ignore"'):
        model = CoBlock(4, random_state=0).fit(layers)
    assert model.layer_activity_ == "signal"
    assert cases.is_right(fields, model.row_labels_)
    assert cases.is_right(
        habits, CoBlock(2, layer_activity="ignore", random_state=0).fit_predict(layers)
    )


@settings(max_examples=6)
@given(seeds, st.sampled_from(["auto", 2, 3]))
def test_nothing_is_said_where_the_readings_agree(seed, k):
    """Warnings are errors here."""
    drawn = draw(Model((150, 150), 10, 0.6, (3, 3)), seed)
    assert CoBlock(k, random_state=0).fit(drawn.network).n_clusters_[0] == (2 if k == 2 else 3)


def test_a_bad_reading_is_an_error():
    with pytest.raises(
        ValueError, match="layer_activity must be one of 'auto', 'signal', 'ignore'"
    ):
        CoBlock(layer_activity="yes").fit(np.eye(3))


@settings(max_examples=5)
@given(seeds, st.sampled_from([0.05, 0.2]), st.booleans())
def test_movers_are_no_community_of_their_own(seed, share, is_undirected):
    rng, before = np.random.default_rng(seed), cases.groups(240, 3)
    after = (before + (moved := rng.random(240) < share)) % 3
    layers = [
        rng.random((240, 240))
        < np.where(z[:, None] == (z if is_undirected else before), 0.25, 0.02)
        for z in [before] * 3 + [after] * 2
    ]
    layers = list(map(cases.undirected, layers)) if is_undirected else layers
    model = CoBlock(random_state=0).fit(layers)
    first, *_, last = model.predict_by_layer(layers)
    assert model.n_clusters_[0] == 3
    assert ((first != last) == moved).mean() > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_hubs_do_not_take_one_of_the_communities_asked_for(seed):
    rng, true = np.random.default_rng(seed), cases.groups(400, 4)
    layer = cases.planted(rng, 400, 400, 0.1, 0.004, 4)
    layer[:3] = True
    labels = CoBlock(4, random_state=0).fit_predict(cases.undirected(layer))
    assert cases.is_right(true[3:], labels[3:])


@pytest.mark.parametrize("weight", ["weight", None])
def test_the_karate_club_splits_as_it_did(weight):
    graph = nx.karate_club_graph()
    labels = CoBlock(random_state=0).fit_predict(nx.to_numpy_array(graph, weight=weight))
    assert labels.max() == 1
    assert metrics.hamming_error([club for _, club in graph.nodes("club")], labels) < 0.1


def test_more_components_than_are_allowed_are_a_warning():
    with pytest.warns(UserWarning, match="have 20 communities, the most that was allowed"):
        CoBlock(random_state=0).fit(block_diag(*[1 - np.eye(6)] * 70))


def test_the_level_is_steady_where_no_level_stands_out():
    network = Network.from_layers(on_a_ring(np.random.default_rng(0), 900, 1))
    counts = [CoBlock(random_state=seed).fit(network).n_clusters_[0] for seed in range(5)]
    assert 1 < min(counts) <= max(counts) <= 1.5 * min(counts)


def test_communities_whose_nodes_take_turns_are_no_other_partition():
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(6000, size=(2, 200_000))
    columns = np.where(rng.random(200_000) < 0.7, columns // 6 * 6 + rows % 6, columns)
    network = Network.from_edges(rng.integers(3, size=200_000), rows, columns)
    assert CoBlock(random_state=0).fit(network).n_clusters_ == (6, 6)  # and no warning
