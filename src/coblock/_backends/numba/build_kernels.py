"""Kernels that build the groups of one layer by counting, and the sampler's kernel.

Threads take different layers, or different chunks, and so write to different memory.
"""

import math

import numpy as np

from coblock._backends.numba.simd import kernel, prefetch
from coblock._tiles import Tiles, stream, uniform
from coblock._types import HostArray

QUEUE = 64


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
    start, first_group, last = 0, 0, np.uint64(len(members) - 1)
    by_node, by_place = cursors.reshape(-1, 1), new_members.reshape(-1, 1)
    for run in range(len(runs)):
        size, count = runs[run, 1], runs[run, 2]
        for group in range(first_group, first_group + count):
            owner = owners[np.uint64(group)]
            for edge in range(start, start + size):
                prefetch(by_node, members[min(np.uint64(edge + 32), last)], 0)
                prefetch(by_place, cursors[np.uint32(members[min(np.uint64(edge + 16), last)])], 0)
                member = np.uint32(members[np.uint64(edge)])
                place = cursors[member]
                cursors[member], new_members[place] = place + 1, owner
                if weights is not None:
                    new_weights[place] = weights[edge]
            start += size
        first_group += count
    return new_runs, new_owners


@kernel
def split_keys(
    keys: HostArray,
    owner_bits: int,
    member_bits: int,
    n_owners: int,
    layer: int,
    members: HostArray,
) -> tuple[HostArray, HostArray]:
    """Group the rising keys of one layer: fill `members`, and return the runs and owners."""
    owner_mask, member_mask = (1 << owner_bits) - 1, (1 << member_bits) - 1
    indptr, indices = np.zeros(n_owners + 1, np.int64), np.empty(len(keys), np.int32)
    for edge in range(len(keys)):
        indptr[np.uint64((keys[edge] >> member_bits & owner_mask) + 1)] = edge + 1
        indices[edge] = keys[edge] & member_mask
    sizes = np.empty(n_owners, np.int32)
    for owner in range(n_owners):
        indptr[owner + 1] = max(indptr[owner + 1], indptr[owner])
        sizes[owner] = indptr[owner + 1] - indptr[owner]
    runs, owners = arrange(layer, sizes)
    copy_rows(runs, owners, indptr, indices, members)
    return runs, owners


@kernel
def draw_edges(tiles: Tiles, first: int, last: int, keys: HostArray) -> int:
    """Put the edges of a stretch of chunks in `keys`; return their number, or -1 if it is full.

    Candidates wait in a short queue while their nodes' entries are fetched from memory.
    """
    rows, columns = tiles.rows, tiles.columns
    queue, thinners = np.empty((QUEUE, 3), np.int64), np.empty(QUEUE)

    def thin(n_waiting: int, n_keys: int) -> int:
        for i in range(n_waiting):
            row, column = np.uint64(queue[i, 1]), np.uint64(queue[i, 2])
            keys[np.uint64(n_keys)] = queue[i, 0] | int(rows[row, 0]) | int(columns[column, 0])
            n_keys += thinners[i] <= rows[row, 1] * columns[column, 1]
        return n_keys

    tile, n_waiting, n_keys = np.searchsorted(tiles.first_chunk, first, side="right") - 1, 0, 0
    for chunk in range(first, last):
        while chunk >= tiles.first_chunk[tile + 1]:
            tile += 1
        start = (chunk - tiles.first_chunk[tile]) * tiles.chunk_cells[tile]
        left = min(tiles.chunk_cells[tile], tiles.n_cells[tile] - start)
        width, gap_scale, layer_key = (
            tiles.width[tile],
            tiles.gap_scale[tile],
            tiles.layer_key[tile],
        )
        first_row, first_column = tiles.first_row[tile], tiles.first_column[tile]
        row, column = divmod(start, width)
        state, per_row = stream(tiles.seed, np.uint64(chunk)), 1 / width
        while True:
            state, number = uniform(state)
            gap = math.log(number) * gap_scale
            if not gap < left:
                break
            left, column = left - int(gap) - 1, column + int(gap)
            # A division of 64-bit integers would take as long as all the rest.
            down = int(column * per_row)
            down += int(column - down * width >= width) - int(column < down * width)
            row, column = row + down, column - down * width
            prefetch(rows, first_row + row, 0)
            prefetch(columns, first_column + column, 0)
            state, thinners[n_waiting] = uniform(state)
            queue[n_waiting, 0], queue[n_waiting, 1] = layer_key, first_row + row
            queue[n_waiting, 2] = first_column + column
            n_waiting, column = n_waiting + 1, column + 1
            if n_waiting == QUEUE:
                n_waiting, n_keys = 0, thin(n_waiting, n_keys)
                if n_keys + QUEUE > len(keys):
                    return -1
    return thin(n_waiting, n_keys)
