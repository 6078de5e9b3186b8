"""The columns of a user's table of attributes, in the order of a network's nodes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy

from coblock._backends import host_backend, on_device
from coblock._base.types import HostArray, Side
from coblock._network.frames import is_frame, labels_of
from coblock._network.names import as_arrow, positions_among
from coblock._network.network import Network, given_names, node_names
from coblock._read.nodes.matching import LineNames, lines_of, titles_for
from coblock._read.options import ID_NAME

OPEN_ENDED = re.compile(r"[0-9.]+ ?\+|[<>≤≥]=? ?-?[0-9.]+")
"""A number that stands for all beyond it, such as "5+" or "<18"."""

_MOST_CATEGORIES = 16  # of numbers with an open end; more are cut into ranges


class Column(NamedTuple):
    """One attribute's values, in the order of the nodes."""

    name: str
    values: pa.ChunkedArray
    nodes: HostArray | None = None  # if given, these have the values, and all others have 0


def columns_of(
    table: Any, network: Network, side: Side, *, is_description: bool = False
) -> Iterator[Column]:
    argument = f"{side.singular}_attributes"
    if hasattr(table, "nnz"):
        matrix = scipy.sparse.csc_array(table.get() if on_device(table) else table, copy=True)
        lines_of(argument, None, matrix.shape[0], network, side)
        yield from _sparse_columns(matrix)
        return
    ids, columns = _columns(argument, table)
    if (at := _column_of_names(columns, ids, network, side)) is not None:
        ids = LineNames(columns.pop(at)[1])
    if not columns or not (n_lines := len(columns[0][1])):
        raise ValueError(f"{argument} holds no attributes. Give a column for each, or None.")
    lines = lines_of(argument, ids, n_lines, network, side, may_have_others=is_description)
    chosen = pa.array(lines, mask=lines < 0)
    for name, values in columns:
        column = _as_column(f"The column {name!r} of {argument}", values, n_lines)
        yield Column(name, _as_meant(name, column).take(chosen))


def _columns(argument: str, table: Any) -> tuple[LineNames | None, list[tuple[str, Any]]]:
    """A table's index, and its columns with their names."""
    if isinstance(table, str | bytes) or hasattr(table, "__fspath__"):
        raise TypeError(f"{argument} must be a table, but got {table!r}. Read it with pandas.")
    ids = None
    if hasattr(table, "iloc"):
        table = table.to_frame() if table.ndim == 1 else table
        ids, columns = LineNames.of_index(table.index), list(table.items())
    elif is_frame(table):
        columns = [(name, table[name]) for name in labels_of(table)]
    elif isinstance(table, Mapping) and all(np.ndim(value) == 0 for value in table.values()):
        ids, columns = LineNames(list(table)), [("value", list(table.values()))]
    elif isinstance(table, Mapping):
        columns = list(table.items())
    else:
        columns = list(enumerate(_as_matrix(argument, table).T))
    return ids, [(str(name), values) for name, values in columns]


def _column_of_names(
    columns: list[tuple[str, Any]], index: LineNames | None, network: Network, side: Side
) -> int | None:
    """The position of the column that says which node a line is about, if there is one.

    It is called "node" or like the side. Otherwise it is the first, as in a file, if that has most
    nodes' names, and the index does not. Numbers may do so by chance, unless they are called ids.
    """
    labels, nodes = [name.casefold() for name, _ in columns], node_names(network).on(side)
    if "node" in labels:
        return labels.index("node")

    def n_named(at: int) -> int:
        try:
            places = positions_among(columns[at][1], nodes)
        except (TypeError, pa.ArrowException):
            return 0
        is_once = len(found := places[places >= 0]) == len(np.unique(found))
        return len(found) if is_once or 2 * len(np.unique(found)) > len(places) else 0

    for title in map(str.casefold, titles_for(network, side)):
        if title in labels and n_named(labels.index(title)):
            return labels.index(title)
    if not columns or given_names(network).sides.on(side) is None:
        return None
    if index and (index.are_explicit or index.values.name is not None):
        return None
    are_words = isinstance(nodes[0], str) and not nodes[0].isdigit()
    may_be = are_words or ID_NAME.search(columns[0][0])
    return 0 if may_be and 2 * n_named(0) > len(nodes) else None


def _sparse_columns(matrix: scipy.sparse.csc_array) -> Iterator[Column]:
    """Yield a sparse matrix's columns, in time proportional to its entries where most are zero."""
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for index, (start, stop) in enumerate(pairwise(matrix.indptr)):
        name, nodes, values = str(index), matrix.indices[start:stop], matrix.data[start:stop]
        if 2 * len(nodes) > matrix.shape[0] or np.isnan(values).any():
            yield Column(name, as_arrow(name, matrix[:, index : index + 1].toarray()[:, 0]))
        else:
            yield Column(name, as_arrow(name, values), nodes)


def _as_matrix(argument: str, table: Any) -> HostArray:
    if isinstance(table, Sequence):  # NumPy would turn the numbers among text into text
        table = np.array(table, object)
    matrix = np.where(table.mask, None, table) if np.ma.is_masked(table) else table
    matrix = host_backend("numpy").asarray(matrix)
    if matrix.ndim not in (1, 2):
        raise ValueError(f"{argument} has shape {matrix.shape}, but needs a line for each node.")
    return matrix[:, None] if matrix.ndim == 1 else matrix


def _as_column(title: str, values: Any, n_lines: int) -> pa.ChunkedArray:
    if hasattr(getattr(values, "dtype", None), "fill_value"):
        values = values.sparse.to_dense()
    if isinstance(values, Sequence) or getattr(values, "dtype", None) == np.dtype(object):
        words = {value for value in values if isinstance(value, str)}
        if words and all(map(OPEN_ENDED.fullmatch, words)):  # such as "5+" among numbers
            values = [
                as_category(x) if isinstance(x, str | Real) and x == x else None for x in values
            ]
    try:
        column = as_arrow(title, values)
    except TypeError:
        raise TypeError(
            f"{title} must hold numbers or text, and not both. Write gaps as None or NaN."
        ) from None
    if len(column) != n_lines:
        raise ValueError(f"{title} has {len(column)} values, but the first has {n_lines}.")
    return column


def _as_meant(name: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Make categories of ids, and numbers of many values that have open ends such as "90+"."""
    is_number = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    if is_number and ID_NAME.search(name):
        with suppress(pa.ArrowInvalid):  # fractions are no ids
            return column.cast(pa.int64()).cast(pa.large_string())
    if is_text(column.type) and len(distinct := column.drop_null().unique()) > _MOST_CATEGORIES:
        is_open = pc.match_substring_regex(distinct, f"^(?:{OPEN_ENDED.pattern})$")
        if pc.any(is_open).as_py():
            with suppress(pa.ArrowInvalid):
                return without_open_ends(column)
    return column


def without_open_ends(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Convert text to numbers, where "90+" is 90."""
    return pc.utf8_trim(column, "<>≤≥=+ ").cast(pa.float64())


def as_category(value: object) -> str:
    """A category as text. 1.0 becomes "1", as a file's categories may have been read as numbers."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string())


def is_ordered(kind: pa.DataType) -> bool:
    """True for numbers and times, as opposed to categories."""
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_temporal, pa.types.is_decimal
    return any(test(kind) for test in tests)


def gaps_of(column: pa.ChunkedArray) -> HostArray:
    return column.is_null(nan_is_null=True).to_numpy()
