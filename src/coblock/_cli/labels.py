"""Tables of labels: writing them as CSV that is safe in a spreadsheet, and reading them back."""

import csv
import re
from collections.abc import Iterable
from typing import IO

import pyarrow as pa
import pyarrow.parquet

from coblock._base.messages import counted, listed
from coblock._read.files.file import File, parsing
from coblock._read.tables.table import Table

# Names that already start with apostrophes get one more, so that the change can be undone.
_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?\Z)'*(\s*[-=+@＝＋－＠]|[\t\r])")


def inert(name: str) -> str:
    """
    >>> inert("=1+1"), inert("-5"), original(inert("'=x"))
    ("'=1+1", '-5', "'=x")
    """
    return "'" + name if _FORMULA.match(name) else name


def original(name: str) -> str:
    return name[1:] if name.startswith("'") and _FORMULA.match(name[1:]) else name


def write_csv(table: pa.Table, stream: IO[str]) -> tuple[str, ...]:
    """Write a table with a column "node", and return a note if any name had to be made inert."""
    writer = csv.writer(stream, lineterminator="\n")
    n_changed = 0
    writer.writerow(table.column_names)
    for batch in table.to_batches(2**16):
        columns = batch.to_pydict()
        names = list(map(str, columns["node"]))
        columns["node"] = list(map(inert, names))
        n_changed += sum(map(str.__ne__, names, columns["node"]))
        for name in {"degree", "probability"} & columns.keys():
            columns[name] = ["" if x is None else f"{x:.10g}" for x in columns[name]]
        writer.writerows(zip(*columns.values(), strict=True))
    if not n_changed:
        return ()
    return (
        f"In the CSV, {counted(n_changed, 'name')} that a spreadsheet would run as a formula got a "
        "leading apostrophe. labels.parquet, written with -o, keeps names exactly.",
    )


def read_labels(file: File, default_side: str) -> dict[str, dict[str, str]]:
    """Each side's labels by node. Nodes without a label are left out."""
    header, rows, is_exact = _rows(file)
    header = [name.casefold() for name in header]
    label = next((header.index(n) for n in ("community", "label", "cluster") if n in header), None)
    if "node" not in header or label is None:
        raise ValueError(
            f"{file.name} has the columns {listed(header)}, but needs 'node' and 'community' (or "
            "'label')."
        )
    node = header.index("node")
    sides = dict[str, dict[str, str]]()
    for cells in rows:
        side = cells[header.index("side")] if "side" in header else default_side
        name = cells[node] if is_exact or "side" not in header else original(cells[node]).strip()
        if side not in ("row", "column"):
            raise ValueError(f"{file.name} has the side {side!r}, which must be 'row' or 'column'.")
        if (
            cells[label]
            and sides.setdefault(side, {}).setdefault(name, cells[label]) != cells[label]
        ):
            raise ValueError(f"{file.name} gives the {side} {name!r} two labels. Keep one.")
    return sides


def _rows(file: File) -> tuple[list[str], Iterable[list[str]], bool]:
    """The header, the rows as text, and whether names were written without being made inert."""
    if file.start(4) == b"PAR1":
        with file.seekable() as stream, parsing(file, "Parquet"):
            table = pyarrow.parquet.read_table(stream)
        values = zip(*table.to_pydict().values(), strict=True)
        return (
            table.column_names,
            (["" if x is None else str(x) for x in row] for row in values),
            True,
        )
    text = Table(file)
    header = text.take_header() if text.head else []
    return header, (row.cells for row in text.rows()), False
