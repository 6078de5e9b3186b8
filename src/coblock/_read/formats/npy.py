"""NumPy's .npy and .npz files, and SciPy's sparse ones."""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy

from coblock._read.arrays import array_pieces, as_variable, chosen_variables, compressed_matrix
from coblock._read.files.file import File, ReadError, parsing
from coblock._read.pieces import Piece

NPY_SIGNATURE = re.compile(rb"\x93NUMPY")
NPZ_SIGNATURE = re.compile(rb"PK\x03\x04.{26}[^/\0]{1,200}\.npy", re.DOTALL)
_PARTS = "data", "indices", "indptr", "shape"


def read_npy(file: File, layer: str) -> Iterator[Piece]:
    with file.seekable() as stream:
        array = _load_array(file, stream)
    yield from array_pieces(file, array, layer, first=0, usual_axis=0)


def read_npz(file: File, layer: str) -> Iterator[Piece]:
    with file.seekable() as stream:
        with parsing(file, "a NumPy archive"):
            archive = zipfile.ZipFile(stream)
        file.context.unpack(file.name, sum(entry.file_size for entry in archive.infolist()))
        names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if {"format", "shape", "data"} <= set(names):
            with parsing(file, "a SciPy sparse matrix"):
                stream.seek(0)
                array = scipy.sparse.load_npz(stream)  # it refuses pickles
                if hasattr(array, "check_format"):
                    array.check_format(full_check=True)
            yield from array_pieces(file, array, layer, first=0, usual_axis=0)
            return
        with parsing(file, "a NumPy archive"):
            shapes = {name: _header(archive.open(name + ".npy"))[0] for name in names}

        def load(name: str) -> Any:
            with parsing(file, "a NumPy archive"):
                if name not in sparse:
                    return _load_array(file, io.BytesIO(archive.read(name + ".npy")))
                *parts, shape = (load(sparse[name] + part) for part in _PARTS)
                return compressed_matrix(file, parts, shape, by_rows=len(parts[2]) == shape[0] + 1)

        # One sparse matrix may be saved as adj_data, adj_indices, adj_indptr and adj_shape.
        starts = (name.removesuffix("indptr") for name in names if name.endswith("indptr"))
        whole = [start for start in starts if all(start + part in names for part in _PARTS)]
        sparse: dict[str, str] = {}
        for start in whole:
            shapes = {x: shapes[x] for x in shapes if x.removeprefix(start) not in _PARTS}
            shapes[name := start.rstrip("_.") or "matrix"] = (*load(start + "shape").ravel()[:2],)
            sparse[name] = start
        likely = {name: shape for name, shape in shapes.items() if len(shape) in (2, 3)}
        chosen = chosen_variables(file, list(shapes), likely)
        for name in chosen:
            pieces = array_pieces(file, load(name), layer, first=0, usual_axis=0)
            yield from as_variable(pieces, name) if len(chosen) > 1 else pieces


def _header(stream: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _load_array(file: File, stream: Any) -> np.ndarray:
    with parsing(file, "a NumPy array"):
        shape, _, dtype = _header(stream)
        if dtype.hasobject:
            raise ReadError(
                f"{file.name} holds Python objects, which are not unpickled. Save numbers alone."
            )
        start = stream.tell()
        if math.prod(shape) * dtype.itemsize > stream.seek(0, io.SEEK_END) - start:
            raise ReadError(f"{file.name} is cut short of its shape {shape}. Get a whole copy.")
        stream.seek(0)
        return np.load(stream, allow_pickle=False)
