"""Every kernel of every library on empty, tiny, ragged and very wide inputs.

Numbers are small and whole, so sums are exact. `make test-sanitize` also sees each access.
"""

import numpy as np
import pyarrow as pa
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from scipy.spatial.distance import cdist

import coblock
from coblock._backends.groups import Shape
from coblock._backends.keys import Positions
from coblock._backends.native import library, strings
from coblock._backends.native.ranges import RangedSums
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.portable.grouping import (
    from_edges,
    from_layers,
    of_owners,
    to_edges,
    transposed,
)
from coblock._backends.sums import Regularisation
from coblock._base.types import Pair, Side
from coblock._blockmodel.model.tables import TableMath
from tests.reference import coded, dense, gram

generators = st.integers(0, 2**32).map(np.random.default_rng)
widths = st.sampled_from([1, 2, 3, 4, 7, 8, 9, 16, 17, 24, 31, 32, 33, 48, 49, 130])
dtypes = st.sampled_from([np.float32, np.float64])
SHAPES = [(1, 1, 1), (2, 1, 5), (3, 4, 1), (2, 3, 900), (2, 700, 2), (40, 3, 3), (3, 50, 70)]


@st.composite
def ragged_layers(draw):
    """Nodes of very unequal degree, some layers without edges, and perhaps no edge at all."""
    rng, (n_layers, n, m) = draw(generators), draw(st.sampled_from(SHAPES))
    chances = rng.random((n_layers, n, 1)) ** draw(st.sampled_from([0, 1, 8]))
    chances *= draw(st.sampled_from([1, 0.3, 0.01, 0])) * (rng.random((n_layers, 1, 1)) < 0.8)
    weights = rng.integers(1, 4, (n_layers, n, m)) if draw(st.booleans()) else 1
    return ((rng.random((n_layers, n, m)) < chances) * weights).astype(draw(dtypes))


def as_dense(backend, groups):
    found = np.zeros(groups.shape)
    found[tuple(to_edges(backend, groups))] = 1 if groups.weights is None else groups.weights
    return found


def small(rng, dtype, *shape):
    return rng.integers(-2, 3, shape).astype(dtype)


@settings(max_examples=60)
@given(ragged_layers(), st.sampled_from([np.int32, np.int64]), generators)
def test_grouping(native, layers, index, rng):
    matrices = list(map(sp.csr_array, layers))
    for matrix in matrices:
        matrix.indptr, matrix.indices = matrix.indptr.astype(index), matrix.indices.astype(index)
    groups, _ = from_layers(native, matrices)
    assert_array_equal(as_dense(native, groups), layers)
    assert_array_equal(as_dense(native, transposed(native, groups)), layers.swapaxes(1, 2))
    places = tuple(rng.permutation(np.argwhere(layers)).T)
    groups, _ = from_edges(native, Shape(*layers.shape), Positions(*places), layers[places])
    assert_array_equal(as_dense(native, groups), layers)


@settings(max_examples=60)
@given(ragged_layers(), widths, widths, dtypes, generators)
def test_sums(native, layers, height, width, dtype, rng):
    groups, (n_layers, n, m) = (
        from_layers(native, list(map(sp.csr_array, layers)))[0],
        layers.shape,
    )
    sums, layers, square = native.edges.sums(groups), layers.astype(float), gram(layers, "columns")
    x, y = small(rng, dtype, n, height), small(rng, dtype, m, width)
    tables = small(rng, dtype, n_layers, height, width)
    assert_array_equal(sums.gram(), square)
    assert_array_equal(sums.gram_product(y, None), square @ y)
    assert_array_equal(sums.scores(x, tables), (layers.swapaxes(1, 2) @ x @ tables).sum(0))
    assert_array_equal(sums.mass(x, y), x.T @ layers @ y)
    assert_array_equal(sums.degrees(2, True) + sums.degrees(2, False), (layers**2).sum((0, 1)))


