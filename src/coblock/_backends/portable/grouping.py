"""Building groups by sorting, written once for any back end."""

import math
import operator
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from coblock._backends.groups import (
    COUNT,
    LAYER,
    SIZE,
    Groups,
    Shape,
    Tally,
    batches,
    concatenate,
    offsets,
)
from coblock._backends.keys import KeyCoding, Positions
from coblock._backends.protocol import Backend
from coblock._base.types import Array, HostArray


def from_edges(
    backend: Backend, shape: Shape, edges: Positions, weights: Array | None
) -> tuple[Groups, Tally]:
    """Groups from edges in any order, with repeats and zeros."""
    xp = backend.xp
    coding = KeyCoding(shape)
    if shape.n_layers <= coding.n_layers:
        return from_keys(backend, coding, backend.edges.pack(coding, edges), weights)
    results = []
    for first in range(0, shape.n_layers, coding.n_layers):
        coding = KeyCoding(shape, first)
        chosen = (edges.layers >= first) & (
            edges.layers < min(first + coding.n_layers, shape.n_layers)
        )
        keys = backend.edges.pack(coding, edges.select(chosen))
        results.append(
            from_keys(backend, coding, keys, None if weights is None else weights[chosen])
        )
    return joined(results, xp)


def from_keys(
    backend: Backend, coding: KeyCoding, keys: Array, weights: Array | None
) -> tuple[Groups, Tally]:
    """Groups from keys in any order. Zeros are dropped, and repeats merge: weights add up."""
    xp, n_entries = backend.xp, keys.shape[0]
    if weights is not None and bool(xp.any(weights == 0)):
        keys = keys[weights != 0]
        weights = weights[weights != 0]
    n_nonzero = keys.shape[0]
    if not bool(xp.all(keys[1:] > keys[:-1])):
        keys, weights = _sorted(backend, keys, weights)
        if bool(xp.any(keys[1:] == keys[:-1])):
            starts = stretch_starts(backend, keys)
            keys = keys[starts]
            if weights is not None:
                weights = backend.edges.segment_sums(xp.astype(weights, xp.float64), starts)
    tally = Tally(repeats=n_nonzero - keys.shape[0], zeros=n_entries - n_nonzero)
    return from_sorted_keys(backend, coding, keys, compact(weights, xp)), tally


def from_sorted_keys(
    backend: Backend, coding: KeyCoding, keys: Array, weights: Array | None
) -> Groups:
    if (groups := backend.edges.group_keys(coding, keys, weights)) is not None:
        return groups
    xp, n_edges = backend.xp, keys.shape[0]
    if not n_edges:
        nobody = xp.zeros(0, dtype=xp.int32)
        return Groups(coding.shape, np.zeros((0, 3), np.int64), nobody, nobody, None)
    slots = keys >> coding.member_bits
    starts = stretch_starts(backend, slots)
    slots = slots[starts]
    sizes = _lengths(starts, n_edges, xp)
    order, runs = arranged(backend, slots >> coding.owner_bits, sizes)
    runs[:, LAYER] += coding.first_layer
    slots = slots[order]
    sizes = sizes[order]
    starts = starts[order]

    moves = starts - (xp.cumulative_sum(sizes) - sizes)
    sources = backend.edges.repeat(moves, sizes, n_edges) + xp.arange(n_edges, dtype=xp.int64)
    owners = xp.astype(slots & (2**coding.owner_bits - 1), xp.int32)
    members = xp.astype(keys & (2**coding.member_bits - 1), xp.int32)[sources]
    weights = None if weights is None else weights[sources]
    return Groups(coding.shape, runs, owners, members, weights)


def arranged(backend: Backend, layers: Array, sizes: Array) -> tuple[Array, HostArray]:
    """Sort groups by their int64 layers and sizes. Return that order, and the table of runs."""
    xp = backend.xp
    keys = backend.by_rows(lambda high, low: high << 32 | low, layers, sizes)
    order = xp.argsort(keys, stable=True)
    keys = xp.take(keys, order)
    starts = stretch_starts(backend, keys)
    firsts, keys = backend.downloaded(starts, xp.take(keys, starts))
    counts = np.diff(firsts, append=order.shape[0])
    return order, np.column_stack([keys >> 32, keys & (2**32 - 1), counts])


