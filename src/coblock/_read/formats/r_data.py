"""R's .rds and .rda files: matrices, arrays, data frames, and lists of those. Nothing is run."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from coblock._read import arrays
from coblock._read.files.file import File, ReadError, parsing, required
from coblock._read.formats.delimited import as_csv, read_delimited
from coblock._read.options import AS_NO_EDGE, Options
from coblock._read.pieces import Piece, as_own_layer

SIGNATURE = re.compile(rb"RD[AX][23]\n|X\n\0\0\0[\2\3]|A\n[23]\n[0-9]{6}\n")
_KIND = "R's data"


class _Object(NamedTuple):
    value: Any  # an array, a list of texts or of objects, or None
    attributes: dict[str, _Object]

    def get(self, name: str, default: Any = None) -> Any:
        found = self.attributes.get(name)
        return default if found is None or found.value is None else found.value

    @property
    def is_frame(self) -> bool:
        return "data.frame" in self.get("class", [])

    @property
    def items(self) -> dict[str, _Object]:
        """The items of a plain list, by name or else by position."""
        if self.get("class") or not all(isinstance(item, _Object) for item in self.value):
            return {}
        names = self.get("names", [])
        is_named = all(names) and len(set(names)) == len(self.value)
        names = names if is_named else map(str, range(1, len(self.value) + 1))
        return dict(zip(names, self.value, strict=True))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an object that may be a network, and otherwise ()."""
        if self.is_frame and self.value:
            return len(self.value[0].value), len(self.value)
        if len(shape := tuple(self.get("dim", self.get("Dim", ())))) in (2, 3):
            return shape
        items = self.items.values() if isinstance(self.value, list) else ()
        return (len(items),) * bool(items and all(len(item.shape) == 2 for item in items))


def read_r(file: File, layer: str) -> Iterator[Piece]:
    rdata = required("rdata", file, _KIND)
    content = file.whole()

    def sequence(expand: Any, state: Any) -> Any:  # R stores 1:n as its ends
        file.context.check_declared(file.name, int(state.value[0]))
        return expand(state)

    makers = rdata.parser.DEFAULT_ALTREP_MAP
    makers = makers | {key: partial(sequence, makers[key]) for key in makers if b"compact" in key}
    with parsing(file, _KIND), warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=makers)
        whole = _converted(parsed.object, rdata, parsed.extra.encoding or "utf-8")
        # Those of a workspace, or the parts of a list that is more than its layers.
        variables = whole.attributes if content.startswith(b"RD") else {layer: whole}
        for name, variable in list(variables.items()):
            if isinstance(variable.value, list) and not variable.shape:
                prefix = f"{name}$" * content.startswith(b"RD")
                variables = variables | {prefix + key: part for key, part in variable.items.items()}
        likely = {name: variable.shape for name, variable in variables.items() if variable.shape}
    if not likely:
        raise ReadError(
            f"{file.name} holds no matrix, array or data frame. In R, save one: a graph's edges "
            "are igraph::as_data_frame(graph)."
        )
    for name in (chosen := arrays.chosen_variables(file, list(likely), likely)):
        with parsing(file, _KIND):
            variable, prefix = variables[name], f"{name} / " * bool(chosen[1:])
            if len(variable.shape) > 1:
                pieces = _pieces(file, variable, name if prefix else layer, one_layer=bool(prefix))
                has_layers = prefix and variable.shape[2:]
                yield from arrays.as_variable(pieces, name) if has_layers else pieces
                continue
            for title, part in variable.items.items():
                for piece in _pieces(file, part, prefix + title, one_layer=True):
                    yield piece if piece.has_own_layers else as_own_layer(piece)


