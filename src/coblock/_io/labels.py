"""Tables of labels as CSV that is safe to open in a spreadsheet."""

import csv
import re
from typing import IO

import pyarrow as pa

from coblock._text import counted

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
    writer, n_changed = csv.writer(stream, lineterminator="\n"), 0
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
