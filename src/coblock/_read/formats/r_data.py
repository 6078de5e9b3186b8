"""R's .rds and .rda files: matrices, arrays, data frames, and lists of those. Nothing is run."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from coblock._read.arrays import chosen_variables, compressed_matrix, layer_axis, named_piece
from coblock._read.files.file import File, parsing, required
from coblock._read.formats.delimited import as_csv, read_delimited
from coblock._read.options import flag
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
        """Of a plain list, by name or else by position."""
        if self.get("class") or not all(isinstance(own, _Object) for own in self.value):
            return {}
        names = self.get("names", [])
        is_named = all(names) and len(set(names)) == len(self.value)
        names = names if is_named else map(str, range(1, len(self.value) + 1))
        return dict(zip(names, self.value, strict=True))

    @property
    def shape(self) -> tuple[int, ...]:
        """Empty unless it may be a network."""
        if self.is_frame and self.value:
            return len(self.value[0].value), len(self.value)
        if len(shape := tuple(self.get("dim", self.get("Dim", ())))) in (2, 3):
            return shape
        items = self.items.values() if isinstance(self.value, list) else ()
        return (len(items),) * bool(items and all(len(own.shape) == 2 for own in items))


def read_r(file: File, layer: str) -> Iterator[Piece]:
    rdata = required("rdata", file, _KIND)
    content = b"".join(file.chunks(2**24))
    with parsing(file, _KIND), warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(content)
        whole = _converted(parsed.object, rdata, parsed.extra.encoding or "utf-8")
        # Those of a workspace, or the parts of a list that is more than its layers.
        variables = whole.attributes if content.startswith(b"RD") else {layer: whole}
        for name, own in list(variables.items()):
            if isinstance(own.value, list) and not own.shape:
                prefix = f"{name}$" * content.startswith(b"RD")
                variables = variables | {prefix + key: part for key, part in own.items.items()}
        likely = {name: own.shape for name, own in variables.items() if own.shape}
    if not likely:
        raise ValueError(
            f"{file.name} holds no matrix, array or data frame. In R, save one: a graph's edges "
            "are igraph::as_data_frame(graph)."
        )
    for name in (chosen := chosen_variables(file, list(likely), likely)):
        with parsing(file, _KIND):
            own, prefix = variables[name], f"{name} / " * bool(chosen[1:])
            if len(own.shape) == 2:
                yield from _pieces(file, own, name if prefix else layer, one_layer=bool(prefix))
                continue
            for title, part in own.items.items() if len(own.shape) == 1 else _slices(file, own):
                for piece in _pieces(file, part, prefix + title, one_layer=True):
                    yield piece if piece.has_own_layers else as_own_layer(piece)


def _converted(found: Any, rdata: Any, encoding: str) -> _Object:
    """rdata's own conversion would drop the items of a list whose names repeat."""

    def pairs(node: Any) -> dict[str, _Object]:
        named = {}
        while node is not None and node.info.type.name == "LIST":
            if symbol := node.tag and (node.tag.referenced_object or node.tag):
                named[text(symbol.value)] = _converted(node.value[0], rdata, encoding)
            node = node.value[1]
        return named

    def text(node: Any) -> str:
        own = rdata.conversion.convert_char(node, default_encoding=encoding) or ""
        return own.decode("cp1252", "replace") if isinstance(own, bytes) else own

    match found.info.type.name:
        case "LIST":
            return _Object(None, pairs(found))
        case "STR":
            value: Any = list(map(text, found.value))
        case "VEC":
            value = [_converted(item, rdata, encoding) for item in found.value]
        case kind:
            value = found.value if kind in ("LGL", "INT", "REAL") else None
    return _Object(value, pairs(found.attributes))


def _names(own: _Object) -> list[Any]:
    names = own.get("dimnames", own.get("Dimnames"))
    return [None] * len(own.shape) if names is None else [axis.value for axis in names]


def _slices(file: File, stack: _Object) -> Iterator[tuple[str, _Object]]:
    """R keeps layers last."""
    axis = layer_axis(file, stack.shape, 2)
    array, names = np.reshape(stack.value, stack.shape, order="F"), _names(stack)
    titles = names.pop(axis) or range(1, stack.shape[axis] + 1)
    for title, matrix in zip(titles, np.moveaxis(array, axis, 0), strict=True):
        about = {"dim": matrix.shape, "dimnames": [_Object(own, {}) for own in names]}
        attributes = {key: _Object(own, {}) for key, own in about.items()}
        yield str(title), _Object(matrix.ravel("F"), attributes)


def _pieces(file: File, own: _Object, layer: str, *, one_layer: bool) -> Iterator[Piece]:
    if isinstance(own.value, list):
        table = as_csv(file, layer, _columns(own))
        yield from read_delimited(table, layer, one_layer=one_layer, delimiter=",")
    elif own.value is None:
        yield _sparse_piece(file, own, layer)
    else:
        matrix = np.ma.filled(own.value.astype(float), np.nan).reshape(own.shape, order="F")
        if n_gaps := int(np.isnan(matrix).sum()):
            if not file.reading.options.drop_missing:
                raise ValueError(
                    f"{file.name}: {layer!r} has NA. Count it as no edge with "
                    f"{flag('drop_missing', '')}."
                )
            file.reading.count("Took {} for no edge.", "missing weight", n_gaps)
        yield named_piece(file, np.where(np.isnan(matrix), 0, matrix), layer, _names(own))


def _sparse_piece(file: File, own: _Object, layer: str) -> Piece:
    [kind] = own.get("class")
    if not re.fullmatch("[dln][gs]CMatrix", kind):
        raise ValueError(
            f"{file.name}: {layer!r} is a {kind}, which is not read. In R, convert it with "
            'as(as(x, "generalMatrix"), "CsparseMatrix").'
        )
    parts = own.get("x", np.ones(len(own.get("i")), bool)), own.get("i"), own.get("p")
    matrix, names = compressed_matrix(file, parts, own.shape, by_rows=False), _names(own)
    if kind[1] == "g":
        return named_piece(file, matrix, layer, names)
    piece = named_piece(file, matrix, layer, [names[0] or names[1]] * 2)  # half is stored
    return piece.mirrored()


def _columns(table: _Object) -> list[list[Any]]:
    """Of a data frame, or of a matrix of names, each below any header."""
    if table.is_frame:
        names, columns = table.get("names"), list(map(_cells, table.value))
        if isinstance(labels := table.get("row.names"), list):
            names, columns = ["", *names], [labels, *columns]
    else:
        names, columns = _names(table)[1], np.reshape(table.value, table.shape[::-1]).tolist()
    return [[name, *own] for name, own in zip(names, columns, strict=True)] if names else columns


def _cells(column: _Object) -> list[Any]:
    if isinstance(column.value, list):
        return [cell if isinstance(cell, str) else "" for cell in column.value]
    cells = [None if cell != cell else cell for cell in column.value.tolist()]
    if levels := column.get("levels"):
        return [cell and levels[cell - 1] for cell in cells]
    if "Date" in column.get("class", []):
        return [None if cell is None else np.datetime64(int(cell), "D") for cell in cells]
    return cells
