"""What a user of scikit-learn and pandas takes for granted."""

import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score, consensus_score
from sklearn.model_selection import GridSearchCV
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import check_estimator

import coblock
from coblock import CoBlock, NcDSoS, Network
from tests.estimators.test_base import NAMES
from tests.expected import NEGATIVE_EIGENVALUE, NO_EVIDENCE, SKIPPED_ARRAY_API_CHECK, allowing
from tests.models import checkerboard
from tests.reference import dense, edge_set, planted

OWN_WORDS = "it is refused in words of layers and nodes, where the check wants scikit-learn's"
EXCEPTIONS = {
    "check_complex_data": OWN_WORDS,
    "check_dtype_object": OWN_WORDS,
    "check_estimators_empty_data_messages": OWN_WORDS,
}
NO_CLASSIFIER = "the check takes whatever has predict_proba for a classifier"
EXCEPTIONS_OF_COBLOCK = {
    "check_n_features_in_after_fitting": OWN_WORDS,
    "check_estimator_sparse_array": NO_CLASSIFIER,
    "check_estimator_sparse_matrix": NO_CLASSIFIER,
}


@pytest.mark.parametrize("name", NAMES)
@allowing(SKIPPED_ARRAY_API_CHECK, NEGATIVE_EIGENVALUE, NO_EVIDENCE)
def test_scikit_learns_own_checks(name):
    model = CoBlock(max_clusters=3) if name == "CoBlock" else getattr(coblock, name)()
    results = check_estimator(model, on_fail=None)
    failed = {result["check_name"] for result in results if result["status"] == "failed"}
    assert failed == {*EXCEPTIONS, *(EXCEPTIONS_OF_COBLOCK if name == "CoBlock" else ())}
    assert get_tags(model).input_tags.sparse


@pytest.mark.parametrize("estimator", [CoBlock, NcDSoS])
def test_biclusters_are_the_checkerboard(backend, estimator):
    rows, columns = np.arange(60) % 2, np.arange(80) % 3
    favoured = np.array([rows[:, None] + shift == columns for shift in (0, 1)])
    layers = np.random.default_rng(0).random(favoured.shape) < 0.05 + 0.8 * favoured
    model = estimator((2, 3), backend=backend, random_state=0)
    assert_array_equal(model.fit_predict(layers), model.row_labels_)
    assert model.n_features_in_ == 80
    cells = [(rows == a, columns == b) for a in range(2) for b in range(3)]
    true = tuple(map(np.array, zip(*cells, strict=True)))
    assert consensus_score(model.biclusters_, true) == 1
    for i in range(6):
        assert_array_equal(model.get_indices(i)[0], np.flatnonzero(model.rows_[i]))
        assert_array_equal(model.get_indices(i)[1], np.flatnonzero(model.columns_[i]))
        assert model.get_submatrix(i, layers[0]).shape == model.get_shape(i)


@pytest.mark.parametrize("name", ["CoBlock", "NcDSoS", "Sum"])
@allowing(NEGATIVE_EIGENVALUE)
def test_partners_have_the_greatest_lift(backend, name):
    layers, _ = planted(50, 60, 4, 0.9, seed=1, counts=(3, 4))
    layers = layers * np.random.default_rng(0).integers(1, 9, layers.shape)
    model = getattr(coblock, name)((3, 4), backend=backend, random_state=0).fit(layers)
    between = np.eye(3)[model.row_labels_].T @ layers.sum(0) @ np.eye(4)[model.column_labels_]
    lift = between / np.outer(between.sum(1), between.sum(0))
    assert_array_equal(model.row_partners_, lift.argmax(1))
    assert_array_equal(model.column_partners_, lift.argmax(0))


@pytest.fixture
def shuffled():
    """A frame whose names are in no order, and its rows' communities."""
    matrix, rows, _ = checkerboard(90, 60, (3, 3), seed=2)
    rng = np.random.default_rng(0)
    names = (
        [f"{kind}{i}" for i in rng.permutation(n)]
        for kind, n in zip("rc", matrix.shape, strict=True)
    )
    return pd.DataFrame(matrix, *names), rows


CONTAINERS = {
    "pandas": lambda frame: frame,
    "numbered": lambda frame: frame.set_axis([int(name[1:]) for name in frame.index]),
    "in a list": lambda frame: [frame],
    "sparse frame": lambda frame: frame.astype(pd.SparseDtype(float, 0)),
    "polars": pl.from_pandas,
    "polars with names": lambda frame: pl.from_pandas(frame.reset_index()),
    "arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
    "dok": lambda frame: sp.dok_array(frame.to_numpy()),
    "lil": lambda frame: sp.lil_matrix(frame.to_numpy()),
    "lists": lambda frame: frame.to_numpy().tolist(),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_matrix_keeps_its_order_in_any_container(shuffled, container):
    frame, rows = shuffled
    given = CONTAINERS[container](frame)
    assert_array_equal(dense(Network.from_layers(given))[0], frame)
    model = CoBlock(3, random_state=0).fit(given)
    assert adjusted_rand_score(rows, model.row_labels_) > 0.9
    assert_array_equal(model.predict(given), model.row_labels_)
    assert_array_equal(model.predict(frame.to_numpy()), model.row_labels_)


def test_a_frames_columns_are_matched_by_name(shuffled):
    frame, _ = shuffled
    model = CoBlock(3, random_state=0).fit(frame)
    assert_array_equal(model.predict(frame.iloc[::-1, ::-1]), model.row_labels_[::-1])


def test_a_search_scores_a_frame_as_its_array(shuffled):
    frame, rows = shuffled
    search = GridSearchCV(
        CoBlock(random_state=0), {"n_clusters": [3]}, scoring="adjusted_rand_score", cv=3
    )
    assert search.fit(frame, rows).best_score_ == search.fit(frame.to_numpy(), rows).best_score_
    assert search.best_score_ > 0.9


def test_a_repeated_index_keeps_its_rows_apart():
    frame = pd.DataFrame([[1, 0], [0, 2], [3, 0]], index=["a", "b", "a"])
    with pytest.warns(UserWarning, match="kept apart"):
        assert_array_equal(dense(Network.from_layers(frame))[0], frame)
    with pytest.warns(UserWarning, match="added up"):
        assert Network.from_layers([frame, frame[:2]]).shape == (2, 2, 2)


def test_a_sparse_frame_is_never_made_dense():
    matrix = sp.random_array((200_000, 100), density=1e-4, rng=0)
    frame = pd.DataFrame.sparse.from_spmatrix(matrix)
    tracemalloc.start()
    network = Network.from_layers(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000 * 100 * 2
    assert abs(network.layer(0) - matrix).max() < 1e-6


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, pa.table, "graph"])
@pytest.mark.parametrize("spell", [int, str])
def test_fit_takes_what_read_takes(form, spell):
    sources, targets = (
        list(map(spell, ends)) for ends in checkerboard(30, 30, (2, 2), 0)[0].nonzero()
    )
    edges = {"source": sources, "target": targets}
    given = nx.DiGraph(zip(sources, targets, strict=True)) if form == "graph" else form(edges)
    found, expected = (CoBlock(2, random_state=0).fit(x) for x in (given, coblock.read(given)))
    assert len(edge_set(coblock.read(given))) == len(sources)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())


def test_a_frame_that_could_be_edges_or_a_matrix_says_what_to_call():
    frame = pd.DataFrame(np.random.default_rng(0).integers(50, size=(200, 2)), columns=["a", "b"])
    with pytest.raises(ValueError, match=r"coblock.read.*from_layers"):
        NcDSoS().fit(frame)
