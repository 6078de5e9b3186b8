"""From whatever the user passed to pieces of a network: the choice of a reader."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import pyarrow as pa

from coblock._base.progress import announce
from coblock._network.frames import is_labelled_matrix
from coblock._read.files.decoding import first_lines
from coblock._read.files.file import File
from coblock._read.files.finding import find_files
from coblock._read.formats import (
    frames,
    graphs,
    konect,
    matlab,
    matrix_market,
    mpx,
    multiplex,
    npy,
    parquet,
    tns,
    xlsx,
)
from coblock._read.formats.delimited import read_delimited
from coblock._read.pieces import Piece
from coblock._read.reading import Reading
from coblock._read.tables.roles import is_header

Reader = Callable[[File, str], Iterator[Piece]]

_BY_SUFFIX: dict[str, Reader] = {
    ".edges": multiplex.read_edges_file,
    ".mat": matlab.read_matlab,
    ".mpx": mpx.read_mpx,
    ".mtx": matrix_market.read_matrix_market,
    ".npy": npy.read_npy,
    ".npz": npy.read_npz,
    ".parquet": parquet.read_parquet,
    ".tns": tns.read_tns,
    ".xlsx": xlsx.read_workbook,
}
_BY_MAGIC: dict[bytes, Reader] = {
    b"%%MatrixMarket": matrix_market.read_matrix_market,
    b"MATLAB 5": matlab.read_matlab,
    b"PAR1\x15": parquet.read_parquet,
    b"PK\3\4": xlsx.read_workbook,
    b"\x93NUMPY": npy.read_npy,
}


def is_path(value: Any) -> bool:
    return isinstance(value, str | PathLike)


def pieces(source: Any, reading: Reading) -> Iterator[Piece]:
    """The pieces of a path, table or graph, or of a list or dict of them, one for each layer."""
    is_several = isinstance(source, Mapping | list | tuple)
    items: list[tuple[Any, Any]] = [(None, item) for item in (source if is_several else [source])]
    if isinstance(source, Mapping):
        items = list(source.items())
    with ExitStack() as stack:
        inputs = [
            (name, found)
            for name, item in items
            for found in (find_files(item, reading, stack) if is_path(item) else [item])
        ]
        has_own_layers: dict[bool, str] = {}
        for name, item in zip(_layer_names(inputs), (item for _, item in inputs), strict=True):
            shown = item.name if isinstance(item, File) else name
            announce(f"reading: {shown}")
            for piece in _read(item, name, reading, len(inputs) > 1, is_several):
                is_layered = piece.layer_ids is not None or not isinstance(piece.layers, str)
                has_own_layers[is_layered] = shown
                if len(has_own_layers) == 2 and len(inputs) > 1:
                    raise ValueError(
                        f"{has_own_layers[True]} has layers of its own, but "
                        f"{has_own_layers[False]} is a single layer, so they are not parts of one "
                        "network. Name only the files to read."
                    )
                yield _without_weights(piece, reading) if reading.options.binary else piece


def _without_weights(piece: Piece, reading: Reading) -> Piece:
    if piece.weights is None:
        return piece
    kept = pa.array(piece.weights != 0)
    reading.count("Left out {} of weight zero.", "row", len(kept) - kept.true_count)
    # A node whose weights are all zero is still a node.
    layers, rows, columns = (ids.declared or ids.used for ids in piece.ids)
    return replace(
        piece,
        rows=piece.rows.filter(kept),
        columns=piece.columns.filter(kept),
        layers=piece.layers if isinstance(piece.layers, str) else piece.layers.filter(kept),
        weights=None,
        row_ids=rows,
        column_ids=columns,
        layer_ids=layers,
    )


def _layer_names(inputs: list[tuple[Any, Any]]) -> list[str]:
    """A layer is named by its key, its file's stem (or path, if stems repeat) or its place."""
    stems = Counter(item.stem for _, item in inputs if isinstance(item, File))
    names = []
    for index, (key, item) in enumerate(inputs):
        if key is not None or not isinstance(item, File):
            names.append(str(index if key is None else key))
        else:
            names.append(item.stem if stems[item.stem] == 1 else item.name)
    paths = Counter(item.name for _, item in inputs if isinstance(item, File))
    if twice := [path for path, count in paths.items() if count > 1]:
        raise ValueError(f"{twice[0]} is given twice. Name each file once.")
    return names


def _read(
    item: Any, name: str, reading: Reading, one_layer: bool, in_list: bool
) -> Iterator[Piece]:
    if isinstance(item, File):
        return _reader(item, one_layer)(item, name)
    if graphs.is_graph(item):
        return graphs.read_graph(item, name, reading)
    options = reading.options
    if is_labelled_matrix(item) and options.format != "edges":
        is_edges = options.named_columns or is_header([str(c) for c in item.columns], reading)
        is_named = in_list or type(item.index).__name__ != "RangeIndex"
        if options.format == "matrix" or (is_named and not is_edges):
            return frames.read_labelled_matrix(item, name, reading)
    if options.format == "matrix" and hasattr(item, "columns"):
        return frames.read_labelled_matrix(item, name, reading)  # which says why it is none
    if hasattr(item, "columns"):
        return frames.read_frame(item, name, reading)
    raise TypeError(
        f"Expected a path, a table or a graph, but got {type(item).__name__}. "
        "For matrices without labels, use Network.from_layers."
    )


def _reader(file: File, one_layer: bool) -> Reader:
    start = file.start()
    delimited = partial(read_delimited, one_layer=one_layer)
    if file.suffix in (".xls", ".ods", ".pkl", ".pickle", ".rds", ".rda", ".json", ".tar"):
        raise ValueError(f"{file.name}: {file.suffix} files are not read. Save it as CSV or xlsx.")
    if reader := _BY_SUFFIX.get(file.suffix):
        return reader
    for magic, reader in _BY_MAGIC.items():
        if start.startswith(magic):
            return reader
    first = "".join(first_lines(file)[:1]).strip()
    if konect.KONECT_HEADER.match(first):
        return konect.read_konect
    return multiplex.read_muxviz if multiplex.CONFIG_LINE.fullmatch(first) else delimited
