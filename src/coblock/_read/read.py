"""`read`: a network from whatever the user has."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from coblock._backends import host_backend
from coblock._backends.choice import start_early
from coblock._network.network import Network
from coblock._read.assembly import assemble
from coblock._read.context import Reading
from coblock._read.inputs import is_path, pieces
from coblock._read.limits import MAX_BYTES, MAX_NODES
from coblock._read.options import Names, Options
from coblock._store.format import is_store

_BYTES_AN_EDGE = 12  # of a file, which a CPU reads and fits in the time that it fits one edge


def read(
    path: Any,
    layer: Names = None,
    row: str | int | None = None,
    column: str | int | None = None,
    weight: Names = None,
    directed: bool | None = None,
    *,
    undirected: bool = False,
    binary: bool = False,
    count_repeats: bool = False,
    signed: bool = False,
    every: str | None = None,
    day_first: bool | None = None,
    format: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    drop_missing: bool = False,
    sheet: Names = None,
    variable: Names = None,
    layer_axis: int | None = None,
    max_bytes: int = MAX_BYTES,
    max_nodes: int = MAX_NODES,
    backend: str = "auto",
) -> Network:
    """Read a network. Its `notes` say what was read as what, and what was merged or left out.

    Parameters
    ----------
    path : path, table, graph or array, or a list or dict of them
        A file, a folder, a zip or tar archive, a store, or "-" for standard input; a pandas, polars
        or Arrow table; a NetworkX or igraph graph; a NumPy or SciPy array. Several inputs are a
        layer each, unless they name their own layers. Ids in files are text.
    layer, row, column, weight : str or int
        The columns of an edge table, by name or by position from 1. Usual names are recognised;
        "" says that there is no layer or weight. Lists of layers combine, and in a list of
        weights each is a layer.
    directed : bool
        Whether rows and columns are the same nodes. By default they are only if the format says so.
    undirected : bool
        Each tie is listed once, and goes both ways.
    binary : bool
        Leave the weights out.
    count_repeats : bool
        An edge weighs as much as it is often listed.
    signed : bool
        Make a positive and a negative layer of each.
    every : {"hour", "day", "week", "month", "year"}
    day_first : bool
        Make a layer of each period of the times in `layer`; and how to read 1/2/2024.
    format : {"edges", "matrix", "adjacency"}
    header : bool
    delimiter, decimal, encoding : str
        What a table is like, where that cannot be seen from it.
    drop_missing : bool
        Drop, and count, rows with a missing id or weight, rather than refuse them.
    sheet, variable : str or list
        Which sheets of a workbook to read, or which arrays or objects of a file with several.
    layer_axis : int
        Which axis of an array runs over the layers.
    max_bytes, max_nodes : int
        Limits on the unpacked size of compressed input, and on the nodes of one side.
    """
    options = Options(
        layer=layer,
        row=row,
        column=column,
        weight=weight,
        directed=directed,
        undirected=undirected,
        binary=binary,
        count_repeats=count_repeats,
        signed=signed,
        every=every,
        day_first=day_first,
        format=format,
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        drop_missing=drop_missing,
        sheet=sheet,
        variable=variable,
        layer_axis=layer_axis,
        max_bytes=max_bytes,
        max_nodes=max_nodes,
    )
    is_list = isinstance(path, list | tuple)
    items = [*path.values()] if isinstance(path, Mapping) else [*path] if is_list else [path]
    if len(items) == 1 and is_path(items[0]) and is_store(Path(items[0])):
        return as_asked(Network.open(items[0]), options)
    reading = Reading(options, host_backend(backend))
    paths = [item for item in items if is_path(item)]
    start_early(backend, sum(map(_size_in_bytes, paths)) / _BYTES_AN_EDGE)
    return assemble(pieces(path, reading), reading, paths)


def _size_in_bytes(path: Any) -> int:
    """Of a file, or of the files that lie directly in a folder."""
    with suppress(OSError, ValueError):  # the reader names what is wrong with it
        files = Path(path).iterdir() if Path(path).is_dir() else [Path(path)]
        return sum(file.stat().st_size for file in files)
    return 0


def as_asked(stored: Network, options: Options) -> Network:
    """A store under the options of `read`. Those that describe a table would go unheard."""
    harmless: dict[str, Any] = {
        "binary": False,
        "directed": None,
        "max_bytes": MAX_BYTES,
        "max_nodes": MAX_NODES,
    }
    if replace(options, **harmless) != Options() or options.directed not in (None, stored.directed):
        raise ValueError(
            "A store's columns and direction were settled when it was written. Leave out all "
            "options but binary, or convert the input again."
        )
    return stored.binarize() if options.binary else stored