def _converted(found: Any, rdata: Any, encoding: str) -> _Object:
    """Convert a parsed object. rdata would drop the items of a list whose names repeat."""

    def pairs(node: Any) -> dict[str, _Object]:
        named = {}
        while node is not None and node.info.type.name == "LIST":
            if symbol := node.tag and (node.tag.referenced_object or node.tag):
                named[text(symbol.value)] = _converted(node.value[0], rdata, encoding)
            node = node.value[1]
        return named

    def text(node: Any) -> str:
        string = rdata.conversion.convert_char(node, default_encoding=encoding) or ""
        return string.decode("cp1252", "replace") if isinstance(string, bytes) else string

    match found.info.type.name:
        case "LIST":
            return _Object(None, pairs(found))
        case "STR":
            value: Any = list(map(text, found.value))
        case "VEC":
            value = [_converted(item, rdata, encoding) for item in found.value]
        case kind:
            value = found.value if kind in ("LGL", "INT", "REAL") else None
    attributes = pairs(found.attributes)
    if "integer64" in _Object(value, attributes).get("class", []):  # their bits are in doubles
        value = np.ma.masked_equal(np.array(value, "f8").view("i8"), -(2**63))
    return _Object(value, attributes)


def _names(matrix: _Object) -> list[Any]:
    names = matrix.get("dimnames", matrix.get("Dimnames"))
    return [None] * len(matrix.shape) if names is None else [axis.value for axis in names]


def _pieces(file: File, variable: _Object, layer: str, *, one_layer: bool) -> Iterator[Piece]:
    if isinstance(variable.value, list):
        table = as_csv(file, layer, _columns(variable, file.options))
        yield from read_delimited(table, layer, one_layer=one_layer, delimiter=",")
    elif variable.value is None:
        yield _sparse_piece(file, variable, layer)
    else:
        matrix = np.ma.filled(variable.value.astype(float), np.nan)
        if n_gaps := int(np.isnan(matrix).sum()):
            if not file.options.drop_missing:
                raise ReadError(f"{file.name}: {layer!r} has NA. {AS_NO_EDGE}")
            file.context.count("Took {} for no edge.", "missing weight", n_gaps)
        matrix = np.where(np.isnan(matrix), 0, matrix).reshape(variable.shape, order="F")
        yield from arrays.array_pieces(file, matrix, layer, 1, 2, _names(variable))  # layers last


def _sparse_piece(file: File, sparse: _Object, layer: str) -> Piece:
    [kind] = sparse.get("class")
    if not re.fullmatch("[dln][gs]CMatrix", kind):
        raise ReadError(
            f"{file.name}: {layer!r} is a {kind}, which is not read. In R, convert it with "
            'as(as(x, "generalMatrix"), "CsparseMatrix").'
        )
    parts = sparse.get("x", np.ones(len(sparse.get("i")), bool)), sparse.get("i"), sparse.get("p")
    matrix, names = (
        arrays.compressed_matrix(file, parts, sparse.shape, by_rows=False),
        _names(sparse),
    )
    if kind[1] == "g":
        return arrays.named_piece(file, matrix, layer, names)
    piece = arrays.named_piece(file, matrix, layer, [names[0] or names[1]] * 2)  # half is stored
    return piece.mirrored()


def _columns(table: _Object, options: Options) -> list[list[Any]]:
    """The columns of a data frame or of a matrix of names, each starting with any header."""
    if table.is_frame:
        names, columns = table.get("names"), list(map(_cells, table.value))
        labels = table.get("row.names")  # R's own, 1 to n, are stored as NA and −n
        is_bare = not options.named_columns and all(type(x[0]) is not str for x in columns if x)
        are_ids = is_bare and labels is not None and not np.ma.is_masked(labels)
        if isinstance(labels, list) or (are_ids and list(labels) != [*range(1, len(labels) + 1)]):
            names, columns = ["", *names], [labels, *columns]
    else:
        names, columns = _names(table)[1], np.reshape(table.value, table.shape[::-1]).tolist()
    return [[x, *cells] for x, cells in zip(names, columns, strict=True)] if names else columns


def _cells(column: _Object) -> list[Any]:
    if isinstance(column.value, list):
        return [cell if isinstance(cell, str) else "" for cell in column.value]
    cells = [None if cell != cell else cell for cell in column.value.tolist()]
    if levels := column.get("levels"):
        return [cell and levels[cell - 1] for cell in cells]
    if "Date" in column.get("class", []):
        return [None if cell is None else np.datetime64(int(cell), "D") for cell in cells]
    if "POSIXct" in column.get("class", []) and (zone := column.get("tzone", [""])[0]):
        local = partial(datetime.fromtimestamp, tz=ZoneInfo(zone))
        return [None if cell is None else local(cell).replace(tzinfo=None) for cell in cells]
    return cells
