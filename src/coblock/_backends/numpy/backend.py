"""NumPy's arrays, worked on by a pool of threads."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from math import isqrt
from typing import Any, TypeVar

import numpy as np

from coblock._backends.devices import off_device
from coblock._backends.groups import Groups, offsets
from coblock._backends.numpy.edges import NumpyEdges
from coblock._backends.numpy.sums import SparseSums, short_slices
from coblock._backends.protocol import LEAST_LOG_ODDS, HostBackend, Responsibilities
from coblock._backends.registry import register
from coblock._backends.shards import PreparedParts
from coblock._backends.sums import HostSums
from coblock._base.resources import usable_bytes
from coblock._base.threads import serial_blas, thread_count, thread_map
from coblock._base.types import Array, HostArray

T = TypeVar("T")
R = TypeVar("R")


_TILE_CELLS = 2**16
_WAKING = 2**22  # multiplications of a matrix product that take as long as handing a thread a task


class NumpyBackend(HostBackend):
    name = "numpy"
    xp = np

    def __init__(self) -> None:
        self.n_threads = thread_count()

    @property
    def edges(self) -> NumpyEdges:
        return NumpyEdges(self)

    def asarray(self, array: Any) -> Array:
        return np.asarray(off_device(array))

    def to_numpy(self, array: Array) -> HostArray:
        return np.asarray(array)

    def free_bytes(self) -> int:
        return usable_bytes()

    @contextmanager
    def active(self) -> Iterator[None]:
        with serial_blas():
            yield

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        return thread_map(function, items, self.n_threads)

    def batch_size(self, n_edges: int) -> int:
        return min(self.batch_edges, max(2**15, -(-n_edges // self.n_threads)))

    def threads_for(self, work: int) -> int:
        """The number of threads that ends `work` multiplications soonest, given wake-up costs."""
        return max(1, min(self.n_threads, isqrt(work // _WAKING)))

    def map_rows(self, function: Callable[[slice], R], n_rows: int, row_work: int) -> list[R]:
        if (n_parts := min(self.threads_for(n_rows * row_work), n_rows)) <= 1:
            return [function(slice(0, n_rows))]
        bounds = [n_rows * part // n_parts for part in range(n_parts + 1)]
        return self.map(function, map(slice, bounds, bounds[1:]))

    def by_rows(self, function: Callable[..., Array], *blocks: Array) -> Array:
        """Work on one tile of rows at a time, so that temporary arrays stay in cache."""
        n, width = len(blocks[0]), sum(block[:1].size for block in blocks)
        if n * width <= 2 * _TILE_CELLS:
            return function(*blocks)
        first = function(*(block[:1] for block in blocks))
        out = np.empty((n, *first.shape[1:]), first.dtype)

        def fill(rows: slice) -> None:
            for tile in short_slices(rows, 1 + 2 * _TILE_CELLS // max(width, first.size)):
                out[tile] = function(*(block[tile] for block in blocks))

        self.map_rows(fill, n, 128 * width)
        return out

    def host_sums(self, groups: Groups) -> HostSums:
        # Each part's result has a row for every node of a side, which its edges must outweigh.
        views = groups.parts(max(self.batch_size(groups.n_edges), 16 * max(groups.shape[1:])))
        parts = self.map(lambda part: SparseSums(self, part), views)
        return parts[0] if len(parts) == 1 else PreparedParts(self, parts, self.n_threads)

    def inner(self, blocks: Sequence[Array], other: Array) -> HostArray:
        def total(rows: slice) -> HostArray:
            totals = [np.zeros((block.shape[1], other.shape[1])) for block in blocks]
            for part in short_slices(rows):
                for block, out in zip(blocks, totals, strict=True):
                    out += block[part].T @ other[part]
            return np.vstack(totals)

        return np.sum(
            self.map_rows(total, len(other), 16 * len(blocks) * other.shape[1] ** 2), axis=0
        )

    def combine(self, blocks: Sequence[Array], coefficients: HostArray) -> Array:
        result = np.empty((len(blocks[0]), coefficients.shape[1]), blocks[0].dtype)
        bounds = offsets(np.array([block.shape[1] for block in blocks]))
        factors = np.split(coefficients.astype(result.dtype, order="C"), bounds[1:-1])

        def fill(rows: slice) -> None:
            for part in short_slices(rows):
                result[part] = 0
                for block, factor in zip(blocks, factors, strict=True):
                    result[part] += block[part] @ factor

        self.map_rows(fill, len(result), 16 * coefficients.size)
        return result

    def row_norms(self, block: Array) -> Array:
        return self.by_rows(lambda rows: np.sqrt(np.einsum("ij,ij->i", rows, rows)), block)

    def softmax(self, scores: Array, log_prior: HostArray, degrees: Array) -> Responsibilities:
        out, prior = np.empty(scores.shape, scores.dtype), log_prior.astype(scores.dtype)[:, None]
        step = max(64, _TILE_CELLS // len(prior))

        def fill(rows: slice) -> HostArray:
            tiles = short_slices(rows, step)
            return np.sum([_softmax(scores[t], prior, degrees[t], out[t]) for t in tiles], axis=0)

        totals = np.sum(self.map_rows(fill, len(out), 400 * len(prior)), axis=0)
        return Responsibilities(out, totals[:-1], float(totals[-1]))

    def seeds(self, points: HostArray, weights: HostArray, draws: HostArray) -> HostArray:
        centred = points - points.mean(0)  # so that little cancels
        squares, chosen = self.row_norms(centred) ** 2, np.empty(draws.shape[:2], np.int64)
        for index, uniforms in enumerate(draws):
            odds, nearest = weights, np.inf
            for step, shares in enumerate([uniforms[0, :1], *uniforms[1:]]):
                ends = odds.cumsum(dtype=float)
                trials = ends[:-1].searchsorted(shares * ends[-1], side="right")
                with np.errstate(invalid="ignore"):  # BLAS can raise that flag on finite matrices
                    distances = squares[trials, None] - 2 * centred[trials] @ centred.T + squares
                    distances = np.minimum(abs(distances), nearest)
                    best = (distances @ weights).argmin()
                chosen[index, step], nearest = trials[best], distances[best]
                odds = weights * nearest
        return chosen


register("numpy", lambda _: NumpyBackend())


def _softmax(scores: HostArray, prior: HostArray, degrees: HostArray, out: HostArray) -> HostArray:
    """Fill `out` with probabilities. Return their column sums, followed by their entropy.

    The tile is transposed, as NumPy is slow to reduce along short rows.
    """
    logs = np.add(scores.T, prior, order="C")
    logs -= logs.max(0)
    np.maximum(logs, LEAST_LOG_ODDS, out=logs)
    odds = np.exp(logs)
    totals = odds.sum(0)
    odds *= (degrees > 0) / totals
    out[:] = odds.T
    entropy = np.log(totals) @ (degrees > 0) - np.vdot(odds, logs)
    return np.append(odds.sum(1).astype(np.float64), entropy)
