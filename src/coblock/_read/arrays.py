"""What the array formats share: choosing among variables, and nodes that are named by position."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy

from coblock._backends import get_backend
from coblock._base.messages import counted, listed
from coblock._read.advice import Offer, UnclearError
from coblock._read.files.decoding import bad_line, lines
from coblock._read.files.file import File, ReadError
from coblock._read.options import several
from coblock._read.pieces import Piece, as_own_layer, check_weights, column_of


def layer_axis(file: File, shape: Sequence[int], usual: int | None = None) -> int:
    """The axis of the layers: the user's, the format's usual one, or that of unequal length."""
    file.context.heed("layer_axis")
    axis = file.context.options.layer_axis
    odd = [index for index in range(3) if len(set(shape)) == 2 and shape.count(shape[index]) == 1]
    if axis is None:
        axis = next(iter(odd), None) if usual is None else (None if odd == [2] else usual)
    if axis is None:
        raise UnclearError(
            f"{file.name} has shape {tuple(shape)}, and does not say which axis runs over the "
            "layers.",
            [Offer({"layer_axis": axis}, counted(n, "layer")) for axis, n in enumerate(shape)],
            "In Python that is layer_axis=.",
        )
    file.context.remark(file.name, f"layers lie along axis {axis} of shape {tuple(shape)}.")
    return axis


def chosen_variables(
    file: File, names: list[str], likely: Mapping[str, Sequence[int]]
) -> list[str]:
    """The variables that were asked for, or else the only `likely` one.

    `likely` has their shapes.
    """
    file.context.heed("variable")
    wanted = list(map(str, several(file.context.options.variable, names)))
    if set(wanted) <= set(names) and (wanted or len(likely) == 1):
        chosen = wanted or list(likely)
        others = [name for name in names if name not in chosen]
        unused = f"; not used: {listed(others, 8)}" * bool(others)
        file.context.remark(file.name, f"read {listed(chosen)}{unused}.")
        return chosen
    by_shape = defaultdict(list)
    for name, shape in likely.items():
        by_shape[" x ".join(f"{n:,}" for n in shape)].append(name)
    together = (
        Offer({"variable": v}, f"a layer each, of {s}") for s, v in by_shape.items() if v[1:]
    )
    alone = (
        Offer({"variable": name}, shape) for shape, names in by_shape.items() for name in names
    )
    raise UnclearError(
        f"{file.name} has the variables {listed(names) or '(none)'}, of which "
        f"{'none looks like a network' if not likely else 'it is not clear which to read'}.",
        [*together, *alone],
        "--variable (variable= in Python) names a matrix, an array of them, or several.",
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
    file.context.check_declared(file.name, *array.shape)
    axis = layer_axis(file, array.shape, usual_axis)
    for index in range(array.shape[axis]):
        matrix = array[(slice(None),) * axis + (index,)]
        yield as_own_layer(matrix_piece(file, matrix, str(index + first), first))


def matrix_piece(file: File, matrix: Any, layer: str, first: int) -> Piece:
    """A matrix whose rows and columns are named by their positions, counted from `first`."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ReadError(
            f"{file.name} holds an array of shape {matrix.shape} and type {matrix.dtype}, but a "
            "layer is a matrix of real numbers."
        )
    file.context.check_declared(file.name, *matrix.shape)
    rows, columns, values = get_backend("numpy").edges.entries(matrix)
    rows = rows.astype(np.int64) + first
    columns = columns.astype(np.int64) + first
    check_weights(
        values,
        file.context.options,
        lambda at: f"{file.name}, row {rows[at]}, column {columns[at]}, has the value",
    )
    row_ids, column_ids = (column_of(np.arange(first, n + first)) for n in matrix.shape)
    weights = None if values.dtype == bool else values.astype(np.float64)
    return Piece(column_of(rows), column_of(columns), layer, weights, row_ids, column_ids)


def named_piece(file: File, matrix: Any, layer: str, names: Sequence[Any]) -> Piece:
    """A matrix with names for its rows and columns. A side without names is numbered from 1."""
    piece, ids = matrix_piece(file, matrix, layer, first=0), []
    for labels, count in zip(names, matrix.shape, strict=True):
        texts = [str(name).strip() for name in (range(1, count + 1) if labels is None else labels)]
        if len(texts) != count:
            raise ReadError(
                f"{file.name} has {len(texts):,} names for {count:,} nodes. Save it again."
            )
        file.context.count(
            "Merged {} of a name within a matrix.", "repeat", count - len(set(texts))
        )
        ids.append(column_of(texts, pa.string()))
    rows, columns = (  # coded, so that a name is hashed once and not once for each edge
        column_of(pa.DictionaryArray.from_arrays(at.chunk(0).cast(pa.int32()), texts.chunk(0)))
        for at, texts in zip((piece.rows, piece.columns), ids, strict=True)
    )
    return Piece(rows, columns, layer, piece.weights, ids[0], ids[1], is_matrix=True)


def compressed_matrix(file: File, parts: Sequence[Any], shape: Any, *, by_rows: bool) -> Any:
    """Build and check a CSR or CSC matrix from its data, indices and pointers."""
    file.context.check_declared(file.name, *map(int, shape))
    make = scipy.sparse.csr_array if by_rows else scipy.sparse.csc_array
    matrix = make(tuple(parts), shape=tuple(map(int, shape)))
    matrix.check_format(full_check=True)
    return matrix


def numbered_ids(file: File, *counts: int) -> list[pa.ChunkedArray]:
    file.context.check_declared(file.name, *counts)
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
