"""A matrix in delimited text or in a sheet, with or without names."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from coblock._base.messages import listed
from coblock._base.types import HostArray, Pair
from coblock._read.context import MERGED_NAMES
from coblock._read.files.file import File, ReadError
from coblock._read.pieces import Piece, column_of
from coblock._read.tables.grids import Grid
from coblock._read.tables.notation import is_missing
from coblock._read.tables.table import Table

_TOTAL = re.compile(r"(grand |row |column )?(totals?|sum)", re.IGNORECASE)
_ABUNDANCE = re.compile(r'"?abundances?"?', re.IGNORECASE)  # as the Web of Life adds them


def read_matrix(table: Table, grid: Grid, layer: str) -> Piece:
    file, context = table.file, table.context
    column_names = _column_names(table, grid)
    samples = [row.cells[i] for row in table.head[:200] for i in grid.values if row.cells[i:]]
    notation = replace(table.notation(samples), no_number="Write a number there, or 0 for no edge.")
    row_names: list[str] = []
    rows, columns, weights = [], [], []
    labels = [""] * grid.n_labels
    for index, (line, cells) in enumerate(table.rows()):
        labels = _continued(labels, cells[: grid.n_labels])
        if labels and not any(cells[: grid.n_labels]):
            raise file.fault(line, "this row of the matrix has no name. Name or remove it.")
        row_names.append(" ".join(filter(None, labels)) or str(index + 1))
        values = [cells[position] for position in grid.values]
        context.count("Took {} of a matrix for 0.", "blank cell", values.count(""))
        for column, cell in enumerate(values):
            if not cell or cell == "0":
                continue
            if context.options.drop_missing and is_missing(cell):
                context.count("Took {} for no edge.", "missing weight")
                continue
            try:
                weights.append(notation.weight(cell))
            except ValueError as error:
                raise file.fault(line, f"under {column_names[column]!r}, {error}") from None
            rows.append(index)
            columns.append(column)
    positions = Pair(np.array(rows, np.int64), np.array(columns, np.int64))
    return _piece(file, layer, Pair(row_names, column_names), positions, np.array(weights, float))


def _column_names(table: Table, grid: Grid) -> list[str]:
    """Take the header lines off the table, note how it is read, and return the columns' names."""
    file, line = table.file, table.head[0].line
    headers = table.squared()[: grid.n_headers]
    if not grid.values:
        raise ReadError(f"{file.name} has no column of numbers, so it is not a matrix.")
    for _ in range(grid.n_headers + grid.n_skipped):
        table.take_header()
    names = [str(index + 1) for index in range(len(grid.values))]
    if headers:
        if not all(any(cells[index] for cells in headers) for index in grid.values):
            raise file.fault(line, "a column of the matrix has no name. Name or remove it.")
        names = list(_joined([[cells[index] for cells in headers] for index in grid.values]))
    text = "a matrix, with a line for each row and a field for each column"
    if (grid.n_headers, grid.n_labels) != (1, 1):
        text += f"; names are from its first {grid.n_headers} lines and {grid.n_labels} fields"
    others = set(range(grid.n_labels, table.width)) - set(grid.values)
    titles = (headers[-1][i] if headers else f"field {i + 1}" for i in sorted(others))
    if unused := list(filter(None, titles)):
        text += f"; not used: {listed(unused, 8)}"
    file.remark(text + ".")
    if table.context.options.weight == "":
        table.context.heed("weight")
        file.remark("its cells are the weights; --binary leaves them out.")
    return names


def _joined(all_labels: Sequence[list[str]]) -> Iterator[str]:
    labels = [""] * len(all_labels[0])
    for further in all_labels:
        labels = _continued(labels, further)
        yield " ".join(filter(None, labels))


def _continued(before: list[str], labels: list[str]) -> list[str]:
    """Fill leading blank labels, as under a merged cell, from the line before."""
    n_blank = next((index for index, label in enumerate(labels) if label), 0)
    return before[:n_blank] + labels[n_blank:]


def _piece(
    file: File, layer: str, names: Pair[list[str]], positions: Pair[HostArray], weights: HostArray
) -> Piece:
    is_kept = weights != 0
    ids = names.map(lambda labels: column_of(labels, pa.string()))
    declared = {}
    for side, labels in names.items():
        outer = {0, len(labels) - 1} if len(labels) > 1 else set()
        skipped = [index for index in outer if _ABUNDANCE.fullmatch(labels[index])]
        if labels and _TOTAL.fullmatch(labels[-1]):
            is_last = positions.on(side) == len(labels) - 1
            balance = np.bincount(positions.on(side.other), np.where(is_last, -weights, weights))
            is_total = np.allclose(balance, 0, atol=1e-6 * abs(weights).max(initial=0))
            skipped += [len(labels) - 1] * is_total
        for index in skipped:
            what = "totals" if _TOTAL.fullmatch(labels[index]) else "abundances"
            file.remark(f"skipped the {side.singular} of {what}.")
            is_kept &= positions.on(side) != index
        kept = [name for index, name in enumerate(labels) if index not in skipped]
        declared[side] = column_of(kept, pa.string())
        file.context.count(MERGED_NAMES, "repeat", len(kept) - len(set(kept)))
    rows = ids.rows.take(positions.rows[is_kept])
    columns = ids.columns.take(positions.columns[is_kept])
    row_ids, column_ids = declared.values()
    return Piece(rows, columns, layer, weights[is_kept], row_ids, column_ids, is_matrix=True)
