"""Sums over groups on a GPU: a gather into a table, and another out of it, band by band.

The second gather runs over the other side's groups. Scattering would need float atomics, which are
not repeatable. Two orders of the edges serve both sides, and a layer's table stays in the cache.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from coblock._backends.codes import Block, decoded
from coblock._backends.cuda.bands import Band, way_back
from coblock._backends.cuda.device import Device, vector_width
from coblock._backends.cuda.launch import WARP
from coblock._backends.cuda.strips import ANY_SIZE, Scaling, Strip
from coblock._backends.groups import LAYER, SIZE, Groups, Shape, is_dense
from coblock._backends.portable.grouping import per_group
from coblock._backends.portable.sums import add_dense_gram
from coblock._backends.protocol import Damping, Recast, Shard
from coblock._backends.shards import pooled
from coblock._base.types import Array, HostArray

_ALONE, _SHARED = ANY_SIZE[:1], ANY_SIZE[1:]  # a group of one joins no pair


class Strips:
    """Brings pieces of a network to the device, and recasts them.

    Those that are there already are made just once, with `weights` shared between both sides.
    """

    def __init__(
        self, device: Device, recast: Recast | None, weights: dict[Shard, Array] | None
    ) -> None:
        self.device = device
        self.recast = recast
        self._weights = weights
        self._made: dict[Shard, Strip] = {}
        self._tables = None
        if recast is not None and recast.factors is not None:
            powers = None if recast.powers is None else device.asarray(recast.powers)
            self._tables = device.asarray(recast.factors), powers

    def of(self, piece: Shard, numbered: Shard | None = None) -> Strip:
        """`numbered` are the groups that the members of a way back stand for."""
        if piece in self._made:
            return self._made[piece]
        groups = piece.load().moved(self.device.asarray)
        if self.recast is not None:
            groups = replace(groups, weights=self._rescaled(piece, groups, numbered))
            shape, runs = pooled(groups.shape, groups.runs, self.recast)
            groups = groups if numbered else replace(groups, shape=shape, runs=runs)
        strip = Strip(self.device, groups)
        if self._weights is not None:
            self._made[piece] = strip
        return strip

    def _rescaled(self, piece: Shard, groups: Groups, numbered: Shard | None) -> Array | None:
        known = {} if self._weights is None else self._weights
        if self._tables is not None and piece not in known:
            layers = None
            if numbered is not None:
                forward = numbered.load()
                layers = per_group(self.device, forward, forward.runs[:, LAYER].astype(np.int32))
            known[piece] = Strip(self.device, groups).rescaled(*self._tables, layers)
        return known.get(piece)


class BandSums:
    def __init__(
        self, strips: Strips, bands: Sequence[Band], shape: Shape, runs: HostArray
    ) -> None:
        self.shape, self.runs = pooled(shape, runs, strips.recast)
        self._device = strips.device
        self._strips = strips
        self._bands = bands
        self._scalings: dict[tuple[Damping | None, Any], tuple[Scaling, Array]] = {}

    def degrees(self, power: int, alone: bool) -> Array:
        xp, sizes = self._device.xp, self.runs[:, SIZE]
        if not ((sizes == 1) == alone).any():
            return xp.zeros(self.shape.n_members, dtype=xp.float64)
        totals = self._weighed(Scaling(_ALONE if alone else _SHARED), xp.float64, power)
        return self._device.contiguous(totals[:, 0])

    def gram(self) -> Array:
        xp, n = self._device.xp, self.shape.n_members
        gram = xp.zeros((n, n), dtype=xp.float64)
        for groups in (strip.groups for strip in self._forward()):
            (add_dense_gram if is_dense(groups) else _add_pairs)(self._device, groups, gram)
        diagonal = xp.arange(n, dtype=xp.int64)
        gram[diagonal, diagonal] = 0.0
        return gram

    def gram_product(self, block: Array, damping: Damping | None) -> Array:
        scaling, diagonal = self._scaling(damping, block.dtype)
        padded = self._device.in_vectors(block, block.dtype)

        def collect(strip: Strip, table: Array, targets: Array | None) -> None:
            strip.gather(padded, table, targets, scaling)

        product = self._spread(collect, block.shape[1], block.dtype)
        return product - diagonal * block

    def scores(self, owner_block: Block, tables: Array) -> Array:
        xp = self._device.xp
        if owner_block is None:
            owner_block = xp.ones((self.shape.n_owners, 1), dtype=tables.dtype)
        owner_block = self._device.contiguous(decoded(owner_block, self._device))
        if tables is None:
            return self._summed(owner_block)
        padded = self._device.in_vectors(tables, owner_block.dtype)

        def transform(strip: Strip, table: Array, targets: Array | None) -> None:
            strip.rows.transform(owner_block, padded, table, strip.groups.owners, targets)

        return self._device.contiguous(self._spread(transform, tables.shape[2], owner_block.dtype))

    def mass(self, owner_block: Block, member_block: Block) -> Array:
        device, dtype = self._device, member_block.dtype
        owner_block, member_block = (decoded(b, device) for b in (owner_block, member_block))
        owner_block = device.contiguous(owner_block, dtype)
        padded = device.in_vectors(member_block, dtype)
        shape = self.shape.n_layers, owner_block.shape[1], padded.shape[1]
        mass = device.xp.zeros(shape, dtype=np.float64)
        for strip in self._forward():
            totals = device.xp.empty((strip.groups.n_groups, padded.shape[1]), dtype=dtype)
            strip.gather(padded, totals, None)
            strip.rows.add_outer_sums(owner_block, totals, mass, strip.groups.owners)
        return mass[:, :, : member_block.shape[1]]

    def _summed(self, block: Array) -> Array:
        """Scores under identity matrices, which are kept narrow."""
        xp, parts = self._device.xp, []
        ones = xp.ones((self.shape.n_layers, 1, 1), dtype=block.dtype)
        for first in range(0, block.shape[1], 16):
            piece = block[:, first : first + 16]
            parts.append(self.scores(piece, ones * xp.eye(piece.shape[1], dtype=block.dtype)))
        return parts[0] if len(parts) == 1 else xp.concat(parts, axis=1)

    def _forward(self) -> Iterator[Strip]:
        return (self._strips.of(piece) for band in self._bands for piece in band.forward)

    def _spread(
        self, fill: Callable[[Strip, Array, Array], None], width: int, dtype: Any, power: int = 1
    ) -> Array:
        """(n_members, width): Σ w ** power times the rows that `fill` gives a node's groups."""
        xp, room = self._device.xp, vector_width(width, dtype)
        out = xp.zeros((self.shape.n_members, room), dtype=dtype)

        def add(band: Band) -> None:
            numbered = band.forward[0] if band.is_numbered else None
            n_rows = numbered.load().n_groups if numbered else self.shape.n_owners
            table = xp.empty((n_rows, room), dtype=dtype)
            for strip in map(self._strips.of, band.forward):
                fill(strip, table, None if numbered else strip.groups.owners)
            for strip in (self._strips.of(piece, numbered) for piece in band.back):
                strip.gather(table, out, strip.groups.owners, power=power, adds=True)

        for band in self._bands:
            add(band)
        return out[:, :width]

    def _weighed(self, scaling: Scaling, dtype: Any, power: int) -> Array:
        """(n_members, 1): Σ w ** power times what each of a node's groups counts for."""

        def count(strip: Strip, table: Array, targets: Array | None) -> None:
            strip.gather(None, table, targets, scaling)

        return self._spread(count, 1, dtype, power)

    def _scaling(self, damping: Damping | None, dtype: Any) -> tuple[Scaling, Array]:
        """What each group counts for, and the diagonal that this gives the Gram matrix."""
        if (damping, dtype) not in self._scalings:
            offsets = hollows = None
            if damping is not None:
                offsets, hollows = map(self._device.asarray, np.array(damping, dtype))
            diagonal = self._weighed(Scaling(_SHARED, hollows, offsets), dtype, power=2)
            scaling = Scaling(_SHARED, None, offsets)
            self._scalings[damping, dtype] = scaling, self._device.contiguous(diagonal)
        return self._scalings[damping, dtype]


def _add_pairs(device: Device, groups: Groups, gram: Array) -> None:
    # One warp may walk through every group of its launch, so launches take few each.
    limit = max(1, min(2**19, 2**31 // int(groups.runs[:, SIZE].max(initial=1))))
    for part in groups.parts(limit):
        back = way_back(device, part)
        by_group, by_node = Strip(device, part), Strip(device, back)
        n_threads = back.n_groups * WARP
        add = device.kernels.job("add_pairs", by_group.weight_type, n_threads=n_threads, steps=1)
        nodes = *by_node.runs, back.owners, back.members, back.weights
        add(*nodes, *by_group.runs, part.members, part.weights, gram, gram.shape[0])
