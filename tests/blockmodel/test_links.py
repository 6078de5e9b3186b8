"""Missing links: `predict_edges` and `recommend`."""

import copy
import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.exceptions import NotFittedError

import coblock
from coblock import CoBlock, Network
from coblock._blockmodel.predict import links
from tests.expected import allowing
from tests.models import checkerboard
from tests.strategies import small_layers


def fit(network, backend="auto"):
    return CoBlock(backend=backend, random_state=0).fit(network)


def all_cells(model, layer, **options):
    return model.predict_edges(layer, model.row_names_[:, None], model.column_names_, **options)


def means(seed=0, n_rows=300, n_columns=240):
    """Three layers with blocks of their own, and nodes whose degrees differ from layer to layer."""
    rng = np.random.default_rng(seed)
    blocks = rng.uniform(0.02, 0.1, (3, 3, 3)) + 0.3 * np.eye(3)[[[0, 1, 2], [1, 2, 0], [0, 1, 2]]]
    rows, columns = rng.uniform(0.4, 1.4, (3, n_rows, 1)), rng.uniform(0.4, 1.4, (3, 1, n_columns))
    return rows * columns * blocks[:, np.arange(n_rows) % 3][:, :, np.arange(n_columns) % 3]


def test_chances_are_near_those_that_drew_the_network(backend):
    true = means()
    layers = np.random.default_rng(1).random(true.shape) < true
    model = fit(layers, backend)
    for index, layer in enumerate(layers):
        found, by_degrees = all_cells(model, index), np.outer(layer.sum(1), layer.sum(0))
        error = abs(found - true[index]).mean()
        assert error < 0.3 * abs(by_degrees / layer.sum() - true[index]).mean()
        assert found.sum() == pytest.approx(layer.sum(), rel=0.01)
    assert np.corrcoef(all_cells(model, None).ravel(), true.sum(0).ravel())[0, 1] > 0.9


def test_ample_counts_give_the_closed_form_in_any_unit():
    layers = (
        np.random.default_rng(1).poisson(100 * means()) * np.array([1, 1e4, 1e-3])[:, None, None]
    )
    model = fit(layers)
    rows, columns = (np.eye(3)[np.arange(n) % 3] for n in layers.shape[1:])
    for index, layer in enumerate(layers):
        between = rows.T @ layer @ columns
        rates = rows @ (between / np.outer(between.sum(1), between.sum(0))) @ columns.T
        expected = np.outer(layer.sum(1), layer.sum(0)) * rates
        assert np.median(abs(all_cells(model, index) / expected - 1)) < 0.01


def test_a_busy_column_is_told_apart_from_its_community():
    rng, rows, columns = np.random.default_rng(0), np.arange(1500) % 3, np.arange(60) % 3
    blocks = np.where(rows[:, None] == columns, 0.5, 0.1)
    true = blocks * rng.uniform(0.5, 1.5, (3, 60))[rows]
    model = CoBlock(3, random_state=0).fit(rng.random(true.shape) < true)
    assert abs(all_cells(model, None) - true).mean() < 0.35 * abs(blocks - true).mean()


def test_a_node_that_a_layer_lacks_borrows_from_the_others():
    layers = np.stack([checkerboard(90, 60, (3, 3), seed=0, high=0.4)[0]] * 2)
    _, rows, columns = checkerboard(90, 60, (3, 3), seed=0)
    layers[1] *= np.random.default_rng(0).random((90, 60)) < 0.1
    layers[1, 0] = 0
    found = all_cells(fit(layers), 1)[0]
    assert found[columns == rows[0]].min() > found[columns != rows[0]].max() > 0


def check_recommendations(model, layers, n, layer, *, has_one_mode=False):
    present = layers.any(0) if layer is None else layers[layer] > 0
    if layer is None:
        chances = all_cells(model, 0, network=Network.from_layers(present, directed=has_one_mode))
    else:
        chances = all_cells(
            model, layer, network=Network.from_layers(layers > 0, directed=has_one_mode)
        )
    is_absent = ~present & ~(np.eye(*present.shape, dtype=bool) & has_one_mode)
    found = model.recommend(n, layer)
    assert is_absent[found["row"], found["column"]].all()
    assert not found.duplicated(["row", "column"]).any()
    assert_allclose(found["probability"], chances[found["row"], found["column"]], atol=1e-9)
    best = [np.sort(own[mask])[::-1][:n] for own, mask in zip(chances, is_absent, strict=True)]
    assert_array_equal(found["row"], np.arange(len(best)).repeat([len(own) for own in best]))
    assert_allclose(found["probability"], np.concatenate(best), atol=1e-9)


