"""A network's edges held for a device: on it if they fit, or else on the host, to be streamed.

Either way they are prepared once, and later fits use them as they are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from coblock._backends.cuda.bands import Band, Span, pieces, spans, way_back
from coblock._backends.cuda.counting import SLOTS_AN_EDGE
from coblock._backends.cuda.device import Device
from coblock._backends.cuda.strips import PIECE
from coblock._backends.cuda.sums import BandSums, Strips
from coblock._backends.groups import Groups, Shape
from coblock._backends.protocol import Held, Origin, Recast, Shard, Sums, Visitor, device_of
from coblock._backends.shards import runs_of, visit_parts
from coblock._base.types import Array, HostArray, Side

R = TypeVar("R")

# Upper bounds on the bytes that pass while edges are prepared or visited, with Thrust's workspace.
_SORTED_EDGE, _SORTED_GROUP, _SORTED_HUB_EDGE = 128, 112, 64
_LEAST_PIECE = 2**10  # edges
_RUN = 512  # tables that kernels look runs and stretches up in


class Needs(NamedTuple):
    """What it takes to keep a network on a device."""

    kept: int  # bytes
    passing: int  # bytes, while it is prepared or visited
    rows: int  # of the tables that a pass holds at a time

    @staticmethod
    def of(shape: Shape, runs: HostArray, weight_bytes: int, batch: int) -> Needs:
        edge, n = 4 + weight_bytes, max(shape.n_owners, shape.n_members)

        def of_span(span: Span) -> Needs:
            n_edges, slots = span.n_edges, span.n_used * n
            n_orders = 2 if span.n_used == 1 else 4
            n_groups = min(n_edges, slots)
            passing = (edge + 4) * n_edges * (span.n_used > 1) + edge * n_edges
            passing += 12 * min(slots, SLOTS_AN_EDGE * n_edges) + _SORTED_GROUP * n_groups
            passing += _SORTED_HUB_EDGE * min(n_edges, batch + n)
            if slots >= SLOTS_AN_EDGE * n_edges:
                passing = max(passing, (_SORTED_EDGE + 2 * edge) * n_edges)
            kept = n_orders * (edge * n_edges + 5 * n_groups + 8 * _RUN)
            rows = max(n, n_groups) * 5 // 4 + 4 * n_edges // PIECE
            return Needs(kept, passing, rows)

        kept, passing, rows = zip(Needs(0, 0, 0), *map(of_span, spans(runs)), strict=True)
        return Needs(sum(kept) + _RUN * len(runs), max(passing), max(rows))


class Resident:
    def __init__(self, device: Device, given: Sequence[Shard], sides: Sequence[Side]) -> None:
        self.index = device.index
        self._shape = given[0].shape
        self._bands: dict[Side, list[Band]] = {side: [] for side in sides}
        # One band's kernels run while the host stages the next.
        for span in spans(runs_of(given)):
            own = _joined(device, [piece.load() for piece in pieces(given, span)])
            is_turned = span.n_used == 1 or Side.ROWS in sides
            groups = {Side.COLUMNS: own, Side.ROWS: device.transpose(own) if is_turned else own}
            for side, bands in self._bands.items():
                back = groups[side.other] if span.n_used == 1 else way_back(device, groups[side])
                bands.append(Band([groups[side]], [back], is_numbered=span.n_used > 1))

    def sums(self, side: Side, device: Any, recast: Recast | None) -> Sums:
        shape = self._shape if side is Side.COLUMNS else self._shape.transposed
        strips = Strips(device, recast, self._weights(device, recast))
        return BandSums(strips, self._bands[side], shape, runs_of(_forward(self._bands[side])))

    def visit(self, visitor: Visitor[R], device: Any) -> list[R]:
        return visit_parts(device, _forward(self._bands[Side.COLUMNS]), visitor)

    def _weights(self, device: Device, recast: Recast | None) -> dict[Shard, Array]:
        """Where this job keeps the weights that a recast gives."""
        if recast is None or recast.factors is None:
            return {}
        key = recast.factors.tobytes() + (b"" if recast.powers is None else recast.powers.tobytes())
        if key not in device.rescaled_weights:
            orders = {p for own in self._bands.values() for b in own for p in (*b.forward, *b.back)}
            device.budget.weights += 4 * sum(piece.load().n_edges for piece in orders)
            device.budget.check()
        return device.rescaled_weights.setdefault(key, {})


class Streamed:
    """Every pass sends the device about `limit` edges at a time."""

    def __init__(self, origin: Origin, limit: int) -> None:
        self.limit = limit
        self._shards = {side: origin.shards(side) for side in Side}
        self._bands = {side: list(self._cut(side, origin)) for side in Side}

    def sums(self, side: Side, device: Any, recast: Recast | None) -> Sums:
        shards = self._shards[side]
        strips = Strips(device, recast, None)
        return BandSums(strips, self._bands[side], shards[0].shape, runs_of(shards))

    def visit(self, visitor: Visitor[R], device: Any) -> list[R]:
        parts = (piece.load() for piece in _forward(self._bands[Side.COLUMNS]))
        return [visitor(part.moved(device.asarray), device) for part in parts if part.n_edges]

    def _cut(self, side: Side, origin: Origin) -> Iterator[Band]:
        for span in spans(runs_of(self._shards[side])):
            forward = list(pieces(self._shards[side], span, self.limit))
            if span.n_used == 1:
                back = list(pieces(self._shards[side.other], span, self.limit))
                yield Band(forward, back, is_numbered=False)
                continue
            for piece in forward:
                yield Band([piece], [way_back(origin.host, piece.load())], is_numbered=True)


def hold(device: Device, origin: Origin, held: Held | None) -> Resident | Streamed:
    """Choose between the two by what the job has set aside so far, and reuse what is `held`."""
    budget, given = device.budget, origin.given
    shape, runs = given[0].shape, runs_of(given)
    weights = [part for shard in given if (part := shard.load().weights) is not None]
    weight_bytes = max((part.dtype.itemsize for part in weights), default=0)
    if not device.must_stream:
        needs = Needs.of(shape, runs, weight_bytes, device.batch_edges)
        budget.rows = needs.rows
        budget.edges = needs.passing
        if isinstance(held, Resident) and held.index == device.index:
            budget.check()
            return held
        first = given[0].load()
        budget.edges += needs.kept - first.nbytes * (device_of(first.members) == device.index)
        if budget.room >= 0:
            return Resident(device, given, tuple(Side))

    n = max(shape.n_owners, shape.n_members)
    budget.edges = 0
    budget.rows = 2 * n
    edge_bytes = 4 * (8 + weight_bytes) + _SORTED_EDGE
    # Half of the room is left for wider blocks, which a fit may turn out to need.
    most = max(budget.room // (2 * (edge_bytes + budget.row_bytes)), _LEAST_PIECE)
    limit = min(device.batch_edges, 1 << most.bit_length() - 1)
    budget.edges = edge_bytes * limit + 4 * (8 + weight_bytes) * n  # a group is never cut
    budget.rows += limit
    budget.check()
    return held if isinstance(held, Streamed) and held.limit == limit else Streamed(origin, limit)


def _forward(bands: Sequence[Band]) -> list[Shard]:
    return [piece for band in bands for piece in band.forward]


def _joined(device: Device, parts: Sequence[Groups]) -> Groups:
    """Groups from one shard or several, in one set of arrays on the device."""
    if device_of(parts[0].members) is not None:
        [whole] = parts
        return whole.moved(device.asarray)
    weights = None
    if kinds := [part.weights.dtype for part in parts if part.weights is not None]:
        ones = [np.broadcast_to(1, part.n_edges) for part in parts]
        given = [
            own if p.weights is None else p.weights for p, own in zip(parts, ones, strict=True)
        ]
        weights = device.concatenated(given, np.result_type(*kinds))
    return replace(
        parts[0],
        runs=runs_of(parts),
        owners=device.concatenated([part.owners for part in parts], np.int32),
        members=device.concatenated([part.members for part in parts], np.int32),
        weights=weights,
    )
