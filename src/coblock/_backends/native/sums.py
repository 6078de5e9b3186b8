"""Sums over groups, each in one pass over the edges."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from coblock._backends.codes import Block, Coded, decoded
from coblock._backends.groups import LAYER, Groups, is_dense
from coblock._backends.native import memory
from coblock._backends.native.library import WIDTHS, Kernels, row_width
from coblock._backends.native.memory import padded
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.numpy.sums import SparseSums
from coblock._backends.shards import add_up
from coblock._backends.sums import Regularisation
from coblock._base.types import Array, HostArray

EDGE_WORK = 256  # multiplications of a matrix product that take as long as an edge of a pass
_CHUNK = 256  # the most groups that a kernel takes together, as in `kernels/messages.cpp`
_TILE_BYTES = 2**17  # of scores, which stay in a core's cache while all layers add to them
_STRETCH_EDGES = 512  # the fewest edges of a mean run per tile, or finding runs costs too much
_LOOKS = 2**12  # edges whose owners show where to cut the nodes into equal shares of work


def most_tables(groups: Groups) -> int:
    """The most threads that get an accumulator table, which needs 8 edges per member to pay.

    This also bounds all tables together at 8 bytes an edge, however many cores there are.
    """
    return max(2, groups.n_edges // (8 * groups.shape.n_members))


class FusedSums:
    """`HostSums` by compiled kernels.

    For scores, each thread takes a range of the owners, one tile at a time. For all other sums, it
    takes a range of the groups and its own accumulator table, and the tables are then added.
    """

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

    def gram_product(self, block: HostArray, regularisation: Regularisation | None) -> HostArray:
        block = np.ascontiguousarray(block)
        by_layer = None if regularisation is None else np.array(regularisation, np.float64)
        out = memory.empty(block.shape, block.dtype)
        for first, width in strips(block.shape[1]):
            arguments = by_layer, block, first
            self._scatter(self._kernels.gram_product, arguments, 2 * width, width, out, first)
        return out

    def owner_scores(self, member_block: Block, tables: Array) -> HostArray:
        if tables is None:
            member_block = decoded(member_block, self._backend)
        dtype = (tables if member_block is None else member_block).dtype
        n_columns = (member_block if tables is None else tables).shape[-1]
        width, members = padded_width(n_columns), self._members(member_block)
        tables = None if tables is None else padded(tables, width, dtype)
        height = 0 if tables is None else tables.shape[1]
        is_product = tables is not None and not isinstance(member_block, Coded)
        if isinstance(member_block, Coded):  # each code gets a row of its own in each table
            members, height = (tables[0], member_block.codes), len(member_block.book)
            by_code = memory.empty((len(tables), height, width), dtype)
            tables = np.matmul(member_block.book, tables, out=by_code)
        n_totals = 1 if members[0] is None else members[0].shape[1]
        out = memory.empty((self.shape.n_owners, n_columns), dtype)
        n_tiles = max(1, self._groups.n_edges // max(_STRETCH_EDGES * len(self.runs), 1))
        tile_rows = max(_TILE_BYTES // (width * out.itemsize), -(-len(out) // n_tiles))

        def score(ends: tuple[int, int]) -> None:
            shape = max(1, min(tile_rows, ends[1] - ends[0])), width
            scratch = _scratch_for(n_totals, height * is_product, dtype)
            cursors = np.empty(len(self.runs), np.int64)
            with self._scratch(shape, dtype) as tile:
                given = self._groups, members, tables, height, *ends
                self._kernels.owner_scores(*given, cursors, scratch, tile, out)

        self._backend.map(score, self._owner_ranges)
        return out

    def mass(self, owner_block: Block, member_block: Block) -> HostArray:
        dtype, n_columns = member_block.dtype, member_block.shape[1]
        out = np.zeros((self.shape.n_layers, owner_block.shape[1], n_columns))
        members, book = self._members(member_block), None
        owners: tuple[Array, Array]
        if isinstance(owner_block, Coded):
            book = owner_block.book.astype(float)
            owners, height = (None, owner_block.codes), len(book)
        else:
            owners, height = self._members(owner_block.astype(dtype, copy=False)), out.shape[1]
        shape = height, members[0].shape[1]

        def weigh(part: Groups) -> tuple[slice, HostArray]:
            layers = slice(part.runs[0, LAYER], part.runs[-1, LAYER] + 1)
            found = np.zeros((layers.stop - layers.start, *shape))
            scratch = _scratch_for(shape[1], height * (book is None), dtype)
            self._kernels.mass(part, owners, members, scratch, memory.zeros(shape, dtype), found)
            return layers, (found if book is None else book.T @ found)[:, :, :n_columns]

        for layers, found in self._backend.map(weigh, self._all_parts if len(self.runs) else ()):
            out[layers] += found
        return out

    @cached_property
    def _all_parts(self) -> list[Groups]:
        return self._groups.split(self._backend.threads_for(self._groups.n_edges * EDGE_WORK))

    @cached_property
    def _parts(self) -> list[Groups]:
        """The parts of the groups that each get an accumulator table."""
        most = most_tables(self._groups)
        return self._all_parts if len(self._all_parts) <= most else self._groups.split(most)

    @cached_property
    def _owner_ranges(self) -> list[tuple[int, int]]:
        """A range of owners for each thread, with about equally many edges in each."""
        groups, cuts = self._groups, []
        if (n_threads := self._backend.threads_for(groups.n_edges * EDGE_WORK)) > 1:
            # Steps of the golden ratio avoid aliasing with the runs' lengths.
            edges = (np.arange(_LOOKS) * 0.618033988749895 % 1 * groups.n_edges).astype(int)
            owners = np.sort(groups.owners[groups.groups_at(np.sort(edges))])
            cuts = owners[np.arange(1, n_threads) * _LOOKS // n_threads].tolist()
        return list(pairwise(sorted({0, *cuts, self.shape.n_owners})))

    def _members(self, block: Block) -> tuple[Any, Any]:
        """A `Block` of `kernels/messages.cpp`."""
        if block is None:
            return None, None
        width = padded_width(block.shape[1])
        if isinstance(block, Coded):
            return padded(block.book, width, block.dtype), block.codes
        return self._strip(block, 0, width), None

    def _strip(self, block: HostArray, first: int, width: int) -> HostArray:
        """`width` columns of a block from `first` on, padded with zeros to a kernel's row width."""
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
        """Lend memory that is reused between passes, because touching fresh pages is slow."""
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


def padded_width(n_columns: int) -> int:
    """The width of all strips together."""
    return sum(width for _, width in strips(n_columns))


def _scratch_for(width: int, height: int, dtype: Any) -> tuple[HostArray, HostArray | None]:
    """A `Scratch` of `kernels/messages.cpp`, for rows of `height` columns that multiply others."""
    # With fewer communities, a node's responsibilities are too dense for a list of the nonzero
    # ones to be faster than SIMD over all of them.
    lists = np.empty((_CHUNK, 1 + height), np.int32) if height > 2 * WIDTHS[-1] else None
    n_groups = max(16, min(_CHUNK, 2**12 // width))  # whose totals fit in the nearest cache
    return memory.empty((n_groups, width), dtype), lists
