"""Bands of layers, in both orders of their edges. A pass takes a few launches for each band.

A band is as large as memory allows, so most networks are just one. Its edges stay on the device, or
else on the host, from where each pass streams them.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from coblock._backends.cuda import counting
from coblock._backends.cuda.device import Device
from coblock._backends.cuda.strips import Memo
from coblock._backends.devices import device_of
from coblock._backends.groups import LAYER, Groups, batches, count_edges, edges_by_layer
from coblock._backends.protocol import Origin
from coblock._backends.shards import Stretch, runs_of
from coblock._backends.sums import Shard
from coblock._base.types import HostArray, Side

SLOTS_A_GROUP = 2.0
"""A band's table has a row for each (layer, node) if that is at most 2 rows per group."""

_EDGES_A_ROW = 16  # whose links would take as much memory as a row of a table


class Span(NamedTuple):
    """The layers of a band, in a network whose longer side has `n_nodes`."""

    layers: range
    n_nodes: int
    n_edges: int
    n_groups: int  # at most, on either side

    @property
    def n_slots(self) -> int:
        return len(self.layers) * self.n_nodes

    @property
    def is_thin(self) -> bool:
        """True if most nodes lack most layers.

        Each edge then stores the index of its other group.
        """
        most = SLOTS_A_GROUP * (self.n_groups + self.n_edges / _EDGES_A_ROW)
        return len(self.layers) > 1 and self.n_slots > most

    def piece(self, limit: int) -> Span:
        """The part that is streamed at a time.

        Only a band of one layer is cut, and never a group.
        """
        if len(self.layers) > 1 or self.n_edges <= limit + self.n_nodes:
            return self
        return self._replace(n_edges=limit + self.n_nodes, n_groups=min(self.n_groups, limit))


def spans(runs: HostArray, n_nodes: int, limit: int) -> list[Span]:
    """Cut the layers into bands of up to twice `limit` edges. A layer above `limit` is one band."""
    sizes = edges_by_layer(runs)
    layers = np.flatnonzero(sizes)
    sizes = sizes[layers]
    firsts = {batch.start for batch in batches(sizes, limit) if len(sizes)}
    bounds = [*sorted(firsts | set(np.flatnonzero(sizes > limit).tolist())), len(sizes)]
    return [
        Span(
            range(layers[first], layers[stop - 1] + 1),
            n_nodes,
            int(sizes[first:stop].sum()),
            int(np.minimum(sizes[first:stop], n_nodes).sum()),
        )
        for first, stop in pairwise(bounds)
    ]


class Resident(Memo):
    """Groups that stay on the device, with what is derived from them."""

    def __init__(self, groups: Groups) -> None:
        super().__init__()
        self._groups = groups
        self.runs = groups.runs

    def placed(self, device: Device) -> Groups:
        return self._groups


class Streamed(Memo):
    """Groups that stay on the host. What the device derives from them is kept there too."""

    def __init__(self, parts: Sequence[Shard]) -> None:
        super().__init__()
        self._parts = parts
        self.runs = runs_of(parts)

    def placed(self, device: Device) -> Groups:
        return _joined(device, self._parts)

    def recall(self, device: Device, key: Any, make: Callable[[], Any]) -> Any:
        if key in self.kept:
            arrays, numbers = self.kept[key]
            return *device.uploaded(*arrays), *numbers
        found = make()
        arrays = [value for value in found if not isinstance(value, int)]
        self.kept[key] = device.downloaded(*arrays), found[len(arrays) :]
        return found


Piece = Resident | Streamed


class Band:
    """A span's edges grouped by row and by column. Each grouping is made when first needed."""

    def __init__(self, span: Span, given: Sequence[Shard]) -> None:
        self.span = span
        self._given = list(_stretches(given, span))
        self.orders: dict[Side, list[Piece]] = {}

    def pieces(self, device: Device, side: Side) -> list[Piece]:
        """The groups whose members are the nodes of `side`. A thin band has just one piece."""
        if side not in self.orders:
            self.orders[side] = self._made(device, side)
        return self.orders[side]

    def _made(self, device: Device, side: Side) -> list[Piece]:
        if side is Side.COLUMNS:
            return [Resident(_joined(device, self._given))]
        return [Resident(self._transposed(device))]

    def _transposed(self, device: Device) -> Groups:
        [piece] = self.pieces(device, Side.COLUMNS)
        return counting.transposed(device, piece.placed(device))


class StreamedBand(Band):
    """A layer of more than `limit` edges goes to the device in pieces of about that many."""

    def __init__(self, span: Span, origin: Origin, limit: int) -> None:
        super().__init__(span, origin.given)
        self._origin = weakref.proxy(origin)  # which keeps this band
        self._limit = limit

    def _made(self, device: Device, side: Side) -> list[Piece]:
        if self.span.piece(self._limit) != self.span:
            parts = _stretches(self._origin.shards(side), self.span, self._limit)
            return [Streamed([part]) for part in parts if len(part.runs)]
        if side is Side.COLUMNS or self._origin.by_columns is not None:
            return [Streamed(list(_stretches(self._origin.shards(side), self.span)))]
        return [Streamed([self._transposed(device).moved(device.to_numpy)])]


def _stretches(shards: Sequence[Shard], span: Span, limit: int | None = None) -> Iterator[Stretch]:
    """The groups of some layers, about `limit` edges or fewer at a time."""
    for shard in shards:
        low, high = np.searchsorted(shard.runs[:, LAYER], [span.layers.start, span.layers.stop])
        start = count_edges(shard.runs[:low])
        stop = start + count_edges(shard.runs[low:high])
        step = limit or max(stop - start, 1)
        for first in range(start, stop, step):
            yield Stretch(shard, first, min(first + step, stop))


def _joined(device: Device, shards: Sequence[Shard]) -> Groups:
    """Groups from one shard or several, in one set of arrays on the device."""
    parts = [shard.load() for shard in shards]
    if device_of(parts[0].members) is not None:
        [whole] = parts
        return whole.moved(device.asarray)
    weights = None
    if kinds := [part.weights.dtype for part in parts if part.weights is not None]:
        given = [np.broadcast_to(1, p.n_edges) if p.weights is None else p.weights for p in parts]
        weights = device.concatenated(given, np.result_type(*kinds))
    return replace(
        parts[0],
        runs=runs_of(parts),
        owners=device.concatenated([part.owners for part in parts], np.int32),
        members=device.concatenated([part.members for part in parts], np.int32),
        weights=weights,
    )
