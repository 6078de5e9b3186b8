"""The natural order of ids, in which digits within text count as numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._base.types import HostArray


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
