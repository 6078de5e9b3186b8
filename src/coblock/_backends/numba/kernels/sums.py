"""Kernels for the sums over groups.

`runs`, `owners`, `members` and `weights` are those of a `Groups`; `weights=None` compiles the
weights away. Threads call a kernel on different groups, each with outputs of its own.
"""

from typing import Any

import numpy as np

from coblock._backends.numba.kernels.simd import kernel, load, prefetch, store, zeros
from coblock._base.types import HostArray

AHEAD = 24  # edges between a prefetch and its use
SHORT_SUM = 256  # terms added in a block's precision before they pass to float64


@kernel
def upcoming(members: HostArray, edge: int) -> int:
    return members[min(np.uint64(edge + AHEAD), np.uint64(len(members) - 1))]


@kernel
def weighted(vector: Any, weights: HostArray | None, edge: int) -> Any:
    if weights is None:
        return vector
    return vector * weights[np.uint64(edge)]


@kernel
def fill_table(table: HostArray, block: HostArray, lanes: Any) -> None:
    """Row i of `table` becomes row i of `block`, then as many zeros."""
    for i in range(len(table)):
        store(table, i, 0, load(block, i, 0, lanes))
        store(table, i, len(lanes), zeros(lanes))


@kernel
def add_tables(tables: HostArray, column: int, first: int, out: HostArray, lanes: Any) -> None:
    """Row i of `out` becomes the sum of all tables' row `first + i`, from `column` on."""
    for index in range(len(tables)):
        table = tables[index]
        for i in range(len(out)):
            row = load(table, first + i, column, lanes)
            store(out, i, 0, row + load(out, i, 0, lanes) if index else row)


@kernel
def gram_product(
    runs: HostArray,
    members: HostArray,
    weights: HostArray | None,
    damping: HostArray | None,
    table: HostArray,
    lanes: Any,
) -> None:
    """Add to each member of a group the other members' rows.

    A row of `table` holds a node's input and then its output, so that an edge costs one cache
    miss where two arrays would cost two.
    """
    width = len(lanes)
    start = 0
    spans_lines = 2 * width * table.itemsize > 64
    for run in range(len(runs)):
        size, count = runs[run, 1], runs[run, 2]
        if size == 1:
            start += count
            continue
        for _ in range(count):
            total = zeros(lanes)
            strength = 0.0 if weights is not None else float(size)
            for edge in range(start, start + size):
                prefetch(table, upcoming(members, edge), 0)
                if spans_lines:
                    prefetch(table, upcoming(members, edge), width)
                total += weighted(load(table, members[np.uint64(edge)], 0, lanes), weights, edge)
                if weights is not None:
                    strength += weights[edge]
            if damping is not None:
                factor = 1.0 / (strength + damping[0, runs[run, 0]])
                hollow = factor * damping[1, runs[run, 0]]
                total *= factor
            for edge in range(start, start + size):
                i = members[np.uint64(edge)]
                own = weighted(load(table, i, 0, lanes), weights, edge)
                others = total - own if damping is None else total - own * hollow
                store(
                    table, i, width, load(table, i, width, lanes) + weighted(others, weights, edge)
                )
            start += size


@kernel
def degrees(
    runs: HostArray,
    members: HostArray,
    weights: HostArray | None,
    power: int,
    alone: bool,
    out: HostArray,
) -> None:
    start = 0
    for run in range(len(runs)):
        stop = start + runs[run, 1] * runs[run, 2]
        if (runs[run, 1] == 1) == alone:
            for edge in range(start, stop):
                value = 1.0 if weights is None else np.float64(weights[edge]) ** power
                out[np.uint32(members[np.uint64(edge)])] += value
        start = stop


@kernel
def gram_rows(
    runs: HostArray,
    members: HostArray,
    weights: HostArray | None,
    low: int,
    high: int,
    out: HostArray,
) -> None:
    """Accumulate rows `low` up to `high` of the Gram matrix; threads take different rows."""
    start = 0
    for run in range(len(runs)):
        size = runs[run, 1]
        for _ in range(runs[run, 2]):
            for edge in range(start, start + size):
                if low <= members[edge] < high:
                    row = out[members[edge]]
                    for other in range(start, start + size):
                        value = (
                            1.0 if weights is None else np.float64(weights[edge]) * weights[other]
                        )
                        row[np.uint32(members[np.uint64(other)])] += value
            start += size
    for i in range(low, high):
        out[i, i] = 0.0


@kernel
def scores(
    runs: HostArray,
    owners: HostArray,
    members: HostArray,
    weights: HostArray | None,
    owner_block: HostArray,
    tables: HostArray,
    out: HostArray,
    lanes: Any,
) -> None:
    start, first_group = 0, 0
    for run in range(len(runs)):
        table = tables[runs[run, 0]]
        size = runs[run, 1]
        count = runs[run, 2]
        for group in range(first_group, first_group + count):
            prefetch(owner_block, upcoming(owners, group), 0)
            message = zeros(lanes)
            owner = np.uint32(owners[np.uint64(group)])
            for a in range(owner_block.shape[1]):
                message += load(table, a, 0, lanes) * owner_block[owner, a]
            for edge in range(start, start + size):
                prefetch(out, upcoming(members, edge), 0)
                i = members[np.uint64(edge)]
                store(out, i, 0, load(out, i, 0, lanes) + weighted(message, weights, edge))
            start += size
        first_group += count


@kernel
def mass(
    runs: HostArray,
    owners: HostArray,
    members: HostArray,
    weights: HostArray | None,
    owner_block: HostArray,
    member_block: HostArray,
    out: HostArray,
    lanes: Any,
) -> None:
    recent: HostArray = np.zeros(out.shape[1:], member_block.dtype)
    start, first_group = 0, 0
    for run in range(len(runs)):
        layer = runs[run, 0]
        size = runs[run, 1]
        stop = first_group + runs[run, 2]
        for first in range(first_group, stop, SHORT_SUM):
            for group in range(first, min(first + SHORT_SUM, stop)):
                prefetch(owner_block, upcoming(owners, group), 0)
                total = zeros(lanes)
                owner = np.uint32(owners[np.uint64(group)])
                for edge in range(start, start + size):
                    prefetch(member_block, upcoming(members, edge), 0)
                    row = load(member_block, members[np.uint64(edge)], 0, lanes)
                    total += weighted(row, weights, edge)
                for a in range(owner_block.shape[1]):
                    store(recent, a, 0, load(recent, a, 0, lanes) + total * owner_block[owner, a])
                start += size
            for a in range(recent.shape[0]):
                for b in range(recent.shape[1]):
                    out[layer, a, b] += recent[a, b]
                    recent[a, b] = 0
        first_group = stop
