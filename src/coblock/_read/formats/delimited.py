"""Edge tables and incidence matrices in delimited text."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from coblock._base.types import HostArray, Pair
from coblock._read.files.decoding import bad_line
from coblock._read.files.file import File
from coblock._read.pieces import Piece, column_of
from coblock._read.tables import roles as column_roles
from coblock._read.tables.notation import is_number
from coblock._read.tables.table import Table

_TOTAL = re.compile(r"(grand |row |column )?(totals?|sum)", re.IGNORECASE)


def read_delimited(
    file: File, layer: str, *, one_layer: bool = False, delimiter: str | None = None
) -> Iterator[Piece]:
    """Read whichever of the two `file` holds; `layer` names its edges if no column does.

    With `one_layer`, the file is known to be one layer of several.
    """
    table = Table(file, delimiter)
    options = file.reading.options
    if not table.head or table.width < 2:
        list(table.rows())  # a line that cannot be split is the likelier cause
        if one_layer and not table.head:
            file.reading.remark(file.name, "empty, so a layer without edges.")
            yield Piece(column_of([], pa.string()), column_of([], pa.string()), layer)
            return
        raise ValueError(
            f"{file.name} holds no table: it needs lines of at least two fields, set apart by "
            "commas, semicolons, tabs or spaces."
        )
    if options.format == "matrix" or (options.format is None and _is_matrix(table)):
        yield _read_matrix(table, layer)
        return
    has_header = options.header
    if has_header is None:
        is_named = not all(str(name).isdecimal() for name in options.named_columns.values())
        has_header = table.has_known_header or is_named or not _starts_with_data(table)
    first = table.head[0].cells
    if has_header or options.named_columns:
        roles = column_roles.roles_by_name(file.name, first, file.reading, header=has_header)
    else:
        rows = [row.cells for row in table.head if len(row.cells) == table.width]
        roles = column_roles.roles_by_position(file.name, rows, one_layer=one_layer)
    if has_header:
        table.width = len(table.take_header())
    column_roles.report(file.name, roles, first if has_header else None, table.width, file.reading)
    yield from read_edges(table, roles, layer)


def read_edges(table: Table, roles: column_roles.Roles, layer: str) -> Iterator[Piece]:
    positions = [roles[role] for role in ("row", "column", "layer") if role in roles]
    weight = roles.get("weight")
    for (rows, columns, *layers), weights in table.columns(positions, weight):
        yield Piece(rows, columns, layers[0] if layers else layer, weights)


def _starts_with_data(table: Table) -> bool:
    """Whether the first row is like the others, rather than a header of unknown names."""
    first, *others = (row.cells for row in table.head)
    if not others:
        return any(map(is_number, first))
    below = [{_pattern(cells[i]) for cells in others if cells[i:]} for i in range(len(first))]
    if any(
        seen <= {"0", ""} and not is_number(cell) for cell, seen in zip(first, below, strict=True)
    ):
        return False  # a word above numbers
    return any(_pattern(cell) in seen for cell in first if cell for seen in below)


def _pattern(cell: str) -> str:
    return "0" if is_number(cell) else re.sub(r"\d+", "0", cell)


def _is_matrix(table: Table) -> bool:
    first, *others = (row.cells for row in table.head)
    if table.has_known_header or table.reading.options.named_columns or not others:
        return False
    if table.reading.options.header is False:
        return False
    values = [cell for cells in others[:50] for cell in cells[1:]]
    if sum(not cell or is_number(cell) for cell in values) < 0.6 * len(values):
        return False
    if not first[0] or len(first) == table.width - 1:
        return True
    names = [cells[0] for cells in others]
    has_gaps = any(not cell.strip("0.,") for cell in values)
    is_labelled = not is_number(first[0]) and len(set(names)) == len(names)
    has_names_on_top = len(set(first)) == len(first) and (
        table.width > 4 or not any(map(is_number, first))
    )
    return is_labelled and has_names_on_top and (has_gaps or table.width > 4)


def _read_matrix(table: Table, layer: str) -> Piece:
    file = table.file
    is_labelled = table.reading.options.header is not False
    column_names = [str(index + 1) for index in range(table.width)]
    if is_labelled:
        line = table.head[0].line
        header = table.take_header()
        column_names = header if len(header) == table.width - 1 and header[0] else header[1:]
        while column_names and not column_names[-1]:
            column_names = column_names[:-1]
        if not all(column_names) or not column_names:
            raise bad_line(file, line, "a column of the matrix has no name. Name or remove it.")
        table.width = len(column_names) + 1
    notation = table.notation(
        [cell for row in table.head[:200] for cell in row.cells[is_labelled:]]
    )
    row_names = []
    rows = []
    columns = []
    weights = []
    for index, (line, cells) in enumerate(table.rows()):
        row_names.append(cells[0] if is_labelled else str(index + 1))
        if not row_names[-1]:
            raise bad_line(file, line, "this row of the matrix has no name. Name or remove it.")
        file.reading.count("Took {} of a matrix for 0.", "blank cell", cells.count(""))
        for column, cell in enumerate(cells[is_labelled:]):
            if cell and cell != "0":
                try:
                    weights.append(notation.weight(cell))
                except ValueError as error:
                    raise bad_line(file, line, f"under {column_names[column]!r}, {error}") from None
                rows.append(index)
                columns.append(column)
    positions = Pair(np.array(rows, np.int64), np.array(columns, np.int64))
    file.reading.remark(
        file.name, "a matrix, with a line for each row and a field for each column."
    )
    return _matrix_piece(
        file, layer, Pair(row_names, column_names), positions, np.array(weights, float)
    )


def _matrix_piece(
    file: File, layer: str, names: Pair[list[str]], positions: Pair[HostArray], weights: HostArray
) -> Piece:
    kept = weights != 0
    for side, own in names.items():
        if own and _TOTAL.fullmatch(own[-1]):
            is_last = positions.on(side) == len(own) - 1
            balance = np.bincount(positions.on(side.other), np.where(is_last, -weights, weights))
            if np.allclose(balance, 0, atol=1e-6 * weights.max(initial=0)):
                file.reading.remark(file.name, f"skipped the {side.singular} of totals.")
                own.pop()
                kept &= ~is_last
        file.reading.count(
            "Merged {} of a name within a matrix.", "repeat", len(own) - len(set(own))
        )
    ids = names.map(lambda own: column_of(own, pa.string()))
    rows = ids.rows.take(positions.rows[kept])
    columns = ids.columns.take(positions.columns[kept])
    return Piece(rows, columns, layer, weights[kept], *ids)
