"""Drawing the cells of tiles with whole-array operations."""

import numpy as np
import scipy

from coblock._backends.tiles import Tiles, stream, uniform
from coblock._base.types import Array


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
