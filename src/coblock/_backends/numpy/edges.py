"""The edge primitives in NumPy, on a pool of threads."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy

from coblock._backends.devices import off_device
from coblock._backends.groups import LAYER, Groups, concatenate, edges_by_layer
from coblock._backends.keys import KeyCoding, Positions
from coblock._backends.numpy import grouping
from coblock._backends.numpy.sums import short_slices
from coblock._backends.portable.grouping import (
    per_edge,
    shape_of,
    stored_entries,
    to_edges,
    transposed,
)
from coblock._backends.protocol import EdgePrimitives, HostBackend
from coblock._backends.shards import TwoWaySums
from coblock._backends.sums import Sums
from coblock._backends.tiles import Tiles, scramble, stream, uniform
from coblock._base.threads import free_threads
from coblock._base.types import Array, HostArray, Pair

_TILE_CELLS = 2**16


class NumpyEdges(EdgePrimitives):
    backend: HostBackend

    def pack(self, coding: KeyCoding, edges: Positions) -> Array:
        keys = np.empty(len(edges.layers), np.int64)

        def fill(rows: slice) -> None:
            for part in short_slices(rows, _TILE_CELLS):
                keys[part] = coding.pack(edges.select(part), np)

        self.backend.map_rows(fill, len(keys), 128)
        return keys

    def sort(self, keys: Array) -> Array:
        pieces = [keys]
        while len(pieces) < free_threads(self.backend.n_threads) and len(pieces[0]) > 2**20:
            self.backend.map(lambda piece: piece.partition(len(piece) // 2), pieces)
            pieces = [half for piece in pieces for half in np.split(piece, [len(piece) // 2])]
        self.backend.map(np.ndarray.sort, pieces)
        return keys

    def sort_with(self, keys: Array, values: Array) -> tuple[Array, Array]:
        """Each key carries its position in its low bits, as `sort` is far quicker than argsort."""
        position_bits = len(keys).bit_length()
        lost_bits = max(0, int(keys.max(initial=0)).bit_length() + position_bits - 63)
        packed = keys >> lost_bits
        packed <<= position_bits
        packed |= np.arange(len(keys))
        self.sort(packed)
        moved = np.empty(len(values), values.dtype)

        def unpack(rows: slice) -> None:
            for part in short_slices(rows, _TILE_CELLS):
                order = packed[part] & (2**position_bits - 1)
                moved[part] = values[order]
                packed[part] = keys[order] if lost_bits else packed[part] >> position_bits

        self.backend.map_rows(unpack, len(keys), 512)
        if not lost_bits:
            return packed, moved
        order = packed.argsort(kind="stable")  # which is quick on keys that are nearly in order
        return packed[order], moved[order]

    def repeat(self, values: Array, counts: Array, total: int) -> Array:
        return np.repeat(values, counts)

    def segment_sums(self, values: Array, starts: Array) -> Array:
        with np.errstate(over="ignore"):  # the network refuses an infinite sum by name
            return np.add.reduceat(values, starts)

    def entries(self, matrix: Any) -> tuple[Array, Array, Array]:
        matrix = off_device(matrix)
        if isinstance(matrix, np.ndarray):
            rows, columns = np.divmod(np.flatnonzero(matrix != 0), matrix.shape[1])
            return rows, columns, matrix[rows, columns]
        matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocoo()
        if matrix.format == "coo":
            rows, columns = matrix.coords
        else:  # without `tocoo`, whose checks cost more than a small layer's whole work
            if (sizes := np.diff(matrix.indptr)).min(initial=0) < 0:
                raise ValueError("A sparse matrix's indptr falls. It is damaged: build it again.")
            major = np.arange(len(sizes), dtype=np.int32).repeat(sizes)
            minor = matrix.indices[: len(major)]
            rows, columns = (major, minor) if matrix.format == "csr" else (minor, major)
        return rows, columns, matrix.data[: len(rows)]

    def group_layers(self, layers: Sequence[Any]) -> Groups | None:
        shape, sizes = shape_of(layers), np.array(list(map(stored_entries, layers)))
        if not (
            grouping.are_large(sizes, shape.n_owners)
            and all(self.backend.map(grouping.is_tidy, layers))
        ):
            return None
        found = self.backend.map(lambda pair: grouping.from_csr(shape, *pair), enumerate(layers))
        return concatenate(found, np)

    def transpose(self, groups: Groups) -> Groups | None:
        if not grouping.are_large(edges_by_layer(groups.runs, 1), groups.shape.n_members):
            return None
        found = self.backend.map(partial(grouping.transposed, self.backend), groups.by_layer())
        return concatenate(found, np)

    def sums(self, groups: Groups) -> Sums:
        return TwoWaySums(
            groups.shape,
            lambda: self.backend.host_sums(groups),
            lambda: self.backend.host_sums(transposed(self.backend, groups)),
        )

    def rescaled(self, groups: Groups, factors: HostArray, powers: HostArray | None) -> Array:
        def rescale(part: Groups) -> HostArray:
            layers = part.runs[:, LAYER]
            values = per_edge(self.backend, part, factors[layers])
            if powers is not None and part.weights is not None:
                distinct = np.unique(powers[layers]).tolist()
                is_one = len(distinct) == 1  # a root by itself is much faster than any power
                exponents = distinct[0] if is_one else per_edge(self.backend, part, powers[layers])
                values *= part.weights.astype(np.float64) ** exponents
            return values.astype(np.float32)

        parts = groups.parts(self.backend.batch_size(groups.n_edges))
        return np.concatenate(self.backend.map(rescale, parts))

    def imbalance(self, groups: Groups) -> int:
        layers, rows, columns = to_edges(self.backend, groups)
        ties = np.minimum(rows, columns).astype(np.int64) << 32 | np.maximum(rows, columns)
        hashes = scramble(scramble(ties.view(np.uint64)) + layers.astype(np.uint64))
        if groups.weights is not None:  # a weight of 1 must hash as no weight does
            bits = groups.weights.astype(np.float64).view(np.uint64) - np.float64(1).view(np.uint64)
            bits = (bits + 2**23 + 2**22 // 3) >> 24  # rounded, away from any round number
            hashes += scramble(hashes ^ bits) - scramble(hashes)
        return int(hashes.view(np.int64) @ np.sign(columns - rows).astype(np.int64))

    def tally(
        self, groups: Groups, cells: Pair[HostArray], layer_step: int, n_cells: int
    ) -> HostArray:
        layers, rows, columns = to_edges(self.backend, groups)
        places = layers * np.int64(layer_step) + cells.rows.take(rows) + cells.columns.take(columns)
        return np.bincount(places, groups.weights, n_cells).astype(np.float64)

    def draw_edges(self, tiles: Tiles, first: int, last: int) -> Array:
        return draw_edges(tiles, first, last)


def draw_edges(tiles: Tiles, first: int, last: int) -> Array:
    """All chunks advance together, one candidate a round, until each has left its cells."""
    chunk = np.arange(first, last)
    tile = np.searchsorted(tiles.first_chunk, chunk, side="right") - 1
    cell = (chunk - tiles.first_chunk[tile]) * tiles.chunk_cells[tile]
    end = np.minimum(cell + tiles.chunk_cells[tile], tiles.n_cells[tile])
    state = stream(tiles.seed, chunk.astype(np.uint64))
    keys = [np.zeros(0, np.int64)]
    while len(tile):
        state, number = uniform(state)
        # SciPy's logarithm is the C library's, like the kernels'; NumPy's differs in the last bit.
        gap = scipy.special.xlogy(1.0, number) * tiles.gap_scale[tile]
        alive = np.flatnonzero(gap < end - cell)
        tile = tile[alive]
        end = end[alive]
        cell = cell[alive] + gap[alive].astype(np.int64)
        state, number = uniform(state[alive])
        row, column = np.divmod(cell, tiles.width[tile])
        row = tiles.rows.take(row + tiles.first_row[tile], axis=0)
        column = tiles.columns.take(column + tiles.first_column[tile], axis=0)
        key = tiles.layer_key[tile] | row[:, 0].astype(np.int64) | column[:, 0].astype(np.int64)
        keys.append(key[number <= row[:, 1] * column[:, 1]])
        cell += 1
    return np.concatenate(keys)
