"""From pieces to one network: ids become names and positions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends.groups import offsets
from coblock._backends.numpy.backend import NumpyBackend
from coblock._base.progress import announce
from coblock._network.names import lookalike_notes
from coblock._network.network import Network, from_positions
from coblock._read.intake import Intake
from coblock._read.options import flag
from coblock._read.pieces import Piece
from coblock._read.reading import Reading
from coblock._store.spill import Batch


def assemble(pieces: Iterable[Piece], reading: Reading, *, as_text: bool) -> Network:
    """Join the pieces. With `as_text`, ids that are numbers become text, as a file's ids are."""
    intake = Intake(reading)
    batches = list(intake.batches(pieces))
    announce("numbering nodes")
    intake.finish(as_text=as_text)
    edges = _joined(batches, intake, reading.host)
    del batches
    announce("grouping edges")
    names = intake.names
    network = from_positions(edges.positions, edges.weights, names, intake.directed, reading.host)
    notes = reading.notes + network.notes + lookalike_notes(names, intake.directed)
    if reading.options.directed is None and intake.directions == {None}:
        notes += _shared_ids_note(network)
    return replace(network, notes=notes, _titles=reading.titles)


def _joined(batches: Sequence[Batch], intake: Intake, host: NumpyBackend) -> Batch:
    layers, rows, columns = np.empty((3, intake.n_edges), np.int32)
    whole = Batch(layers, rows, columns, np.empty(intake.n_edges) if intake.is_weighted else None)
    bounds = offsets(np.array([len(batch.layers) for batch in batches]))

    def fill(index: int) -> None:
        for out, values in zip(whole, intake.renumbered(batches[index]), strict=True):
            if out is not None:
                out[bounds[index] : bounds[index + 1]] = values

    host.map(fill, range(len(batches)))
    return whole


def _shared_ids_note(network: Network) -> tuple[str, ...]:
    """A hint, where most ids stand on both sides and the user has not said what that means."""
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
