"""Sums over groups on a GPU: two gather passes, with long segments cut into pieces."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from coblock._backends.grouping import per_group, stretch_starts
from coblock._backends.two_pass import TwoPassSums
from coblock._groups import LAYER, SIZE, Groups, offsets
from coblock._types import Array

if TYPE_CHECKING:
    from coblock._backends.cuda.backend import CudaBackend

LONGEST = 256  # entries that one thread adds up


class Segments:
    """Consecutive stretches of entries, each to be summed into a row of its own.

    A hub would hold up its warp and lose accuracy, so it is cut into pieces, whose sums are the
    entries of further `Segments`.
    """

    def __init__(self, backend: CudaBackend, bounds: Array, targets: Array | None = None) -> None:
        xp = backend.xp
        self.backend, self.starts, self.stops, self.targets = (
            backend,
            bounds[:-1],
            bounds[1:],
            targets,
        )
        self._pieces: tuple[Array, Array, Segments] | None = None
        hubs = xp.nonzero(self.stops - self.starts > LONGEST)[0]
        if hubs.shape[0]:
            counts = (self.stops[hubs] - self.starts[hubs] + LONGEST - 1) // LONGEST
            firsts = backend.offsets(counts)
            total = int(firsts[-1])
            starts = backend.repeat(self.starts[hubs] - firsts[:-1] * LONGEST, counts, total)
            starts += xp.arange(total, dtype=xp.int64) * LONGEST
            stops = xp.minimum(starts + LONGEST, backend.repeat(self.stops[hubs], counts, total))
            targets = xp.astype(hubs, xp.int32) if targets is None else targets[hubs]
            self._pieces = starts, stops, Segments(backend, firsts, targets)

    def sum(
        self, block: Array, out: Array, sources: Array = None, weights: Array = None, power: int = 1
    ) -> Array:
        """Set each segment's row of `out` to Σ weights[p] ** power · block[sources[p]]."""
        backend, block, width = self.backend, self.backend.contiguous(block), block.shape[1]

        def launch(starts: Array, stops: Array, targets: Array | None, out: Array) -> None:
            backend.kernels.launch(
                *("sum_segments", block.dtype, starts.shape[0] * width, LONGEST),
                *(starts, stops, sources, targets, weights, np.int32(power), block, out),
                *(np.int32(width), np.int32(LONGEST)),
            )

        launch(self.starts, self.stops, self.targets, out)
        if self._pieces is not None:
            starts, stops, of_pieces = self._pieces
            partial = backend.xp.empty((starts.shape[0], width), dtype=block.dtype)
            launch(starts, stops, None, partial)
            of_pieces.sum(partial, out)
        return out


class GatherSums(TwoPassSums):
    """Keeps the edges in two orders, by group and by member, so that both passes only gather."""

    backend: CudaBackend

    def __init__(self, backend: CudaBackend, groups: Groups) -> None:
        super().__init__(backend, groups)
        xp = backend.xp
        self._offsets = backend.offsets(self.sizes)
        self._by_group = Segments(backend, self._offsets)
        order = xp.argsort(groups.members, stable=True)
        numbers = xp.arange(groups.n_groups, dtype=xp.int32)
        self._groups_of_members = backend.repeat(numbers, self.sizes, groups.n_edges)[order]
        self._weights = [
            None if groups.weights is None else groups.weights[o] for o in (slice(None), order)
        ]
        members = groups.members[order]
        starts = stretch_starts(members, xp)
        bounds = xp.concat([starts, xp.full(1, groups.n_edges, dtype=xp.int64)])
        self._by_member = Segments(backend, bounds, members[starts])

    def collect(self, member_block: Array) -> Array:
        dtype = member_block.dtype
        out = self.xp.empty((self.groups.n_groups, member_block.shape[1]), dtype=dtype)
        return self._by_group.sum(
            member_block, out, self.groups.members, self._weights_in(dtype)[0]
        )

    def spread(self, group_block: Array, power: int = 1) -> Array:
        out = self.xp.zeros((self.shape[2], group_block.shape[1]), dtype=group_block.dtype)
        weights = self._weights_in(group_block.dtype)[1]
        return self._by_member.sum(group_block, out, self._groups_of_members, weights, power)

    def transform(self, owner_block: Array, tables: Array) -> Array:
        backend, dtype, (_, depth, width) = self.backend, owner_block.dtype, tables.shape
        out = self.xp.empty((self.groups.n_groups, width), dtype=dtype)
        backend.kernels.launch(
            *("transform", dtype, out.size, depth, self._layers, self.groups.owners),
            *(backend.contiguous(owner_block), backend.contiguous(tables, dtype), out),
            *(np.int32(depth), np.int32(width)),
        )
        return out

    def outer_sums(self, owner_block: Array, group_block: Array) -> Array:
        xp, backend, (bounds, by_layer) = self.xp, self.backend, self._pieces_of_layers
        depth, width = owner_block.shape[1], group_block.shape[1]
        partial = xp.empty((bounds.shape[0] - 1, depth * width), dtype=xp.float64)
        backend.kernels.launch(
            *("outer_sums", group_block.dtype, partial.size, LONGEST, bounds, self.groups.owners),
            *(
                backend.contiguous(owner_block),
                group_block,
                partial,
                np.int32(depth),
                np.int32(width),
            ),
        )
        out = by_layer.sum(partial, xp.zeros((self.shape[0], depth * width), dtype=xp.float64))
        return xp.reshape(out, (self.shape[0], depth, width))

    def sparse_gram(self) -> Array:
        xp, rows, n = self.xp, self._by_member, self.shape[2]
        gram, (weights, own_weights) = (
            xp.zeros((n, n), dtype=xp.float64),
            self._weights_in(xp.float64),
        )
        # A thread may walk through every edge of its launch, so launches take few groups each.
        limit = max(1, min(2**18, 2**25 // int(self.runs[:, SIZE].max(initial=1))))
        parts = self.groups.parts(limit)
        for low, high in pairwise(offsets(np.array([part.n_groups for part in parts]))):
            self.backend.kernels.launch(
                *("add_pairs", xp.float64, 32 * rows.starts.shape[0], 1, rows.starts, rows.stops),
                *(rows.targets, self._groups_of_members, own_weights, self._offsets),
                *(self.groups.members, weights, gram, np.int64(n), np.int32(low), np.int32(high)),
            )
        return gram

    def _weights_in(self, dtype: Any) -> list[Array | None]:
        """The weights by group and by member."""
        return [None if w is None else self.backend.contiguous(w, dtype) for w in self._weights]

    @cached_property
    def _layers(self) -> Array:
        return per_group(self.backend, self.groups, LAYER)

    @cached_property
    def _pieces_of_layers(self) -> tuple[Array, Segments]:
        """Bounds of short stretches of groups within a layer, and those stretches by layer."""
        layers = list(self.groups.layer_bounds())
        starts = [np.arange(first, last, LONGEST) for _, first, last in layers]
        bounds = np.concatenate([*starts, [self.groups.n_groups]], dtype=np.int64)
        firsts = offsets(np.array([len(part) for part in starts], np.int64))
        targets = np.array([layer for layer, _, _ in layers], np.int32)
        put = self.backend.asarray
        return put(bounds), Segments(self.backend, put(firsts), put(targets))
