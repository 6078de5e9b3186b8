"""Tables of labels: writing them as CSV that is safe in a spreadsheet, and reading them back."""

import re
from collections.abc import Iterable
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc

from coblock._base.messages import counted, listed
from coblock._read.files.file import File, parsing
from coblock._read.tables.table import Table

# Names that already start with apostrophes get one more, so that the change can be undone.
_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?\Z)'*(\s*[-=+@＝＋－＠]|[\t\r])")
_MAY_NEED_CARE = r'^[^0-9A-Za-z]|[,"\r\n]'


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
    n_changed = 0
    stream.write(",".join(table.column_names) + "\n")
    for batch in table.to_batches(2**16):
        columns = {name: _as_text(batch[name]) for name in batch.column_names}
        names = columns["node"]
        is_odd = pc.match_substring_regex(names, _MAY_NEED_CARE)
        odd = names.filter(is_odd).to_pylist()
        n_changed += sum(inert(name) != name for name in odd)
        careful = pa.array([_quoted(inert(name)) for name in odd], pa.string())
        columns["node"] = pc.replace_with_mask(names, is_odd, careful)
        lines = pc.binary_join_element_wise(*columns.values(), ",").to_pylist()
        stream.write("\n".join([*lines, ""]))
    if not n_changed:
        return ()
    return (
        f"In the CSV, {counted(n_changed, 'name')} that a spreadsheet would run as a formula got a "
        "leading apostrophe. labels.parquet, written with -o, keeps names exactly.",
    )


def _as_text(column: pa.Array) -> pa.Array:
    """Python spells each distinct value that is not text or a whole number."""
    if column.type in (pa.string(), pa.large_string()) or pa.types.is_integer(column.type):
        return column.cast(pa.string())
    encoded = column.dictionary_encode()
    spell = "{:.10g}".format if pa.types.is_floating(column.type) else str
    spelt = pa.array(map(spell, encoded.dictionary.to_pylist()), pa.string())
    return spelt.take(encoded.indices).fill_null("")


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if re.search('[,"\r\n]', cell) else cell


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
        import pyarrow.parquet  # slow to import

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
