"""Sums over groups on a GPU: two gather passes, with long segments cut into pieces."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from coblock._backends.cuda.card import Card
from coblock._backends.groups import LAYER, SIZE, Groups, offsets
from coblock._backends.portable.grouping import per_group, stretch_starts
from coblock._backends.portable.sums import TwoPassSums
from coblock._base.types import Array

LONGEST = 256  # entries that one thread adds up


class Segments:
    """Consecutive stretches of entries, each to be summed into a row of its own.

    A hub would hold up its warp and lose accuracy, so it is cut into pieces, whose sums are the
    entries of further `Segments`.
    """

    def __init__(self, backend: Card, bounds: Array, targets: Array | None = None) -> None:
        xp = backend.xp
        self.backend = backend
        self.starts = bounds[:-1]
        self.stops = bounds[1:]
        self.targets = targets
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
        backend, width = self.backend, block.shape[1]
        block = backend.contiguous(block)

        def launch(starts: Array, stops: Array, targets: Array | None, out: Array) -> None:
            job = backend.kernels.job("sum_segments", block.dtype, starts.shape[0] * width, LONGEST)
            sizes = np.int32(width), np.int32(LONGEST)
            job(starts, stops, sources, targets, weights, np.int32(power), block, out, *sizes)

        launch(self.starts, self.stops, self.targets, out)
        if self._pieces is not None:
            starts, stops, of_pieces = self._pieces
            partial = backend.xp.empty((starts.shape[0], width), dtype=block.dtype)
            launch(starts, stops, None, partial)
            of_pieces.sum(partial, out)
        return out


class GatherSums(TwoPassSums):
    """Keeps the edges in two orders, by group and by member, so that both passes only gather."""

    backend: Card

    def __init__(self, backend: Card, groups: Groups) -> None:
        super().__init__(backend, groups)
        xp = backend.xp
        self._offsets = backend.offsets(self.sizes)
        self._by_group = Segments(backend, self._offsets)
        order = xp.argsort(groups.members, stable=True)
        numbers = xp.arange(groups.n_groups, dtype=xp.int32)
        self._groups_of_members = backend.repeat(numbers, self.sizes, groups.n_edges)[order]
        self._weights_by_member = None if groups.weights is None else groups.weights[order]
        members = groups.members[order]
        starts = stretch_starts(members, xp)
        bounds = xp.concat([starts, xp.full(1, groups.n_edges, dtype=xp.int64)])
        self._by_member = Segments(backend, bounds, members[starts])

    def collect(self, member_block: Array) -> Array:
        dtype = member_block.dtype
        out = self.xp.empty((self.groups.n_groups, member_block.shape[1]), dtype=dtype)
        return self._by_group.sum(
            member_block, out, self.groups.members, self._as(dtype, self.groups.weights)
        )

    def spread(self, group_block: Array, power: int = 1) -> Array:
        out = self.xp.zeros((self.shape.n_members, group_block.shape[1]), dtype=group_block.dtype)
        weights = self._as(group_block.dtype, self._weights_by_member)
        return self._by_member.sum(group_block, out, self._groups_of_members, weights, power)

    def transform(self, owner_block: Array, tables: Array) -> Array:
        backend = self.backend
        dtype = owner_block.dtype
        _, depth, width = tables.shape
        out = self.xp.empty((self.groups.n_groups, width), dtype=dtype)
        owner_block = backend.contiguous(owner_block)
        tables = backend.contiguous(tables, dtype)
        job = backend.kernels.job("transform", dtype, out.size, depth)
        job(
            self._layers,
            self.groups.owners,
            owner_block,
            tables,
            out,
            np.int32(depth),
            np.int32(width),
        )
        return out

    def outer_sums(self, owner_block: Array, group_block: Array) -> Array:
        xp = self.xp
        backend = self.backend
        bounds, by_layer = self._pieces_of_layers
        depth = owner_block.shape[1]
        width = group_block.shape[1]
        partial = xp.empty((bounds.shape[0] - 1, depth * width), dtype=xp.float64)
        owner_block = backend.contiguous(owner_block)
        job = backend.kernels.job("outer_sums", group_block.dtype, partial.size, LONGEST)
        job(
            bounds,
            self.groups.owners,
            owner_block,
            group_block,
            partial,
            np.int32(depth),
            np.int32(width),
        )
        out = by_layer.sum(
            partial, xp.zeros((self.shape.n_layers, depth * width), dtype=xp.float64)
        )
        return xp.reshape(out, (self.shape.n_layers, depth, width))

    def sparse_gram(self) -> Array:
        xp, rows, n = self.xp, self._by_member, self.shape.n_members
        gram = xp.zeros((n, n), dtype=xp.float64)
        weights = self._as(xp.float64, self.groups.weights)
        own_weights = self._as(xp.float64, self._weights_by_member)
        # A thread may walk through every edge of its launch, so launches take few groups each.
        limit = max(1, min(2**18, 2**25 // int(self.runs[:, SIZE].max(initial=1))))
        parts = self.groups.parts(limit)
        job = self.backend.kernels.job("add_pairs", xp.float64, 32 * rows.starts.shape[0], 1)
        by_member = rows.starts, rows.stops, rows.targets, self._groups_of_members, own_weights
        by_group = self._offsets, self.groups.members, weights
        for low, high in pairwise(offsets(np.array([part.n_groups for part in parts]))):
            job(*by_member, *by_group, gram, np.int64(n), np.int32(low), np.int32(high))
        return gram

    def _as(self, dtype: Any, weights: Array | None) -> Array | None:
        return None if weights is None else self.backend.contiguous(weights, dtype)

    @cached_property
    def _layers(self) -> Array:
        return per_group(self.backend, self.groups, self.runs[:, LAYER].astype(np.int32))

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
