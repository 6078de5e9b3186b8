"""Sums over groups, each in one pass over the edges."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from coblock._backends.groups import Groups, is_dense
from coblock._backends.numba.kernels import sums as kernels
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.numpy.sums import SparseSums
from coblock._backends.protocol import Damping
from coblock._backends.shards import add_up
from coblock._base.types import HostArray

_CACHE_LINE = 64


def lanes_for(block: HostArray) -> tuple[Any, ...]:
    """The narrowest SIMD vector that holds a row of `block`, as a tuple of zeros."""
    return (block.dtype.type(0),) * max(4, 1 << (block.shape[-1] - 1).bit_length())


class FusedSums:
    """Each thread takes a stretch of groups and a table of its own; the tables are then added."""

    def __init__(self, backend: NumpyBackend, groups: Groups) -> None:
        self.shape, self.runs = groups.shape, groups.runs
        self._backend, self._groups = backend, groups
        # A table has a row for each member, so it takes about 8 edges a member to repay one more.
        # This also holds all tables to 8 bytes an edge, however many cores there are.
        worthwhile = max(2, groups.n_edges // (8 * groups.shape.n_members))
        self._parts = groups.split(min(backend.n_threads, worthwhile))

    def degrees(self, power: int, alone: bool) -> HostArray:
        def count(part: Groups) -> HostArray:
            out = np.zeros(self.shape.n_members)
            kernels.degrees(part.runs, part.members, part.weights, power, alone, out)
            return out

        return add_up(np.asarray, self._backend.map(count, self._parts))

    def gram(self) -> HostArray:
        groups, n, n_threads = self._groups, self.shape.n_members, self._backend.n_threads
        if is_dense(groups):
            return SparseSums(self._backend, groups).gram()
        out = np.zeros((n, n))

        def accumulate(thread: int) -> None:
            low = n * thread // n_threads
            high = n * (thread + 1) // n_threads
            kernels.gram_rows(groups.runs, groups.members, groups.weights, low, high, out)

        self._backend.map(accumulate, range(n_threads))
        return out

    def gram_product(self, block: HostArray, damping: Damping | None) -> HostArray:
        by_layer = None if damping is None else np.array(damping)

        def multiply(block: HostArray, lanes: Any) -> HostArray:
            def accumulate(part: Groups, table: HostArray) -> None:
                kernels.fill_table(table, block, lanes)
                kernels.gram_product(part.runs, part.members, part.weights, by_layer, table, lanes)

            return self._scatter(accumulate, 2 * len(lanes), lanes)

        return _by_lanes(multiply, block)

    def scores(self, owner_block: HostArray, tables: HostArray) -> HostArray:
        owner_block = np.ascontiguousarray(owner_block)

        def score(tables: HostArray, lanes: Any) -> HostArray:
            def accumulate(part: Groups, out: HostArray) -> None:
                out.fill(0)
                kernels.scores(*_arrays(part), owner_block, tables, out, lanes)

            return self._scatter(accumulate, len(lanes), lanes)

        return _by_lanes(score, tables.astype(owner_block.dtype, copy=False))

    def mass(self, owner_block: HostArray, member_block: HostArray) -> HostArray:
        owner_block = np.ascontiguousarray(owner_block)

        def weigh(member_block: HostArray, lanes: Any) -> HostArray:
            def accumulate(part: Groups) -> HostArray:
                out = np.zeros((self.shape.n_layers, owner_block.shape[1], len(lanes)))
                kernels.mass(*_arrays(part), owner_block, member_block, out, lanes)
                return out

            return add_up(np.asarray, self._backend.map(accumulate, self._parts))

        return _by_lanes(weigh, member_block)

    def _scatter(
        self, accumulate: Callable[[Groups, HostArray], None], width: int, lanes: Any
    ) -> HostArray:
        """Let each part fill a table `width` wide, and add up the tables' last `lanes`."""
        n, dtype = self.shape.n_members, lanes[0].dtype
        n_bytes = len(self._parts) * n * width * dtype.itemsize
        memory = self._borrow(n_bytes + _CACHE_LINE)
        aligned = memory[-memory.ctypes.data % _CACHE_LINE :][:n_bytes]
        tables = aligned.view(dtype).reshape(len(self._parts), n, width)
        self._backend.map(lambda pair: accumulate(*pair), zip(self._parts, tables, strict=True))
        out = np.empty((n, len(lanes)), dtype)
        column = width - len(lanes)
        self._backend.map_rows(
            lambda rows: kernels.add_tables(tables, column, rows.start, out[rows], lanes), n
        )
        self._backend.spare.append(memory)
        return out

    def _borrow(self, n_bytes: int) -> HostArray:
        """Scratch memory, kept between passes because touching fresh pages is slow."""
        try:
            memory = self._backend.spare.pop()
        except IndexError:
            return np.empty(n_bytes, np.uint8)
        return memory if len(memory) >= n_bytes else np.empty(n_bytes, np.uint8)


def _arrays(part: Groups) -> tuple[Any, ...]:
    return part.runs, part.owners, part.members, part.weights


def _by_lanes(function: Callable[[HostArray, Any], HostArray], block: HostArray) -> HostArray:
    """Apply `function` to a cache line's worth of the last axis at a time, padded to a vector."""
    results = []
    step = _CACHE_LINE // block.itemsize
    for first in range(0, block.shape[-1], step):
        piece = block[..., first : first + step]
        lanes = lanes_for(piece)
        width = piece.shape[-1]
        padded = piece
        if width < len(lanes):
            padded = np.zeros((*piece.shape[:-1], len(lanes)), piece.dtype)
            padded[..., :width] = piece
        results.append(function(np.ascontiguousarray(padded), lanes)[..., :width])
    return results[0] if len(results) == 1 else np.concatenate(results, axis=-1)
