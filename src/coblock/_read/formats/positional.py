"""What the formats share whose nodes are positions, not names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends import get_backend
from coblock._base.messages import for_shell, listed
from coblock._read.files.decoding import bad_line, lines
from coblock._read.files.file import File
from coblock._read.options import flag, several
from coblock._read.pieces import Piece, check_weights, column_of


def layer_axis(file: File, shape: Sequence[int], usual: int | None = None) -> int:
    """The axis given by the user, by the format's habit, or by the other two being equally long."""
    file.reading.heed("layer_axis")
    axis = file.reading.options.layer_axis
    odd = [index for index in range(3) if len(set(shape)) == 2 and shape.count(shape[index]) == 1]
    if axis is None:
        axis = next(iter(odd), None) if usual is None else (None if odd == [2] else usual)
    if axis is None:
        raise ValueError(
            f"{file.name} has shape {tuple(shape)}, and does not say which axis runs over the "
            f"layers. Give it, counted from 0, with {flag('layer_axis')}."
        )
    file.reading.remark(file.name, f"layers lie along axis {axis} of shape {tuple(shape)}.")
    return axis


def chosen_variables(file: File, names: list[str], likely: list[str]) -> list[str]:
    file.reading.heed("variable")
    wanted = list(map(str, several(file.reading.options.variable, names)))
    if set(wanted) <= set(names) and (wanted or len(likely) == 1):
        return wanted or likely
    example = for_shell(",".join(likely[:2])) if len(likely) > 1 else "..."
    raise ValueError(
        f"{file.name} has the variables {listed(names) or '(none)'}. Name the one that holds the "
        f"layers, or several that are a layer each, with {flag('variable', example)}."
    )


def as_variable(pieces: Iterable[Piece], name: str) -> Iterator[Piece]:
    """The pieces of one of several variables, named after it."""
    for piece in pieces:
        title = f"{name} / {piece.layers}" if piece.has_own_layers else name
        yield as_own_layer(replace(piece, layers=title))


def array_pieces(
    file: File, array: Any, layer: str, first: int, usual_axis: int | None
) -> Iterator[Piece]:
    if array.ndim != 3:
        yield matrix_piece(file, array, layer, first)
        return
    file.reading.check_declared(file.name, *array.shape)
    axis = layer_axis(file, array.shape, usual_axis)
    for index in range(array.shape[axis]):
        matrix = array[(slice(None),) * axis + (index,)]
        yield as_own_layer(matrix_piece(file, matrix, str(index + first), first))


def as_own_layer(piece: Piece) -> Piece:
    """Mark a piece as one of its file's own layers."""
    return replace(piece, layer_ids=column_of([piece.layers]))


def matrix_piece(file: File, matrix: Any, layer: str, first: int) -> Piece:
    """A matrix whose rows and columns are named by their positions, counted from `first`."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"{file.name} holds an array of shape {matrix.shape} and type {matrix.dtype}, but a "
            "layer is a matrix of real numbers."
        )
    file.reading.check_declared(file.name, *matrix.shape)
    rows, columns, values = get_backend("numpy").entries(matrix)
    rows = rows.astype(np.int64) + first
    columns = columns.astype(np.int64) + first
    check_weights(
        values,
        file.reading.options,
        lambda at: f"{file.name}, row {rows[at]}, column {columns[at]}, has the value",
    )
    row_ids, column_ids = (column_of(np.arange(first, n + first)) for n in matrix.shape)
    weights = None if values.dtype == bool else values.astype(np.float64)
    return Piece(column_of(rows), column_of(columns), layer, weights, row_ids, column_ids)


def numbered_ids(file: File, *counts: int) -> list[pa.ChunkedArray]:
    file.reading.check_declared(file.name, *counts)
    return [column_of(np.arange(1, count + 1)) for count in counts]


def whole_numbers(file: File, ids: pa.ChunkedArray) -> pa.ChunkedArray:
    is_bad = pc.invert(pc.match_substring_regex(ids, r"^[0-9]{1,18}$"))
    if pc.any(is_bad).as_py():
        bad = ids.filter(is_bad)[0].as_py()
        found = (
            number for number, text in lines(file) if bad in text.split() and text[0] not in "#%"
        )
        raise bad_line(file, next(found, 1), f"{bad[:40]!r} is not the number of a node.")
    return ids.cast(pa.int64())
