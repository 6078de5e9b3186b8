"""Tables of attributes. Each attribute is cut into levels, so units and outliers do not matter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import time
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy

from coblock._backends import host_backend, on_device
from coblock._backends.groups import offsets
from coblock._base.types import HostArray, Side
from coblock._network.frames import is_frame
from coblock._network.names import as_arrow
from coblock._network.network import Network, axis_lengths
from coblock._read.nodes.matching import LineNames, lines_of

_FEWEST_BINS, _MOST_BINS = 3, 16


class Column(NamedTuple):
    """One attribute's values, in the order of the nodes."""

    name: str
    values: pa.ChunkedArray
    nodes: HostArray | None = None  # if given, these have the values, and all others have 0


class AttributeLevel(NamedTuple):
    """A category, a range of numbers, or with neither, an attribute's missing values."""

    name: str  # of the attribute
    words: str = ""
    category: str | None = None
    span: tuple[float, float] = (np.nan, np.nan)


class Attributes(NamedTuple):
    """One-hot levels of all attributes. Each one's commonest level is left out, to stay sparse."""

    cells: scipy.sparse.csr_array  # (n, n_levels): 1 where a node has a level
    owners: HostArray  # (n_levels,): the attribute that each is a level of, in rising order
    is_told: HostArray  # (n,): whether a node has any value
    levels: list[AttributeLevel]  # those of `cells`, and then the commonest ones

    def totals(self, members: Any) -> HostArray:
        """(all levels, K): the sums of (n, K) weights over the nodes that have each level."""
        return self.completed(self.cells.T @ members, members.sum(0))

    def completed(self, totals: HostArray, overall: HostArray) -> HostArray:
        """Append the totals of the commonest levels to those of the levels in `cells`."""
        starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        return np.vstack([totals, (overall - np.add.reduceat(totals, starts)).clip(0)])

    @property
    def all_owners(self) -> HostArray:
        return np.append(self.owners, np.arange(self.owners[-1] + 1))

    def beside(self, other: Attributes) -> Attributes:
        ours, theirs = len(self.owners), len(other.owners)
        return Attributes(
            scipy.sparse.hstack([self.cells, other.cells], format="csr"),
            np.append(self.owners, other.owners + self.owners[-1] + 1),
            self.is_told | other.is_told,
            [
                *self.levels[:ours],
                *other.levels[:theirs],
                *self.levels[ours:],
                *other.levels[theirs:],
            ],
        )


class _Attribute(NamedTuple):
    nodes: HostArray  # that do not have its commonest level
    codes: HostArray  # their levels
    levels: list[AttributeLevel]
    commonest: AttributeLevel
    gaps: HostArray  # the nodes without a value


def check_attributes(table: Any, network: Network, side: Side) -> Attributes | None:
    """Match a table with a side's nodes, and cut it into levels. Return None if nothing varies."""
    if table is None or isinstance(table, Attributes):
        return table
    attributes = map(_in_levels, columns_of(table, network, side))
    return _together(attributes, axis_lengths(network).sides.on(side))


def columns_of(table: Any, network: Network, side: Side) -> Iterator[Column]:
    argument = f"{side.singular}_attributes"
    if hasattr(table, "nnz"):
        matrix = scipy.sparse.csc_array(table.get() if on_device(table) else table, copy=True)
        lines_of(argument, None, matrix.shape[0], network, side)
        yield from _sparse_columns(matrix)
        return
    ids, n_lines, columns = _columns(argument, table)
    lines = lines_of(argument, ids, n_lines, network, side)
    chosen = pa.array(lines, mask=lines < 0)
    for name, values in columns:
        column = _as_column(f"The column {name!r} of {argument}", values, n_lines)
        yield Column(name, column.take(chosen))


def _together(attributes: Iterable[_Attribute], n_nodes: int) -> Attributes | None:
    if not (varied := [attribute for attribute in attributes if attribute.levels]):
        return None
    widths = [len(attribute.levels) for attribute in varied]
    *firsts, width = offsets(np.array(widths))
    nodes = np.concatenate([attribute.nodes for attribute in varied])
    places = np.concatenate([a.codes + first for a, first in zip(varied, firsts, strict=True)])
    n_gaps = np.bincount(np.concatenate([a.gaps for a in varied]), minlength=n_nodes)
    return Attributes(
        cells=scipy.sparse.csr_array((np.ones(len(nodes)), (nodes, places)), (n_nodes, width)),
        owners=np.arange(len(varied)).repeat(widths),
        is_told=n_gaps < len(varied),
        levels=[level for attribute in varied for level in attribute.levels]
        + [a.commonest for a in varied],
    )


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


