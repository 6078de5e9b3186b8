"""From pieces to one network. Ids are numbered as they are read, so their text need not be kept."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends import HostBackend
from coblock._backends.groups import Groups, Shape, Tally, offsets
from coblock._backends.keys import KeyCoding
from coblock._backends.portable import grouping
from coblock._backends.text import Numbering, looked_up
from coblock._base.checks import warn
from coblock._base.messages import listed
from coblock._base.progress import announce
from coblock._base.types import Axes, HostArray
from coblock._network.names import encode_axes, encode_mixed, in_given_order, lookalike_notes
from coblock._network.network import Network, from_groups
from coblock._read.context import ReadContext
from coblock._read.options import flag
from coblock._read.pieces import Ids, Piece, batched
from coblock._store.spill import Batch, joined

BATCH_EDGES = 2**18
SPILLED_EDGES = 2**23  # at a time, by a conversion: each batch is then partitioned among many files
_MANY_LAYERS, _THIN = 50, 2  # edges a layer, below which so many layers are likely a mistake


class IdEncoder:
    """`batches` numbers ids in order of appearance, and `finish` then sorts them."""

    names: Axes[HostArray]
    _ranks: Axes[HostArray]  # for each number of `batches`, its position among the names

    def __init__(self, context: ReadContext) -> None:
        self._context = context
        self._numberings = Axes(*(Numbering(context.host) for _ in Axes._fields))
        self.directions: set[bool | None] = set()  # what the pieces' formats say
        self.is_weighted = False
        self.n_edges = 0
        self._n_unweighted = self._longest = 0
        self._orders: list[Axes[Any] | None] = []  # of each piece's nodes, where they count

    @property
    def directed(self) -> bool:
        given = self._context.options.undirected or self._context.options.directed
        return any(self.directions) if given is None else bool(given)

    @property
    def is_mostly_edges(self) -> bool:
        """True if the edges take far more memory than a conversion needs for ids and pieces."""
        return self.n_edges > 4 * max(SPILLED_EDGES, self._longest, *map(len, self._numberings))

    def batches(self, pieces: Iterable[Piece]) -> Iterator[Batch]:
        for batch in batched(pieces, lambda piece: len(piece.rows), self._batch_edges):
            by_axis = zip(self._numberings, *(piece.ids for piece in batch), strict=True)
            numbered = self._context.host.map(lambda axis: _number(*axis), by_axis)
            self._context.check_nodes("The input", *map(len, self._numberings))
            for piece, layers, rows, columns in zip(batch, *numbered, strict=True):
                n_edges = len(piece.rows)
                self.directions.add(piece.directed)
                self.is_weighted |= piece.weights is not None
                self.n_edges += n_edges
                declared = piece.ids.map(lambda axis: axis.declared)
                self._orders.append(declared if piece.keeps_order else None)
                self._longest = max(self._longest, n_edges)
                self._n_unweighted += n_edges * (piece.weights is None)
                yield Batch(np.broadcast_to(layers, n_edges), rows, columns, piece.weights)

    def finish(self, *, as_text: bool) -> None:
        """Sort the ids. With `as_text`, ids that are numbers become text, as a file's ids are."""
        context = self._context
        known = self._numberings.map(lambda numbering: [pa.chunked_array([numbering.known])])
        encode = partial(encode_mixed, as_text=as_text)
        if first := all(self._orders) and next(iter(self._orders), None):
            known = known._replace(
                rows=[first.rows, *known.rows], columns=[first.columns, *known.columns]
            )
        encoded = encode_axes(known, self.directed, context.host, encode)
        if first:
            encoded = in_given_order(encoded, self.directed)._replace(layers=encoded.layers)
        self.names = encoded.map(lambda axis: axis.names)
        self._ranks = encoded.map(lambda axis: axis.codes[-1])
        context.check_nodes("The input", *map(len, self.names))
        if not all(map(len, self.names)):
            raise ValueError("The input holds no edges. Check that it was exported whole.")
        n_layers = len(self.names.layers)
        if n_layers >= _MANY_LAYERS and self.n_edges < _THIN * n_layers:
            warn(
                f"The {n_layers:,} layers hold about one edge each, "
                "which says little of communities. If they are times, group them with --every "
                "hour, day, week, month or year (every= in Python); or join them with --layer=."
            )
        n_given = self._n_unweighted * self.is_weighted
        context.count("Gave the weight 1 to {} from inputs without weights.", "edge", n_given)

    def renumbered(self, batch: Batch) -> Batch:
        """Renumber a batch by the sorted names, and give it weights if any batch has them."""
        lacks_weights = self.is_weighted and batch.weights is None
        layers, rows, columns = map(looked_up, self._ranks, batch.positions)
        return Batch(layers, rows, columns, np.ones(len(rows)) if lacks_weights else batch.weights)

    def _batch_edges(self) -> int:
        """The edges in a batch grow with the known ids, as numbering may go through them all."""
        return max(BATCH_EDGES, *(2 * len(numbering) for numbering in self._numberings))


