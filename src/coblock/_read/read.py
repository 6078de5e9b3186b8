"""`read`: a network from whatever the user has."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from coblock._backends import host_backend
from coblock._backends.choice import start_early
from coblock._backends.groups import Shape
from coblock._base.types import Axes
from coblock._network.names import lookalike_notes
from coblock._network.network import Network, open_store, tally_notes
from coblock._read.assembly import SPILLED_EDGES, IdEncoder, assemble
from coblock._read.context import ReadContext
from coblock._read.inputs import is_path, pieces
from coblock._read.limits import MAX_BYTES, MAX_NODES
from coblock._read.options import Names, Options
from coblock._read.pieces import batched
from coblock._store import spill
from coblock._store.format import is_store
from coblock._store.writing import writing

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
    """Read a network from files, tables, graphs or arrays. docs/inputs.md lists the formats.

    Parameters
    ----------
    path : path, table, graph or array, or a list or dict of them
        A file, a folder, a zip or tar archive, a store, or "-" for standard input; a pandas, polars
        or Arrow table; a NetworkX or igraph graph; an AnnData; a NumPy or SciPy array. Several
        inputs are a layer each, unless they name their own layers. Ids in files are text.
    layer, row, column, weight : str or int
        The columns of an edge table, by name or by position from 1. Usual names are recognised;
        "" says that there is no layer or weight. With several layer columns, each combination of
        their values is a layer. With several weight columns, each column is a layer.
    directed : bool
        True if rows and columns are the same nodes. By default they are only if the format says so.
    undirected : bool
        Each tie is listed once, and goes both ways.
    binary : bool
        Leave the weights out.
    count_repeats : bool
        Weigh each edge by the number of times that it is listed.
    signed : bool
        Allow negative weights, by splitting each layer into a positive and a negative one.
    every : {"hour", "day", "week", "month", "year"}
        Make a layer of each such period of the times in `layer`.
    day_first : bool
        True if 1/2/2024 is in February. By default the other dates must show it.
    format : {"edges", "matrix", "adjacency"}
        The kind of table, where that cannot be seen from it.
    header : bool
        True if the table's first line names its columns. By default that is inferred.
    delimiter, decimal, encoding : str
        The text between columns, the decimal mark, and the encoding of text that is not Unicode.
    drop_missing : bool
        Drop, and count, rows with a missing id or weight, rather than refuse them.
    sheet, variable : str or list
        Which sheets of a workbook to read, or which arrays or objects of a file with several.
    layer_axis : int
        Which axis of an array runs over the layers.
    max_bytes, max_nodes : int
        Limits on the unpacked size of compressed input, and on the nodes of one side.
    backend : {"auto", "numpy", "native", "cupy"}, default "auto"

    Returns
    -------
    Network
        Its `notes` say what was read as what, and what was merged or left out.

    Examples
    --------
    >>> _ = Path("shop.csv").write_text("day,who,what\\nmon,ann,tea\\ntue,ann,jam\\ntue,bob,tea\\n")
    >>> read("shop.csv", layer="day", row="who", column="what")
    <Network: 2 layers, 2 rows x 2 columns, 3 edges>
    """
    given = locals()
    options = Options(**{option.name: given[option.name] for option in fields(Options)})
    is_list = isinstance(path, list | tuple)
    items = [*path.values()] if isinstance(path, Mapping) else [*path] if is_list else [path]
    if len(items) == 1 and is_path(items[0]) and is_store(Path(items[0])):
        return as_asked(open_store(Path(items[0]), cpu=backend), options)
    context = ReadContext(options, host_backend(backend))
    paths = [item for item in items if is_path(item)]
    start_early(backend, sum(map(_size_in_bytes, paths)) / _BYTES_AN_EDGE)
    return assemble(pieces(path, context), context, paths)


def _size_in_bytes(path: Any) -> int:
    """The size of a file, or of the files that lie directly in a folder."""
    with suppress(OSError, ValueError):  # the reader names what is wrong with it
        files = Path(path).iterdir() if Path(path).is_dir() else [Path(path)]
        return sum(file.stat().st_size for file in files)
    return 0


def as_asked(stored: Network, options: Options) -> Network:
    """Apply the options of `read` to a store, and refuse those that describe a table."""
    limits: dict[str, Any] = {"max_bytes": MAX_BYTES, "max_nodes": MAX_NODES}
    harmless = {"binary": False, "directed": None, **limits}
    if replace(options, **harmless) != Options() or options.directed not in (None, stored.directed):
        raise ValueError(
            "A store's columns and direction were settled when it was written. Leave out all "
            "options but binary, or convert the input again."
        )
    return stored.binarize() if options.binary else stored


def to_store(source: Any, path: Path, overwrite: bool, **options: Any) -> Network:
    """Convert inputs larger than memory, by spilling their edges and sorting them into a store."""
    encoder = IdEncoder(context := ReadContext(Options(**options)))
    with writing(path, overwrite) as writer:
        file = writer.scratch / "as-read"
        as_read = encoder.batches(pieces(source, context))
        for parts in batched(as_read, lambda batch: len(batch.layers), lambda: SPILLED_EDGES):
            spill.append(file, spill.joined(parts))
        if not encoder.n_edges:
            raise ValueError("The input holds no edges.")
        encoder.finish(as_text=True)
        names = encoder.names
        batches = map(encoder.renumbered, spill.drain(file))
        tally = writer.add_edges(batches, Shape(*names.map(len)), encoder.n_edges, context.host)
        notes = context.notes + tally_notes(tally, writer.weight_range is not None)
        notes += lookalike_notes(names, encoder.directed)
        writer.commit(Axes(*names), encoder.directed, notes, context.titles)
    return open_store(path, check_all=False)
