"""Files that hold no edges, but name the nodes of the files beside them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from coblock._read.files.decoding import first_lines, lines
from coblock._read.files.file import File, ReadError
from coblock._read.graphs.graph import distinct_names
from coblock._read.pieces import Piece, column_of
from coblock._read.tables.roles_by_name import is_header, simplified
from coblock._read.tables.table import Table

Naming = Callable[[Piece], Piece]

_NODE_LIST = re.compile(r"(.*[\W_])?(nodes?([\W_]?list)?|vertices)\W?", re.IGNORECASE)
_KEYS, _LABELS = ("id", "index", "nodeid", "node"), ("label", "name", "nodelabel")
_TEXT = (".csv", ".tsv", ".txt", ".tab")


def set_apart(files: Sequence[File]) -> dict[File, Naming | None]:
    """Leave out the node lists, and map each other file to a function that names its nodes."""
    namings: dict[File, Naming | None] = dict.fromkeys(files)
    by_path = {_path(file): file for file in files}
    for path, file in by_path.items():
        if path.endswith("matrix.mtx"):  # 10x Genomics
            start = path.removesuffix("matrix.mtx")
            rows = by_path.get(start + "features.tsv") or by_path.get(start + "genes.tsv")
            if rows and (columns := by_path.get(start + "barcodes.tsv")):
                namings[file] = partial(_by_position, rows, columns)
                del namings[rows], namings[columns]
    for file in [file for file in namings if len(namings) > 1 and _is_node_list(file)]:
        labels = _labels(file)
        del namings[file]
        for other in [other for other in namings if _folder(other) == _folder(file)]:
            if other.stem == "gprops":  # Netzschleuder's description of the whole
                other.remark("skipped: it holds no edges.")
                del namings[other]
            elif namings[other] is None or _prefix(file) == _prefix(other):
                namings[other] = partial(_by_id, labels, file)
    return namings


def _path(file: File) -> str:
    return _folder(file) + file.plain_name


def _folder(file: File) -> str:
    return file.name[: max(file.name.rfind("/"), file.name.rfind("\\")) + 1]


def _prefix(file: File) -> str:
    return re.sub(r"(nodes?|vertices|edges?|links?).*", "", file.stem.lower())


def _is_node_list(file: File) -> bool:
    if file.suffix not in _TEXT:
        return False
    start = file.start(40).decode("utf-8", "ignore")
    is_labelled = re.match(r"\W*(id|index)\W+(label|name)\b", start, re.IGNORECASE)
    if not is_labelled and not _NODE_LIST.fullmatch(file.stem):
        return False
    head, options = Table(file).head, replace(file.options, row=None, column=None)
    return not head or not is_header(head[0].cells, options)


def _labels(file: File) -> dict[str, str]:
    """Read a node list's names by id. Without a column of labels, each id is its own name."""
    table = Table(file)
    comment = "".join(first_lines(file)[:1])  # where Netzschleuder has the header
    is_commented = comment.startswith("# ") and table.delimiter in comment[2:]
    first_row = table.head[0].cells if table.head else []
    first = comment.split(table.delimiter) if is_commented else first_row
    names = list(map(simplified, first))[: table.width]
    key = next((names.index(name) for name in _KEYS if name in names), None)
    label = next((names.index(name) for name in _LABELS if name in names), None)
    if not is_commented and (key, label) != (None, None):
        table.take_header()
    key = key or 0
    rows = {cells[key]: cells for _, cells in table.rows() if cells[key]}
    labels = [None if label is None else cells[label] for cells in rows.values()]
    file.remark("a list of nodes, which gave their names.")
    named = distinct_names(file.name, pa.array(list(rows), pa.string()), labels, None, file.context)
    return dict(zip(rows, named.to_pylist(), strict=True))


def _by_id(labels: dict[str, str], file: File, piece: Piece) -> Piece:
    """Replace ids by names. Nodes without edges are added if both sides are the same nodes."""
    ids, names = pa.array(list(labels), pa.string()), column_of(list(labels.values()), pa.string())

    def named(column: pa.ChunkedArray | None) -> pa.ChunkedArray | None:
        if column is None:
            return None
        column = column.cast(pa.string())
        return pc.coalesce(names.take(pc.index_in(column, ids)), column)

    directed = piece.directed if file.options.directed is None else file.options.directed
    is_shared = file.options.undirected or directed
    return replace(
        piece,
        rows=named(piece.rows),
        columns=named(piece.columns),
        row_ids=names if is_shared else named(piece.row_ids),
        column_ids=named(piece.column_ids),
    )


def _by_position(features: File, barcodes: File, piece: Piece) -> Piece:
    def names(file: File, declared: pa.ChunkedArray | None) -> pa.ChunkedArray:
        rows = [line.text.split("\t") for line in lines(file)]
        ids = [cells[0] for cells in rows]
        if declared is None or len(set(ids)) != len(declared) or len(ids) != len(declared):
            raise ReadError(
                f"{file.name} has {len(set(ids)):,} distinct names, which do not fit the matrix "
                "beside it. To read that without names, name it alone."
            )
        file.remark("gave the names of a 10x matrix.")
        return column_of(ids, pa.string())

    rows, columns = names(features, piece.row_ids), names(barcodes, piece.column_ids)
    return replace(
        piece,
        rows=rows.take(pc.subtract(piece.rows, 1)),
        columns=columns.take(pc.subtract(piece.columns, 1)),
        row_ids=rows,
        column_ids=columns,
    )
