"""The contract that every back end keeps, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from scipy.spatial.distance import cdist

from coblock import Network
from coblock._backends import get_backend
from coblock._backends.sums import Regularisation
from coblock._base.types import Side
from tests.reference import coded, gram, host
from tests.strategies import small_layers

sides = st.sampled_from(["rows", "columns"])
widths = st.sampled_from([1, 3, 8, 21])
dtypes = st.sampled_from([np.float32, np.float64])


def prepared(name, layers, side):
    """The back end, a side's sums, and the layers as (layer, owner, member)."""
    backend, net = get_backend(name), Network.from_layers([sp.csr_array(a) for a in layers])
    return (
        backend,
        net._edges.sums(Side(side), backend),
        layers.swapaxes(1, 2) if side == "rows" else layers,
    )


def assert_close(found, expected, dtype):
    assert_allclose(
        host(found), expected, atol=1e4 * np.finfo(dtype).eps * max(1, abs(expected).max() / 50)
    )


@given(layers=small_layers(), side=sides)
def test_degrees_and_gram(backend, layers, side):
    _, sums, owned = prepared(backend, layers, side)
    alone = (owned > 0).sum(2, keepdims=True) == 1
    assert_array_equal(host(sums.degrees(1, alone=True)), (owned * alone).sum((0, 1)))
    assert_array_equal(host(sums.degrees(2, alone=False)), (owned**2 * ~alone).sum((0, 1)))
    assert_array_equal(host(sums.gram()), gram(layers, side))


@given(
    layers=small_layers(),
    side=sides,
    width=widths,
    dtype=dtypes,
    is_damped=st.booleans(),
)
def test_gram_product(backend, layers, side, width, dtype, is_damped):
    backend, sums, owned = prepared(backend, layers, side)
    block = np.random.default_rng(0).normal(size=(owned.shape[2], width)).astype(dtype)
    expected, regularisation = gram(owned, "columns"), None
    if is_damped:
        offsets, diagonal_shares = np.random.default_rng(1).random((2, len(owned), 1, 1))
        is_shared = (owned > 0).sum(2, keepdims=True) > 1
        scaled = is_shared * owned / np.sqrt(owned.sum(2, keepdims=True) + offsets)
        expected = gram(scaled, "columns") + np.diag(
            ((1 - diagonal_shares) * scaled**2).sum((0, 1))
        )
        regularisation = Regularisation(tuple(offsets.ravel()), tuple(diagonal_shares.ravel()))
    found = sums.gram_product(backend.asarray(block), regularisation)
    assert found.dtype == dtype
    assert_close(found, expected @ block, dtype)


@given(layers=small_layers(), side=sides, a=widths, b=widths, dtype=dtypes)
def test_scores_and_mass(backend, layers, side, a, b, dtype):
    backend, sums, owned = prepared(backend, layers, side)
    shapes = (owned.shape[1], a), (owned.shape[2], b), (len(owned), a, b)
    x, y, tables = (np.random.default_rng(1).normal(size=shape).astype(dtype) for shape in shapes)
    scores = sums.scores(backend.asarray(x), backend.asarray(tables))
    assert_close(scores, np.einsum("lom,oa,lab->mb", owned, x, tables), dtype)
    mass = sums.mass(backend.asarray(x), backend.asarray(y))
    assert_close(mass, np.einsum("lom,oa,mb->lab", owned, x, y), dtype)


@given(layers=small_layers(), side=sides, a=widths, b=widths, dtype=dtypes)
def test_codes_and_what_may_be_left_out(backend, layers, side, a, b, dtype):
    (backend, sums, owned), rng = prepared(backend, layers, side), np.random.default_rng(1)
    (x, coded_x), (y, coded_y) = (
        coded(rng, dtype, owned.shape[1], a),
        coded(rng, dtype, owned.shape[2], b),
    )
    tables, put = rng.normal(size=(len(owned), a, b)).astype(dtype), backend.asarray
    scores = sums.scores(coded_x, put(tables))
    assert_close(scores, np.einsum("lom,oa,lab->mb", owned, x, tables), dtype)
    assert_close(sums.mass(coded_x, coded_y), np.einsum("lom,oa,mb->lab", owned, x, y), dtype)
    assert_close(sums.scores(put(x), None), owned.sum(0).T @ x, dtype)
    assert_close(sums.scores(None, put(tables[:, :1])), owned.sum(1).T @ tables[:, 0], dtype)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("side", ["rows", "columns"])
