"""Numbering the ids of pieces as they are read, so that their text need not be kept."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from coblock._backends.text import Numbering
from coblock._base.batching import batched
from coblock._base.checks import warn
from coblock._base.types import Axes, HostArray
from coblock._network.names import encode_axes, encode_mixed
from coblock._read.pieces import Ids, Piece
from coblock._read.reading import Reading
from coblock._store.spill import Batch

BATCH_EDGES = 2**18
_MANY_LAYERS, _THIN = 50, 2  # edges a layer, below which so many layers are likely a mistake


class Intake:
    """First `batches` numbers ids in order of appearance. Then `finish` puts them in order."""

    names: Axes[HostArray]
    _ranks: Axes[HostArray]  # for each number of `batches`, its position among the names

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._numberings = Axes(*(Numbering(reading.host) for _ in Axes._fields))
        self.directions: set[bool | None] = set()  # what the pieces' formats say
        self.is_weighted = False
        self.n_edges = 0
        self._n_unweighted = 0

    @property
    def directed(self) -> bool:
        given = self._reading.options.undirected or self._reading.options.directed
        return any(self.directions) if given is None else bool(given)

    def batches(self, pieces: Iterable[Piece]) -> Iterator[Batch]:
        for batch in batched(pieces, lambda piece: len(piece.rows), self._batch_edges):
            by_axis = zip(self._numberings, *(piece.ids for piece in batch), strict=True)
            numbered = self._reading.host.map(lambda axis: _number(*axis), by_axis)
            self._reading.check_nodes("The input", *map(len, self._numberings))
            for piece, layers, rows, columns in zip(batch, *numbered, strict=True):
                n_edges = len(piece.rows)
                self.directions.add(piece.directed)
                self.is_weighted |= piece.weights is not None
                self.n_edges += n_edges
                self._n_unweighted += n_edges * (piece.weights is None)
                yield Batch(np.broadcast_to(layers, n_edges), rows, columns, piece.weights)

    def finish(self, *, as_text: bool) -> None:
        """With `as_text`, ids that are numbers become text, as a file's ids are."""
        reading = self._reading
        known = self._numberings.map(lambda numbering: [pa.chunked_array([numbering.known])])
        encoder = partial(encode_mixed, as_text=as_text)
        encoded = encode_axes(known, self.directed, reading.host, encoder)
        self.names = encoded.map(lambda axis: axis.names)
        self._ranks = encoded.map(lambda axis: axis.codes[0])
        reading.check_nodes("The input", *map(len, self.names))
        if not all(map(len, self.names)):
            raise ValueError("The input holds no edges. Check that it was exported whole.")
        n_layers = len(self.names.layers)
        if n_layers >= _MANY_LAYERS and self.n_edges < _THIN * n_layers:
            warn(
                f"The {n_layers:,} layers hold about one edge each, "
                "which says little of communities. If they are times, group them with --every "
                'hour, day, week, month or year (every= in Python); or join them with --layer "".'
            )
        n_given = self._n_unweighted * self.is_weighted
        reading.count("Gave the weight 1 to {} from inputs without weights.", "edge", n_given)

    def renumbered(self, batch: Batch) -> Batch:
        """A batch by position among the names, and with weights if any batch has them."""
        lacks_weights = self.is_weighted and batch.weights is None
        return Batch(
            self._ranks.layers.take(batch.layers),
            self._ranks.rows.take(batch.owners),
            self._ranks.columns.take(batch.members),
            np.ones(len(batch.layers)) if lacks_weights else batch.weights,
        )

    def _batch_edges(self) -> int:
        """Many, beside the known ids, as numbering a batch may go through all of those."""
        return max(BATCH_EDGES, *(2 * len(numbering) for numbering in self._numberings))


def _number(numbering: Numbering, *batch: Ids) -> list[HostArray]:
    """The codes of each piece's used ids. Pieces often share the ids that they declare."""
    used = [ids.used for ids in batch]
    declared = {id(ids.declared): ids.declared for ids in batch if ids.declared is not None}
    return numbering.number([*used, *declared.values()])[: len(used)]
