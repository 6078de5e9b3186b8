"""Data frames in memory: tables of edges, and labelled matrices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from coblock._network.frames import entries_of
from coblock._read.context import Reading
from coblock._read.pieces import Piece
from coblock._read.tables.typed import SAMPLE_ROWS, typed_pieces

_TRIAL_ROWS = 10**5


def read_frame(frame: Any, name: str, reading: Reading) -> Iterator[Piece]:
    """A pandas, polars or Arrow table of edges."""
    labels: Sequence[Any] = (
        frame.column_names if hasattr(frame, "column_names") else list(frame.columns)
    )
    sample = [_values(_head(frame, SAMPLE_ROWS)[label]) for label in labels]
    frame = _head(frame, _TRIAL_ROWS) if reading.is_trial else frame

    def fetch(positions: list[int]) -> list[list[Any]]:
        return [[frame[labels[index]] for index in positions]]

    return typed_pieces(name, [str(label) for label in labels], sample, fetch, name, reading)


def _head(frame: Any, n_rows: int) -> Any:
    return frame.slice(0, n_rows) if hasattr(frame, "column_names") else frame.head(n_rows)


def _values(column: Any) -> list[Any]:
    if hasattr(column, "to_pylist"):
        return column.to_pylist()
    if not hasattr(column, "iloc"):
        return column.to_list()
    own = column.iloc[:, 0] if column.ndim == 2 else column  # its name may stand twice
    return own.astype(object).where(own.notna(), None).tolist()


def read_labelled_matrix(frame: Any, name: str, reading: Reading) -> Iterator[Piece]:
    ids, rows, columns, weights, n_repeats, reading.titles = entries_of(
        frame, name, is_signed=reading.options.signed
    )
    reading.count("Merged {} of a name within a matrix.", "repeat", sum(n_repeats))
    reading.heed("format")
    reading.remark(name, "a labelled matrix.")
    yield Piece(ids.rows.take(rows), ids.columns.take(columns), name, weights, *ids, is_matrix=True)
