"""Turning edge tables that never fit in memory at once into a store."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from coblock._backends import host_backend
from coblock._backends.groups import Shape
from coblock._backends.numbering import number_ids
from coblock._base.types import Axes, HostArray
from coblock._network.names import encode_axes, lookalike_notes
from coblock._network.network import tally_notes
from coblock._read import assembly
from coblock._read.pieces import Ids, Piece
from coblock._read.reading import Reading
from coblock._read.sources import pieces
from coblock._store import piles
from coblock._store.piles import Batch
from coblock._store.writing import writing

BATCH_EDGES = 2**23


def convert(source: Any, reading: Reading, path: Path, overwrite: bool) -> None:
    """Read `source` once, numbering ids as they come; then renumber them in their natural order."""
    numberings = Axes(_Numbering(), _Numbering(), _Numbering())
    n_edges, is_directed, is_weighted = 0, False, False
    with writing(path, overwrite) as writer:
        pile = writer.scratch / "as-read"
        for lot in _gathered(pieces(source, reading)):
            layers, rows, columns = (
                assembly.per_edge(numbering.number(ids), lot)
                for numbering, ids in zip(numberings, assembly.ids_of(lot), strict=True)
            )
            reading.check_nodes("The input", *(len(numbering.known) for numbering in numberings))
            weights = assembly.weights_of(lot, reading)
            piles.append(pile, Batch(layers, rows, columns, weights))
            n_edges += len(rows)
            is_directed |= assembly.is_directed(lot, reading)
            is_weighted |= weights is not None
        if not n_edges:
            raise ValueError("The input holds no edges.")
        known = numberings.map(lambda numbering: [pa.chunked_array([numbering.known])])
        encoded = encode_axes(known, is_directed, host_backend("numpy"))
        names = encoded.map(lambda axis: axis.names)
        ranks = encoded.map(lambda axis: axis.codes[0])
        batches = (_renumbered(batch, ranks, is_weighted) for batch in piles.drain(pile))
        shape = Shape(*names.map(len))
        tally = writer.add_edges(batches, shape, n_edges, host_backend("auto", n_edges))
        notes = reading.notes + tally_notes(tally, writer.weight_range is not None)
        writer.commit(Axes(*names), is_directed, notes + lookalike_notes(names, is_directed))


def _renumbered(batch: Batch, ranks: Axes[HostArray], is_weighted: bool) -> Batch:
    lacks_weights = is_weighted and batch.weights is None
    return Batch(
        ranks.layers.take(batch.layers),
        ranks.rows.take(batch.owners),
        ranks.columns.take(batch.members),
        np.ones(len(batch.layers)) if lacks_weights else batch.weights,
    )


def _gathered(stream: Iterable[Piece]) -> Iterator[list[Piece]]:
    """Pieces in lots that are large beside the number of ids, which each lot goes through."""
    lot: list[Piece] = []
    for piece in stream:
        lot.append(piece)
        if sum(len(each.rows) for each in lot) >= BATCH_EDGES:
            yield lot
            lot = []
    if lot:
        yield lot


class _Numbering:
    """The ids of one axis in the order in which they were first seen."""

    def __init__(self) -> None:
        self.known = pa.array([], pa.large_string())

    def number(self, lot: list[Ids]) -> list[HostArray]:
        """The codes of each piece's used ids."""
        used = [ids.used for ids in lot]
        declared = [ids.declared for ids in lot if ids.declared is not None]
        chunks = [c for column in used + declared for c in column.cast(pa.large_string()).chunks]
        n_known = len(self.known)
        ids = pa.chunked_array([self.known, *chunks])
        self.known, codes = number_ids(ids, host_backend("auto", len(ids)))
        return np.split(codes[n_known:], np.cumsum([len(column) for column in used]))[:-1]
