"""De Domenico's .edges files, and the muxViz configurations that list them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePosixPath

import pyarrow as pa
import pyarrow.compute as pc

from coblock._read.files.decoding import lines
from coblock._read.files.file import File
from coblock._read.formats.delimited import read_delimited
from coblock._read.pieces import Piece, column_of, uncoded
from coblock._read.tables.cells import WHITESPACE
from coblock._read.tables.edges import within_layers
from coblock._read.tables.fields import Field
from coblock._read.tables.table import Table

_CONFIG_LINE = re.compile(
    r"([^;\n\0]+\.(edges|txt|csv|tsv|dat|edgelist)(?:\.gz)?)\s*;[^;\n]*;([^;\n]*)$", re.M
)

Labels = dict[str, str]
"""The names of nodes or layers, by id."""


def read_edges_file(file: File, layer: str) -> Iterator[Piece]:
    """Read "layer source target weight" lines, and any _nodes.txt and _layers.txt beside them."""
    table = Table(file)
    prefix = file.stem.removesuffix("_multiplex")
    nodes = file.beside(f"{prefix}_nodes.txt") or file.beside(f"{prefix}_layout.txt")
    layers = file.beside(f"{prefix}_layers.txt")
    if _is_multiplex(table, is_named=prefix != file.stem or layers is not None):
        yield from _multiplex(table, _labels(nodes), _labels(layers))
    else:
        yield from read_delimited(file, layer, one_layer=True)


def _is_multiplex(table: Table, *, is_named: bool) -> bool:
    """Tell these files from the Network Repository's, which have "source target weight time"."""
    if table.has_known_header or table.context.options.named_columns:
        return False
    if is_named:
        return table.width in (3, 4, 5)
    if table.width not in (4, 5):
        return False
    fields = Field.all_of([row.cells for row in table.head], table.width, table.later_rows())
    if any(field.is_time for field in fields) or fields[-1].is_index:
        return False
    return table.width == 5 or fields[0].variety <= min(field.variety for field in fields[1:3])


def is_muxviz(file: File, text: str) -> bool:
    """True if a file's first line names a list of edges, and perhaps a layout."""
    if not (found := _CONFIG_LINE.match(text)):
        return False
    named = filter(None, map(str.strip, found.group(1, 3)))
    return found[2] == "edges" or all(_near(file, path) for path in named)


def read_muxviz(file: File, layer: str) -> Iterator[Piece]:
    """Read lines of "edges;label;layout", or one line of "extended edges;layers;layout"."""
    for number, text in lines(file):
        if text.startswith("#"):
            continue
        if len(fields := [field.strip() for field in text.split(";")]) != 3:
            raise file.fault(number, "a muxViz configuration has lines of 'edges;label;layout'.")
        edges = _named_file(file, number, fields[0])
        nodes = _labels(_named_file(file, number, fields[2]) if fields[2] else None)
        table = Table(edges, WHITESPACE)
        if table.width > 3:
            layers = _labels(_named_file(file, number, fields[1]) if fields[1] else None)
            yield from _multiplex(table, nodes, layers)
            continue
        edges.remark("one layer's 'source target weight', each edge as listed.")
        name = fields[1] or edges.stem
        table.width = max(table.width, 2)
        for (rows, columns), weights in table.columns([0, 1], range(2, table.width)):
            weight = next(iter(weights), None)
            piece = Piece(rows, columns, name, weight, layer_ids=column_of([name]))
            yield _with_nodes(piece, nodes, edges)


def _multiplex(table: Table, nodes: Labels, layers: Labels) -> Iterator[Piece]:
    file = table.file
    is_extended = table.width == 5
    form = "source layer target layer weight" if is_extended else "layer source target weight"
    file.remark(f"a directed multiplex, as '{' '.join(form.split()[: table.width])}'.")
    positions = [0, 2, 1, 3] if is_extended else [1, 2, 0]
    for batch in table.columns(positions, range(len(positions), table.width)):
        (rows, columns, ids), values = within_layers(batch, file.context) if is_extended else batch
        weights = next(iter(values), None)
        layer_ids = column_of(list(layers.values()), pa.string())
        piece = Piece(rows, columns, _renamed(ids, layers, file), weights, layer_ids=layer_ids)
        yield _with_nodes(piece, nodes, file)


def _with_nodes(piece: Piece, nodes: Labels, file: File) -> Piece:
    rows, columns = (_renamed(uncoded(ids), nodes, file) for ids in (piece.rows, piece.columns))
    ids = column_of(list(nodes.values()), pa.string())
    return replace(piece, rows=rows, columns=columns, row_ids=ids, column_ids=ids, directed=True)


def _renamed(ids: pa.ChunkedArray, labels: Labels, file: File) -> pa.ChunkedArray:
    if not labels:
        return ids
    names = column_of(list(labels.values()), pa.string())
    places = pc.index_in(ids, pa.array(list(labels), pa.string()))
    if places.null_count:  # muxViz also allows names in place of ids
        places = pc.coalesce(places, pc.index_in(ids, names.combine_chunks()))
    if places.null_count:
        stranger = ids.filter(places.is_null())[0].as_py()
        found = (number for number, text in lines(file) if stranger in text.split())
        problem = f"{stranger[:40]!r} is not in the list of nodes or layers beside it. Add it."
        raise file.fault(next(found, 1), problem)
    return names.take(places)


def _labels(file: File | None) -> Labels:
    """A list of "nodeID nodeLabel ..." or "layerID layerLabel". Without labels, ids are names."""
    if file is None or not (rows := list(lines(file))):
        return {}
    header = rows[0].text.lower().split()
    if header[0].endswith(("id", "label")):
        rows = rows[1:]
    elif len(header) == 2:
        header = ["id", "label"]
    label = next((index for index, name in enumerate(header) if name.endswith("label")), 0)
    labels = {}
    for position, (number, text) in enumerate(rows, 1):
        cells = text.split(maxsplit=len(header) - 1)
        if len(cells) <= label:
            raise file.fault(number, "the name is missing.")
        labels[str(position) if header[0].endswith("label") else cells[0]] = cells[label].strip('"')
    if len(set(labels.values())) < len(labels):
        file.remark("some names repeat, so ids are used in their place.")
        return {key: key for key in labels}
    file.remark("gave the list of nodes or layers.")
    return labels


def _named_file(config: File, line: int, path: str) -> File:
    if found := _near(config, path):
        return found
    raise config.fault(line, f"{path!r} was not found. Put it in this file's folder, or below.")


def _near(config: File, path: str) -> File | None:
    """Find a file by the longest tail of its path, as muxViz's paths start at an unknown folder."""
    parts = [p for p in PurePosixPath(path.replace("\\", "/")).parts if p not in ("/", "..")]
    tails = (config.beside("/".join(parts[start:])) for start in range(len(parts)))
    return next(filter(None, tails), None)
