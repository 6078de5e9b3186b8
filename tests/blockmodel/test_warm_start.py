"""`warm_start`: a refit keeps what lasts, and finds what is new."""

from contextlib import nullcontext

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.neighbors import kneighbors_graph

import coblock
from coblock import CoBlock, Network, metrics, plot
from tests.blockmodel import cases
from tests.blockmodel.test_hierarchy import on_a_ring
from tests.models import checkerboard


def month(rng, people, k=3, prefix="item"):
    """Person i is in group i % k."""
    people = rng.permutation(people)
    layer = rng.random((len(people), 120)) < np.where(
        people[:, None] % k == cases.groups(120, k), 0.4, 0.02
    )
    names = {
        "row_names": [f"p{i}" for i in people],
        "column_names": [f"{prefix}{j}" for j in range(120)],
    }
    return Network.from_layers(layer, **names), people % k


@pytest.mark.parametrize("prefix", ["item", "new item"])
def test_a_warm_start_keeps_the_numbers_though_sizes_change(backend, prefix):
    rng = np.random.default_rng(0)
    first, true = month(rng, np.r_[:90, 90:150:3])
    model = CoBlock(warm_start=True, backend=backend, random_state=0).fit(first)
    numbers = [model.row_labels_[true == group][0] for group in range(3)]
    second, true = month(rng, np.r_[30:90, 302:500:3], prefix=prefix)
    assert_array_equal(model.fit(second).row_labels_, np.take(numbers, true))
    assert np.bincount(model.row_labels_).argmax() != 0
    assert_array_equal(model.cut(3)[0], model.row_labels_)


def test_a_warm_start_gives_a_new_community_the_next_number():
    rng = np.random.default_rng(0)
    people = np.arange(160)
    first, true = month(rng, people[people % 4 < 3], k=4)
    model = CoBlock(warm_start=True, random_state=0).fit(first)
    numbers = [*(model.row_labels_[true == group][0] for group in range(3)), 3]
    second, true = month(rng, people, k=4)
    assert_array_equal(model.fit(second).row_labels_, np.take(numbers, true))


def test_a_warm_start_stays_where_fresh_fits_wander():
    layer = on_a_ring(np.random.default_rng(0), 900, 1)
    rng = np.random.default_rng(1)
    first, second = (layer & (rng.random(layer.shape) < 0.9) for _ in range(2))
    model = CoBlock(4, warm_start=True, random_state=0)
    before = model.fit_predict(first)
    assert (model.set_params(random_state=1).fit_predict(second) == before).mean() > 0.9


def test_a_warm_start_from_no_communities_can_find_some():
    rng = np.random.default_rng(0)
    model = CoBlock(warm_start=True, random_state=0).fit(rng.random((90, 60)) < 0.2)
    matrix, rows, _ = checkerboard(90, 60, (3, 3), seed=0)
    assert model.n_clusters_ == (1, 1)
    assert cases.is_right(rows, model.fit_predict(matrix))


def test_a_warm_start_needs_shared_nodes():
    model = CoBlock(warm_start=True, random_state=0).fit(checkerboard(90, 60, (3, 3), seed=0)[0])
    with pytest.raises(ValueError, match=r"shares no nodes.*warm_start=False"):
        model.fit(np.eye(5))


def test_a_new_component_is_a_new_community_where_the_level_is_a_choice():
    true = np.repeat(range(4), [200, 200, 200, 400])
    points = np.random.default_rng(0).normal(size=(1000, 6)) + 12 * np.eye(6)[true]
    near = kneighbors_graph(points, 12)
    graph = nx.from_scipy_sparse_array((near + near.T).sign())
    model = CoBlock(warm_start=True, random_state=0)
    before = model.fit_predict(graph.subgraph(range(600)))
    assert metrics.ari(true, model.fit_predict(graph)) > 0.95
    assert_array_equal(model.row_labels_[:600], before)


