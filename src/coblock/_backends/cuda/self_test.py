"""A quick comparison of the kernels, and of cuBLAS, with the CPU."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from coblock._backends.groups import Groups
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.portable.grouping import from_layers
from coblock._backends.protocol import Backend
from coblock._backends.sums import Regularisation
from coblock._backends.tiles import Tiles
from coblock._base.types import HostArray, Pair

Results = Iterator[tuple[str, HostArray]]


def self_test(backend: Backend, *, is_thorough: bool = False) -> None:
    """Run the kernels that a device starts with, or with `is_thorough` every variant of each."""
    _compare(backend, _at_start)
    if is_thorough:
        _compare(backend, _others)


def _compare(backend: Backend, results: Callable[[Backend], Results]) -> None:
    for (name, found), (_, expected) in zip(results(backend), results(NumpyBackend()), strict=True):
        if found.shape != expected.shape or not np.allclose(found, expected, rtol=1e-4, atol=1e-3):
            raise RuntimeError(f"the GPU and the CPU disagree on {name}")


def _at_start(backend: Backend) -> Results:
    yield from _of_edges(backend, _groups(backend, np.float32), np.float32)
    yield from _of_blocks(backend, np.float32)


def _others(backend: Backend) -> Results:
    for weight_type in (None, np.float32, np.float64):
        groups = _groups(backend, weight_type)
        for dtype in (np.float32, np.float64):
            yield from _of_edges(backend, groups, dtype)
        yield "the Gram matrix", backend.to_numpy(backend.edges.sums(groups.layer(1)).gram())
        cells = Pair(*(np.arange(n, dtype=np.int32) % 2 for n in groups.shape[1:]))
        yield "a tally", backend.edges.tally(groups, cells, 3, 3 * groups.shape.n_layers)
    yield from _of_blocks(backend, np.float64)
    one_tile = [np.array(values) for values in ([0, 10], [90], [900], [30], [0], [0], [0], [-2.0])]
    nodes = (np.column_stack([np.arange(30) << shift, np.linspace(0, 1, 30)]) for shift in (5, 0))
    tiles = Tiles._make([np.uint64(1), *one_tile, *nodes])
    yield "the sampler", np.sort(backend.to_numpy(backend.edges.draw_edges(tiles, 0, 10)))


def _groups(backend: Backend, weight_type: Any) -> Groups:
    rng = np.random.default_rng(0)
    layers = (rng.random((2, 280, 280)) < 0.004) * rng.integers(1, 4, (2, 280, 280))
    layers[0, :, 0] = layers[0, 0, :] = 1  # hubs
    groups = from_layers(NumpyBackend(), list(layers))[0]
    weights = weight_type and np.asarray(groups.weights, weight_type)
    return replace(groups, weights=weights).moved(backend.asarray)


def _of_edges(backend: Backend, groups: Groups, dtype: Any) -> Results:
    get, rng, sums = backend.to_numpy, np.random.default_rng(1), backend.edges.sums(groups)
    x, y, tables = (backend.asarray(rng.random(s, dtype)) for s in ((280, 3), (280, 2), (2, 3, 2)))
    yield "the degrees", get(sums.degrees(2, alone=False))
    yield "the product", get(sums.gram_product(x, Regularisation((1.0, 2.0), (1.0, 0.5))))
    yield "the scores", get(sums.scores(x, tables))
    yield "the blocks' mass", get(sums.mass(x, y))
    yield "scaling", get(backend.edges.rescaled(groups, np.array([2.0, 3.0]), np.array([1, 0.25])))
    yield "symmetry", np.frombuffer(np.int64(backend.edges.imbalance(groups)).tobytes(), np.uint8)


def _of_blocks(backend: Backend, dtype: Any) -> Results:
    get, rng, xp = backend.to_numpy, np.random.default_rng(2), backend.xp
    x, square = (backend.asarray(rng.random(shape, dtype)) for shape in ((300, 3), (3, 3)))
    yield "a matrix product", get(x @ square)
    yield "a formula", get(backend.by_rows(lambda rows: xp.log(xp.maximum(rows, 0.5)) / 2, x))
    yield "inner products", backend.inner([x, x], x)
    yield "a remainder", get(backend.remainder(x, [x, x], rng.random((3, 3)))[0])
    yield "a combination", get(backend.combine([x, x], rng.random((6, 2))))
    q, sizes, entropy = backend.softmax(x, rng.random(3), backend.asarray(np.arange(300) % 5.0))
    yield "probabilities", np.r_[get(q).ravel(), sizes, entropy]
    yield "K-means", backend.assign(x, None, rng.random((2, 3, 3))).totals
