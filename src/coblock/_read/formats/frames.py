"""Data frames in memory: tables of edges, and labelled matrices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from coblock._network.frames import entries_of
from coblock._read.pieces import Piece
from coblock._read.reading import Reading
from coblock._read.tables.typed import typed_piece, typed_roles


def read_frame(frame: Any, name: str, reading: Reading) -> Iterator[Piece]:
    """A pandas, polars or Arrow table of edges."""
    labels: Sequence[Any] = (
        frame.column_names if hasattr(frame, "column_names") else list(frame.columns)
    )
    roles = typed_roles(name, [str(label) for label in labels], reading)
    yield typed_piece(
        name, {role: frame[labels[index]] for role, index in roles.items()}, name, 0, reading
    )


def read_labelled_matrix(frame: Any, name: str, reading: Reading) -> Iterator[Piece]:
    ids, rows, columns, weights, n_repeats = entries_of(frame, name)
    reading.count("Merged {} of a name within a matrix.", "repeat", n_repeats)
    reading.remark(name, "a labelled matrix.")
    yield Piece(ids.rows.take(rows), ids.columns.take(columns), name, weights, *ids)