@settings(max_examples=60)
@given(ragged_layers(), widths, dtypes, st.sampled_from([1, 3, 8]), generators)
def test_sums_by_ranges(native, monkeypatch, layers, width, dtype, n_threads, rng):
    layers[-1, -1, -1] = 1
    monkeypatch.setattr(native, "threads_for", lambda work: n_threads)
    groups, (n_layers, _, m) = (
        from_layers(native, list(map(sp.csr_array, layers)))[0],
        layers.shape,
    )
    sums, layers = RangedSums(native, native.kernels, groups, []), layers.astype(float)
    y = small(rng, dtype, m, width)
    assert_array_equal(sums.gram_product(y, None), gram(layers, "columns") @ y)
    is_alone = (layers > 0).sum(2, keepdims=True) == 1
    assert_array_equal(sums.degrees(1, True), (layers * is_alone).sum((0, 1)))
    assert_array_equal(sums.degrees(2, False), (layers**2 * ~is_alone).sum((0, 1)))
    regularisation = Regularisation(*map(tuple, 0.1 + rng.random((2, n_layers))))
    expected = NumpyBackend().edges.sums(groups).gram_product(y.astype(float), regularisation)
    assert_allclose(sums.gram_product(y, regularisation), expected, atol=1e5 * np.finfo(dtype).eps)


@settings(max_examples=60)
@given(ragged_layers(), widths, widths, dtypes, st.sampled_from([1, 3, 8]), generators)
def test_coded_sums_in_tiles(native, monkeypatch, layers, height, width, dtype, n_threads, rng):
    monkeypatch.setattr(native, "threads_for", lambda work: n_threads if layers.any() else 1)
    monkeypatch.setattr("coblock._backends.native.sums._TILE_BYTES", 1000)
    monkeypatch.setattr("coblock._backends.native.sums._STRETCH_EDGES", 0)
    groups, (n_layers, n, m) = (
        from_layers(native, list(map(sp.csr_array, layers)))[0],
        layers.shape,
    )
    sums, layers = native.edges.sums(groups), layers.astype(float)
    (x, coded_x), (y, coded_y) = coded(rng, dtype, n, height), coded(rng, dtype, m, width)
    tables, turned = small(rng, dtype, n_layers, height, width), layers.swapaxes(1, 2)
    for block in (x, coded_x):
        assert_array_equal(sums.scores(block, tables), (turned @ x @ tables).sum(0))
        assert_array_equal(sums.scores(block, None), turned.sum(0) @ x)
        assert_array_equal(sums.mass(block, coded_y), x.T @ layers @ y)
    assert_array_equal(sums.mass(coded_x, y), x.T @ layers @ y)
    assert_array_equal(sums.scores(None, tables[:, :1]), layers.sum(1).T @ tables[:, 0])


@settings(max_examples=60)
@given(
    st.sampled_from([1, 7, 17, 3000]), st.sampled_from([1, 2, 3, 8, 9, 48, 85]), dtypes, generators
)
def test_codes_stand_for_the_means_of_their_nodes(native, n, k, dtype, rng):
    scores, prior = rng.normal(0, 3, (n, k)).astype(dtype), rng.random(k).astype(dtype)
    is_known = rng.integers(5, size=n) > 0
    exact = special.softmax(scores + prior.astype(float), axis=1) * is_known[:, None]
    found = native.coded_softmax(scores, prior, 1.0 * is_known)
    codes, book = found.probabilities.codes, found.probabilities.book
    for code in np.unique(codes):
        assert_allclose(book[code], exact[codes == code].mean(0), atol=1e-5)
    assert_array_equal(codes > 0, is_known)
    assert_allclose(found.sizes, exact.sum(0), atol=1e-5 * n)
    assert found.entropy == pytest.approx(special.entr(book[codes]).sum(dtype=float), abs=1e-4 * n)
    assert found.entropy >= special.entr(exact).sum() - 1e-4 * n
    excess = (own[is_known] - special.softmax(prior) for own in (exact, book[codes]))
    assert_array_equal(*(own.argmax(1) for own in excess))