def _in_levels(column: Column) -> _Attribute:
    name, values, nodes = column
    if nodes is not None:
        codes, levels = _bins(name, values.to_numpy(), leaves_out_zero=True)
        return _Attribute(
            nodes, codes, levels, AttributeLevel(name, f"{name}: 0", span=(0, 0)), nodes[:0]
        )
    codes, levels = _levels(name, values)
    sizes = np.bincount(codes)
    first, *others = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    numbers = np.zeros(len(sizes), int)
    numbers[others] = np.arange(len(others))
    nodes = np.flatnonzero(codes != first)
    gaps = np.flatnonzero(codes == len(levels) - 1)
    return _Attribute(
        nodes, numbers[codes[nodes]], [levels[i] for i in others], levels[first], gaps
    )


def _columns(argument: str, table: Any) -> tuple[LineNames | None, int, Iterator[tuple[str, Any]]]:
    """The names of a table's lines, their number, and its columns with their names."""
    if isinstance(table, str | bytes) or hasattr(table, "__fspath__"):
        raise TypeError(f"{argument} must be a table, but got {table!r}. Read it with pandas.")
    ids = None
    if hasattr(table, "iloc"):
        table = table.to_frame() if table.ndim == 1 else table
        ids, columns = LineNames.of_index(table.index), list(table.items())
    elif is_frame(table):
        columns = [(name, table[name]) for name in getattr(table, "column_names", table.columns)]
    elif isinstance(table, Mapping) and all(np.ndim(value) == 0 for value in table.values()):
        ids, columns = LineNames(list(table)), [("value", list(table.values()))]
    elif isinstance(table, Mapping):
        columns = list(table.items())
    else:
        columns = list(enumerate(_as_matrix(argument, table).T))
    if named := [values for name, values in columns if name == "node"]:
        ids, columns = LineNames(named[0]), [column for column in columns if column[0] != "node"]
    if not columns or not len(columns[0][1]):
        raise ValueError(f"{argument} holds no attributes. Give a column for each, or None.")
    return ids, len(columns[0][1]), ((str(name), values) for name, values in columns)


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
    try:
        column = as_arrow(title, values)
    except TypeError:
        raise TypeError(
            f"{title} must hold numbers or text, and not both. Write gaps as None or NaN."
        ) from None
    if len(column) != n_lines:
        raise ValueError(f"{title} has {len(column)} values, but the first has {n_lines}.")
    return column


def is_ordered(kind: pa.DataType) -> bool:
    """True for numbers and times, as opposed to categories."""
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_temporal, pa.types.is_decimal
    return any(test(kind) for test in tests)


def gaps_of(column: pa.ChunkedArray) -> HostArray:
    return column.is_null(nan_is_null=True).to_numpy()


def as_numbers(values: HostArray) -> HostArray:
    """Convert numbers or times to finite floats in the same order. Times count microseconds."""
    if values.dtype.kind in "mM":
        values = values.astype(f"{values.dtype.kind}8[us]")
    elif len(values) and isinstance(values[0], time):
        values = pa.array(values).cast(pa.int64()).to_numpy()
    return np.nan_to_num(values.astype(float))


def _levels(name: str, column: pa.ChunkedArray) -> tuple[HostArray, list[AttributeLevel]]:
    """Each node's level, and the levels. The last is for gaps."""
    present = column.filter(~(is_gap := gaps_of(column)))
    if is_ordered(column.type) or column.type == pa.bool_():
        found, levels = _bins(name, present.to_numpy())
    else:
        distinct = present.unique()
        found = pc.index_in(present, distinct).to_numpy()
        levels = [
            AttributeLevel(name, f"{name}: {value}", str(value)) for value in distinct.to_pylist()
        ]
    codes = np.full(len(column), len(levels))
    codes[~is_gap] = found
    return codes, [*levels, AttributeLevel(name)]


def _bins(
    name: str, values: HostArray, *, leaves_out_zero: bool = False
) -> tuple[HostArray, list[AttributeLevel]]:
    """Cut numbers into bins of about equal size.

    A few distinct numbers may be codes, so get one each.
    """
    distinct, sizes = np.unique(values, return_counts=True)
    n_bins = int(np.clip(len(values) ** (1 / 3), _FEWEST_BINS, _MOST_BINS))
    firsts = np.arange(len(distinct))
    if len(distinct) > max(n_bins, len(values) ** 0.5):
        bins = (sizes.cumsum() - sizes / 2) * n_bins // len(values)
        firsts = np.flatnonzero(np.diff(bins + (leaves_out_zero and distinct > 0), prepend=-1))
    lows, highs = distinct[firsts], distinct[np.append(firsts, len(distinct))[1:] - 1]
    spell = "{:.4g}".format if values.dtype.kind == "f" else str
    ends = zip(
        map(spell, lows), map(spell, highs), as_numbers(lows), as_numbers(highs), strict=True
    )
    levels = [
        AttributeLevel(name, f"{name}: {first}" + f" to {last}" * (first != last), span=(low, high))
        for first, last, low, high in ends
    ]
    return np.searchsorted(highs, values), levels
