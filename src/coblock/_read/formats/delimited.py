"""Delimited text, which holds an edge table, a matrix or an adjacency list."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import pyarrow as pa

from coblock._read.advice import UnclearError, as_flags
from coblock._read.files.file import File, ReadError
from coblock._read.formats.adjacency import Lists, adjacency_offers, is_adjacency, read_adjacency
from coblock._read.formats.matrix import read_matrix
from coblock._read.pieces import Piece, column_of
from coblock._read.tables.edges import edge_pieces, id_positions
from coblock._read.tables.edges_or_matrix import decide, offer_of_edges
from coblock._read.tables.fields import Field
from coblock._read.tables.grids import Grid
from coblock._read.tables.notation import is_number
from coblock._read.tables.roles_by_name import Roles, report
from coblock._read.tables.table import Table


def read_delimited(
    file: File, layer: str, *, one_layer: bool = False, delimiter: str | None = None
) -> Iterator[Piece]:
    """Read an edge table, a matrix or an adjacency list. `layer` names edges if no column does.

    With `one_layer`, the file is known to be one layer of several.
    """
    if is_adjacency(file, delimiter):
        yield from read_adjacency(file, layer, delimiter)
        return
    table = Table(file, delimiter)
    if not table.head or table.width < 2:
        list(table.rows())  # a line that cannot be split is the likelier cause
        if one_layer and not table.head:
            file.remark("empty, so a layer without edges.")
            yield Piece(column_of([], pa.string()), column_of([], pa.string()), layer)
            return
        raise UnclearError(
            f"{file.name} holds no table: it needs lines of at least two fields, set apart by "
            "commas, semicolons, tabs or spaces, or by what --delimiter names.",
            adjacency_offers(file, delimiter),
        )
    try:
        yield from _as_decided(table, layer, one_layer, delimiter)
    except ReadError:
        _check_other_forms(table, Lists.of(file, delimiter))
        raise


def _as_decided(
    table: Table, layer: str, one_layer: bool, delimiter: str | None
) -> Iterator[Piece]:
    layout = decide(table, adjacency_offers(table.file, delimiter), one_layer=one_layer)
    if isinstance(layout, Grid):
        yield read_matrix(table, layout, layer)
        return
    roles, names = layout
    if names is not None:
        table.take_header()
        table.width = len(names)
    report(table.file.name, roles, names, table.width, table.context)
    if names is None:
        _point_out_times(table, roles)
    yield from read_edges(table, roles, names, layer)


def _check_other_forms(table: Table, lists: Lists) -> None:
    """Name the form of a file that is no table because its lines are lists."""
    name, rows = table.file.name, lists.rows
    widths, relations = set(map(len, rows)), {cell for cells in rows for cell in cells[1:2]}
    nodes = {cell for cells in rows for cell in (cells[0], *cells[2:])}
    if table.has_known_header or len(widths) < 2:
        return
    is_related = 4 * len(relations) < len(rows) and not relations & nodes and 2 not in widths
    is_sif = is_related and table.width == 3 and not any(map(is_number, nodes))
    if is_sif or table.file.suffix == ".sif":
        raise ReadError(
            f"{name} is SIF with several targets on a line, or none. Give each target a line of "
            "its own, with the source and the relation before it."
        ) from None
    are_sets = all(len(set(cells)) == len(cells) for cells in rows)
    if len(widths) > 2 and are_sets and len({cells[0] for cells in rows}) < len(rows):
        raise ReadError(
            f"{name}: each line may be a basket of items, without an id. To make each a row, pass "
            f"coblock.read the frame pandas.Series(lines).str.split({lists.delimiter!r}).explode()"
            ".rename_axis('row').reset_index(name='column')."
        ) from None


def as_csv(file: File, title: str, columns: Iterable[Sequence[Any]]) -> File:
    """Write a table within a file, such as a sheet, as a CSV file in memory."""
    csv.writer(text := io.StringIO()).writerows(zip(*map(_as_written, columns), strict=True))
    return File(f"{file.name} [{title}]", text.getvalue().encode("utf-8-sig"), file.context)


def _as_written(column: Sequence[Any]) -> Sequence[Any]:
    """Format whole floats without a decimal point, and dates without a time of midnight."""
    kinds = set(map(type, column))
    if float in kinds:
        column = [int(x) if type(x) is float and x.is_integer() else x for x in column]
    if datetime in kinds:
        column = [str(x).removesuffix(" 00:00:00") if type(x) is datetime else x for x in column]
    return column


def read_edges(
    table: Table, roles: Roles, names: Sequence[str] | None, layer: str
) -> Iterator[Piece]:
    batches = table.columns(id_positions(roles), roles.weight, may_code=True)
    return edge_pieces(table.file.name, batches, roles, names, layer, table.context)


def _point_out_times(table: Table, roles: Roles) -> None:
    rows, options = [row.cells for row in table.head[:50]], table.context.options
    for index, field in enumerate(Field.all_of(rows, table.width)):
        if index not in roles.used and field.is_time:
            # All roles are named: beside a layer that is given, no other would be guessed.
            by_time = roles._replace(layer=(*roles.layer, index))
            offer = offer_of_edges(by_time, None, rows, replace(options, layer=None))
            how = f"{as_flags(offer.options)} --every month makes layers of it"
            table.file.remark(f"field {index + 1} looks like a time; {how}.")
