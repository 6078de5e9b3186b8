"""Kernels that build the groups of one layer by counting.

Threads take different layers, and so write to different memory.
"""

import numpy as np

from coblock._backends.numba.kernels.simd import kernel, prefetch
from coblock._base.types import HostArray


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
            runs[n_runs, 0] = layer
            runs[n_runs, 1] = size
            runs[n_runs, 2] = count
            n_runs = n_runs + 1
            n_groups = n_groups + count
    # Nodes without edges all go to one spare place, which saves an unpredictable branch.
    owners = np.empty(n_groups + 1, np.int32)
    cursors[0] = n_groups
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
    start = 0
    first_group = 0
    last = np.uint64(len(members) - 1)
    by_node = cursors.reshape(-1, 1)
    by_place = new_members.reshape(-1, 1)
    for run in range(len(runs)):
        size, count = runs[run, 1], runs[run, 2]
        for group in range(first_group, first_group + count):
            owner = owners[np.uint64(group)]
            for edge in range(start, start + size):
                prefetch(by_node, members[min(np.uint64(edge + 32), last)], 0)
                prefetch(by_place, cursors[np.uint32(members[min(np.uint64(edge + 16), last)])], 0)
                member = np.uint32(members[np.uint64(edge)])
                place = cursors[member]
                cursors[member] = place + 1
                new_members[place] = owner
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
    owner_mask = (1 << owner_bits) - 1
    member_mask = (1 << member_bits) - 1
    indptr = np.zeros(n_owners + 1, np.int64)
    indices = np.empty(len(keys), np.int32)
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
