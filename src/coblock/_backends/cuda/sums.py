"""Sums over groups on a GPU. They only ever gather, as float atomics are not repeatable.

Each group first gathers the total of its members. For scores, each node then collects its groups'
totals. For a Gram product, the other side's groups gather those totals in turn, before they are
collected. Groups come layer by layer, so the rows that they gather may stay in a cache.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from coblock._backends.codes import Block, decoded
from coblock._backends.cuda import counting
from coblock._backends.cuda.bands import Band, Piece, Resident
from coblock._backends.cuda.device import Device, vector_width
from coblock._backends.cuda.launch import WARP
from coblock._backends.cuda.strips import ANY_SIZE, Scaling, Slots, Strip
from coblock._backends.groups import LAYER, SIZE, Groups, Shape, is_dense
from coblock._backends.portable.sums import add_dense_gram
from coblock._backends.shards import pooled, runs_of
from coblock._backends.sums import Regularisation, Reweighting
from coblock._base.types import Array, HostArray, Side

_ALONE, _SHARED = ANY_SIZE[:1], ANY_SIZE[1:]  # a group of one joins no pair


class Strips:
    """Brings a network's pieces to the device, and applies a reweighting to their edges."""

    def __init__(
        self, device: Device, reweighting: Reweighting | None, weights: dict[Piece, Array]
    ) -> None:
        self.device = device
        self.reweighting = reweighting
        self._weights = weights  # of resident pieces, which the sums of both sides share
        self._made: dict[Piece, Strip] = {}

    def of(self, band: Band, side: Side) -> Iterator[Strip]:
        for piece in band.pieces(self.device, side):
            if isinstance(piece, Resident) and piece not in self._made:
                self._made[piece] = self._strip(piece)
            yield self._made.get(piece) or self._strip(piece)

    def _strip(self, piece: Piece) -> Strip:
        device, reweighting = self.device, self.reweighting
        strip = Strip(device, groups := piece.placed(device), piece)
        if reweighting is None:
            return strip
        if (weights := self._weights.get(piece)) is None and reweighting.factors is not None:
            weights = strip.rescaled(*device.uploaded(reweighting.factors, reweighting.powers))
            if isinstance(piece, Resident):
                self._weights[piece] = weights
        return Strip(device, replace(groups, weights=weights), piece)