@pytest.mark.parametrize("layer", [None, 1])
@pytest.mark.parametrize("n", [1, 7, 1000])
def test_recommendations_are_the_best_of_all_absent_cells(monkeypatch, layer, n):
    monkeypatch.setattr(links, "_CELLS_AT_ONCE", 5000)
    rng = np.random.default_rng(0)
    layers = rng.poisson(0.15 * means()) * rng.integers(1, 4, (3, 300, 240))
    layers[:, 0], layers[:, 1] = 1, 0
    check_recommendations(fit(layers), layers, n, layer)


@allowing("There is nothing to recommend")
@given(small_layers(), st.integers(1, 4), st.sampled_from([None, 0]))
def test_any_small_network_has_its_recommendations(layers, n, layer):
    if (layers := np.asarray(layers)).any():
        has_one_mode = (network := Network.from_layers(layers)).symmetric
        check_recommendations(fit(network), layers, n, layer, has_one_mode=has_one_mode)


def test_a_graph_without_loops_gets_none():
    graph = nx.karate_club_graph()
    model, layers = fit(coblock.read(graph).binarize()), nx.to_numpy_array(graph, weight=None)[None]
    check_recommendations(model, layers, 40, None, has_one_mode=True)
    found = all_cells(model, None)
    assert not found.diagonal().any()
    assert_allclose(found, found.T, atol=1e-9)


@pytest.mark.parametrize("size", [4, 6, 12])
@pytest.mark.parametrize("is_undirected", [True, False])
def test_absent_loops_do_not_lower_the_chances_within_a_group(size, is_undirected):
    nodes = np.arange(6 * size)
    inside = nodes[:, None] // size == nodes // size
    layers = np.random.default_rng(0).random((6, *inside.shape)) < np.where(inside, 0.8, 0.02)
    layers = np.triu(layers, 1) | (
        np.triu(layers, 1).swapaxes(1, 2) if is_undirected else np.tril(layers, -1)
    )
    model = CoBlock(6, random_state=0).fit(Network.from_layers(layers, directed=True))
    chances = np.mean([model.predict_edges(layer, nodes[:, None], nodes) for layer in range(6)], 0)
    np.fill_diagonal(inside, val=False)
    assert chances[inside].mean() == pytest.approx(layers.mean(0)[inside].mean(), abs=0.04)


def test_an_enemy_is_not_recommended():
    rng, camps = np.random.default_rng(0), np.arange(80) % 2
    is_ally = camps[:, None] == camps
    signs = np.where(is_ally, 1, -1) * (rng.random((80, 80)) < np.where(is_ally, 0.2, 0.5))
    found = fit(coblock.read(signs, signed=True)).recommend(3)
    assert is_ally[found["row"], found["column"]].all()


@pytest.fixture
def shop():
    layers = np.random.default_rng(1).random((3, 60, 45)) < means(0, 60, 45)
    return Network.from_layers(
        dict(zip(["buy", "2024", "view"], layers, strict=True)),
        row_names=[f"u{i}" for i in range(60)],
        column_names=np.arange(45, dtype=np.uint64) + 2**63,
    )


def test_cells_go_by_name_and_broadcast(shop):
    model, first = fit(shop), 2**63
    table = all_cells(model, "view")
    assert model.predict_edges("view", "u3", first + 1) == table[3, 1]
    found = model.predict_edges(["view", "buy", "view"], ["u5", "u5", "u0"], str(first))
    assert_array_equal(found, [table[5, 0], all_cells(model, "buy")[5, 0], table[0, 0]])
    assert_array_equal(all_cells(model, 2024), all_cells(model, "2024"))
    assert model.predict_edges("buy", [], []).shape == (0,)
    assert model.recommend(1).loc[0, "row"] == "u0"


