"""A network's edges held for a device: on it if they fit, or else on the host, to be streamed.

Either way they are prepared once, and later fits use them as they are.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from coblock._backends.cuda.bands import Band, Piece, Span, StreamedBand, spans
from coblock._backends.cuda.counting import SLOTS_AN_EDGE
from coblock._backends.cuda.device import Device
from coblock._backends.cuda.strips import PIECE
from coblock._backends.cuda.sums import BandSums, Strips
from coblock._backends.devices import device_of
from coblock._backends.groups import Groups, Shape, count_edges
from coblock._backends.protocol import Origin, Visitor
from coblock._backends.shards import runs_of
from coblock._backends.sums import Reweighting, Sums
from coblock._base.types import Array, Side

R = TypeVar("R")

BAND_EDGES = 2**29  # a band has up to twice as many, and numbers its groups in 32 bits
LEAST_BAND_EDGES = 2**10  # when edges are streamed
_WIDENING = 3  # the factor by which a fit may widen its blocks, for which bands leave room

# Upper bounds on the temporary bytes while edges are prepared, with Thrust's workspace.
_SORTED_SLOT, _SORTED_GROUP, _SORTED_HUB_EDGE = 20, 72, 56
_TABLES = 2**13  # bytes of a band's small arrays, which CuPy's pool rounds up


class Needs(NamedTuple):
    """The device memory that some bands need."""

    kept: int  # bytes
    passing: int  # bytes, while one is prepared or visited
    rows: int  # of the tables that a pass holds at a time

    @staticmethod
    def of(span: Span, weight_bytes: int, batch: int) -> Needs:
        n_edges, n_groups, edge = span.n_edges, span.n_groups, 4 + weight_bytes
        n_runs = min(n_groups, int((2 * n_edges * len(span.layers)) ** 0.5))  # as sizes differ
        order = (edge + 4 * span.is_thin) * n_edges + 4 * n_groups + 96 * n_runs + _TABLES
        if len(span.layers) > 1:  # the list by owner
            order += 8 * (n_groups + min(n_groups, span.n_nodes))
        slots = min(12 * span.n_slots, max(12 * SLOTS_AN_EDGE, _SORTED_SLOT) * n_edges)
        hubs = _SORTED_HUB_EDGE * min(n_edges, batch + span.n_nodes)
        passing = edge * n_edges + slots + max(_SORTED_GROUP * n_groups, 20 * n_groups + hubs)
        rows = (n_groups if span.is_thin else span.n_slots) + n_groups * 5 // 4
        return Needs(2 * order, passing, rows + 4 * n_edges // PIECE)


class Holding:
    """The CUDA `Held`. Its bands stay on the device, or with a `limit` of edges are streamed."""

    def __init__(self, device: Device, bands: Sequence[Band], shape: Shape, limit: int = 0) -> None:
        self.index = device.index
        self.bands = bands
        self.limit = limit
        self._shape = shape

    def sums(self, side: Side, device: Any, reweighting: Reweighting | None) -> Sums:
        shape = self._shape if side is Side.COLUMNS else self._shape.transposed
        strips = Strips(device, reweighting, self._weights(device, reweighting))
        return BandSums(strips, self.bands, side, shape)

    def visit(self, visitor: Visitor[R], device: Any, side: Side) -> list[R]:
        """Visit weighted bands in halves, as a visitor may copy the weights twice in float64."""
        results = []
        for piece in (piece for band in self.bands for piece in band.pieces(device, side)):
            groups = piece.placed(device)
            is_whole = groups.weights is None or groups.n_edges <= device.batch_edges
            results += [visitor(part, device) for part in groups.split(1 if is_whole else 2)]
        return results

    def _weights(self, device: Device, reweighting: Reweighting | None) -> dict[Piece, Array]:
        """This job's cache of the weights under a reweighting, by piece."""
        if self.limit or reweighting is None or reweighting.factors is None:
            return {}
        tables = (x.tobytes() for x in (reweighting.factors, reweighting.powers) if x is not None)
        known = device.rescaled_weights.setdefault(self, {})
        if (key := b"".join(tables)) not in known:
            device.budget.weights += 8 * sum(band.span.n_edges for band in self.bands)
            device.budget.check()
        return known.setdefault(key, {})


