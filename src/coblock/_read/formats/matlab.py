"""MATLAB's .mat files."""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy

from coblock._base.messages import listed
from coblock._read.arrays import array_pieces, as_variable, chosen_variables, matrix_piece
from coblock._read.files.file import File, ReadError, parsing
from coblock._read.pieces import Piece, as_own_layer

SIGNATURE = re.compile(rb"MATLAB (5|7\.3)")
_COMPRESSED = 15  # the type of an element


def read_matlab(file: File, layer: str) -> Iterator[Piece]:
    if file.start(10) == b"MATLAB 7.3":
        raise ReadError(f"{file.name} is in MATLAB's 7.3 format. Save it with save(..., '-v7').")
    with file.seekable() as stream:
        with parsing(file, "a MATLAB file"):
            found = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(stream)}
        stacks = {n: dims for n, (dims, kind) in found.items() if dims[2:] or kind == "cell"}
        matrices = {n: x for n, (x, kind) in found.items() if min(x) > 1 and kind != "char"}
        names = chosen_variables(file, list(found), stacks or matrices)
        with parsing(file, "a MATLAB file"):
            _count_unpacked(file, stream, [name in names for name in found])
        for name in names:
            shape, kind = found[name]
            file.context.check_nodes(file.name, *shape)
            file.context.check_bytes(file.name, 0 if kind == "sparse" else math.prod(shape))
            with parsing(file, "a MATLAB file"):
                stream.seek(0)
                array = scipy.io.loadmat(stream, variable_names=[name], spmatrix=False)[name]
            pieces = _pieces(file, array, name, kind, layer)
            yield from as_variable(pieces, name) if len(names) > 1 else pieces


def _count_unpacked(file: File, stream: IO[bytes], are_chosen: list[bool]) -> None:
    """Count the chosen variables against `max_bytes`. Each is compressed on its own, if at all."""
    stream.seek(0)
    if not (header := stream.read(128)).startswith(b"MATLAB"):
        return  # version 4
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    for is_chosen in are_chosen:
        kind, size = tag.unpack(stream.read(tag.size))
        end, inflater = stream.tell() + size, zlib.decompressobj()
        is_packed = is_chosen and kind == _COMPRESSED
        while is_packed and (data := stream.read(min(2**14, end - stream.tell()))):
            file.context.unpack(file.name, len(inflater.decompress(data)))
        stream.seek(end)


def _pieces(file: File, array: Any, name: str, kind: str, layer: str) -> Iterator[Piece]:
    if kind != "cell":
        yield from array_pieces(file, array, layer, first=1, usual_axis=None)
        return
    cells = list(array.ravel(order="F"))
    if len(shapes := {np.shape(cell) for cell in cells}) != 1:
        raise ReadError(
            f"{file.name}: the cell array {name!r} holds matrices of unequal shapes, "
            f"{listed(sorted(shapes))}. Layers must share their rows and columns: pad them with "
            "zeros."
        )
    for index, cell in enumerate(cells):
        yield as_own_layer(matrix_piece(file, cell, str(index + 1), first=1))