def test_bad_arguments_are_explained(shop):
    model = fit(shop)
    with pytest.raises(ValueError, match=r"no row 'ann'.*such as 'u0'"):
        model.predict_edges("buy", ["u1", "ann"], 2**63)
    with pytest.raises(ValueError, match="no layer 'sell'"):
        model.recommend(3, "sell")
    with pytest.raises(ValueError, match="one name"):
        model.recommend(3, ["buy", "view"])
    with pytest.raises(ValueError, match=r"shapes \(\), \(2,\) and \(3,\)"):
        model.predict_edges("buy", ["u1", "u2"], [2**63] * 3)
    with pytest.raises(ValueError, match="n must be"):
        model.recommend(0)
    with pytest.raises(NotFittedError):
        CoBlock().recommend()


def test_a_stored_model_has_no_edges_and_is_given_them(shop, tmp_path):
    (model := fit(shop)).save(tmp_path / "model")
    shop.save(tmp_path / "store")
    assert_frame_equal(copy.deepcopy(model).recommend(), model.recommend())
    for again in (coblock.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        with pytest.raises(ValueError, match=r"holds no edges.*network="):
            again.recommend()
        for network in (shop, Network.open(tmp_path / "store")):
            assert_frame_equal(again.recommend(network=network), model.recommend())
            assert_allclose(all_cells(again, "buy", network=network), all_cells(model, "buy"))


def test_a_later_network_has_its_own_nodes_and_edges(shop):
    model = fit(shop)
    wanted = model.recommend(1).loc[0, "column"]
    rows, columns = shop.layer(0).nonzero()
    later = Network.from_edges(
        None,
        [*shop.row_names[rows], "u0", "ann"],
        np.append(shop.column_names[columns], np.array([wanted] * 2, np.uint64)),
    )
    with pytest.warns(UserWarning, match="None of the new layers"):
        found = model.recommend(45, network=later).groupby("row")["column"].agg(set)
    assert wanted not in found["u0"]
    assert len(found["ann"]) == later.shape[2] - 1


@pytest.mark.parametrize("is_alone", [False, True])
def test_new_rows_get_the_columns_of_their_community(is_alone):
    chances = np.where(np.arange(300)[:, None] % 3 == np.arange(120) % 3, 0.25, 0.02)
    rows, columns = np.nonzero(np.random.default_rng(0).random(chances.shape) < chances)
    model = fit(Network.from_edges(None, rows[rows >= 60], columns[rows >= 60]))
    shown = rows < (60 if is_alone else 300)
    found = model.recommend(
        5, rows=range(60), network=Network.from_edges(None, rows[shown], columns[shown])
    )
    assert len(found) == 300
    assert np.mean(found["row"] % 3 == found["column"] % 3) > 0.95


def test_some_rows_get_what_they_get_among_all(shop):
    model = fit(shop)
    every = model.recommend(3).set_index("row")
    assert_frame_equal(
        model.recommend(3, rows=["u7", "u2"]).set_index("row"), every.loc[["u7", "u2"]]
    )
    assert len(model.recommend(3, rows="u7")) == 3
    with pytest.raises(ValueError, match="no row 'nobody'"):
        model.recommend(rows="nobody")


def test_an_empty_frame_comes_with_its_cause(shop):
    model, own = fit(shop), shop.column_names[:3]
    with pytest.warns(UserWarning, match="Only the 3 columns.*rows="):
        assert model.recommend(network=Network.from_edges(None, ["u0"] * 3, own)).empty
    with pytest.warns(UserWarning, match="names no row"):
        assert model.recommend(rows=[]).empty
    with pytest.warns(UserWarning, match="an edge to every column"):
        assert fit(np.ones((3, 4))).recommend().empty


@pytest.mark.parametrize("is_undirected", [False, True])
def test_the_candidates_do_not_grow_with_the_columns(is_undirected, monkeypatch):
    rng, n = np.random.default_rng(0), 4000
    rows, columns = rng.integers(n, size=(2, 10 * n))
    columns = np.where(rng.random(10 * n) < 0.7, columns // 4 * 4 + rows % 4, columns)
    ends = (np.r_[rows, columns], np.r_[columns, rows]) if is_undirected else (rows, columns)
    model = fit(Network.from_edges(None, *ends, directed=is_undirected))
    n_scored, batches = [], links.batches
    monkeypatch.setattr(
        links, "batches", lambda x, most: n_scored.append(x.sum()) or batches(x, most)
    )
    model.recommend(5)
    assert sum(n_scored) < 0.1 * n**2