def alone(device: Device, groups: Groups) -> Holding:
    """Hold groups that are already on the device, outside any budget."""
    chosen = spans(groups.runs, max(groups.shape[1:]), BAND_EDGES)
    return Holding(device, [Band(span, [groups]) for span in chosen], groups.shape)


def hold(device: Device, origin: Origin, held: Any) -> Holding:
    """Choose bands that fit beside what the job has reserved, and reuse `held` where possible."""
    held = held if isinstance(held, Holding) and held.index == device.index else None
    planner = _Planner(device, origin)
    if device.must_stream:
        return planner.streamed(held)
    if held and not held.limit:
        return planner.still_resident(held)
    return planner.resident() or planner.streamed(held)


class _Planner:
    """Finds the largest bands that the budget has room for, and enters them in it."""

    def __init__(self, device: Device, origin: Origin) -> None:
        self._device, self._budget, self._origin = device, device.budget, origin
        self._shape, self._runs = origin.given[0].shape, runs_of(origin.given)
        weights = [part for shard in origin.given if (part := shard.load().weights) is not None]
        self._weight_bytes = max((part.dtype.itemsize for part in weights), default=0)

    def still_resident(self, held: Holding) -> Holding:
        needs = self._needs([band.span for band in held.bands])
        unmade = self._needs([band.span for band in held.bands if len(band.orders) < len(Side)])
        return self._budget.entered(held, unmade.kept + needs.passing, needs.rows)

    def resident(self) -> Holding | None:
        device, given = self._device, self._origin.given
        first = given[0].load()
        in_place = first.nbytes * (device_of(first.members) == device.index)
        limits = list(_limits(count_edges(self._runs), device.batch_edges))
        for limit in limits:
            needs = self._needs(chosen := self._spans(limit))
            n_bytes = needs.kept + needs.passing - in_place
            if self._budget.has_room(
                n_bytes, needs.rows * (_WIDENING if limit > limits[-1] else 1)
            ):
                held = Holding(device, [Band(span, given) for span in chosen], self._shape)
                return self._budget.entered(held, n_bytes, needs.rows)
        return None

    def streamed(self, held: Holding | None) -> Holding:
        for limit in _limits(count_edges(self._runs), LEAST_BAND_EDGES):
            chosen = self._spans(limit)
            each = [self._needs([]), *(self._needs([span.piece(limit)]) for span in chosen)]
            # One piece is still on the device when the next arrives.
            n_bytes = max(2 * needs.kept + needs.passing for needs in each)
            rows = max(needs.rows for needs in each)
            if self._budget.has_room(n_bytes, _WIDENING * rows):
                break
        if not (held and held.limit == limit):
            bands = [StreamedBand(span, self._origin, limit) for span in chosen]
            held = Holding(self._device, bands, self._shape, limit)
        return self._budget.entered(held, n_bytes, rows)

    def _spans(self, limit: int) -> list[Span]:
        return spans(self._runs, max(self._shape[1:]), limit)

    def _needs(self, chosen: Sequence[Span]) -> Needs:
        """The total of the bands' lasting memory, and the largest of their temporary needs."""
        each = (Needs.of(span, self._weight_bytes, self._device.batch_edges) for span in chosen)
        kept, passing, rows = zip(Needs(0, 0, 0), *each, strict=True)
        return Needs(sum(kept), max(passing), max(rows))


def _limits(n_edges: int, least: int) -> Iterator[int]:
    """Ever smaller limits for `spans`, from one that makes as few bands as there can be."""
    yield (limit := min(BAND_EDGES, 1 << n_edges.bit_length()))
    while limit > least:
        yield (limit := limit // 2)
