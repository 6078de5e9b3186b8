"""Matrix Market files."""

from __future__ import annotations

import io
from collections.abc import Iterator
from dataclasses import replace

import scipy

from coblock._read.files.decoding import blocks, first_lines
from coblock._read.files.file import File, parsing
from coblock._read.formats.delimited import read_delimited
from coblock._read.formats.positional import (
    matrix_piece,
)
from coblock._read.pieces import Piece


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
    piece = matrix_piece(file, matrix, layer, first=1)
    weights = None if field == "pattern" else piece.weights
    yield replace(piece, weights=weights, directed=symmetry == "symmetric" or None)
