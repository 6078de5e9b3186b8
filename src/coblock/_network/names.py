"""Ids of nodes and layers: from columns of ids to sorted names and positions in them."""

import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends import HostBackend, host_backend, off_device
from coblock._backends.text import looked_up, number_ids
from coblock._base.messages import counted, listed
from coblock._base.types import Axes, HostArray, Side
from coblock._network.ids import as_plain, with_local_times

T = TypeVar("T")


def as_arrow(argument: str, ids: Any) -> pa.ChunkedArray:
    """Convert a column of ids to Arrow, which keeps text and large integers exact."""
    ids = off_device(ids)
    try:
        if isinstance(ids, str | bytes):
            raise TypeError("a single string is not a column")
        if not isinstance(ids, pa.ChunkedArray):
            ids = pa.chunked_array(ids if _is_stream(ids) else [_as_array(ids)])
    except (TypeError, ValueError, OverflowError, pa.ArrowException) as error:
        raise TypeError(
            f"{argument} must be a one-dimensional column of ids of one kind, such as all text or "
            f"all 64-bit integers ({error}). Convert the ids to text."
        ) from None
    if pa.types.is_dictionary(ids.type):
        kind = pa.large_string() if ids.type.value_type == pa.string_view() else ids.type.value_type
        ids = pa.chunked_array([c.dictionary.cast(kind).take(c.indices) for c in ids.chunks], kind)
    if (ids := as_plain(ids)).type in (pa.large_string(), pa.string_view(), pa.null()):
        ids = ids.cast(pa.large_string())
    if pa.types.is_nested(ids.type):
        raise TypeError(f"{argument} holds {ids.type}, which cannot be ids. Convert them to text.")
    return ids


def _as_array(ids: Any) -> pa.Array:
    has_objects = isinstance(ids, list | tuple) or getattr(ids, "dtype", None) == np.dtype(object)
    kind = type(next(iter(ids), None) if has_objects else None)
    if kind.__name__ in ("UUID", "Period", "Interval"):  # Arrow infers none of these everywhere
        ids = [str(x) if isinstance(x, kind) else None for x in ids]
    return pa.array(ids, from_pandas=True)


def as_ids(argument: str, ids: Any) -> pa.ChunkedArray:
    """Convert a column of ids to Arrow, and refuse it if any is missing."""
    ids = as_arrow(argument, ids)
    if ids.null_count or pa.types.is_floating(ids.type):
        missing = pc.index(ids.is_null(nan_is_null=True), True).as_py()
        if missing >= 0:
            raise ValueError(f"{argument}[{missing}] is missing. Give it an id, or drop that edge.")
    return with_local_times(ids)


def _is_stream(ids: Any) -> bool:
    is_stream = hasattr(ids, "__arrow_c_stream__")
    return is_stream and not isinstance(ids, pa.Array) and not hasattr(ids, "iloc")


class Encoded(NamedTuple):
    names: HostArray  # distinct, in natural order
    codes: list[HostArray]  # int32, for each column: its entries' positions among the names


def encode(
    columns: Sequence[pa.ChunkedArray], backend: HostBackend | None = None, *, as_text: bool = False
) -> Encoded:
    """Number the ids of columns that share a name space.

    >>> names, [codes] = encode([as_ids("row", ["b10", "b9", "7", "007", "b9"])])
    >>> names.tolist(), codes.tolist()
    (['007', '7', 'b9', 'b10'], [3, 2, 1, 0, 2])
    """
    backend = backend or host_backend("numpy")
    encoded = backend.map(lambda column: number_ids(column, backend), columns)
    distinct = _one_type([values for values, _ in encoded])
    merged, places = distinct[0], None
    if len(distinct) > 1:
        merged, places = number_ids(pa.chunked_array(distinct), backend)
    order = natural_order(merged)
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order))
    bounds = np.cumsum([len(values) for values in distinct])[:-1]
    tables = [ranks] if places is None else np.split(ranks[places], bounds)
    codes = [looked_up(table, codes) for table, (_, codes) in zip(tables, encoded, strict=True)]
    names = merged.take(order).cast(pa.large_string()) if as_text else merged.take(order)
    return Encoded(names.to_numpy(zero_copy_only=False), codes)


def encode_mixed(
    columns: Sequence[pa.ChunkedArray], backend: HostBackend, *, as_text: bool = False
) -> Encoded:
    """As `encode`, for many short columns. If their ids have several types, all become text."""
    kinds = {column.type for column in columns if len(column)} or {pa.string()}
    kind = kinds.pop() if len(kinds) == 1 else pa.large_string()
    joined = pa.chunked_array([chunk for c in columns for chunk in c.cast(kind).chunks], kind)
    names, [codes] = encode([joined], backend, as_text=as_text)
    return Encoded(names, np.split(codes, np.cumsum([len(column) for column in columns])[:-1]))


