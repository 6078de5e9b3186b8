"""From whatever the user passed to pieces of a network: the choice of a reader."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from coblock._backends import off_device
from coblock._base.progress import announce
from coblock._network.frames import is_labelled_matrix
from coblock._read.advice import UnclearError, refusal
from coblock._read.arrays import array_pieces
from coblock._read.context import Reading
from coblock._read.files.file import File
from coblock._read.formats import frames
from coblock._read.formats.registry import read_file
from coblock._read.graphs.libraries import is_graph, read_graph
from coblock._read.node_lists import Naming, set_apart
from coblock._read.paths import find_files
from coblock._read.pieces import Piece, as_meant
from coblock._read.tables.roles_by_name import is_header

_MOST_TRIED = 20  # inputs before an unclear one, and after it


class _Input(NamedTuple):
    item: Any  # a file, a table or a graph
    layer: str
    naming: Naming | None

    @property
    def shown(self) -> str:
        return self.item.name if isinstance(self.item, File) else self.layer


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
        namings = set_apart([item for _, item in inputs if isinstance(item, File)])
        inputs = [own for own in inputs if not isinstance(own[1], File) or own[1] in namings]
        named = [
            _Input(item, name, namings[item] if isinstance(item, File) else None)
            for name, (_, item) in zip(_layer_names(inputs), inputs, strict=True)
        ]
        kinds: dict[bool, str] = {}
        for index, own in enumerate(named):
            announce(f"reading: {own.shown}")
            try:
                yield from _checked(own, named, reading, is_several, kinds)
            except UnclearError as unclear:
                # Flags hold for all inputs, so they are tried on others too.
                tried = [own, *named[:index][:_MOST_TRIED], *named[index + 1 :][:_MOST_TRIED]]
                attempt = partial(_attempt, tried, is_several)
                raise refusal(unclear, attempt, reading, is_alone=len(named) == 1) from None
    if idle := {"every", "sheet"}.intersection(reading.unheeded()):
        raise ValueError(f"--{idle.pop()} does not apply to this input. Leave it out.")


def _attempt(inputs: list[_Input], in_list: bool, trial: Reading) -> Iterator[Piece]:
    kinds: dict[bool, str] = {}
    for own in inputs:
        item = replace(own.item, reading=trial) if isinstance(own.item, File) else own.item
        yield from _checked(own._replace(item=item, naming=None), inputs, trial, in_list, kinds)


def _checked(
    own: _Input, inputs: list[_Input], reading: Reading, in_list: bool, kinds: dict[bool, str]
) -> Iterator[Piece]:
    """`kinds` names an earlier input with layers of its own, and one without."""
    options, has_others = reading.options, len(inputs) > 1
    for piece in _read(own.item, own.layer, reading, has_others, in_list):
        kinds[piece.has_own_layers and options.layer != ""] = own.shown
        if len(kinds) == 2 and has_others:
            raise ValueError(
                f"{kinds[True]} has layers of its own, but {kinds[False]} is a single layer, so "
                "they are not parts of one network. Name only the files to read."
            )
        if options.signed and has_others and piece.weights is None:
            piece = replace(piece, weights=np.ones(len(piece.rows)))
        yield from as_meant(
            own.naming(piece) if own.naming else piece, own.shown, own.layer, reading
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
        return read_file(item, name, one_layer=one_layer)
    if is_graph(item):
        return read_graph(item, name, reading)
    options = reading.options
    if is_labelled_matrix(item) and options.format != "edges":
        has_names = item.index.dtype.kind not in "iu"
        labels = [str(label) for label in item.columns]
        is_edges = options.named_columns or is_header(labels, options, in_any_dialect=not has_names)
        is_named = in_list or type(item.index).__name__ != "RangeIndex"
        if options.format == "matrix" or (is_named and not is_edges):
            return frames.read_labelled_matrix(item, name, reading)
    if options.format == "matrix" and hasattr(item, "columns"):
        return frames.read_labelled_matrix(item, name, reading)  # which says why it is none
    if hasattr(item, "columns"):
        reading.heed("format")
        return frames.read_frame(item, name, reading)
    if isinstance(item := off_device(item), np.ndarray) or hasattr(item, "tocoo"):
        return array_pieces(File("The array", b"", reading), item, name, first=0, usual_axis=0)
    raise TypeError(
        f"Expected a path, a table, a graph or an array, but got {type(item).__name__}. For other "
        "matrices, use Network.from_layers."
    )
