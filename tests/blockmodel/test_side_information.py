"""Known labels and attributes."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import fcluster
from scipy.stats import norm

from coblock import CoBlock, Network, metrics
from tests.blockmodel import cases
from tests.models import checkerboard
from tests.strategies import small_layers

pytestmark = pytest.mark.filterwarnings("ignore:These .* may be chance")


def fit(network, k=3, backend="auto", **given):
    return CoBlock(k, backend=backend, random_state=0).fit(network, **given)


def faint(seed=0, n=600):
    """Edges that place about three rows in four."""
    return checkerboard(n, 60, (3, 3), seed, low=0.03, high=0.13)


def named(matrix):
    return Network.from_layers(matrix, row_names=[f"n{i}" for i in range(len(matrix))])


def test_known_labels_hold_and_number_the_rest(backend):
    matrix, rows, columns = checkerboard(90, 60, (3, 3), seed=0)
    true = np.array([2, 0, 1])[rows]
    known = np.where(np.arange(90) < 15, true, -1)
    known[0] = (true[0] + 1) % 3  # against all its edges
    model = fit(matrix, backend=backend, known_rows=known, known_columns={0: 2})
    assert_array_equal(model.row_labels_[:15], known[:15])
    assert_array_equal(model.row_labels_[15:], true[15:])
    assert_allclose(model.row_probabilities_[np.arange(15), known[:15]], 1)
    assert_array_equal(model.predict(matrix)[1:], true[1:])
    assert_array_equal(model.column_labels_ == 2, columns == columns[0])
    assert_array_equal(model.cut(3)[0], model.row_labels_)
    joined = fcluster(model.row_tree_, 3, "maxclust")[model.row_fine_labels_]
    assert metrics.ari(joined, model.row_labels_) == 1


def test_known_labels_choose_among_partitions_that_the_edges_allow():
    matrix, rows, _ = checkerboard(200, 120, (4, 4), seed=1)
    for true in (rows % 2, rows // 2):
        known = np.where(np.arange(200) < 30, true, -1)
        assert_array_equal(fit(matrix, (2, 4), known_rows=known).row_labels_, true)


def test_known_labels_find_what_the_edges_alone_do_not():
    errors = []
    for seed in range(3):
        matrix, rows, _ = checkerboard(600, 600, (3, 3), seed, low=0.004, high=0.0145)
        known, rest = np.where(np.arange(600) < 300, rows, -1), slice(300, None)
        found = (fit(matrix, known_rows=own).row_labels_[rest] for own in (None, known))
        errors.append([metrics.hamming_error(rows[rest], labels) for labels in found])
    alone, steered = np.mean(errors, axis=0)
    assert steered < alone - 0.05


def test_auto_finds_a_community_that_no_known_node_is_in():
    matrix, rows, _ = checkerboard(90, 60, (3, 3), seed=0)
    known = np.where((np.arange(90) < 20) & (rows < 2), rows, -1)
    assert_array_equal(fit(matrix, "auto", known_rows=known).row_labels_, rows)


@pytest.mark.parametrize("kind", ["directed", "undirected"])
def test_a_node_on_both_sides_is_known_on_both(kind):
    rng, true = np.random.default_rng(0), np.arange(90) % 3
    matrix = rng.random((90, 90)) < np.where(true[:, None] == true, 0.5, 0.05)
    network = Network.from_layers(matrix | matrix.T * (kind == "undirected"), directed=True)
    model = fit(network, known_rows={0: 2, 1: 0, 2: 1})
    assert_array_equal([model.row_labels_, model.column_labels_], [(true + 2) % 3] * 2)


@given(layers=small_layers(most=7), seed=st.integers(0, 99), k=st.sampled_from([2, "auto"]))
def test_any_known_labels_hold(backend, layers, seed, k):
    rng, n = np.random.default_rng(seed), layers.shape[1]
    if not layers.any() or n < 2:
        return
    known = rng.permutation([0, 1, *rng.integers(-1, 2, n - 2)])
    model = fit(layers, (k, "auto"), backend, known_rows=known, row_attributes=rng.random((n, 2)))
    assert_array_equal(model.row_labels_[known >= 0], known[known >= 0])
    assert np.isfinite(model.row_probabilities_).all()
    assert np.bincount(model.row_labels_).all()


def test_known_labels_by_name():
    matrix, rows, _ = checkerboard(90, 60, (3, 3), seed=0)
    known = {f"n{i}": rows[i] for i in range(80, 60, -1)}
    for form in (known, pd.Series(known), pd.Series(known | {"n0": None}, dtype="Int64")):
        assert_array_equal(fit(named(matrix), known_rows=form).row_labels_, rows)
    with pytest.warns(UserWarning, match="Left out 1 name in known_rows.*'nobody'"):
        fit(named(matrix), known_rows=known | {"nobody": 0})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"known_rows": [0, 1]}, "has 2 lines, but the network has 4 rows"),
        ({"known_rows": [0, 1, 2, 3]}, "label 3, but there may be only 3"),
        ({"known_rows": [0, 0, 0, 0]}, "cannot fill the rest"),
        ({"known_rows": ["a", 1, "a", 1]}, "mixes numbers with words"),
        ({"known_rows": [0, 0.5, 1, 1]}, "numbers of communities"),
        ({"known_rows": [0, -2, 1, 1]}, "numbers of communities"),
        ({"known_rows": {"x": 0}}, "None of the names"),
        ({"row_attributes": np.ones((5, 2))}, "has 5 lines"),
        ({"row_attributes": sp.eye_array(5)}, "has 5 lines"),
        ({"row_attributes": {"node": ["n0", "n0"], "x": [1, 2]}}, "more than once"),
        ({"row_attributes": {"x": [1, "a", 2, 3]}}, "numbers or text, and not both"),
        ({"row_attributes": "people.csv"}, "must be a table"),
    ],
)
def test_bad_side_information(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(named(np.eye(4)), **given)


def test_attributes_come_near_one_who_knows_every_parameter(backend):
    matrix, rows, columns = faint()
    rng = np.random.default_rng(1)
    height = 1.5 * rows + rng.normal(size=len(rows))
    by_edges = matrix @ np.eye(3)[columns] * np.log(0.13 / 0.87 / (0.03 / 0.97))
    best = (by_edges + norm.logpdf(height[:, None], 1.5 * np.arange(3))).argmax(1)
    plain, helped = (
        fit(matrix, backend=backend, row_attributes=own).row_labels_ for own in (None, height)
    )
    limit, alone, error = (metrics.hamming_error(rows, own) for own in (best, plain, helped))
    assert error < limit + 0.03 < alone - 0.03


@pytest.mark.parametrize("k", [3, "auto"])
def test_noise_changes_nothing_though_it_has_clusters_of_its_own(k):
    matrix, rows, _ = faint()
    rng = np.random.default_rng(1)
    noise = pd.DataFrame(1e9 * (rng.integers(3, size=(600, 1)) * 5 + rng.normal(size=(600, 10))))
    noise["id"] = [f"x{i}" for i in range(600)]
    noise["tiny"] = 1e-9 * rng.standard_cauchy(600)
    plain, noisy = fit(matrix, k), fit(matrix, k, row_attributes=noise)
    assert not noisy._result.rows.uses_attributes
    assert metrics.hamming_error(plain.row_labels_, noisy.row_labels_) < 0.05
    useful = pd.DataFrame({"height": 1.5 * rows + rng.normal(size=600)})
    alone, amid = (
        metrics.hamming_error(rows, fit(matrix, k, row_attributes=table).row_labels_)
        for table in (useful, useful.join(noise))
    )
    assert amid < alone + 0.02


@pytest.mark.parametrize("seed", range(3))
def test_one_telling_attribute_is_found_among_many_where_edges_are_too_faint(seed):
    rng, true = np.random.default_rng(seed), cases.groups(500)
    layer = cases.undirected(cases.planted(rng, 500, 500, 0.011, 0.004))
    table = np.c_[rng.normal(size=(500, 40)), true + 0.35 * rng.normal(size=500)]
    assert metrics.hamming_error(true, fit(layer, 2, row_attributes=table).row_labels_) < 0.12


def test_units_and_containers_do_not_matter():
    matrix, rows, _ = faint(n=300)
    rng = np.random.default_rng(1)
    height = np.where(rng.random(300) < 0.2, np.nan, 1.5 * rows + rng.normal(size=300))
    frame = pd.DataFrame({"height": height}, index=[f"n{i}" for i in range(300)])
    forms = [
        np.exp(height) * 1e12,
        sp.csr_array(height[:, None]),
        frame.sample(frac=1, random_state=0),
        frame["height"].astype("Float64"),
        pl.from_pandas(frame[::-1].reset_index(names="node")),
        frame.dropna()["height"].to_dict(),
    ]
    expected = fit(named(matrix), row_attributes=height).row_labels_
    assert (expected != fit(named(matrix)).row_labels_).any()
    for form in forms:
        assert_array_equal(fit(named(matrix), row_attributes=form).row_labels_, expected)


def test_sparse_attributes_count_as_dense_ones():
    matrix, rows, _ = faint(n=300)
    words = np.random.default_rng(1).random((300, 30)) < 0.05 + 0.2 * (
        rows[:, None] == np.r_[:30] % 3
    )
    dense, sparse = (fit(matrix, row_attributes=form) for form in (words, sp.coo_array(words)))
    assert_array_equal(dense.row_labels_, sparse.row_labels_)
    assert metrics.hamming_error(rows, sparse.row_labels_) < 0.15


def test_a_node_without_edges_is_placed_by_its_attributes(backend):
    matrix, rows, columns = checkerboard(90, 60, (3, 3), seed=0)
    matrix[:10] = matrix[:, :5] = 0
    colours = np.array(["red", "green", "blue"], object)[rows]
    colours[0] = None
    model = fit(matrix, backend=backend, row_attributes=colours, column_attributes=columns)
    assert metrics.ari(rows[1:], model.row_labels_[1:]) == 1
    assert metrics.ari(columns, model.column_labels_) == 1
    assert_array_equal(np.flatnonzero(model.row_isolated_), [0])