def encode_axes(
    ids: Axes[list[T]],
    directed: bool,
    backend: HostBackend,
    encoder: Callable[[list[T], HostBackend], Encoded] = encode,
) -> Axes[Encoded]:
    """Number each axis's ids. If `directed`, rows and columns share one name space."""
    spaces = [ids.rows + ids.columns] if directed else [ids.rows, ids.columns]
    *sides, layers = backend.map(lambda space: encoder(space, backend), [*spaces, ids.layers])
    if not directed:
        return Axes(layers, *sides)
    [(names, codes)] = sides
    return Axes(
        layers, Encoded(names, codes[: len(ids.rows)]), Encoded(names, codes[len(ids.rows) :])
    )


def in_given_order(encoded: Axes[Encoded], directed: bool) -> Axes[Encoded]:
    """Renumber each axis in the order of its first column, unless later ones add names."""
    leaders = encoded._replace(columns=encoded.rows) if directed else encoded
    return Axes(*map(_reordered, encoded, leaders))


def _reordered(axis: Encoded, leader: Encoded) -> Encoded:
    first = leader.codes[0]
    places = np.full(len(axis.names), len(first))
    places[first[::-1]] = np.arange(len(first))[::-1]
    if (places == len(first)).any() and not are_alike(leader.codes):
        return axis
    order = np.argsort(places, kind="stable")
    ranks = np.argsort(order).astype(np.int32)
    return Encoded(axis.names[order], [ranks[codes] for codes in axis.codes])


def are_alike(codes: list[HostArray]) -> bool:
    return all(np.array_equal(other, codes[0]) for other in codes)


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


def check_names(argument: str, names: Any, count: int | None = None) -> HostArray | None:
    """Check and copy the user's names for `count` nodes or layers, if there are any."""
    if names is None:
        return None
    ids = as_ids(argument, names)
    if count not in (None, len(ids)):
        raise ValueError(f"{argument} has {len(ids)} names, but the layers need {count}.")
    counts = ids.value_counts()
    if len(counts) < len(ids):
        twice = counts.filter(pc.greater(counts.field("counts"), 1))[0]["values"]
        raise ValueError(f"{argument} has {twice.as_py()!r} more than once. Make names distinct.")
    return ids.to_numpy().copy()


def among_nodes(axis: Encoded, nodes: HostArray | None, side: Side) -> Encoded:
    """Renumber a side's ids by their positions among the user's list of its nodes, if any."""
    if nodes is None:
        return axis
    if ((places := positions_among(axis.names, nodes)) < 0).any():
        raise ValueError(
            f"The edges have {side} that are not among the given names: "
            f"{listed(axis.names[places < 0], 3)}. List every node, or drop those edges."
        )
    return Encoded(nodes, [looked_up(places, codes) for codes in axis.codes])


def lookalike_notes(axes: Axes[Any], directed: bool) -> tuple[str, ...]:
    """A note for each axis with ids that differ only in case, Unicode form or a final full stop."""
    notes = []
    spaces = (axes.layers, axes.rows) if directed else axes
    for names in (space for space in spaces if space is not None and isinstance(space[0], str)):
        plain = given = pa.array(names, pa.large_string())
        if not pc.all(pc.string_is_ascii(plain)).as_py():
            plain = pa.array([unicodedata.normalize("NFKC", name) for name in names], plain.type)
        if (plain := pc.utf8_rtrim(pc.utf8_lower(plain), ".")).equals(given):
            continue
        codes = plain.dictionary_encode().indices.to_numpy()
        if len(shared := np.flatnonzero(np.bincount(codes) > 1)):
            notes.append(
                f"Found {counted(len(shared), 'set')} of ids that differ only in case, Unicode "
                f"form or a last full stop, such as {listed(names[codes == shared[0]], 3)}. They "
                "were kept apart."
            )
    return tuple(notes)


def positions_among(names: Any, known: Any) -> HostArray:
    """The position of each name among the `known`, or −1. A number matches its text."""
    new, old = (with_local_times(as_arrow("The names", ids)) for ids in (names, known))
    if new.type != old.type:
        new, old = new.cast(pa.large_string()), old.cast(pa.large_string())
    return pc.index_in(new, old.combine_chunks()).fill_null(-1).to_numpy()


def natural_order(ids: pa.Array) -> HostArray:
    """Sort distinct ids so that digits within text compare as numbers, as in "b9" < "b10"."""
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