def test_hubs_among_sparse_groups(backend, side, weighted):
    rng = np.random.default_rng(2)
    layers = (rng.random((2, 600, 700)) < 0.002) * 1.0
    layers[0, 5], layers[1, 6, :256], layers[1, 7, :257], layers[1, :, 9] = 1, 1, 1, 1
    layers *= rng.integers(1, 4, layers.shape) if weighted else 1
    backend, sums, owned = prepared(backend, layers, side)
    x, y = (rng.integers(-3, 4, (n, 4)).astype(float) for n in owned.shape[1:])
    assert_array_equal(host(sums.gram_product(backend.asarray(y), None)), gram(layers, side) @ y)
    assert_array_equal(host(sums.mass(backend.asarray(x), backend.asarray(y))), x.T @ owned @ y)
    assert_array_equal(host(sums.gram()), gram(layers, side))


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32, np.float64])
def test_large_layers_among_many_nodes(cpu_backend, dtype):
    """NumPy's back end then counts where it would sort, and multiplies tile by tile."""
    rng, n = np.random.default_rng(5), 140_000
    layers = [sp.random_array((900, n), density=4e-4, rng=rng, format="csr") for _ in range(2)]
    layers = [(own * (1 if dtype is bool else 3)).ceil().astype(dtype) for own in layers]
    network, backend = Network.from_layers(layers, backend=cpu_backend), get_backend(cpu_backend)
    layers = [own.astype(float) for own in layers]
    assert not any((network.layer(index) != own).nnz for index, own in enumerate(layers))
    for side, stacked in ((Side.COLUMNS, sp.vstack(layers)), (Side.ROWS, sp.hstack(layers).T)):
        block = rng.integers(-2, 3, (stacked.shape[1], 3)).astype(float)
        expected = stacked.T @ (stacked @ block) - stacked.power(2).sum(0)[:, None] * block
        assert_array_equal(network._edges.sums(side, backend).gram_product(block, None), expected)


@given(
    n=st.sampled_from([1, 70, 600]),
    d=widths,
    k=st.integers(1, 5),
    dtype=dtypes,
    weighted=st.booleans(),
)
def test_assign(backend, n, d, k, dtype, weighted):
    backend, rng = get_backend(backend), np.random.default_rng(3)
    points, centres = rng.normal(size=(n, d)).astype(dtype), rng.normal(size=(2, k, d))
    weights = rng.random(n) if weighted else np.ones(n)
    found = backend.assign(
        backend.asarray(points), backend.asarray(weights) if weighted else None, centres
    )
    for index, chosen in enumerate(centres):
        squares = cdist(points, chosen, "sqeuclidean")
        assert_array_equal(host(found.labels)[index], squares.argmin(1))
        assert_close(host(found.distances)[index], squares.min(1), dtype)
        shares = np.eye(k)[squares.argmin(1)].T * weights
        assert_close(found.totals[index], shares @ np.c_[points, np.ones(n), squares.min(1)], dtype)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shapes", [(8, 8, 8), (4, 4, 4), (16, 16, 16), (3, 8, 5), (24, 24, 7)])
def test_tall_products(backend, dtype, shapes):
    backend, rng = get_backend(backend), np.random.default_rng(4)
    *blocks, other = (rng.normal(size=(20_011, width)).astype(dtype) for width in shapes)
    coefficients, placed = (
        rng.normal(size=(sum(shapes[:2]), shapes[2])),
        [*map(backend.asarray, blocks)],
    )
    stacked = np.hstack(blocks, dtype=float)
    assert_close(backend.inner(placed, backend.asarray(other)), stacked.T @ other, dtype)
    assert_close(backend.combine(placed, coefficients), stacked @ coefficients, dtype)


@pytest.mark.parametrize("high_bits", [0, 20, 56])
def test_sorting_keys_with_values(backend, high_bits):
    backend, rng = get_backend(backend), np.random.default_rng(0)
    keys = rng.integers(100, size=3000) << high_bits | rng.integers(100, size=3000)
    found, order = map(
        host, backend.edges.sort_with(*map(backend.asarray, (keys, np.arange(3000))))
    )
    assert_array_equal(found, np.sort(keys))
    assert_array_equal(keys[order], found)
    assert len(set(order)) == 3000


def test_a_long_sort_on_several_threads(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    keys = np.random.default_rng(0).integers(10**6, size=2**21 + 5)
    assert_array_equal(get_backend("numpy").edges.sort(keys.copy()), np.sort(keys))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_softmax(backend, dtype):
    backend, rng = get_backend(backend), np.random.default_rng(0)
    scores, prior, degrees = (
        rng.normal(0, 9, (20_000, 5)).astype(dtype),
        rng.random(5),
        np.arange(20_000.0) % 7,
    )
    found = backend.softmax(backend.asarray(scores), prior, backend.asarray(degrees))
    expected = special.softmax(scores + prior, axis=1) * (degrees > 0)[:, None]
    assert_allclose(host(found.probabilities), expected, atol=1e-5)
    assert_allclose(found.sizes, expected.sum(0), rtol=1e-4)
    assert found.entropy == pytest.approx(special.entr(expected).sum(), rel=1e-4)
