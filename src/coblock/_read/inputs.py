"""The choice of a reader for each input, which yields the pieces of a network."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np

from coblock._backends import off_device
from coblock._base.progress import announce
from coblock._network.frames import is_anndata, with_ends_as_columns
from coblock._network.matrices import warn_if_edge_index
from coblock._read.advice import UnclearError
from coblock._read.arrays import array_pieces
from coblock._read.context import ReadContext
from coblock._read.files.file import File
from coblock._read.formats import frames
from coblock._read.formats.h5ad import read_anndata
from coblock._read.formats.registry import read_file
from coblock._read.graphs.graph import is_graph, read_graph
from coblock._read.node_lists import set_apart
from coblock._read.paths import find_files
from coblock._read.pieces import Piece, with_options_applied
from coblock._read.tables.roles_by_name import is_header


def is_path(value: Any) -> bool:
    return isinstance(value, str | PathLike)


def pieces(source: Any, context: ReadContext) -> Iterator[Piece]:
    """The pieces of a path, table or graph, or of a list or dict of them, one for each layer."""
    is_several = isinstance(source, Mapping | list | tuple)
    items: list[tuple[Any, Any]] = [(None, item) for item in (source if is_several else [source])]
    if isinstance(source, Mapping):
        items = list(source.items())
    with ExitStack() as stack:
        inputs = [
            (name, found)
            for name, item in items
            for found in (find_files(item, context, stack) if is_path(item) else [item])
        ]
        namings = set_apart([item for _, item in inputs if isinstance(item, File)])
        inputs = [pair for pair in inputs if not isinstance(pair[1], File) or pair[1] in namings]
        kinds: dict[bool, str] = {}  # an input with layers of its own, and one without
        for index, (layer, (_, item)) in enumerate(zip(_layer_names(inputs), inputs, strict=True)):
            shown, naming = (item.name, namings[item]) if isinstance(item, File) else (layer, None)
            announce(f"reading: {shown}")
            try:
                for piece in _read(item, layer, context, has_others := len(inputs) > 1, is_several):
                    kinds[piece.has_own_layers and context.options.layer != ""] = shown
                    if len(kinds) == 2 and has_others:
                        raise ValueError(
                            f"{kinds[True]} has layers of its own, but {kinds[False]} is a single "
                            "layer, so they are not parts of one network. Name only the files to "
                            "read."
                        )
                    if context.options.signed and has_others and piece.weights is None:
                        piece = replace(piece, weights=np.ones(len(piece.rows)))
                    piece = naming(piece) if naming else piece
                    yield from with_options_applied(piece, shown, layer, context)
            except UnclearError as unclear:  # its flags would not suit an input that was read
                remark = "\nFlags hold for all inputs. If this is no layer, name just the others."
                shown = unclear.doubt if index else str(unclear)
                raise ValueError(shown + remark * bool(inputs[1:])) from None
    if idle := {"every", "sheet"}.intersection(context.unheeded()):
        raise ValueError(f"--{idle.pop()} does not apply to this input. Leave it out.")


def _layer_names(inputs: list[tuple[Any, Any]]) -> list[str]:
    """A layer is named by its key, its file's stem (or path, if stems repeat) or its place."""
    stems = Counter(item.stem for _, item in inputs if isinstance(item, File))
    partitions = {str(item.partition) for _, item in inputs if isinstance(item, File)}
    names = []
    for index, (key, item) in enumerate(inputs):
        if key is not None or not isinstance(item, File):
            names.append(str(index if key is None else key))
        elif table := item.partitioned_table(keys_differ=len(partitions) > 1):
            names.append(table)
        else:
            names.append(item.stem if stems[item.stem] == 1 else item.name)
    paths = Counter(item.name for _, item in inputs if isinstance(item, File))
    if twice := [path for path, count in paths.items() if count > 1]:
        raise ValueError(f"{twice[0]} is given twice. Name each file once.")
    return names


def _read(
    item: Any, name: str, context: ReadContext, one_layer: bool, in_list: bool
) -> Iterator[Piece]:
    if isinstance(item, File):
        return read_file(item, name, one_layer=one_layer)
    if is_graph(item):
        return read_graph(item, name, context)
    if is_anndata(item):
        return read_anndata(File("The AnnData", b"", context), item, name)
    if (options := context.options).format != "matrix":
        item = with_ends_as_columns(item, partial(is_header, options=options))
    if hasattr(item, "columns"):
        if frames.read_takes_as_matrix(item, options, in_list=in_list):
            return frames.read_labelled_matrix(item, name, context)
        context.heed("format")
        return frames.read_frame(item, name, context)
    warn_if_edge_index(item, is_directed=bool(options.directed or options.undirected))
    if isinstance(item := off_device(item), np.ndarray) or hasattr(item, "tocoo"):
        return array_pieces(File("The array", b"", context), item, name, first=0, usual_axis=0)
    raise TypeError(
        f"Expected a path, a table, a graph or an array, but got {type(item).__name__}. For other "
        "matrices, use Network.from_layers."
    )
