"""AnnData's .h5ad files: cells x genes. Only the matrices and the two lists of names are read."""

from collections.abc import Iterator
from typing import Any

from coblock._read.advice import Offer, UnclearError
from coblock._read.arrays import as_variable, chosen_variables, compressed_matrix, named_piece
from coblock._read.files.file import File, ReadError, parsing, required
from coblock._read.pieces import Piece

_KIND = "an AnnData file"


def is_h5ad(file: File, text: str) -> bool:
    return file.start(4) == b"\x89HDF" and (file.suffix == ".h5ad" or "anndata" in text)


def read_h5ad(file: File, layer: str) -> Iterator[Piece]:
    h5py, options = required("h5py", file, _KIND), file.context.options
    with file.seekable() as stream, parsing(file, _KIND), h5py.File(stream) as root:
        hdf = _Hdf(file, h5py, root)
        names = [name for name in ("X", "raw/X") if hdf.find(name) is not None]
        names += [f"layers/{name}" for name in hdf.find("layers") or ()]
        chosen = chosen_variables(file, names, dict.fromkeys(names[:1], ()))
        for name in chosen:
            matrix = hdf.matrix(name)
            if options.variable is None and not options.signed and matrix.min() < 0:
                raise UnclearError(
                    f"{file.name}: {name} has negative values, so it holds no counts.",
                    [
                        *(Offer({"variable": other}, "another matrix") for other in names[1:]),
                        Offer({"signed": True}, "a positive and a negative layer"),
                    ],
                )
            labels = hdf.names("obs"), hdf.names("raw/var" if name == "raw/X" else "var")
            piece = named_piece(file, matrix, layer, labels)
            yield from as_variable([piece], name) if chosen[1:] else [piece]


class _Hdf:
    def __init__(self, file: File, h5py: Any, root: Any) -> None:
        self._file, self._h5py, self._root = file, h5py, root

    def find(self, path: str) -> Any:
        """Look up a path in the file.

        HDF5 links are not followed, since they may lead to other files.
        """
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
            names = self._array(path + "/values" * isinstance(self.find(path), self._h5py.Group))
        else:  # early versions kept a table of records
            names = self._array(path)[found.dtype.names[0]]
        return [name.decode() if isinstance(name, bytes) else name for name in names.tolist()]

    def _array(self, path: str) -> Any:
        dataset = self.find(path)
        if dataset.external or dataset.is_virtual:
            raise ReadError(f"{self._file.name} keeps {path} in another file. Save it as one.")
        self._file.context.unpack(self._file.name, dataset.nbytes)
        return dataset[()]
