"""Ids of nodes and layers: from columns of ids to sorted names and positions in them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends import host_backend
from coblock._backends.numpy import NumpyBackend
from coblock._types import HostArray


def as_arrow(argument: str, ids: Any) -> pa.ChunkedArray:
    """A column as Arrow holds it, which keeps text and large integers exact."""
    try:
        if isinstance(ids, str | bytes):
            raise TypeError("a single string is not a column")
        if not isinstance(ids, pa.ChunkedArray):
            ids = pa.chunked_array(ids if _is_stream(ids) else [pa.array(ids, from_pandas=True)])
    except (TypeError, ValueError, OverflowError, pa.ArrowException) as error:
        raise TypeError(
            f"{argument} must be a one-dimensional column of ids of one kind, such as all text or "
            f"all 64-bit integers ({error}). Convert the ids to text."
        ) from None
    if pa.types.is_dictionary(ids.type):
        kind = pa.large_string() if ids.type.value_type == pa.string_view() else ids.type.value_type
        ids = pa.chunked_array([c.dictionary.cast(kind).take(c.indices) for c in ids.chunks], kind)
    if ids.type in (pa.large_string(), pa.string_view(), pa.null()):
        ids = ids.cast(pa.large_string())
    if pa.types.is_nested(ids.type):
        raise TypeError(f"{argument} holds {ids.type}, which cannot be ids. Convert them to text.")
    return ids


def as_ids(argument: str, ids: Any) -> pa.ChunkedArray:
    """A column of ids, none of them missing."""
    ids = as_arrow(argument, ids)
    if ids.null_count or pa.types.is_floating(ids.type):
        missing = pc.index(ids.is_null(nan_is_null=True), True).as_py()
        if missing >= 0:
            raise ValueError(f"{argument}[{missing}] is missing. Give it an id, or drop that edge.")
    return ids


def _is_stream(ids: Any) -> bool:
    return (
        hasattr(ids, "__arrow_c_stream__")
        and not isinstance(ids, pa.Array)
        and not hasattr(ids, "iloc")
    )


def encode(
    columns: Sequence[pa.ChunkedArray],
    backend: NumpyBackend | None = None,
    *,
    as_text: bool = False,
) -> tuple[HostArray, list[HostArray]]:
    """The distinct ids of columns that share a name space, in natural order, and int32 codes.

    >>> names, [codes] = encode([as_ids("row", ["b10", "b9", "7", "007", "b9"])])
    >>> names.tolist(), codes.tolist()
    (['007', '7', 'b9', 'b10'], [3, 2, 1, 0, 2])
    """
    backend = backend or host_backend("numpy")
    encoded = backend.map(backend.dictionary, columns)
    distinct = _one_type([values for values, _ in encoded])
    merged, places = (
        backend.dictionary(pa.chunked_array(distinct)) if distinct[1:] else (distinct[0], None)
    )
    order = natural_order(merged)
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order))
    bounds = np.cumsum([len(values) for values in distinct])[:-1]
    tables = [ranks] if places is None else np.split(ranks[places], bounds)
    codes = [
        pc.take(table, indices, boundscheck=False).to_numpy()
        for table, (_, indices) in zip(tables, encoded, strict=True)
    ]
    names = merged.take(order).cast(pa.large_string()) if as_text else merged.take(order)
    return names.to_numpy(zero_copy_only=False), codes


def _one_type(columns: list[pa.Array]) -> list[pa.Array]:
    kinds = {column.type for column in columns if len(column)} or {columns[0].type}
    if len(kinds) == 1:
        return [column.cast(*kinds) for column in columns]
    if kinds <= {pa.string(), pa.large_string()}:
        return [column.cast(pa.large_string()) for column in columns]
    if all(map(pa.types.is_integer, kinds)):
        is_signed = any(len(column) and pc.min(column).as_py() < 0 for column in columns)
        return [column.cast(pa.int64() if is_signed else pa.uint64()) for column in columns]
    raise TypeError(
        f"Ids that name the same nodes must be of one kind, but got {sorted(map(str, kinds))}. "
        "Convert them all to text."
    )


def natural_order(ids: pa.Array) -> HostArray:
    """The order of distinct ids in which digits within text count as numbers."""
    if ids.type not in (pa.string(), pa.large_string()) or not len(ids):
        return pc.sort_indices(ids).to_numpy()
    table = pa.table({"key": _natural_keys(ids), "id": ids})
    return pc.sort_indices(table, [("key", "ascending"), ("id", "ascending")]).to_numpy()


def _natural_keys(ids: pa.Array) -> pa.Array:
    """Each id with its numbers rewritten as "0", the count of their digits, and those digits."""
    ended = pc.binary_join_element_wise(
        ids.cast(pa.large_binary()), *(pa.scalar(s, pa.large_binary()) for s in (b"\0", b""))
    )
    bounds = np.frombuffer(ended.buffers()[1], np.int64, len(ids) + 1)
    text = np.frombuffer(ended.buffers()[2], np.uint8, bounds[-1])
    is_digit = (text >= ord("0")) & (text <= ord("9"))
    starts, stops = np.flatnonzero(np.diff(is_digit, prepend=False)).reshape(-1, 2).T
    not_zero = np.flatnonzero(text != ord("0"))
    significant = not_zero[np.searchsorted(not_zero, starts)]

    copies = np.ones(len(text) + 1, np.int8)  # how many bytes of the key each byte turns into
    copies[1:] = 0
    copies[starts] -= 1
    copies[significant] += 1
    copies = copies[:-1].cumsum(dtype=np.int8)  # 0 on leading zeros, 1 elsewhere
    copies[starts] += 2
    places = np.concatenate([[0], copies.cumsum(dtype=np.int64)])
    keys = text.repeat(copies)
    keys[places[starts]] = ord("0")
    keys[places[starts] + 1] = np.minimum(stops - significant, 255)
    buffers = [None, pa.py_buffer(places[bounds]), pa.py_buffer(keys)]
    return pa.Array.from_buffers(pa.large_binary(), len(ids), buffers)


def check_names(argument: str, names: Any, count: int) -> HostArray:
    """The caller's names for `count` nodes or layers, copied."""
    ids = as_ids(argument, names)
    if len(ids) != count:
        raise ValueError(f"{argument} has {len(ids)} names, but the layers need {count}.")
    counts = ids.value_counts()
    if len(counts) < count:
        twice = counts.filter(pc.greater(counts.field("counts"), 1))[0]["values"]
        raise ValueError(f"{argument} has {twice.as_py()!r} more than once. Make names distinct.")
    return ids.to_numpy().copy()
