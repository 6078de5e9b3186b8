"""Turning edge tables that never fit in memory at once into a store."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from coblock._backends.groups import Shape
from coblock._base.batching import batched
from coblock._base.types import Axes
from coblock._network.names import lookalike_notes
from coblock._network.network import tally_notes
from coblock._read.intake import Intake
from coblock._read.reading import Reading
from coblock._read.sources import pieces
from coblock._store import spill
from coblock._store.writing import writing

_SPILLED_EDGES = 2**23  # at a time: each batch is later partitioned among many files


def convert(source: Any, reading: Reading, path: Path, overwrite: bool) -> None:
    """Read `source` once, numbering ids as they come; then renumber them in their natural order."""
    intake = Intake(reading)
    with writing(path, overwrite) as writer:
        file = writer.scratch / "as-read"
        as_read = intake.batches(pieces(source, reading))
        for parts in batched(as_read, lambda batch: len(batch.layers), lambda: _SPILLED_EDGES):
            spill.append(file, spill.joined(parts))
        if not intake.n_edges:
            raise ValueError("The input holds no edges.")
        intake.finish(as_text=True)
        names = intake.names
        batches = map(intake.renumbered, spill.drain(file))
        tally = writer.add_edges(batches, Shape(*names.map(len)), intake.n_edges, reading.host)
        notes = reading.notes + tally_notes(tally, writer.weight_range is not None)
        notes += lookalike_notes(names, intake.directed)
        writer.commit(Axes(*names), intake.directed, notes, reading.titles)
