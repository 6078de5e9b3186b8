"""Sums over groups, each in one pass over the edges."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from coblock._backends.groups import Groups, is_dense
from coblock._backends.native import memory
from coblock._backends.native.library import WIDTHS, Kernels, row_width
from coblock._backends.native.memory import padded
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.numpy.sums import SparseSums
from coblock._backends.protocol import Damping
from coblock._backends.shards import add_up
from coblock._base.types import HostArray

_EDGES_A_THREAD = 2**14  # fewer are done before another thread has woken


class FusedSums:
    """Each thread takes a stretch of groups and a table of its own; the tables are then added."""

    def __init__(
        self, backend: NumpyBackend, kernels: Kernels, groups: Groups, spare: list[HostArray]
    ) -> None:
        self.shape = groups.shape
        self.runs = groups.runs
        self._backend = backend
        self._kernels = kernels
        self._groups = groups
        self._spare = spare
        # A table has a row for each member, so it takes about 8 edges a member to repay one more.
        # This also holds all tables to 8 bytes an edge, however many cores there are.
        worthwhile = max(2, groups.n_edges // (8 * groups.shape.n_members))
        n_parts = min(backend.n_threads, worthwhile, groups.n_edges // _EDGES_A_THREAD)
        self._parts = groups.split(n_parts)

    def degrees(self, power: int, alone: bool) -> HostArray:
        def count(part: Groups) -> HostArray:
            out = np.zeros(self.shape.n_members)
            self._kernels.degrees(part, power, alone, out)
            return out

        return add_up(np.asarray, self._backend.map(count, self._parts))

    def gram(self) -> HostArray:
        if is_dense(self._groups):
            return SparseSums(self._backend, self._groups).gram()
        out = np.zeros((self.shape.n_members,) * 2)

        def accumulate(rows: slice) -> None:
            self._kernels.gram_rows(self._groups, rows.start, rows.stop, out)

        self._backend.map_rows(accumulate, len(out), 100 * self._groups.n_edges // len(out))
        return out

    def gram_product(self, block: HostArray, damping: Damping | None) -> HostArray:
        block = np.ascontiguousarray(block)
        by_layer = None if damping is None else np.array(damping, np.float64)
        out = memory.empty(block.shape, block.dtype)
        for first, width in _strips(block.shape[1]):
            arguments = by_layer, block, first
            self._scatter(self._kernels.gram_product, arguments, 2 * width, width, out, first)
        return out

    def scores(self, owner_block: HostArray, tables: HostArray) -> HostArray:
        owner_block = np.ascontiguousarray(owner_block)
        out = np.empty((self.shape.n_members, tables.shape[2]), owner_block.dtype)
        for first, width in _strips(out.shape[1]):
            arguments = owner_block, padded(tables[:, :, first : first + width], width, out.dtype)
            self._scatter(self._kernels.scores, arguments, width, width, out, first)
        return out

    def mass(self, owner_block: HostArray, member_block: HostArray) -> HostArray:
        dtype = member_block.dtype
        owner_block = np.ascontiguousarray(owner_block, dtype)

        def weigh(strip: HostArray) -> HostArray:
            def accumulate(part: Groups) -> HostArray:
                out = np.zeros((self.shape.n_layers, owner_block.shape[1], strip.shape[1]))
                recent = memory.zeros(out.shape[1:], dtype)
                self._kernels.mass(part, owner_block, strip, recent, out)
                return out

            return add_up(np.asarray, self._backend.map(accumulate, self._parts))

        strips = (
            padded(member_block[:, first : first + width], width, dtype)
            for first, width in _strips(member_block.shape[1])
        )
        return np.concatenate(list(map(weigh, strips)), axis=2)[:, :, : member_block.shape[1]]

    def _scatter(
        self,
        kernel: Callable[..., int],
        arguments: tuple[Any, ...],
        table_width: int,
        width: int,
        out: HostArray,
        first: int,
    ) -> None:
        """Let each part fill a table, and add their last `width` columns up in a strip of `out`."""
        shape = len(self._parts), len(out), table_width
        scratch = self._borrow(memory.room_for(shape, out.dtype))
        tables = memory.within(scratch, shape, out.dtype)
        self._backend.map(lambda i: kernel(self._parts[i], *arguments, tables[i]), range(shape[0]))

        def add(rows: slice) -> None:
            self._kernels.add_tables(tables, width, rows.start, rows.stop, first, out)

        self._backend.map_rows(add, len(out), 16 * len(tables) * width)
        self._spare.append(scratch)

    def _borrow(self, n_bytes: int) -> HostArray:
        """Scratch memory, kept between passes because touching fresh pages is slow."""
        try:
            scratch = self._spare.pop()
        except IndexError:
            return np.empty(n_bytes, np.uint8)
        return scratch if len(scratch) >= n_bytes else np.empty(n_bytes, np.uint8)


def _strips(n_columns: int) -> Iterator[tuple[int, int]]:
    """The first column and the width of each strip of a block that one pass can take."""
    for first in range(0, n_columns, WIDTHS[-1]):
        yield first, row_width(min(n_columns - first, WIDTHS[-1]))
