"""A quick comparison of every kernel, and of cuBLAS, with the CPU."""

from collections.abc import Iterator

import numpy as np

from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.protocol import Backend, Damping
from coblock._backends.tiles import Tiles
from coblock._base.types import HostArray


def self_test(backend: Backend) -> None:
    for (name, found), (_, expected) in zip(
        _results(backend), _results(NumpyBackend()), strict=True
    ):
        if found.shape != expected.shape or not np.allclose(found, expected, rtol=1e-4, atol=1e-3):
            raise RuntimeError(f"the GPU and the CPU disagree on {name}")


def _results(backend: Backend) -> Iterator[tuple[str, HostArray]]:
    rng = np.random.default_rng(0)
    put = backend.asarray
    get = backend.to_numpy
    layers = (rng.random((2, 300, 40)) < 0.03) * rng.integers(1, 4, (2, 300, 40))
    layers[0, :, 0] = 1  # a hub
    groups = NumpyBackend().group_layers(list(layers))[0].moved(put)
    by_rows = backend.sums(groups)
    by_columns = backend.sums(backend.transpose(groups))
    yield "the Gram matrix", get(by_rows.gram())
    for dtype in (np.float32, np.float64):
        x, y, tables = (put(rng.random(shape, dtype)) for shape in ((300, 3), (40, 2), (2, 3, 2)))
        yield "the product", get(by_columns.gram_product(x, Damping((1.0, 2.0), (1.0, 0.5))))
        yield "the scores", get(by_rows.scores(x, tables))
        yield "the blocks' mass", get(by_rows.mass(x, y))
        yield "a matrix product", backend.inner([x], x)
        yield "K-means", backend.assign(x, None, rng.random((2, 3, 3))).totals
    one_tile = [np.array(values) for values in ([0, 10], [90], [900], [30], [0], [0], [0], [-2.0])]
    nodes = (np.column_stack([np.arange(30) << shift, rng.random(30)]) for shift in (5, 0))
    tiles = Tiles._make([np.uint64(1), *one_tile, *nodes])
    yield "the sampler", np.sort(get(backend.draw_edges(tiles, 0, 10)))