def test_earlier_communities_that_no_longer_fit_are_dropped():
    rng, model = np.random.default_rng(0), CoBlock(4, warm_start=True, random_state=0)
    model.fit(on_a_ring(rng, 900, 1))
    order = rng.permutation(900)
    shuffled = on_a_ring(rng, 900, 1)[order][:, order]
    fresh = CoBlock(4, random_state=0).fit_predict(shuffled)
    warm, best = (metrics.modularity(shuffled, z, z) for z in (model.fit_predict(shuffled), fresh))
    assert warm > 0.95 * best


def months(*groups):
    """A network for each list of the groups that are there, out of five, with its rows' groups."""
    rng, rows, columns = (
        np.random.default_rng(0),
        np.repeat(range(5), [70, 60, 50, 40, 30]),
        cases.groups(150, 5),
    )
    for present in groups:
        i, j = (np.flatnonzero(np.isin(side, present)) for side in (rows, columns))
        layers = rng.random((2, len(i), len(j))) < 0.02 + 0.4 * (rows[i, None] == columns[j])
        yield Network.from_layers(layers, row_names=i, column_names=j), rows[i]


def test_a_number_stays_empty_for_one_refit_after_its_community_has_ended(backend):
    model = CoBlock(warm_start=True, backend=backend, random_state=0)
    numbers = [0, 1, 2, -1, -1], [-1, 1, 2, 3, -1], [-1, 1, 2, 3, 0]
    for (network, true), expected in zip(
        months([0, 1, 2], [1, 2, 3], [1, 2, 3, 4]), numbers, strict=True
    ):
        assert_array_equal(model.fit_predict(network), np.take(expected, true))
        assert model.n_clusters_[0] == max(expected) + 1 == model.row_probabilities_.shape[1]


@pytest.mark.parametrize("groups", [[1, 2], [2]], ids=len)
def test_an_empty_community_is_empty_everywhere(tmp_path, groups):
    (first, _), (second, true) = months([0, 1, 2], [1, 2])
    model = CoBlock(warm_start=True, random_state=0).fit(first)
    model.set_params(max_clusters=len(groups))
    regions = {"region": np.array(list("nsw"))[true]}
    with (
        pytest.warns(UserWarning, match="most that was allowed") if groups == [2] else nullcontext()
    ):
        model.fit(second, row_attributes=regions)
    labels = model.row_labels_
    assert labels.min() == 1
    assert_array_equal(model.row_probabilities_.argmax(1), labels)
    assert not model.row_probabilities_[:, 0].any()
    assert not model.blocks_[:, 0].any()
    assert_array_equal(model.cut(model.n_clusters_)[0], labels)
    assert set(model.row_partners_[labels]) <= set(model.column_labels_)
    model.save(tmp_path / "model")
    loaded = coblock.load(tmp_path / "model")
    given = {"row_attributes": regions} if len(groups) > 1 else {}
    assert_array_equal(loaded.predict(second, **given), labels)
    assert_array_equal(loaded.predict_by_layer(second, **given), [labels] * 2)
    assert np.isfinite(loaded.score(second))
    assert_allclose(model.check().row_community_stability[:2], [np.nan, 1])
    for draw in (plot.layer, plot.blocks, plot.alluvial):
        assert draw(second, model, ax=Figure().subplots()).has_data()
    ticks = plot.blocks(second, model, ax=Figure().subplots()).get_yticklabels()
    assert [int(tick.get_text()) for tick in ticks] == sorted(set(labels))
    for draw in (plot.tree, plot.choice_of_k, plot.embedding):
        assert draw(model, ax=Figure().subplots()).has_data()


def test_with_k_given_the_numbers_stay_below_it_and_a_change_is_told():
    (first, _), (second, true) = months([0, 1, 2], [1, 2])
    model = CoBlock((3, "auto"), warm_start=True, random_state=0).fit(first)
    with pytest.warns(UserWarning, match="rows that had the number 2 have another one"):
        model.set_params(n_clusters=(2, "auto")).fit(second)
    assert_array_equal(model.row_labels_, true % 2)
