"""The sampler's kernel. Threads take different chunks, each with keys of its own."""

import math

import numpy as np

from coblock._backends.numba.kernels.simd import kernel, prefetch
from coblock._backends.tiles import Tiles, stream, uniform
from coblock._base.types import HostArray

QUEUE = 64


@kernel
def draw_edges(tiles: Tiles, first: int, last: int, keys: HostArray) -> int:
    """Put the edges of a stretch of chunks in `keys`; return their number, or -1 if it is full.

    Candidates wait in a short queue while their nodes' entries are fetched from memory.
    """
    rows, columns = tiles.rows, tiles.columns
    queue = np.empty((QUEUE, 3), np.int64)
    thinners = np.empty(QUEUE)

    def thin(n_waiting: int, n_keys: int) -> int:
        for i in range(n_waiting):
            row = np.uint64(queue[i, 1])
            column = np.uint64(queue[i, 2])
            keys[np.uint64(n_keys)] = queue[i, 0] | int(rows[row, 0]) | int(columns[column, 0])
            n_keys += thinners[i] <= rows[row, 1] * columns[column, 1]
        return n_keys

    tile = np.searchsorted(tiles.first_chunk, first, side="right") - 1
    n_waiting = 0
    n_keys = 0
    for chunk in range(first, last):
        while chunk >= tiles.first_chunk[tile + 1]:
            tile += 1
        start = (chunk - tiles.first_chunk[tile]) * tiles.chunk_cells[tile]
        left = min(tiles.chunk_cells[tile], tiles.n_cells[tile] - start)
        width = tiles.width[tile]
        gap_scale = tiles.gap_scale[tile]
        layer_key = tiles.layer_key[tile]
        first_row = tiles.first_row[tile]
        first_column = tiles.first_column[tile]
        row, column = divmod(start, width)
        state = stream(tiles.seed, np.uint64(chunk))
        per_row = 1 / width
        while True:
            state, number = uniform(state)
            gap = math.log(number) * gap_scale
            if not gap < left:
                break
            left = left - int(gap) - 1
            column = column + int(gap)
            # A division of 64-bit integers would take as long as all the rest.
            down = int(column * per_row)
            down += int(column - down * width >= width) - int(column < down * width)
            row = row + down
            column = column - down * width
            prefetch(rows, first_row + row, 0)
            prefetch(columns, first_column + column, 0)
            state, thinners[n_waiting] = uniform(state)
            queue[n_waiting, 0] = layer_key
            queue[n_waiting, 1] = first_row + row
            queue[n_waiting, 2] = first_column + column
            n_waiting = n_waiting + 1
            column = column + 1
            if n_waiting == QUEUE:
                n_waiting, n_keys = 0, thin(n_waiting, n_keys)
                if n_keys + QUEUE > len(keys):
                    return -1
    return thin(n_waiting, n_keys)