class BandSums:
    """`Sums` over the groups whose members are the nodes of `side`."""

    def __init__(self, strips: Strips, bands: Sequence[Band], side: Side, shape: Shape) -> None:
        self._device = device = strips.device
        self._strips = strips
        self._bands = bands
        self._side = side
        self.shape = pooled(shape, runs_of([]), strips.reweighting)[0]
        self._pools = pools = None if strips.reweighting is None else strips.reweighting.pools
        self._placed_pools = None if pools is None else device.asarray(pools.astype(np.int32))
        self._scalings: dict[tuple[Regularisation | None, Any], tuple[Scaling, Array]] = {}

    @cached_property
    def runs(self) -> HostArray:
        pieces: Any = [p for band in self._bands for p in band.pieces(self._device, self._side)]
        return pooled(self.shape, runs_of(pieces), self._strips.reweighting)[1]

    def degrees(self, power: int, alone: bool) -> Array:
        out = self._device.xp.zeros((self.shape.n_members, 1), dtype=np.float64)
        if ((self.runs[:, SIZE] == 1) == alone).any():
            self._add_products(None, out, Scaling(_ALONE if alone else _SHARED), power)
        return out.reshape(-1)

    def gram(self) -> Array:
        xp, n = self._device.xp, self.shape.n_members
        gram = xp.zeros((n, n), dtype=np.float64)
        for groups in (strip.groups for strip in self._all(self._side)):
            (add_dense_gram if is_dense(groups) else _add_pairs)(self._device, groups, gram)
        return xp.where(xp.positions(n)[:, None] == xp.positions(n), 0.0, gram).evaluated()

    def gram_product(self, block: Array, regularisation: Regularisation | None) -> Array:
        scaling, diagonal = self._scaling(regularisation, block.dtype)
        out = self._device.by_rows(lambda rows, factors: -factors * rows, block, diagonal)
        self._add_products(self._device.in_vectors(block, block.dtype), out, scaling)
        return out

    def scores(self, owner_block: Block, tables: Array) -> Array:
        device, block = self._device, decoded(owner_block, self._device)
        dtype = tables.dtype if block is None else block.dtype
        width = block.shape[1] if tables is None else tables.shape[2]
        padded = None if block is None else device.in_vectors(block, dtype)
        tables = device.contiguous(tables, dtype)
        out = device.xp.zeros((self.shape.n_members, width), dtype=dtype)
        for strip in self._all(self._side.other):
            strip.collect(strip.gather(padded, dtype), out, tables, self._placed_pools)
        return out

    def mass(self, owner_block: Block, member_block: Block) -> Array:
        device, dtype = self._device, member_block.dtype
        owner_block, member_block = (decoded(b, device) for b in (owner_block, member_block))
        owner_block = device.contiguous(owner_block, dtype)
        padded = device.in_vectors(member_block, dtype)
        shape = self.shape.n_layers, owner_block.shape[1], member_block.shape[1]
        mass = device.xp.zeros(shape, dtype=np.float64)
        for strip in self._all(self._side):
            strip.add_outer_sums(owner_block, strip.gather(padded, dtype), mass, self._pools)
        return mass

    def _all(self, side: Side) -> Iterator[Strip]:
        return (strip for band in self._bands for strip in self._strips.of(band, side))

    def _add_products(self, block: Array, out: Array, scaling: Scaling, power: int = 1) -> None:
        """Add to each node Σ w ** power times its groups' scaled totals, or 1 without a block."""
        for band in self._bands:
            add = self._add_thin if band.span.is_thin else self._add_thick
            add(band, block, out, scaling, power)

    def _add_thick(
        self, band: Band, block: Array, out: Array, scaling: Scaling, power: int
    ) -> None:
        layers, n_owners, dtype = band.span.layers, self.shape.n_owners, out.dtype
        shape = len(layers) * n_owners, vector_width(out.shape[1], dtype)
        slots = Slots(self._device.xp.empty(shape, dtype), int(layers.start), n_owners)
        for strip in self._strips.of(band, self._side):
            strip.gather(block, dtype, scaling, power=int(block is not None), out=slots)
        for strip in self._strips.of(band, self._side.other):
            strip.collect(strip.gather(slots, dtype, power=power), out)

    def _add_thin(self, band: Band, block: Array, out: Array, scaling: Scaling, power: int) -> None:
        [forward], [back] = (self._strips.of(band, side) for side in (self._side, self._side.other))
        links = back.links(forward)
        totals = forward.gather(block, out.dtype, scaling, power=int(block is not None))
        back.collect(back.gather(totals, out.dtype, power=power, members=links), out)

    def _scaling(self, regularisation: Regularisation | None, dtype: Any) -> tuple[Scaling, Array]:
        """Each group's regularisation factor, and the diagonal of the Gram matrix under those."""
        if (regularisation, dtype) not in self._scalings:
            offsets = diagonal_shares = None
            if regularisation is not None:
                by_pool = np.array(regularisation, dtype)
                by_layer = by_pool if self._pools is None else by_pool[:, self._pools]
                offsets, diagonal_shares = self._device.uploaded(*by_layer)
            diagonal = self._device.xp.zeros((self.shape.n_members, 1), dtype=dtype)
            self._add_products(None, diagonal, Scaling(_SHARED, diagonal_shares, offsets), power=2)
            self._scalings[regularisation, dtype] = Scaling(_SHARED, None, offsets), diagonal
        return self._scalings[regularisation, dtype]


def _add_pairs(device: Device, groups: Groups, gram: Array) -> None:
    # One warp may walk through every group of its launch, so launches take few each.
    limit = max(1, min(2**19, 2**31 // int(groups.runs[:, SIZE].max(initial=1))))
    for part in groups.parts(limit):
        back = _groups_of_members(device, part)
        by_group, by_node = Strip(device, part), Strip(device, back)
        n_threads = back.n_groups * WARP
        add = device.kernels.job("add_pairs", by_group.weight_type, n_threads=n_threads, steps=1)
        nodes = *by_node.runs, back.owners, back.members, back.weights
        add(*nodes, *by_group.runs, part.members, part.weights, gram, gram.shape[0])


def _groups_of_members(device: Device, groups: Groups) -> Groups:
    """For each member, the numbers of its groups."""
    runs = groups.runs.copy()
    runs[:, LAYER] = 0
    shape = Shape(1, max(groups.n_groups, 1), groups.shape.n_members)
    numbers = device.xp.arange(groups.n_groups, dtype=np.int32)
    return counting.transposed(device, replace(groups, shape=shape, runs=runs, owners=numbers))
