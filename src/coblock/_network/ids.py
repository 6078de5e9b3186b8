"""Ids of types that NumPy lacks, as the text that their own libraries print."""

from typing import Any
from uuid import UUID

import pyarrow as pa
import pyarrow.compute as pc

_OF_PANDAS = b"pandas.period", b"pandas.interval"


def register_types(schema: pa.Schema) -> None:
    """Register pandas' types with Arrow if a file has any, or they would be bare numbers."""
    if any((field.metadata or {}).get(b"ARROW:extension:name") in _OF_PANDAS for field in schema):
        import coblock._network.pandas_types  # noqa: F401


def as_plain(ids: Any) -> Any:
    """Convert an Arrow column of UUIDs, periods or intervals to text, and leave any other."""
    kind, name = ids.type, getattr(ids.type, "extension_name", "")
    if name != "arrow.uuid" and name.encode() not in _OF_PANDAS:
        return ids
    column = ids if isinstance(ids, pa.ChunkedArray) else pa.chunked_array([ids])
    if name == "arrow.uuid":
        encoded = column.combine_chunks().storage.dictionary_encode()
        codes, distinct = encoded.indices, [UUID(bytes=x) for x in encoded.dictionary.to_pylist()]
    else:
        places, distinct = kind.to_pandas_dtype().__from_arrow__(column).factorize()
        codes = pa.array(places, mask=places < 0)
    return pa.chunked_array([pa.array(list(map(str, distinct)), pa.large_string()).take(codes)])


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Format a column as text. A time with a zone is given in that zone's local time."""
    try:
        return column.cast(pa.large_string())
    except pa.ArrowInvalid:  # on Windows, Arrow may find no time zones where Python does
        return pa.chunked_array([list(map(str, column.to_pylist()))], pa.large_string())


def with_local_times(ids: pa.ChunkedArray) -> pa.ChunkedArray:
    """Format times with a zone, which NumPy would drop, as pandas does: alike in any unit."""
    if getattr(ids.type, "tz", None) in (None, "UTC"):
        return ids
    zeros_and_offset = r"(?:\.000)?(?:000)*([-+]\d\d):?(\d\d)$"
    return pc.replace_substring_regex(as_text(ids), zeros_and_offset, r"\1:\2")
