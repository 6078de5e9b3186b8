"""Kernels that build the groups of one layer by counting, and the sampler's kernel.

Threads take different layers, or different chunks, and so write to different memory.
"""

import math

import numpy as np
from numba.extending import register_jitable

from coblock._backends.numba.simd import kernel
from coblock._tiles import Tiles, scramble, stream, uniform
from coblock._types import HostArray

for _function in (scramble, stream, uniform):
    register_jitable(_function)


@kernel
def arrange(layer: int, sizes: HostArray) -> tuple[HostArray, HostArray]:
    """The runs and owners of a layer whose nodes own `sizes` edges each: a counting sort."""
    largest = 0
    for node in range(len(sizes)):
        largest = max(largest, sizes[node])
    cursors = np.zeros(largest + 1, np.int64)
    for node in range(len(sizes)):
        cursors[np.uint32(sizes[node])] += 1
    runs = np.empty((np.count_nonzero(cursors[1:]), 3), np.int64)
    n_runs = n_groups = 0
    for size in range(1, largest + 1):
        count, cursors[size] = cursors[size], n_groups
        if count:
            runs[n_runs, 0], runs[n_runs, 1], runs[n_runs, 2] = layer, size, count
            n_runs, n_groups = n_runs + 1, n_groups + count
    # Nodes without edges all go to one spare place, which saves an unpredictable branch.
    owners, cursors[0] = np.empty(n_groups + 1, np.int32), n_groups
    for node in range(len(sizes)):
        own = np.uint32(sizes[node])
        owners[np.uint64(cursors[own])] = node
        cursors[own] += own > 0
    return runs, owners[:n_groups]


@kernel
def copy_rows(
    runs: HostArray, owners: HostArray, indptr: HostArray, source: HostArray, out: HostArray
) -> None:
    """Copy the indices or values of a CSR matrix into the order of its groups."""
    start, first_group = 0, 0
    for run in range(len(runs)):
        size, count = runs[run, 1], runs[run, 2]
        for group in range(first_group, first_group + count):
            origin = indptr[np.uint32(owners[np.uint64(group)])]
            for offset in range(size):
                out[np.uint64(start + offset)] = source[np.uint64(origin + offset)]
            start += size
        first_group += count


@kernel
def is_tidy(runs: HostArray, members: HostArray, n_members: int) -> bool:
    """Whether each group's members rise strictly, and lie in range."""
    faults, start = 0, 0
    for edge in range(len(members)):
        faults += int(np.uint32(members[edge]) >= np.uint32(n_members))
    for edge in range(len(members) - 1):
        faults += members[np.uint64(edge + 1)] <= members[edge]
    for run in range(len(runs)):  # a fall from one group to the next is no fault
        for _ in range(runs[run, 2]):
            if start:
                faults -= members[np.uint64(start)] <= members[np.uint64(start - 1)]
            start += runs[run, 1]
    return faults == 0


@kernel
def transpose_layer(
    runs: HostArray,
    owners: HostArray,
    members: HostArray,
    weights: HostArray | None,
    n_members: int,
    new_members: HostArray,
    new_weights: HostArray,
) -> tuple[HostArray, HostArray]:
    """Fill `new_members` and `new_weights`, and return the new runs and owners.

    The layer has fewer than 2^32 edges: narrow cursors stay in cache for longer.
    """
    cursors = np.zeros(n_members, np.uint32)
    for edge in range(len(members)):
        cursors[np.uint32(members[edge])] += 1
    new_runs, new_owners = arrange(runs[0, 0], cursors.view(np.int32))
    start, first_group = 0, 0
    for run in range(len(new_runs)):
        for group in range(first_group, first_group + new_runs[run, 2]):
            cursors[np.uint32(new_owners[np.uint64(group)])] = start
            start += new_runs[run, 1]
        first_group += new_runs[run, 2]
    start, first_group = 0, 0
    for run in range(len(runs)):
        size, count = runs[run, 1], runs[run, 2]
        for group in range(first_group, first_group + count):
            owner = owners[np.uint64(group)]
            for edge in range(start, start + size):
                member = np.uint32(members[np.uint64(edge)])
                place = cursors[member]
                cursors[member], new_members[place] = place + 1, owner
                if weights is not None:
                    new_weights[place] = weights[edge]
            start += size
        first_group += count
    return new_runs, new_owners


@kernel
def draw_edges(tiles: Tiles, first: int, last: int, keys: HostArray) -> int:
    """Put the edges of a stretch of chunks in `keys`; return their number, or -1 if it is full."""
    tile, n_keys = np.searchsorted(tiles.first_chunk, first, side="right") - 1, 0
    row_share, column_share = tiles.row_share, tiles.column_share
    row_key, column_key = tiles.row_key, tiles.column_key
    for chunk in range(first, last):
        while chunk >= tiles.first_chunk[tile + 1]:
            tile += 1
        cell = (chunk - tiles.first_chunk[tile]) * tiles.chunk_cells[tile]
        end = min(cell + tiles.chunk_cells[tile], tiles.n_cells[tile])
        width, gap_scale, layer_key = (
            tiles.width[tile],
            tiles.gap_scale[tile],
            tiles.layer_key[tile],
        )
        first_row, first_column = tiles.first_row[tile], tiles.first_column[tile]
        state = stream(tiles.seed, np.uint64(chunk))
        while True:
            state, number = uniform(state)
            gap = math.log(number) * gap_scale
            if not gap < end - cell:
                break
            if n_keys == len(keys):
                return -1
            cell += int(gap)
            state, number = uniform(state)
            row, column = divmod(np.uint64(cell), np.uint64(width))
            row, column = row + np.uint64(first_row), column + np.uint64(first_column)
            keys[np.uint64(n_keys)] = layer_key | row_key[row] | column_key[column]
            n_keys += number <= row_share[row] * column_share[column]
            cell += 1
    return n_keys
