"""Building groups by sorting, written once for any back end."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from coblock._groups import COUNT, LAYER, SIZE, Groups, batches, concatenate
from coblock._types import Array

if TYPE_CHECKING:
    from coblock._backends.protocol import Backend


class Tally(NamedTuple):
    """The entries of an input that did not become edges of their own."""

    repeats: int = 0
    zeros: int = 0


@dataclass(frozen=True)
class KeyCoding:
    """Packs (layer, owner, member) into one int64 that sorts in that order."""

    shape: tuple[int, int, int]
    first_layer: int = 0

    @property
    def member_bits(self) -> int:
        return max(self.shape[2] - 1, 0).bit_length()

    @property
    def owner_bits(self) -> int:
        return max(self.shape[1] - 1, 0).bit_length()

    @property
    def n_layers(self) -> int:
        """How many layers, from `first_layer` on, the remaining bits can tell apart."""
        return 2 ** min(63 - self.owner_bits - self.member_bits, 31)

    def pack(self, layers: Array, owners: Array, members: Array, xp: Any) -> Array:
        keys = xp.astype(layers, xp.int64)
        keys -= self.first_layer
        keys <<= self.owner_bits
        keys |= owners
        keys <<= self.member_bits
        keys |= members
        return keys

    def unpack(self, keys: Array) -> tuple[Array, Array, Array]:
        slots = keys >> self.member_bits
        layers = (slots >> self.owner_bits) + self.first_layer
        return layers, slots & (2**self.owner_bits - 1), keys & (2**self.member_bits - 1)


def from_edges(
    backend: Backend,
    shape: tuple[int, int, int],
    edges: tuple[Array, Array, Array],
    weights: Array | None,
) -> tuple[Groups, Tally]:
    """Groups from (layers, owners, members) in any order, with repeats and zeros."""
    xp, coding, layers = backend.xp, KeyCoding(shape), edges[0]
    if shape[0] <= coding.n_layers:
        return from_keys(backend, coding, coding.pack(*edges, xp), weights)
    results = []
    for first in range(0, shape[0], coding.n_layers):
        coding = KeyCoding(shape, first)
        chosen = (layers >= first) & (layers < min(first + coding.n_layers, shape[0]))
        keys = coding.pack(layers[chosen], edges[1][chosen], edges[2][chosen], xp)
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
        keys, weights = keys[weights != 0], weights[weights != 0]
    n_nonzero = keys.shape[0]
    if not bool(xp.all(keys[1:] > keys[:-1])):
        keys, weights = _sorted(backend, keys, weights)
        if bool(xp.any(keys[1:] == keys[:-1])):
            starts = stretch_starts(keys, xp)
            keys = keys[starts]
            if weights is not None:
                weights = backend.segment_sums(xp.astype(weights, xp.float64), starts)
    tally = Tally(repeats=n_nonzero - keys.shape[0], zeros=n_entries - n_nonzero)
    return backend.group_keys(coding, keys, compact(weights, xp)), tally


def from_sorted_keys(
    backend: Backend, coding: KeyCoding, keys: Array, weights: Array | None
) -> Groups:
    xp, n_edges = backend.xp, keys.shape[0]
    if not n_edges:
        nobody = xp.zeros(0, dtype=xp.int32)
        return Groups(coding.shape, np.zeros((0, 3), np.int64), nobody, nobody, None)
    slots = keys >> coding.member_bits
    starts = stretch_starts(slots, xp)
    slots, sizes = slots[starts], _lengths(starts, n_edges, xp)
    run_keys = (slots >> coding.owner_bits << 32) | sizes
    order = xp.argsort(run_keys, stable=True)
    slots, sizes, starts, run_keys = slots[order], sizes[order], starts[order], run_keys[order]

    moves = starts - (xp.cumulative_sum(sizes) - sizes)
    sources = backend.repeat(moves, sizes, n_edges) + xp.arange(n_edges, dtype=xp.int64)
    run_starts = stretch_starts(run_keys, xp)
    run_keys, counts = run_keys[run_starts], _lengths(run_starts, slots.shape[0], xp)
    runs = xp.stack([(run_keys >> 32) + coding.first_layer, run_keys & (2**32 - 1), counts], axis=1)
    return Groups(
        coding.shape,
        np.ascontiguousarray(backend.to_numpy(runs)),
        xp.astype(slots & (2**coding.owner_bits - 1), xp.int32),
        xp.astype(keys & (2**coding.member_bits - 1), xp.int32)[sources],
        None if weights is None else weights[sources],
    )


def from_layers(backend: Backend, layers: Sequence[Any]) -> tuple[Groups, Tally]:
    xp, shape = backend.xp, shape_of(layers)

    def group(batch: slice) -> tuple[Groups, Tally]:
        rows, columns, values = zip(*map(backend.entries, layers[batch]), strict=True)
        counts = np.array([entry.shape[0] for entry in rows])
        indices = backend.repeat(
            xp.arange(batch.start, batch.stop, dtype=xp.int32),
            backend.asarray(counts),
            int(counts.sum()),
        )
        edges, weights = (indices, xp.concat(rows), xp.concat(columns)), xp.concat(values)
        _check_entries(backend, shape, edges, weights)
        if weights.dtype != xp.bool:
            return from_edges(backend, shape, edges, weights)
        return from_edges(
            backend, shape, (edges[0][weights], edges[1][weights], edges[2][weights]), None
        )

    sizes = np.array([stored_entries(layer) for layer in layers])
    return joined(backend.map(group, batches(sizes, backend.batch_size(int(sizes.sum())))), xp)


def shape_of(layers: Sequence[Any]) -> tuple[int, int, int]:
    n_rows, n_columns = layers[0].shape
    return len(layers), int(n_rows), int(n_columns)


def stored_entries(matrix: Any) -> int:
    """How many entries a sparse or dense matrix holds, zeros included."""
    return int(matrix.nnz if hasattr(matrix, "nnz") else math.prod(matrix.shape))


def transposed(backend: Backend, groups: Groups) -> Groups:
    n_layers, n_owners, n_members = groups.shape

    def group(part: Groups) -> Groups:
        layers, owners, members = to_edges(backend, part)
        shape = (n_layers, n_members, n_owners)
        return from_edges(backend, shape, (layers, members, owners), part.weights)[0]

    parts = whole_layers(groups, backend.batch_size(groups.n_edges))
    return concatenate(backend.map(group, parts), backend.xp)


def whole_layers(groups: Groups, limit: int) -> list[Groups]:
    """Views of about `limit` edges each, or of one larger layer. No layer is cut."""
    first_runs = np.unique(groups.runs[:, LAYER], return_index=True)[1]
    bounds = np.append(first_runs, len(groups.runs))
    firsts = groups.group_offsets[bounds].tolist()
    return [
        groups.between(firsts[batch.start], firsts[batch.stop])
        for batch in batches(np.diff(groups.edge_offsets[bounds]), limit)
    ]


def per_group(backend: Backend, groups: Groups, column: int) -> Array:
    """(n_groups,) int32: the LAYER or the SIZE of each group."""
    values = backend.asarray(groups.runs[:, column].astype(np.int32))
    return backend.repeat(values, backend.asarray(groups.runs[:, COUNT]), groups.n_groups)


def to_edges(backend: Backend, groups: Groups) -> tuple[Array, Array, Array]:
    """The layer, owner and member of each edge."""
    runs = groups.runs
    layers = backend.repeat(
        backend.asarray(runs[:, LAYER].astype(np.int32)),
        backend.asarray(runs[:, SIZE] * runs[:, COUNT]),
        groups.n_edges,
    )
    owners = backend.repeat(groups.owners, per_group(backend, groups, SIZE), groups.n_edges)
    return layers, owners, groups.members


def joined(results: Sequence[tuple[Groups, Tally]], xp: Any) -> tuple[Groups, Tally]:
    parts, tallies = zip(*results, strict=True)
    return concatenate(parts, xp), Tally(*map(sum, zip(*tallies, strict=True)))


def compact(weights: Array | None, xp: Any) -> Array | None:
    """Weights in the least memory that loses nothing: none, float32 or float64."""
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


def _check_entries(
    backend: Backend, shape: tuple[int, ...], edges: tuple[Array, Array, Array], values: Array
) -> None:
    xp, (layers, rows, columns) = backend.xp, edges
    for indices, limit in ((rows, shape[1]), (columns, shape[2])):
        if indices.shape[0] and not 0 <= int(xp.min(indices)) <= int(xp.max(indices)) < limit:
            at = int(xp.nonzero((indices < 0) | (indices >= limit))[0][0])
            raise ValueError(
                f"layers[{int(layers[at])}] stores the index {int(indices[at])}, outside its "
                f"shape {shape[1:]}. The sparse matrix is damaged: build it again."
            )
    if (bad := first_bad_weight(values, xp)) is not None:
        raise ValueError(
            f"layers[{int(layers[bad])}] has the value {float(values[bad]):g} at row "
            f"{int(rows[bad])}, column {int(columns[bad])}. Weights must be finite and not "
            "negative: use 0 for no edge."
        )


def _sorted(backend: Backend, keys: Array, weights: Array | None) -> tuple[Array, Array | None]:
    xp = backend.xp
    if weights is not None and bool(xp.any(weights != weights[0])):
        order = xp.argsort(keys, stable=False)
        keys, weights = keys[order], weights[order]
        # Floating-point sums depend on their order, so repeats are also ordered by weight.
        tied = xp.nonzero(keys[1:] == keys[:-1])[0]
        if tied.shape[0]:
            tied = xp.sort(xp.concat([tied, tied + 1]), stable=False)
            tied = tied[stretch_starts(tied, xp)]
            order = tied[xp.argsort(weights[tied], stable=False)]
            weights[tied] = weights[order[xp.argsort(keys[order], stable=True)]]
        return keys, weights
    return backend.sort(keys), weights


def stretch_starts(values: Array, xp: Any) -> Array:
    """Where each stretch of equal values starts."""
    first = xp.ones(min(1, values.shape[0]), dtype=xp.bool)
    return xp.nonzero(xp.concat([first, values[1:] != values[:-1]]))[0]


def _lengths(starts: Array, total: int, xp: Any) -> Array:
    return xp.concat([starts[1:], xp.full(1, total, dtype=starts.dtype)]) - starts
