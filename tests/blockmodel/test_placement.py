"""`predict` goes by all that the fit did: edges both ways, and attributes."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import coblock
from coblock import CoBlock, Network, metrics
from coblock._base.types import Pair, Side
from coblock._read.nodes.attributes import check_tables
from coblock._read.nodes.coding import AttributeCoding
from coblock._read.nodes.columns import columns_of
from tests.models import checkerboard

NAMES = np.array([f"n{i}" for i in range(400)], object)


def directed(matrix):
    return Network.from_layers(matrix, row_names=NAMES[: len(matrix)], directed=True)


def letters(senders, receivers, inside=0.08):
    is_favoured = senders[:, None] == receivers
    chances = np.where(is_favoured, inside, inside / 12) * (1 - np.eye(len(senders)))
    return 1.0 * (np.random.default_rng(0).random(chances.shape) < chances)


@pytest.mark.parametrize("k", ["auto", 2, (2, 4)])
def test_the_fitted_network_gets_the_fitted_probabilities(backend, k):
    network = directed(letters(*[np.arange(400) % 4] * 2, inside=0.05))
    model = CoBlock(k, backend=backend, random_state=0).fit(network)
    assert abs(model.predict_proba(network) - model.row_probabilities_).mean() < 0.01
    assert abs(model.predict_proba(network, "columns") - model.column_probabilities_).mean() < 0.01


def test_a_new_node_that_only_receives_is_placed(tmp_path):
    matrix = letters(*[np.arange(400) % 4] * 2, inside=0.2)
    matrix[360:] = 0
    CoBlock(random_state=0).fit(directed(matrix[:360, :360])).save(tmp_path / "model")
    model = coblock.load(tmp_path / "model")
    found = model.predict(directed(matrix))  # and no edge is said to be left out
    assert_array_equal(found[360:], model.row_labels_[:40])
    matrix[361, 362] = 1
    with pytest.warns(UserWarning, match="Left out 1 of"):
        model.predict(directed(matrix))


def test_a_table_of_edges_need_not_be_called_directed():
    matrix = letters(*[np.arange(400) % 4] * 2, inside=0.05)
    matrix[:, 7] = 0
    model = CoBlock(random_state=0).fit(directed(matrix))
    table = Network.from_edges(None, *NAMES[np.array(matrix.nonzero())])
    expected = model.predict_proba(directed(matrix))[matrix.any(1)]
    assert_allclose(model.predict_proba(table), expected, atol=1e-6)


def test_one_label_of_two_tells_of_the_other():
    receivers = np.arange(400) % 4
    senders = (receivers // 2 + (np.arange(400) % 20 < 4)) % 2  # four in five go together
    matrix = np.array([[0.4, 0.02, 0.3, 0.1], [0.02, 0.4, 0.1, 0.3]])[senders][:, receivers]
    matrix = np.random.default_rng(0).random(matrix.shape) < matrix
    model = CoBlock(random_state=0).fit(directed(matrix))
    assert model.n_clusters_ == (2, 4)
    matrix[4:8] = 0
    found = model.predict_proba(directed(matrix))[4:8]
    assert_allclose(found[np.arange(4), model.row_labels_[4:8]], 0.8, atol=0.05)


def with_attributes(seed=0, n=900):
    matrix, rows, _ = checkerboard(n, 60, (3, 3), seed, low=0.03, high=0.13)
    rng = np.random.default_rng(seed)
    regions = np.where(rng.random(n) < 0.7, rows, rng.integers(3, size=n))
    table = {"region": np.array(["N", "S", "W"])[regions], "age": rng.normal(rows, 0.8)}
    return matrix, pd.DataFrame(table), rows


def test_attributes_place_new_rows_as_well_as_a_fit_that_includes_them(backend, tmp_path):
    matrix, table, rows = with_attributes()
    model = CoBlock(3, backend=backend, random_state=0)
    whole = model.fit(matrix, row_attributes=table).row_probabilities_
    assert abs(model.predict_proba(matrix, row_attributes=table) - whole).mean() < 0.02
    model.fit(matrix[:600], row_attributes=table[:600]).save(tmp_path / "model")
    model, new = coblock.load(tmp_path / "model"), table[600:].iloc[:, ::-1].reset_index(drop=True)
    with pytest.warns(UserWarning, match="edges alone. Give row_attributes"):
        by_edges = model.predict(matrix[600:])
    errors = [
        metrics.hamming_error(rows[600:], labels)
        for labels in (model.predict(matrix[600:], row_attributes=new), whole[600:].argmax(1))
    ]
    assert errors[0] < min(errors[1] + 0.02, 0.6 * metrics.hamming_error(rows[600:], by_edges))
    cold = model.predict(np.zeros((300, 60)), row_attributes=new)
    assert metrics.hamming_error(rows[600:], cold) < 0.25


def test_attributes_that_do_not_fit_are_explained():
    matrix, table, _ = with_attributes()
    model = CoBlock(3, random_state=0).fit(matrix, row_attributes=table)
    with pytest.raises(ValueError, match=r"None of the new attributes \('0'\)"):
        model.predict(matrix, row_attributes=table["age"].to_numpy())
    with pytest.raises(ValueError, match="'age' held numbers"):
        model.predict(matrix, row_attributes=table.assign(age="old"))
    with pytest.warns(UserWarning, match="did not use attributes of the columns"):
        model.predict(matrix, "columns", column_attributes=np.arange(60))
    with pytest.warns(UserWarning, match="lack 1 attribute: 'age'"):
        unseen = model.predict_proba(0 * matrix[:2], row_attributes={"region": ["moon", None]})
    assert_allclose(unseen, [np.bincount(model.row_labels_) / 900] * 2)


def test_either_sides_attributes_serve_a_directed_network():
    groups = np.arange(400) % 4
    network, table = directed(letters(groups, groups, inside=0.03)), {"team": groups % 2}
    model = CoBlock(4, random_state=0).fit(network, row_attributes=table)
    found = model.predict_proba(network, "columns", row_attributes=table)
    assert abs(found - model.column_probabilities_).mean() < 0.02


KINDS = (
    st.floats(width=32),
    st.integers(-3, 10**6),
    st.booleans(),
    st.sampled_from(["a", "", "1"]),
    st.dates(dt.date(1990, 1, 1), dt.date(2030, 1, 1)),
    st.times(),
    st.decimals(0, 9, places=1),
)


def levels_found_again(table, n, again=None):
    network = Network.from_layers(np.ones((n, 2)))
    if (fitted := check_tables(Pair(table, None), network).rows.attributes) is not None:
        columns = columns_of(table if again is None else again, network, Side.ROWS)
        found = AttributeCoding.of(fitted).totals(columns, np.eye(len(fitted.levels)), n)
        assert_array_equal(found, fitted.totals(np.eye(n)).T)


@given(st.one_of(st.lists(st.none() | kind, min_size=1, max_size=40) for kind in KINDS))
def test_a_fitted_value_has_its_own_level_again(values):
    levels_found_again({"x": values}, len(values))


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32])
def test_sparse_and_dense_attributes_have_the_same_levels(dtype):
    rng = np.random.default_rng(0)
    dense = rng.normal(0, 20, (200, 4)) * (rng.random((200, 4)) < [0, 0.1, 0.4, 0.9])
    sparse = sp.csr_array(dense := dense.astype(dtype))
    for fitted, again in ((sparse, sparse), (sparse, dense), (dense, sparse)):
        levels_found_again(fitted, 200, again)
