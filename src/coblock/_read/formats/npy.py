"""NumPy's .npy and .npz files, and SciPy's sparse ones."""

from __future__ import annotations

import io
import math
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from coblock._read.files.file import File, parsing
from coblock._read.formats.positional import (
    array_pieces,
    as_variable,
    chosen_variables,
)
from coblock._read.pieces import Piece


def read_npy(file: File, layer: str) -> Iterator[Piece]:
    with file.seekable() as stream:
        array = _load_array(file, stream)
    yield from array_pieces(file, array, layer, first=0, usual_axis=0)


def read_npz(file: File, layer: str) -> Iterator[Piece]:
    with file.seekable() as stream:
        with parsing(file, "a NumPy archive"):
            archive = zipfile.ZipFile(stream)
        file.reading.unpack(file.name, sum(entry.file_size for entry in archive.infolist()))
        names = [name.removesuffix(".npy") for name in archive.namelist()]
        if {"format", "shape", "data"} <= set(names):
            with parsing(file, "a SciPy sparse matrix"):
                stream.seek(0)
                array = scipy.sparse.load_npz(stream)  # it refuses pickles
                if hasattr(array, "check_format"):
                    array.check_format(full_check=True)
            yield from array_pieces(file, array, layer, first=0, usual_axis=0)
            return
        chosen = chosen_variables(file, names, names)
        for name in chosen:
            with parsing(file, "a NumPy archive"):
                member = io.BytesIO(archive.read(name + ".npy"))
            pieces = array_pieces(file, _load_array(file, member), layer, first=0, usual_axis=0)
            yield from as_variable(pieces, name) if len(chosen) > 1 else pieces


def _load_array(file: File, stream: Any) -> np.ndarray:
    with parsing(file, "a NumPy array"):
        is_first = np.lib.format.read_magic(stream) == (1, 0)
        header = (
            np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = header(stream)
        start = stream.tell()
        end = stream.seek(0, io.SEEK_END)
        if not dtype.hasobject and math.prod(shape) * dtype.itemsize > end - start:
            raise ValueError(f"it is too short for its shape {shape}.")
        stream.seek(0)
        return np.load(stream, allow_pickle=False)