def from_layers(backend: Backend, layers: Sequence[Any]) -> tuple[Groups, Tally]:
    if (groups := backend.edges.group_layers(layers)) is not None:
        return groups, Tally()
    xp, shape = backend.xp, shape_of(layers)

    def group(batch: slice) -> tuple[Groups, Tally]:
        rows, columns, values = zip(*map(backend.edges.entries, layers[batch]), strict=True)
        counts = np.array([entry.shape[0] for entry in rows])
        numbers = xp.arange(batch.start, batch.stop, dtype=xp.int32)
        indices = backend.edges.repeat(numbers, backend.asarray(counts), int(counts.sum()))
        edges = Positions(indices, xp.concat(rows), xp.concat(columns))
        weights = xp.concat(values)
        _check_entries(backend, shape, edges, weights)
        if weights.dtype != xp.bool:
            return from_edges(backend, shape, edges, weights)
        return from_edges(backend, shape, edges.select(weights), None)

    sizes = np.array([stored_entries(layer) for layer in layers])
    return joined(backend.map(group, batches(sizes, backend.batch_size(int(sizes.sum())))), xp)


def shape_of(layers: Sequence[Any]) -> Shape:
    n_rows, n_columns = layers[0].shape
    return Shape(len(layers), int(n_rows), int(n_columns))


def stored_entries(matrix: Any) -> int:
    """The number of entries that a sparse or dense matrix stores, including zeros."""
    return int(matrix.nnz if hasattr(matrix, "nnz") else math.prod(matrix.shape))


def transposed(backend: Backend, groups: Groups) -> Groups:
    if (found := backend.edges.transpose(groups)) is not None:
        return found
    parts = whole_layers(groups, backend.batch_size(groups.n_edges))
    return concatenate(backend.map(partial(transposed_at_once, backend), parts), backend.xp)


def transposed_at_once(backend: Backend, groups: Groups) -> Groups:
    layers, owners, members = to_edges(backend, groups)
    swapped = Positions(layers, members, owners)
    return from_edges(backend, groups.shape.transposed, swapped, groups.weights)[0]


def whole_layers(groups: Groups, limit: int) -> list[Groups]:
    """Views of about `limit` edges each, or of one larger layer. No layer is cut."""
    first_runs = np.unique(groups.runs[:, LAYER], return_index=True)[1]
    bounds = np.append(first_runs, len(groups.runs))
    firsts = groups.group_offsets[bounds].tolist()
    return [
        groups.between(firsts[batch.start], firsts[batch.stop])
        for batch in batches(np.diff(groups.edge_offsets[bounds]), limit)
    ]


def per_group(backend: Backend, groups: Groups, by_run: HostArray) -> Array:
    """(n_groups,): a value for each run, repeated for its groups."""
    counts = backend.asarray(groups.runs[:, COUNT])
    return backend.edges.repeat(backend.asarray(by_run), counts, groups.n_groups)


def per_edge(backend: Backend, groups: Groups, by_run: HostArray) -> Array:
    """(n_edges,): a value for each run, repeated for its edges."""
    counts = backend.asarray(groups.runs[:, SIZE] * groups.runs[:, COUNT])
    return backend.edges.repeat(backend.asarray(by_run), counts, groups.n_edges)


def to_edges(backend: Backend, groups: Groups) -> Positions:
    """The layer, owner and member of each edge."""
    layers = per_edge(backend, groups, groups.runs[:, LAYER].astype(np.int32))
    sizes = per_group(backend, groups, groups.runs[:, SIZE].astype(np.int32))
    owners = backend.edges.repeat(groups.owners, sizes, groups.n_edges)
    return Positions(layers, owners, groups.members)


def of_owners(is_chosen: HostArray, groups: Groups, backend: Backend) -> Groups:
    """A `Visitor` that copies the groups of the chosen owners to the host."""
    xp, places = backend.xp, backend.edges.marked(backend.asarray(is_chosen), groups.owners)
    bounds = np.searchsorted(backend.to_numpy(places), groups.group_offsets)
    runs = np.column_stack([groups.runs[:, :COUNT], np.diff(bounds)])
    found = xp.take(groups.owners, places), *_edges_at(backend, groups, places, runs)
    return Groups(groups.shape, runs[runs[:, COUNT] > 0], *backend.downloaded(*found))


