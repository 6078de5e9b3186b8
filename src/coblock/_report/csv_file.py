"""Writing tables of labels as CSV that is safe in a spreadsheet."""

import io
import re
import sys
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc

from coblock._base.messages import counted, inert

_MAY_NEED_CARE = r'^[^0-9A-Za-z]|[,"\r\n]'


def write_csv(table: pa.Table, stream: IO[str]) -> tuple[str, ...]:
    """Write a table, and return a note if any name had to be made inert."""
    n_changed = 0
    stream.write(",".join(table.column_names) + "\n")
    for batch in table.to_batches(2**16):
        columns = {name: _as_text(batch[name]) for name in batch.column_names}
        for title in columns.keys() & {"node", "layer"}:
            is_odd = pc.match_substring_regex(columns[title], _MAY_NEED_CARE)
            odd = columns[title].filter(is_odd).to_pylist()
            n_changed += sum(inert(name) != name for name in odd)
            careful = pa.array([_quoted(inert(name)) for name in odd], pa.string())
            columns[title] = pc.replace_with_mask(columns[title], is_odd, careful)
        lines = pc.binary_join_element_wise(*columns.values(), ",").to_pylist()
        stream.write("\n".join([*lines, ""]))
    if not n_changed:
        return ()
    return (
        f"In the CSV, {counted(n_changed, 'name')} that a spreadsheet would run as a formula got a "
        "leading apostrophe. labels.parquet, written with -o, keeps names exactly.",
    )


def print_csv(table: pa.Table) -> tuple[str, ...]:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    return write_csv(table, sys.stdout)


def _as_text(column: pa.Array) -> pa.Array:
    """Format a column as text. Python formats each distinct value that is no text or integer."""
    if column.type in (pa.string(), pa.large_string()) or pa.types.is_integer(column.type):
        return column.cast(pa.string())
    encoded = column.dictionary_encode()
    as_text = "{:.10g}".format if pa.types.is_floating(column.type) else str
    texts = pa.array(map(as_text, encoded.dictionary.to_pylist()), pa.string())
    return texts.take(encoded.indices).fill_null("")


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if re.search('[,"\r\n]', cell) else cell
