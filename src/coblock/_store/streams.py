"""Stores from sources that never fit in memory at once: edge tables, and the sampler."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from coblock._backends import Backend, host_backend, run
from coblock._io import assembly
from coblock._io.reading import Piece, Reading
from coblock._io.sources import pieces
from coblock._names import encode
from coblock._network import tally_notes
from coblock._sampling import Model
from coblock._store import piles
from coblock._store.piles import Batch
from coblock._store.writing import writing
from coblock._types import HostArray

BATCH_EDGES = 2**23


def sample_to_store(model: Model, path: Path, overwrite: bool, backend: str) -> None:
    n_edges = float(model.candidates.sum())

    def draw(drawer: Backend) -> None:
        batches = (
            Batch(*coding.unpack(drawer.to_numpy(keys)), None)
            for coding, keys in model.keys(drawer)
        )
        with writing(path, overwrite) as writer:
            writer.add_edges(batches, model.shape, n_edges, host_backend(backend, n_edges))
            writer.commit((None, None, None), False, ())

    run(draw, backend, n_edges)


def convert(source: Any, reading: Reading, path: Path, overwrite: bool) -> None:
    """Read `source` once, numbering ids as they come; then renumber them in their natural order."""
    axes, n_edges, is_directed, is_weighted = [_Numbering() for _ in range(3)], 0, False, False
    with writing(path, overwrite) as writer:
        pile = writer.scratch / "as-read"
        for some in _gathered(pieces(source, reading)):
            rows, columns, layers = (
                numbering.number(some, axis) for axis, numbering in enumerate(axes)
            )
            reading.check_nodes("The input", *(len(numbering.known) for numbering in axes))
            piles.append(
                pile, batch := Batch(layers, rows, columns, assembly.weights_of(some, reading))
            )
            is_directed |= assembly.is_directed(some, reading)
            n_edges, is_weighted = n_edges + len(rows), is_weighted or batch.weights is not None
        if not n_edges:
            raise ValueError("The input holds no edges.")
        known = [pa.chunked_array([numbering.known]) for numbering in axes]
        spaces = [
            encode(space)
            for space in ([known[:2], known[2:]] if is_directed else [[ids] for ids in known])
        ]
        names = spaces[-1][0], spaces[0][0], spaces[-2][0]
        ranks = spaces[-1][1][0], spaces[0][1][0], spaces[-2][1][-1]

        def renumbered(batch: Batch) -> Batch:
            weights = (
                np.ones(len(batch.layers))
                if is_weighted and batch.weights is None
                else batch.weights
            )
            codes = (
                ranks[0].take(batch.layers),
                ranks[1].take(batch.owners),
                ranks[2].take(batch.members),
            )
            return Batch(*codes, weights)

        shape = len(names[0]), len(names[1]), len(names[2])
        tally = writer.add_edges(
            map(renumbered, piles.drain(pile)), shape, n_edges, host_backend("auto", n_edges)
        )
        notes = reading.notes + tally_notes(tally, writer.weight_range is not None)
        writer.commit(names, is_directed, notes + assembly.lookalike_notes(names, is_directed))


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

    def number(self, lot: list[Piece], axis: int) -> HostArray:
        used, declared = zip(*(assembly.ids(piece, axis) for piece in lot), strict=True)
        columns = [
            column.cast(pa.large_string()) for column in (*used, *declared) if column is not None
        ]
        n_known, chunks = len(self.known), [chunk for column in columns for chunk in column.chunks]
        ids = pa.chunked_array([self.known, *chunks])
        self.known, codes = host_backend("auto", len(ids)).dictionary(ids)
        parts = np.split(codes[n_known:], np.cumsum([len(column) for column in used]))
        return assembly.per_edge(parts[:-1], lot)