def _edges_at(
    backend: Backend, groups: Groups, places: Array, runs: HostArray
) -> tuple[Array, Array | None]:
    if found := backend.edges.edges_at(groups, places, runs):
        return found
    xp, sizes = backend.xp, runs[:, SIZE].repeat(runs[:, COUNT])
    # Within a run, a group's first edge is a linear function of its place.
    origins = groups.edge_offsets[:-1] - groups.group_offsets[:-1] * groups.runs[:, SIZE]
    shifts = backend.asarray(origins.repeat(runs[:, COUNT]) - offsets(sizes)[:-1])
    sizes, n_edges = backend.asarray(sizes), int(sizes.sum())
    moves = backend.by_rows(lambda shift, place, size: shift + place * size, shifts, places, sizes)
    steps = xp.arange(n_edges, dtype=xp.int64)
    edges = backend.by_rows(operator.add, backend.edges.repeat(moves, sizes, n_edges), steps)
    weights = None if groups.weights is None else xp.take(groups.weights, edges)
    return xp.take(groups.members, edges), weights


def joined(results: Sequence[tuple[Groups, Tally]], xp: Any) -> tuple[Groups, Tally]:
    parts, tallies = zip(*results, strict=True)
    return concatenate(parts, xp), Tally.total(tallies)


def compact(weights: Array | None, xp: Any) -> Array | None:
    """Store weights in the smallest lossless form: None if all are 1, float32 or float64."""
    if weights is None or bool(xp.all(weights == 1)):
        return None
    with np.errstate(over="ignore", under="ignore"):
        single = xp.astype(weights, xp.float32, copy=False)
    exact = bool(xp.all(single == weights))
    return single if exact else xp.astype(weights, xp.float64, copy=False)


def first_bad_weight(weights: Array, xp: Any) -> int | None:
    """The position of the first weight that is negative, NaN or infinite."""
    good = (weights >= 0) & xp.isfinite(weights)
    return None if bool(xp.all(good)) else int(xp.nonzero(~good)[0][0])


def _check_entries(backend: Backend, shape: Shape, edges: Positions, values: Array) -> None:
    xp = backend.xp
    layers, rows, columns = edges
    for indices, limit in ((rows, shape.n_owners), (columns, shape.n_members)):
        if indices.shape[0] and not 0 <= int(xp.min(indices)) <= int(xp.max(indices)) < limit:
            at = int(xp.nonzero((indices < 0) | (indices >= limit))[0][0])
            raise ValueError(
                f"layers[{int(layers[at])}] stores the index {int(indices[at])}, outside its "
                f"shape {shape[1:]}. The sparse matrix is damaged: build it again."
            )
    if (bad := first_bad_weight(values, xp)) is not None:
        raise ValueError(
            f"layers[{int(layers[bad])}] has the value {float(values[bad]):g} at row "
            f"{int(rows[bad])}, column {int(columns[bad])}. Negative values in data, NaN and "
            "infinity cannot be weights: use 0 for no edge. For a positive and a negative layer, "
            "use coblock.read(matrix, signed=True)."
        )


def _sorted(backend: Backend, keys: Array, weights: Array | None) -> tuple[Array, Array | None]:
    xp = backend.xp
    if weights is not None and bool(xp.any(weights != weights[0])):
        keys, weights = backend.edges.sort_with(keys, weights)
        # Floating-point sums depend on their order, so repeats are also ordered by weight.
        tied = xp.nonzero(keys[1:] == keys[:-1])[0]
        if tied.shape[0]:
            tied = xp.sort(xp.concat([tied, tied + 1]), stable=False)
            tied = tied[stretch_starts(backend, tied)]
            order = tied[xp.argsort(weights[tied], stable=False)]
            weights[tied] = weights[order[xp.argsort(keys[order], stable=True)]]
        return keys, weights
    return backend.edges.sort(keys), weights


def stretch_starts(backend: Backend, values: Array) -> Array:
    """The first position of each run of equal values."""
    xp = backend.xp
    first = xp.ones(min(1, values.shape[0]), dtype=xp.bool)
    changes = backend.by_rows(operator.ne, values[1:], values[:-1])
    return xp.nonzero(xp.concat([first, changes]))[0]


def _lengths(starts: Array, total: int, xp: Any) -> Array:
    return xp.concat([starts[1:], xp.full(1, total, dtype=starts.dtype)]) - starts