def test_codes_stay_in_range_whatever_the_scores(native):
    scores = np.random.default_rng(0).choice([np.nan, np.inf, -np.inf, 0, 1e30], (500, 8))
    with np.errstate(invalid="ignore"):
        found = native.coded_softmax(scores, np.zeros(8), np.ones(500)).probabilities
    assert 0 < found.codes.min() <= found.codes.max() < len(found.book)


@given(ragged_layers(), st.booleans(), generators)
def test_what_is_computed_of_each_edge_once(native, layers, has_powers, rng):
    groups, n_layers = from_layers(native, list(map(sp.csr_array, layers)))[0], len(layers)
    factors, powers = rng.random(n_layers), 0.5 ** rng.integers(5, size=n_layers)
    at = tuple(to_edges(native, groups))
    expected = factors[at[0]] * layers[at].astype(float) ** (powers[at[0]] * has_powers)
    assert_allclose(
        native.edges.rescaled(groups, factors, powers if has_powers else None), expected, 1e-6
    )
    assert native.edges.imbalance(groups) % 2**64 == NumpyBackend().edges.imbalance(groups) % 2**64
    is_chosen = rng.random(layers.shape[1]) < 0.4
    some = of_owners(is_chosen, groups, native)
    assert_array_equal(as_dense(native, some), layers * is_chosen[:, None])


@given(st.sampled_from([0, 1, 129, 300]), widths, dtypes, generators)
def test_weighted_sum(native, n, width, dtype, rng):
    blocks, factors = small(rng, dtype, 3, n, width), small(rng, float, 3, n, 1)
    found = native.weighted_sum(list(zip(blocks, factors, strict=True)))
    assert found.dtype == dtype
    assert_array_equal(found, (blocks * factors).sum(0))


@given(ragged_layers(), dtypes, generators)
def test_sums_of_owners_with_few_candidates(native, layers, dtype, rng):
    groups, (n_layers, n, m) = (
        from_layers(native, list(map(sp.csr_array, layers)))[0],
        layers.shape,
    )
    sums, layers = native.edges.sums(groups), layers.astype(float)
    x = small(rng, dtype, n, 150) * (rng.random((n, 150)) < 0.02)
    y, tables = small(rng, dtype, m, 60), small(rng, dtype, n_layers, 150, 60)
    assert_array_equal(sums.scores(x, tables), (layers.swapaxes(1, 2) @ x @ tables).sum(0))
    assert_array_equal(sums.mass(x, y), x.T @ layers @ y)


@settings(max_examples=60)
@given(st.sampled_from([0, 1, 7, 17, 300]), widths, dtypes, generators)
def test_softmax(native, n, k, dtype, rng):
    scores, prior = rng.normal(0, 9, (n, k)).astype(dtype), rng.random(k).astype(dtype)
    degrees, tolerance = rng.integers(3, size=n) * 1.0, 6e-6 if dtype is np.float32 else 2e-11
    expected = special.softmax(scores + prior.astype(float), axis=1) * (degrees > 0)[:, None]
    found = native.softmax(scores, prior, degrees)
    assert_allclose(found.probabilities, expected, atol=tolerance)
    assert_allclose(found.sizes, expected.sum(0), atol=n * tolerance)
    assert found.entropy == pytest.approx(special.entr(expected).sum(), abs=30 * n * tolerance)


@settings(max_examples=60)
@given(st.sampled_from([1, 2, 63, 65, 300]), widths, st.integers(1, 9), dtypes, generators)
def test_seeds_are_those_of_greedy_k_means_plus_plus(native, n, d, k, dtype, rng):
    points, weights = small(rng, dtype, n, d), rng.integers(1, 4, n).astype(dtype)
    squares, draws = cdist(points, points, "sqeuclidean"), rng.random((2, k, 3))
    for own, found in zip(draws, native.seeds(points, weights, draws), strict=True):
        for step, shares in enumerate(own):
            nearest = squares[found[:step]].min(0, initial=1e9)
            ends = np.cumsum(weights * nearest)
            trials = (ends[:-1, None] <= shares[: 3 if step else 1] * ends[-1]).sum(0)
            assert found[step] == trials[(np.minimum(squares[trials], nearest) @ weights).argmin()]


