"""Each way in which threads share out a kernel's work, with 8 of them, against SciPy."""

import numpy as np
import pyarrow as pa
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

import coblock
from coblock._backends import get_backend
from coblock._backends.portable.grouping import from_layers, to_edges, transposed
from coblock._backends.text import number_ids, split_fields


@pytest.fixture
def backend(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "8")
    monkeypatch.setattr("coblock._backends.numpy.backend._WAKING", 2**15)
    return get_backend("native")


def layers_of(densities, weighted):
    rng = np.random.default_rng(0)
    layers = rng.random((len(densities), 1000, 700)) < np.reshape(densities, (-1, 1, 1))
    return layers * (rng.integers(1, 3, layers.shape) * 1.0 if weighted else 1.0)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("densities", [(0.01, 0.8, 0), (0.03,) * 9], ids=["one huge", "many"])
def test_grouping(backend, densities, weighted):
    layers = layers_of(densities, weighted)
    groups, _ = from_layers(backend, list(map(sp.csr_array, layers)))
    for found, expected in (
        (groups, layers),
        (transposed(backend, groups), layers.swapaxes(1, 2)),
    ):
        dense = np.zeros(found.shape)
        dense[tuple(to_edges(backend, found))] = found.weights if weighted else 1
        assert_array_equal(dense, expected)


@pytest.mark.parametrize("weighted", [False, True])
def test_sums(backend, weighted):
    layers, rng = layers_of((0.02,) * 10, weighted), np.random.default_rng(1)
    sums = backend.edges.sums(from_layers(backend, list(map(sp.csr_array, layers)))[0])
    assert len(sums._as_members()._parts) == len(sums._as_owners()._owner_ranges) == 8
    x, y, tables = (rng.integers(-2, 3, s) * 1.0 for s in [(1000, 3), (700, 37), (10, 3, 37)])
    stacked = sp.csr_array(np.vstack(layers))
    square = (stacked.T @ stacked).toarray() * (1 - np.eye(700))
    assert_array_equal(sums.gram(), square)
    assert_array_equal(sums.gram_product(y, None), square @ y)
    assert_array_equal(sums.scores(x, tables), stacked.T @ np.vstack(x @ tables))
    assert_array_equal(sums.mass(x, y), x.T @ (stacked @ y).reshape(10, 1000, 37))
    assert_array_equal(sums.degrees(1, True) + sums.degrees(1, False), layers.sum((0, 1)))


@pytest.mark.parametrize("weighted", [False, True])
def test_sums_of_a_sparse_network(backend, weighted):
    layers, rng = layers_of((0.0015,) * 10, weighted), np.random.default_rng(1)
    sums = backend.edges.sums(from_layers(backend, list(map(sp.csr_array, layers)))[0])
    assert [len(band.shares) > 4 for band in sums._as_members()._bands] == [True] * 2
    x, y, tables = (rng.integers(-2, 3, s) * 1.0 for s in [(1000, 3), (700, 57), (10, 3, 57)])
    stacked = sp.csr_array(np.vstack(layers))
    square = (stacked.T @ stacked).toarray() * (1 - np.eye(700))
    assert_array_equal(sums.gram_product(y, None), square @ y)
    assert_array_equal(sums.scores(x, tables), stacked.T @ np.vstack(x @ tables))
    assert_array_equal(sums.degrees(1, True) + sums.degrees(1, False), layers.sum((0, 1)))


def test_dense_algebra(backend):
    rng = np.random.default_rng(0)
    block, factors = (rng.integers(-2, 3, shape) * 1.0 for shape in [(70_001, 16), (16, 16)])
    assert_array_equal(backend.inner([block], block), block.T @ block)
    assert_array_equal(backend.combine([block], factors), block @ factors)
    squares = cdist(block, factors, "sqeuclidean")
    assert_array_equal(backend.assign(block, None, factors[None]).labels[0], squares.argmin(1))


def test_text(backend):
    blocks = [[f"{i % 999},{part}-{i}" for i in range(20_000)] for part in range(8)]

    def numbered(lines):
        text = "\n".join([*lines, ""]).encode()
        [column] = split_fields(text, len(lines), ",", 2, [0], backend)
        return number_ids(column, backend)

    for distinct, codes in backend.map(numbered, blocks):
        assert_array_equal(distinct.cast(pa.int64()), np.arange(999))
        assert_array_equal(codes, np.arange(20_000) % 999)


@pytest.mark.parametrize("estimator", [coblock.NcDSoS, coblock.CoBlock])
def test_a_whole_job(backend, estimator):
    network, rows, _ = coblock.make_network(1200, 1000, 8, rho=0.2, random_state=0)
    model = estimator((2, 3), random_state=0).fit(network)
    assert network.n_edges > 8 * 2**14
    assert coblock.metrics.hamming_error(rows, model.row_labels_) < 0.1
