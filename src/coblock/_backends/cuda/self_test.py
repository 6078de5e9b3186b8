"""A quick comparison of every kernel, and of cuBLAS, with the CPU."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from coblock._backends.groups import Groups
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.protocol import Backend, Damping
from coblock._backends.tiles import Tiles
from coblock._base.types import HostArray, Pair

Results = Iterator[tuple[str, HostArray]]


def self_test(backend: Backend) -> None:
    for (name, found), (_, expected) in zip(
        _results(backend), _results(NumpyBackend()), strict=True
    ):
        if found.shape != expected.shape or not np.allclose(found, expected, rtol=1e-4, atol=1e-3):
            raise RuntimeError(f"the GPU and the CPU disagree on {name}")


def _results(backend: Backend) -> Results:
    rng = np.random.default_rng(0)
    layers = (rng.random((2, 280, 280)) < 0.004) * rng.integers(1, 4, (2, 280, 280))
    layers[0, :, 0] = layers[0, 0, :] = 1  # hubs
    groups = NumpyBackend().group_layers(list(layers))[0]
    weights = np.asarray(groups.weights)
    for own in (None, weights, weights.astype(np.float64)):
        yield from _of_edges(backend, replace(groups, weights=own).moved(backend.asarray), rng)
    for dtype in (np.float32, np.float64):
        yield from _of_blocks(backend, rng.random((300, 3), dtype), rng)
    one_tile = [np.array(values) for values in ([0, 10], [90], [900], [30], [0], [0], [0], [-2.0])]
    nodes = (np.column_stack([np.arange(30) << shift, rng.random(30)]) for shift in (5, 0))
    tiles = Tiles._make([np.uint64(1), *one_tile, *nodes])
    yield "the sampler", np.sort(backend.to_numpy(backend.draw_edges(tiles, 0, 10)))


def _of_edges(backend: Backend, groups: Groups, rng: np.random.Generator) -> Results:
    put, get = backend.asarray, backend.to_numpy
    by_rows = backend.sums(groups)
    by_columns = backend.sums(backend.transpose(groups))
    yield "the degrees", get(by_columns.degrees(2, alone=True))
    for dtype in (np.float32, np.float64):
        x, y, tables = (put(rng.random(shape, dtype)) for shape in ((280, 3), (280, 2), (2, 3, 2)))
        yield "the product", get(by_columns.gram_product(x, Damping((1.0, 2.0), (1.0, 0.5))))
        yield "the scores", get(by_rows.scores(x, tables))
        yield "the blocks' mass", get(by_rows.mass(x, y))
    yield "the Gram matrix", get(backend.sums(groups.layer(1)).gram())
    yield "scaling", get(backend.rescaled(groups, np.array([2.0, 3.0]), np.array([1, 0.25])))
    yield "symmetry", np.frombuffer(np.int64(backend.imbalance(groups)).tobytes(), np.uint8)
    cells = Pair(*(np.arange(n, dtype=np.int32) % 2 for n in groups.shape[1:]))
    yield "a tally", backend.tally(groups, cells, 3, 3 * groups.shape.n_layers)


def _of_blocks(backend: Backend, block: HostArray, rng: np.random.Generator) -> Results:
    x, get = backend.asarray(block), backend.to_numpy
    yield "a matrix product", get(x.T @ x)
    yield "inner products", backend.inner([x, x], x)
    yield "a combination", get(backend.combine([x, x], rng.random((6, 2))))
    responsibilities = backend.softmax(
        x, rng.random(3), backend.asarray(np.arange(len(block)) % 5.0)
    )
    yield (
        "probabilities",
        np.r_[
            get(responsibilities.probabilities).ravel(),
            responsibilities.sizes,
            responsibilities.entropy,
        ],
    )
    yield "K-means", backend.assign(x, None, rng.random((2, 3, 3))).totals
