"""AnnData, in an .h5ad file or in memory. Only its matrices and its two lists of names are read."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from coblock._backends import off_device
from coblock._base.messages import listed
from coblock._base.types import Pair
from coblock._read.advice import Offer, UnclearError
from coblock._read.arrays import as_variable, chosen_variables, compressed_matrix, named_piece
from coblock._read.files.file import File, ReadError, parsing, required
from coblock._read.pieces import Piece

_KIND = "an AnnData file"
_Lookup = Callable[[str], Any]


def is_h5ad(file: File, text: str) -> bool:
    return file.start(4) == b"\x89HDF" and (file.suffix == ".h5ad" or "anndata" in text)


def read_h5ad(file: File, layer: str) -> Iterator[Piece]:
    h5py = required("h5py", file, _KIND)
    with file.seekable() as stream, parsing(file, _KIND), h5py.File(stream) as root:
        hdf = _Hdf(file, h5py, root)
        names = [name for name in ("X", "raw/X") if hdf.find(name) is not None]
        names += [f"layers/{name}" for name in hdf.find("layers") or ()]
        yield from _chosen(file, layer, names, hdf.matrix, hdf.names)


def read_anndata(file: File, data: Any, layer: str) -> Iterator[Piece]:
    """Read an AnnData in memory. Its order is kept, so that labels line up with `obs` and `var`."""
    matrices = {"X": data.X, "raw/X": data.raw and data.raw.X}
    matrices |= {f"layers/{name}": data.layers[name] for name in data.layers if name}
    names = [name for name, matrix in matrices.items() if matrix is not None]

    def matrix(name: str) -> Any:
        found = off_device(matrices[name])
        if hasattr(found, "to_memory"):  # it is backed by a file
            return found.to_memory()
        return found if hasattr(found, "nnz") else np.asarray(found)

    def ids(path: str) -> Any:
        axis = path.removeprefix("raw/")
        index = getattr(data if axis == path else data.raw, f"{axis}_names")
        if index.has_duplicates:
            raise ReadError(
                f"{file.name} has {listed(index[index.duplicated()], 1)} more than once in its "
                f"{axis}_names. Call {axis}_names_make_unique() first."
            )
        return index

    file.context.titles = Pair(
        str(data.obs_names.name or "cell"), str(data.var_names.name or "gene")
    )
    return (replace(piece, keeps_order=True) for piece in _chosen(file, layer, names, matrix, ids))


def _chosen(
    file: File, layer: str, names: list[str], matrix_at: _Lookup, ids_at: _Lookup
) -> Iterator[Piece]:
    """Read the matrices that were asked for, or else the first. Their names are paths."""
    options = file.options
    chosen = chosen_variables(file, names, dict.fromkeys(names[:1], ()))
    for name in chosen:
        matrix = matrix_at(name)
        if options.variable is None and not options.signed and matrix.min() < 0:
            offers = [Offer({"variable": other}, "another matrix") for other in names[1:3]]
            raise UnclearError(
                f"{file.name}: {name} has negative values, so it holds no counts.",
                [*offers, Offer({"signed": True}, "a positive and a negative layer")],
                "In Python, pass variable= or signed= to coblock.read.",
            )
        labels = ids_at("obs"), ids_at("raw/var" if name == "raw/X" else "var")
        piece = named_piece(file, matrix, layer, labels)
        yield from as_variable([piece], name) if chosen[1:] else [piece]


class _Hdf:
    def __init__(self, file: File, h5py: Any, root: Any) -> None:
        self._file, self._h5py, self._root = file, h5py, root

    def find(self, path: str) -> Any:
        """Look up a path. HDF5 links are not followed, since they may lead to other files."""
        found = self._root
        for name in path.split("/"):
            is_group = isinstance(found, self._h5py.Group)
            if not is_group or not isinstance(found.get(name, getlink=True), self._h5py.HardLink):
                return None
            found = found[name]
        return found

    def matrix(self, path: str) -> Any:
        if not isinstance(found := self.find(path), self._h5py.Group):
            return self._array(path)
        form = found.attrs.get("encoding-type") or found.attrs["h5sparse_format"]
        shape = found.attrs["shape" if "shape" in found.attrs else "h5sparse_shape"]
        parts = [self._array(f"{path}/{part}") for part in ("data", "indices", "indptr")]
        return compressed_matrix(self._file, parts, shape, by_rows="csr" in str(form))

    def names(self, path: str) -> list[str] | None:
        if (found := self.find(path)) is None:
            return None
        if isinstance(found, self._h5py.Group):
            path += f"/{found.attrs['_index']}"
            if self.find(path + "/codes") is not None:  # categorical
                names = self._texts(path + "/categories")[self._array(path + "/codes")]
            else:
                names = self._texts(path)
        else:  # early versions kept a table of records
            names = self._array(path)[found.dtype.names[0]]
        return [name.decode() if isinstance(name, bytes) else name for name in names.tolist()]

    def _texts(self, path: str) -> Any:
        return self._array(path + "/values" * isinstance(self.find(path), self._h5py.Group))

    def _array(self, path: str) -> Any:
        dataset = self.find(path)
        if dataset.external or dataset.is_virtual:
            raise ReadError(f"{self._file.name} keeps {path} in another file. Save it as one.")
        stored, where = dataset.id.get_storage_size(), f"{self._file.name}: {path}"
        self._file.context.check_stored(where, dataset.size, stored, "Save it again.")
        self._file.context.unpack(self._file.name, dataset.nbytes)
        return dataset[()]