def test_logarithms_of_any_size(native):
    values = np.r_[10 ** np.random.default_rng(0).uniform(-300, 300, 999), np.linspace(0.4, 3, 998)]
    assert_allclose(TableMath(native.compiled_tables).log(values), np.log(values), rtol=1e-15)


@settings(max_examples=60)
@given(st.sampled_from(SHAPES), st.sampled_from([0, 1e-9, 1, 1e7]), generators)
def test_sums_over_tables(native, shape, scale, rng):
    counts, rates = scale * rng.random(shape) ** rng.integers(1, 20), rng.random(shape)
    cells, pairs = counts[0] + 1e-300, rng.integers(shape[1], size=(2, 5))

    def results(math):
        totals, shares, expected = math.margins(counts)
        yield from (*totals, *shares, expected)
        for own in (shares, None):
            shapes, means, evidence = math.gamma_poisson(counts, expected * (0.5 + rates), own)
            yield from (1 / shapes, means, evidence / shapes.ravel().clip(1))  # SciPy's cancels
        yield math.bernoulli_gains(expected, 9 * rates, rates[:, 0, 0] / 4, 0.75)
        yield math.joint_entropies(cells, rates[0, 0] - 0.5, pairs)

    for found, wanted in zip(
        *map(results, (TableMath(native.compiled_tables), TableMath())), strict=True
    ):
        assert_allclose(found, wanted, rtol=1e-8, atol=1e-13 * counts[0].size * max(scale, 1))


@given(ragged_layers(), st.sampled_from([np.uint8, np.int32]), generators)
def test_tally(native, layers, kind, rng):
    groups, (n_layers, n, m) = (
        from_layers(native, list(map(sp.csr_array, layers)))[0],
        layers.shape,
    )
    rows, columns = rng.integers(2, size=n), rng.integers(3, size=m)
    found = native.edges.tally(
        groups, Pair(3 * rows.astype(np.int32), columns.astype(kind)), 6, 6 * n_layers
    )
    assert_array_equal(found, (np.eye(2)[rows].T @ layers @ np.eye(3)[columns]).ravel())


@settings(max_examples=60)
@given(st.sampled_from([0, 1, 7, 63, 64, 65, 129, 300]), widths, widths, dtypes, generators)
def test_dense_algebra(native, n, first, width, dtype, rng):
    blocks = [small(rng, dtype, n, first), y := small(rng, dtype, n, width)]
    factors, centres = small(rng, float, first + width, width), small(rng, float, 2, first, width)
    assert_array_equal(native.inner(blocks, y), np.hstack(blocks).T @ y)
    assert_array_equal(native.combine(blocks, factors), np.hstack(blocks) @ factors)
    labels, distances, totals = native.assign(y, None, centres)
    squares = cdist(y, centres[1], "sqeuclidean")
    assert_array_equal(labels[1], squares.argmin(1))
    assert_array_equal(distances[1], squares.min(1))
    assert_array_equal(totals[1], np.eye(first)[labels[1]].T @ np.c_[y, np.ones(n), distances[1]])


@given(st.sampled_from(SHAPES), st.sampled_from([0, 1e-300, 1e-3, 0.5, 1]), generators)
def test_sampling(native, monkeypatch, shape, chance, rng):
    monkeypatch.setattr(library, "load", lambda: native.kernels)
    labels = (rng.integers(2, size=n) for n in shape[1:])
    model = *labels, np.full((shape[0], 2, 2), chance), *map(rng.random, shape[1:])
    found, expected = (
        coblock.sample(*model, backend=b, random_state=1) for b in ("native", "numpy")
    )
    assert_array_equal(dense(found), dense(expected))


