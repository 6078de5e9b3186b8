"""Files with a line for each node: its label, or its attributes."""

import re
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import NamedTuple
from unicodedata import normalize

import pyarrow as pa
import pyarrow.compute as pc

from coblock._base.checks import warn
from coblock._base.messages import listed, original
from coblock._base.types import Side
from coblock._network.names import positions_among
from coblock._network.network import Network, node_names
from coblock._read.context import ReadContext
from coblock._read.files.file import File, parsing
from coblock._read.formats.workbooks import XLS_SIGNATURE, sheets_of
from coblock._read.nodes.columns import OPEN_ENDED
from coblock._read.nodes.matching import titles_for
from coblock._read.paths import find_files
from coblock._read.tables.notation import Notation, is_missing, is_number
from coblock._read.tables.table import Table

_NEARLY_ALL = 0.75  # of the distinct cells


class Cells(NamedTuple):
    name: str
    header: list[str]
    columns: list[pa.Array]
    notation: Notation | None  # None unless all cells are text, as in a CSV file

    def find(self, *titles: str) -> int | None:
        """The column with the first of these titles that occurs, ignoring case."""
        header = [title.casefold() for title in self.header]
        return next((header.index(t) for t in map(str.casefold, titles) if t in header), None)

    def text(self, index: int) -> list[str]:
        return ["" if cell is None else str(cell) for cell in self.columns[index].to_pylist()]


def read_labels(path: str, default_side: str, context: ReadContext) -> dict[str, dict[str, str]]:
    """Read each side's labels by node. Nodes without a label are left out."""
    cells = _read(path, context)
    node, label = cells.find("node"), cells.find("community", "label", "cluster")
    if node is None or label is None:
        raise ValueError(
            f"{cells.name} has the columns {listed(cells.header)}, but needs 'node' and "
            "'community' (or 'label')."
        )
    names = cells.text(node)
    sides = [default_side] * len(names)
    if (index := cells.find("side")) is not None:  # as `fit` writes them
        sides = cells.text(index)
        names = [original(name).strip() for name in names] if cells.notation else names
    found = dict[str, dict[str, str]]()
    for side, name, given in zip(sides, names, cells.text(label), strict=True):
        if side not in ("row", "column"):
            raise ValueError(
                f"{cells.name} has the side {side!r}, which must be 'row' or 'column'."
            )
        if given and found.setdefault(side, {}).setdefault(name, given) != given:
            raise ValueError(f"{cells.name} gives the {side} {name!r} two labels. Keep one.")
    return found


def read_attributes(path: str, network: Network, side: Side, context: ReadContext) -> pa.Table:
    """Read a table of nodes. Their names are in a column called like the side, or the first."""
    cells, nodes = _read(path, context), node_names(network).on(side)
    titled = cells.find("node", *titles_for(network, side))
    node = titled or 0
    if len(cells.header) < 2 or not len(cells.columns[0]):
        raise ValueError(
            f"{cells.name} has no attributes. It needs a header, a column of names, and a column "
            "for each attribute."
        )
    if titled is None and positions_among(cells.header[:1], nodes)[0] >= 0:
        raise ValueError(
            f"{cells.name} begins with the node {cells.header[0]!r}. Put a header above it, with "
            "'node' for the column of names."
        )
    if "" in (names := cells.text(node)):
        raise ValueError(
            f"{cells.name} has a line without a name in its column {cells.header[node]!r}. Fill it "
            "in, or remove that line."
        )
    others = [index for index in range(len(cells.header)) if index != node]
    columns = [pa.array(names), *(_typed(cells, index) for index in others)]
    return pa.table(columns, ["node", *(cells.header[index] for index in others)])


def _typed(cells: Cells, index: int) -> pa.Array:
    """Convert to numbers if nearly all cells are, to times if all are, or else to categories."""
    column, where = cells.columns[index], f"{cells.name}, column {cells.header[index]!r}"
    if cells.notation is None:
        return column
    values = [cell for cell in column.unique().to_pylist() if not is_missing(cell)]
    plain = {cell: normalize("NFKC", cell).replace("−", "-") for cell in values}
    numbers = {cell: text for cell, text in plain.items() if is_number(text)}
    are_codes = any(re.match("0[0-9]", text) for text in numbers.values())
    bounds = [cell for cell, text in plain.items() if OPEN_ENDED.fullmatch(text)]
    if len(numbers) + len(bounds) >= _NEARLY_ALL * len(values) and not are_codes:
        if others := [cell for cell in values if cell not in numbers and cell not in bounds]:
            warn(f"{where} holds numbers, so {listed(others, 3)} became a gap.")
        if bounds:  # such as "5+", which `columns_of` reads
            kept = [*numbers, *bounds]
            return _looked_up(column, kept, pa.array([plain[cell] for cell in kept]))
        try:
            values = pa.array(map(cells.notation.weight, numbers.values()), pa.float64())
            return _looked_up(column, [*numbers], values)
        except ValueError as error:
            raise ValueError(f"{where}: {str(error).removeprefix('the weight ')}") from None
    with suppress(pa.ArrowInvalid):
        return _looked_up(column, values, pa.array(values).cast(pa.timestamp("s")))
    return pc.if_else(pc.equal(column, ""), None, column)


def _looked_up(column: pa.Array, cells: list[str], meanings: pa.Array) -> pa.Array:
    return meanings.take(pc.index_in(column, pa.array(cells, pa.string())))


def _read(path: str, context: ReadContext) -> Cells:
    with ExitStack() as stack:
        files = find_files(path, context, stack)
        if len(files) > 1:  # the folder that `fit -o` wrote
            files = [file for file in files if file.plain_name == "labels.csv"]
        if len(files) != 1:
            raise ValueError(f"{path} holds several files. Name the one with a line for each node.")
        [file] = files
        if file.start(4) == b"PAR1":
            return _of_parquet(file)
        if file.start(4) != b"PK\3\4" and not XLS_SIGNATURE.match(file.start()):
            return _of_text(Table(file))
        sheet, *others = sheets_of(file).values()
        if others:
            raise ValueError(f"{path} has several sheets. Save the one with the nodes on its own.")
        return _of_text(Table(sheet, ","))


def _of_parquet(file: File) -> Cells:
    import pyarrow.parquet  # slow to import

    with file.seekable() as stream, parsing(file, "Parquet"):
        table = pyarrow.parquet.ParquetFile(stream).read()
    # pandas writes its index last.
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(table.num_columns), key=lambda i: table.column_names[i] not in stored)
    table = table.select(order)
    return Cells(file.name, table.column_names, [c.combine_chunks() for c in table.columns], None)


def _of_text(table: Table) -> Cells:
    header = table.squared()[0] if table.head else []
    if header:
        table.take_header()
    rows = [row.cells for row in table.rows()]
    columns = [pa.array([row[i] for row in rows], pa.string()) for i in range(len(header))]
    samples = [cell for row in table.head for cell in row.cells[1:]]
    return Cells(table.file.name, header, columns, replace(table.notation(samples), is_signed=True))
