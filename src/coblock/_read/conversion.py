"""Turning edge tables that never fit in memory at once into a store."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from coblock._backends.groups import Shape
from coblock._base.batching import batched
from coblock._base.types import Axes
from coblock._network.names import lookalike_notes
from coblock._network.network import tally_notes
from coblock._read.assembly import SPILLED_EDGES, IdEncoder
from coblock._read.context import Reading
from coblock._read.inputs import pieces
from coblock._store import spill
from coblock._store.writing import writing


def convert(source: Any, reading: Reading, path: Path, overwrite: bool) -> None:
    """Read `source` once, numbering ids as they come; then renumber them in their natural order."""
    encoder = IdEncoder(reading)
    with writing(path, overwrite) as writer:
        file = writer.scratch / "as-read"
        as_read = encoder.batches(pieces(source, reading))
        for parts in batched(as_read, lambda batch: len(batch.layers), lambda: SPILLED_EDGES):
            spill.append(file, spill.joined(parts))
        if not encoder.n_edges:
            raise ValueError("The input holds no edges.")
        encoder.finish(as_text=True)
        names = encoder.names
        batches = map(encoder.renumbered, spill.drain(file))
        tally = writer.add_edges(batches, Shape(*names.map(len)), encoder.n_edges, reading.host)
        notes = reading.notes + tally_notes(tally, writer.weight_range is not None)
        notes += lookalike_notes(names, encoder.directed)
        writer.commit(Axes(*names), encoder.directed, notes, reading.titles)
