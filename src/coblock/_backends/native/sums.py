"""Sums over groups, each in one pass over the edges."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from coblock._backends.groups import LAYER, Groups, is_dense, offsets
from coblock._backends.native import memory
from coblock._backends.native.library import WIDTHS, Kernels, row_width
from coblock._backends.native.memory import padded
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.numpy.sums import SparseSums
from coblock._backends.protocol import Damping
from coblock._backends.shards import add_up
from coblock._base.types import HostArray

EDGE_WORK = 256  # multiplications of a matrix product that take as long as an edge of a pass
_NEGLIGIBLE = 2.0**-40  # of a row's largest entry. Probabilities at their floor are below it.


def most_tables(groups: Groups) -> int:
    """A table has a row for each member, so it takes about 8 edges a member to repay one more.

    This also holds all tables to 8 bytes an edge, however many cores there are.
    """
    return max(2, groups.n_edges // (8 * groups.shape.n_members))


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
        for first, width in strips(block.shape[1]):
            arguments = by_layer, block, first
            self._scatter(self._kernels.gram_product, arguments, 2 * width, width, out, first)
        return out

    def scores(self, owner_block: HostArray, tables: HostArray) -> HostArray:
        owned = self._owned(owner_block)
        out = np.empty((self.shape.n_members, tables.shape[2]), owner_block.dtype)
        for first, width in strips(out.shape[1]):
            arguments = *owned, padded(tables[:, :, first : first + width], width, out.dtype)
            self._scatter(self._kernels.scores, arguments, width, width, out, first)
        return out

    def mass(self, owner_block: HostArray, member_block: HostArray) -> HostArray:
        dtype, height = member_block.dtype, owner_block.shape[1]
        owned = self._owned(owner_block.astype(dtype, copy=False))
        out = np.zeros((self.shape.n_layers, height, member_block.shape[1]))

        def weigh(strip: HostArray, totals: HostArray) -> None:
            def of_its_layers(part: Groups) -> tuple[slice, HostArray]:
                layers = slice(part.runs[0, LAYER], part.runs[-1, LAYER] + 1)
                found = np.zeros((layers.stop - layers.start, height, strip.shape[1]))
                self._kernels.mass(part, *owned, strip, memory.zeros(found.shape[1:], dtype), found)
                return layers, found

            for layers, found in self._backend.map(of_its_layers, self._all_parts):
                totals[layers] += found[:, :, : totals.shape[2]]

        for first, width in strips(out.shape[2]) if self._groups.n_edges else ():
            weigh(self._strip(member_block, first, width), out[:, :, first : first + width])
        return out

    @cached_property
    def _all_parts(self) -> list[Groups]:
        return self._groups.split(self._backend.threads_for(self._groups.n_edges * EDGE_WORK))

    @cached_property
    def _parts(self) -> list[Groups]:
        """Those that get a table each."""
        most = most_tables(self._groups)
        return self._all_parts if len(self._all_parts) <= most else self._groups.split(most)

    def _owned(self, block: HostArray) -> tuple[HostArray, tuple[HostArray | None, ...]]:
        """The owners' block, and if it is very wide, the few columns of each row that count.

        A group then costs K for each community that its owner may be in, and not K².
        """
        block = np.ascontiguousarray(block)
        # Of fewer columns, a node of a sparse network has a chance in half or more, and SIMD takes
        # them all as quickly as a list.
        if block.shape[1] <= 2 * WIDTHS[-1]:
            return block, (None, None)
        counts = self._backend.by_rows(
            lambda rows: (sizes := abs(rows)) > _NEGLIGIBLE * sizes.max(1, keepdims=True), block
        )
        if 2 * np.count_nonzero(counts) > counts.size:
            return block, (None, None)
        return block, (offsets(counts.sum(1)), np.flatnonzero(counts) % block.shape[1])

    def _strip(self, block: HostArray, first: int, width: int) -> HostArray:
        """Some of its columns, as wide as a kernel's row."""
        if block.shape[1] == width and block.flags.c_contiguous:
            return block
        out, some = memory.zeros((len(block), width), block.dtype), block[:, first : first + width]
        self._backend.map_rows(
            lambda rows: np.copyto(out[rows, : some.shape[1]], some[rows]), len(out), 64 * width
        )
        return out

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
        parts = self._parts
        with self._scratch((len(parts), len(out), table_width), out.dtype) as tables:
            self._backend.map(lambda i: kernel(parts[i], *arguments, tables[i]), range(len(parts)))

            def add(rows: slice) -> None:
                self._kernels.add_tables(tables, width, rows.start, rows.stop, first, out)

            self._backend.map_rows(add, len(out), 64 * len(tables) * width)

    @contextmanager
    def _scratch(self, shape: tuple[int, ...], dtype: Any) -> Iterator[HostArray]:
        """Its memory is kept between passes, because touching fresh pages is slow."""
        n_bytes = memory.room_for(shape, dtype)
        try:
            room = self._spare.pop()
        except IndexError:
            room = np.empty(0, np.uint8)
        room = room if len(room) >= n_bytes else np.empty(n_bytes, np.uint8)
        yield memory.within(room, shape, dtype)
        self._spare.append(room)


def strips(n_columns: int) -> Iterator[tuple[int, int]]:
    """The first column and the width of each strip of a block that one pass can take."""
    for first in range(0, n_columns, WIDTHS[-1]):
        yield first, row_width(min(n_columns - first, WIDTHS[-1]))