# Mostly the bytes that the kernels look for, and those that differ from them in one bit.
soup = st.binary(max_size=80) | st.lists(st.sampled_from(b",\n\0a-\x0b\x8a\xac\xff")).map(bytes)


@settings(max_examples=300)
@given(soup, st.integers(1, 3), st.sampled_from(",\0\x7f"), st.sampled_from([1, 40]))
def test_splitting_any_bytes(native, text, width, delimiter, n_copies):
    text = b"\n".join([text] * n_copies)
    rows = [line.split(delimiter.encode()) for line in text.split(b"\n")]
    lines = np.frombuffer(text + b"\n", np.uint8).copy()  # which, unlike bytes, has no spare end
    fields = strings.Fields.of(lines, len(rows), delimiter, width, native.kernels)
    assert (fields is None) == any(len(row) != width for row in rows)
    for index in range(width) if fields else ():
        expected = [row[index] for row in rows]
        assert fields.column(index, native.kernels).view(pa.binary()).to_pylist() == expected
        coded = strings.StringTable(native.kernels).coded(fields, index)
        assert coded.dictionary.view(pa.large_binary()).take(coded.indices).to_pylist() == expected


@settings(max_examples=100)
@given(st.lists(soup), st.sampled_from([1, 1, 400]), st.sampled_from([np.int32, np.int64]))
def test_numbering_any_bytes(native, words, n_variants, index):
    words = [word + b"%d" % i * (i % 30) for i in range(n_variants) for word in words[:9]] * 2
    bounds = np.cumsum([0, *map(len, words)]).astype(index)
    column = strings._packed(bounds, np.frombuffer(b"".join(words), np.uint8).copy())
    table = strings.StringTable(native.kernels)
    codes = table.number(pa.chunked_array([column]))
    distinct = table.strings().view(pa.large_binary()).to_pylist()
    assert distinct == list(dict.fromkeys(words))
    assert [distinct[code] for code in codes] == words


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("width", [*library.WIDTHS, 2, 19, 33, 70])
def test_every_width_on_every_library(native, width, dtype):
    """Small whole numbers make every sum exact."""
    rng = np.random.default_rng(width)
    layers = rng.integers(1, 3, (2, 70, 150)) * (rng.random((2, 70, 150)) < 0.1)
    sums = coblock.Network.from_layers(layers)._edges.sums(Side.COLUMNS, native)
    x, y, tables, factors = (
        rng.integers(-3, 4, shape).astype(dtype)
        for shape in [(70, 5), (150, width), (2, 5, width), (width + 3, width)]
    )
    assert_array_equal(sums.gram_product(y, None), gram(layers, "columns") @ y)
    assert_array_equal(sums.scores(x, tables), np.einsum("lom,oa,lab->mb", layers, x, tables))
    assert_array_equal(sums.mass(x, y), x.T @ layers @ y)
    blocks = [y, rng.integers(-3, 4, (150, 3)).astype(dtype)]
    assert_array_equal(native.inner(blocks, y), np.hstack(blocks).T @ y)
    assert_array_equal(native.combine(blocks, factors), np.hstack(blocks) @ factors)
    squares = cdist(y, tables[0], "sqeuclidean")
    labels, distances, totals = native.assign(y, None, tables[:1].astype(float))
    assert_array_equal(labels[0], squares.argmin(1))
    assert_array_equal(distances[0], squares.min(1))
    assert_array_equal(totals[0], np.eye(5)[labels[0]].T @ np.c_[y, np.ones(150), distances[0]])


@given(st.sampled_from([0, 1, 63, 64, 65, 1000]), st.sampled_from([0, 0.02, 0.5, 1]), generators)
def test_marked(native, n, share, rng):
    is_marked, nodes = rng.random(50) < share, rng.integers(50, size=n, dtype=np.int32)
    assert_array_equal(native.edges.marked(is_marked, nodes), np.flatnonzero(is_marked[nodes]))
