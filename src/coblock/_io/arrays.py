"""Matrices and tensors whose nodes are positions: Matrix Market, NumPy, SciPy and MATLAB files."""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from coblock._backends import get_backend
from coblock._backends.grouping import first_bad_weight
from coblock._io.delimited import read_delimited
from coblock._io.files import File, parsing
from coblock._io.reading import Piece, column_of, flag
from coblock._io.text import blocks, first_lines
from coblock._text import listed


def read_matrix_market(file: File, layer: str) -> Iterator[Piece]:
    if not "".join(first_lines(file)[:1]).lower().startswith("%%matrixmarket"):
        yield from read_delimited(file, layer, one_layer=True)  # bare "i j w" lines
        return
    content = b"".join(block.data for block in blocks(file)).lstrip()
    with parsing(file, "Matrix Market"):
        n_rows, n_columns, n_entries, _, field, symmetry = scipy.io.mminfo(io.BytesIO(content))
    file.reading.check_nodes(file.name, n_rows, n_columns)
    if n_entries > 2 * len(content):
        raise ValueError(f"{file.name} declares {n_entries:,} entries, but is cut short of them.")
    with parsing(file, "Matrix Market"):
        matrix = scipy.io.mmread(io.BytesIO(content))
    file.reading.remark(file.name, f"a Matrix Market file ({field}, {symmetry}).")
    piece = _piece(file, matrix, layer, first=1)
    weights = None if field == "pattern" else piece.weights
    yield replace(piece, weights=weights, directed=symmetry == "symmetric" or None)


def read_npy(file: File, layer: str) -> Iterator[Piece]:
    with file.seekable() as stream:
        array = _load_array(file, stream)
    yield from _pieces(file, array, layer, first=0, usual_axis=0)


def read_npz(file: File, layer: str) -> Iterator[Piece]:
    with file.seekable() as stream:
        with parsing(file, "a NumPy archive"):
            archive = zipfile.ZipFile(stream)
        file.reading.unpack(file.name, sum(entry.file_size for entry in archive.infolist()))
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        if {"format", "shape", "data"} <= set(names):
            with parsing(file, "a SciPy sparse matrix"):
                stream.seek(0)
                array = sp.load_npz(stream)  # it refuses pickles
                if hasattr(array, "check_format"):
                    array.check_format(full_check=True)
        else:
            with parsing(file, "a NumPy archive"):
                member = io.BytesIO(archive.read(_variable(file, names, names) + ".npy"))
            array = _load_array(file, member)
    yield from _pieces(file, array, layer, first=0, usual_axis=0)


def read_matlab(file: File, layer: str) -> Iterator[Piece]:
    if file.start(10) == b"MATLAB 7.3":
        raise ValueError(
            f"{file.name} is in MATLAB's 7.3 format. Save it again with save(..., '-v7')."
        )
    with file.seekable() as stream:
        with parsing(file, "a MATLAB file"):
            found = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(stream)}
        stacks = [
            name for name, (shape, kind) in found.items() if len(shape) == 3 or kind == "cell"
        ]
        matrices = [
            name for name, (shape, kind) in found.items() if min(shape) > 1 and kind != "char"
        ]
        name = _variable(file, list(found), stacks or matrices)
        shape, kind = found[name]
        file.reading.check_nodes(file.name, *shape)
        file.reading.check_bytes(file.name, 0 if kind == "sparse" else math.prod(shape))
        with parsing(file, "a MATLAB file"):
            stream.seek(0)
            array = scipy.io.loadmat(stream, variable_names=[name])[name]
    file.reading.remark(file.name, f"read the variable {name!r}.")
    if kind != "cell":
        yield from _pieces(file, array, layer, first=1, usual_axis=None)
        return
    cells = list(array.ravel(order="F"))
    if len(shapes := {np.shape(cell) for cell in cells}) != 1:
        raise ValueError(
            f"{file.name}: the cell array {name!r} holds matrices of unequal shapes, "
            f"{listed(sorted(shapes))}. Layers must share their rows and columns: pad them with "
            "zeros."
        )
    for index, cell in enumerate(cells):
        yield _stacked(_piece(file, cell, str(index + 1), first=1))


def layer_axis(file: File, shape: Sequence[int], usual: int | None = None) -> int:
    """The axis given by the user, by the format's habit, or by the other two being equally long."""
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


def _variable(file: File, names: list[str], likely: list[str]) -> str:
    wanted = file.reading.options.variable
    if wanted in names:
        return wanted
    if wanted is None and len(likely) == 1:
        return likely[0]
    raise ValueError(
        f"{file.name} has the variables {listed(names) or '(none)'}. Name the one that holds the "
        f"layers with {flag('variable')}."
    )


def _load_array(file: File, stream: Any) -> np.ndarray:
    with parsing(file, "a NumPy array"):
        is_first = np.lib.format.read_magic(stream) == (1, 0)
        header = (
            np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = header(stream)
        start, end = stream.tell(), stream.seek(0, io.SEEK_END)
        if not dtype.hasobject and math.prod(shape) * dtype.itemsize > end - start:
            raise ValueError(f"it is too short for its shape {shape}.")
        stream.seek(0)
        return np.load(stream, allow_pickle=False)


def _pieces(
    file: File, array: Any, layer: str, first: int, usual_axis: int | None
) -> Iterator[Piece]:
    if array.ndim != 3:
        yield _piece(file, array, layer, first)
        return
    file.reading.check_nodes(file.name, *array.shape)
    axis = layer_axis(file, array.shape, usual_axis)
    for index in range(array.shape[axis]):
        matrix = array[(slice(None),) * axis + (index,)]
        yield _stacked(_piece(file, matrix, str(index + first), first))


def _stacked(piece: Piece) -> Piece:
    """Mark a piece as one of its file's own layers."""
    return replace(piece, layer_ids=column_of([piece.layers]))


def _piece(file: File, matrix: Any, layer: str, first: int) -> Piece:
    """A matrix whose rows and columns are named by their positions, counted from `first`."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ValueError(
            f"{file.name} holds an array of shape {matrix.shape} and type {matrix.dtype}, but a "
            "layer is a matrix of real numbers."
        )
    file.reading.check_nodes(file.name, *matrix.shape)
    rows, columns, values = get_backend("numpy").entries(matrix)
    rows, columns = rows.astype(np.int64) + first, columns.astype(np.int64) + first
    if (bad := first_bad_weight(values, np)) is not None:
        raise ValueError(
            f"{file.name} has the value {values[bad]:g} at row {rows[bad]}, column {columns[bad]}. "
            "Weights must be finite and not negative."
        )
    row_ids, column_ids = (column_of(np.arange(first, n + first)) for n in matrix.shape)
    weights = None if values.dtype == bool else values.astype(np.float64)
    return Piece(column_of(rows), column_of(columns), layer, weights, row_ids, column_ids)