def _number(numbering: Numbering, *batch: Ids) -> list[HostArray]:
    """The codes of each piece's used ids. Declared ids that pieces share are numbered once."""
    used = [ids.used for ids in batch]
    declared = {id(ids.declared): ids.declared for ids in batch if ids.declared is not None}
    return numbering.number([*used, *declared.values()])[: len(used)]


def assemble(pieces: Iterable[Piece], context: ReadContext, paths: Sequence[Any]) -> Network:
    """Join the pieces. If any `paths` were read, ids that are numbers become text."""
    encoder = IdEncoder(context)
    try:
        return _assembled(pieces, encoder, context, as_text=bool(paths))
    except MemoryError:
        way_out = "Read it where there is more, or leave out some nodes or layers."
        if paths and encoder.is_mostly_edges:
            way_out = "`coblock convert` needs far less."
        names = listed(paths or ["the input"], 3)
        raise MemoryError(f"Memory ran out while reading {names}. {way_out}") from None


def _assembled(
    pieces: Iterable[Piece], encoder: IdEncoder, context: ReadContext, *, as_text: bool
) -> Network:
    batches = list(encoder.batches(pieces))
    announce("numbering nodes")
    encoder.finish(as_text=as_text)
    announce("grouping edges")
    names, host = encoder.names, context.host
    groups, tally = _grouped(batches, encoder, host)
    network = from_groups(groups, host, Axes(*names), encoder.directed, tally)
    notes = context.notes + network.notes + lookalike_notes(names, encoder.directed)
    if context.options.directed is None and encoder.directions == {None}:
        notes += _shared_ids_note(network)
    return replace(
        network, notes=notes, _titles=context.titles, _read_options=context.table_options
    )


def _grouped(batches: list[Batch], encoder: IdEncoder, host: HostBackend) -> tuple[Groups, Tally]:
    """Group the edges, packing each batch into keys while it is in cache. The list is emptied."""
    coding = KeyCoding(shape := Shape(*encoder.names.map(len)))
    if shape.n_layers > coding.n_layers:
        edges = joined(host.map(encoder.renumbered, batches))
        return grouping.from_edges(host, shape, edges.positions, edges.weights)
    keys = np.empty(encoder.n_edges, np.int64)
    weights = np.empty(encoder.n_edges) if encoder.is_weighted else None
    bounds = offsets(np.array([len(batch.layers) for batch in batches]))

    def fill(index: int) -> None:
        batch, edges = encoder.renumbered(batches[index]), slice(*bounds[index : index + 2])
        keys[edges] = host.edges.pack(coding, batch.positions)
        if weights is not None:
            weights[edges] = batch.weights

    host.map(fill, range(len(batches)))
    batches.clear()
    return grouping.from_keys(host, coding, keys, weights)


def _shared_ids_note(network: Network) -> tuple[str, ...]:
    """A hint to use --directed, if most ids occur on both sides and the user has not chosen."""
    if not network.n_edges:
        return ()
    fewer, more = sorted((network.row_names, network.column_names), key=len)
    probe = pa.array(fewer[:: max(1, len(fewer) // 1000)])
    if len(more) > 1.3 * len(fewer) or (others := pa.array(more)).type != probe.type:
        return ()
    if 2 * pc.sum(pc.is_in(others, probe)).as_py() <= len(probe):
        return ()
    return (
        "Most ids stand both as rows and as columns, and were taken for different nodes. If they "
        f"are the same nodes, use {flag('directed', '')}.",
    )
