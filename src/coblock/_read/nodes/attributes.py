"""Tables of attributes. Each is cut into levels, so neither its unit nor its outliers matter."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise, starmap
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
from coblock._read.nodes.matching import Ids, lines_of

_FEWEST_BINS, _MOST_BINS = 3, 16
_GAP = ""


class Attributes(NamedTuple):
    """Each attribute's commonest level is left out of `cells`, which keeps sparse tables sparse."""

    cells: scipy.sparse.csr_array  # (n, n_levels): 1 where a node has a level
    owners: HostArray  # (n_levels,): the attribute that each is a level of, in rising order
    is_told: HostArray  # (n,): whether a node has any value
    levels: list[str]  # in words, and then the commonest ones. A gap has none.

    def totals(self, members: Any) -> HostArray:
        """(all levels, K): (n, K) weights of nodes, added up by level."""
        return self.completed(self.cells.T @ members, members.sum(0))

    def completed(self, totals: HostArray, overall: HostArray) -> HostArray:
        """Totals for the levels of `cells`, followed by those of the commonest."""
        starts = np.flatnonzero(np.diff(self.owners, prepend=-1))
        return np.vstack([totals, (overall - np.add.reduceat(totals, starts)).clip(0)])

    @property
    def all_owners(self) -> HostArray:
        return np.append(self.owners, np.arange(self.owners[-1] + 1))

    def beside(self, other: Attributes) -> Attributes:
        own, theirs = len(self.owners), len(other.owners)
        return Attributes(
            scipy.sparse.hstack([self.cells, other.cells], format="csr"),
            np.append(self.owners, other.owners + self.owners[-1] + 1),
            self.is_told | other.is_told,
            [
                *self.levels[:own],
                *other.levels[:theirs],
                *self.levels[own:],
                *other.levels[theirs:],
            ],
        )


class _Attribute(NamedTuple):
    nodes: HostArray  # that do not have its commonest level
    codes: HostArray  # their levels
    levels: list[str]
    commonest: str
    gaps: HostArray  # the nodes without a value


def check_attributes(table: Any, network: Network, side: Side) -> Attributes | None:
    """None unless some attribute differs between the nodes."""
    if table is None or isinstance(table, Attributes):
        return table
    argument, n_nodes = f"{side.singular}_attributes", axis_lengths(network).sides.on(side)
    if hasattr(table, "nnz"):
        matrix = scipy.sparse.csc_array(table.get() if on_device(table) else table, copy=True)
        lines_of(argument, None, matrix.shape[0], network, side)
        return _together(_of_sparse(matrix), n_nodes)
    ids, n_lines, columns = _columns(argument, table)
    lines = lines_of(argument, ids, n_lines, network, side)
    chosen = pa.array(lines, mask=lines < 0)

    def attribute(name: str, values: Any) -> _Attribute:
        column = _as_column(f"The column {name!r} of {argument}", values, n_lines)
        return _of_column(name, column.take(chosen))

    return _together(starmap(attribute, columns), n_nodes)


def _together(attributes: Iterable[_Attribute], n_nodes: int) -> Attributes | None:
    if not (varied := [own for own in attributes if own.levels]):
        return None
    widths = [len(own.levels) for own in varied]
    *firsts, width = offsets(np.array(widths))
    nodes = np.concatenate([own.nodes for own in varied])
    places = np.concatenate([own.codes + first for own, first in zip(varied, firsts, strict=True)])
    n_gaps = np.bincount(np.concatenate([own.gaps for own in varied]), minlength=n_nodes)
    return Attributes(
        cells=scipy.sparse.csr_array((np.ones(len(nodes)), (nodes, places)), (n_nodes, width)),
        owners=np.arange(len(varied)).repeat(widths),
        is_told=n_gaps < len(varied),
        levels=[level for own in varied for level in own.levels] + [a.commonest for a in varied],
    )


def _of_sparse(matrix: scipy.sparse.csc_array) -> Iterator[_Attribute]:
    """In the time that its entries take, where most of a column is zero."""
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for index, (start, stop) in enumerate(pairwise(matrix.indptr)):
        name, nodes, values = str(index), matrix.indices[start:stop], matrix.data[start:stop]
        if 2 * len(nodes) > matrix.shape[0] or np.isnan(values).any():
            yield _of_column(name, as_arrow(name, matrix[:, index : index + 1].toarray()[:, 0]))
        elif len(nodes):
            codes, words = _bins(values)
            yield _Attribute(nodes, codes, [f"{name}: {w}" for w in words], f"{name}: 0", nodes[:0])


def _of_column(name: str, column: pa.ChunkedArray) -> _Attribute:
    codes, levels = _levels(name, column)
    sizes = np.bincount(codes)
    first, *others = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    numbers = np.zeros(len(sizes), int)
    numbers[others] = np.arange(len(others))
    nodes = np.flatnonzero(codes != first)
    gaps = np.flatnonzero(codes == len(levels) - 1)
    return _Attribute(
        nodes, numbers[codes[nodes]], [levels[i] for i in others], levels[first], gaps
    )


def _columns(argument: str, table: Any) -> tuple[Ids | None, int, Iterator[tuple[str, Any]]]:
    """The names of a table's lines, their number, and its columns with their names."""
    if isinstance(table, str | bytes) or hasattr(table, "__fspath__"):
        raise TypeError(f"{argument} must be a table, but got {table!r}. Read it with pandas.")
    ids = None
    if hasattr(table, "iloc"):
        table = table.to_frame() if table.ndim == 1 else table
        ids, columns = Ids.of_index(table.index), list(table.items())
    elif is_frame(table):
        columns = [(name, table[name]) for name in getattr(table, "column_names", table.columns)]
    elif isinstance(table, Mapping) and all(np.ndim(own) == 0 for own in table.values()):
        ids, columns = Ids(list(table)), [("value", list(table.values()))]
    elif isinstance(table, Mapping):
        columns = list(table.items())
    else:
        columns = list(enumerate(_as_matrix(argument, table).T))
    if named := [values for name, values in columns if name == "node"]:
        ids, columns = Ids(named[0]), [column for column in columns if column[0] != "node"]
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
    """Whether values are numbers or times, and not categories."""
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_temporal, pa.types.is_decimal
    return any(test(kind) for test in tests)


def _levels(name: str, column: pa.ChunkedArray) -> tuple[HostArray, list[str]]:
    """Each node's level, and the levels in words. The last is for gaps."""
    is_gap = column.is_null(nan_is_null=True).to_numpy()
    present = column.filter(~is_gap)
    if is_ordered(column.type):
        found, words = _bins(present.to_numpy())
    else:
        distinct = present.unique()
        found, words = pc.index_in(present, distinct).to_numpy(), distinct.to_pylist()
    codes = np.full(len(column), len(words))
    codes[~is_gap] = found
    return codes, [*(f"{name}: {word}" for word in words), _GAP]


def _bins(values: HostArray) -> tuple[HostArray, list[str]]:
    """Bins of about equal size. A few distinct numbers may be codes, so each keeps its own."""
    distinct, sizes = np.unique(values, return_counts=True)
    n_bins = int(np.clip(len(values) ** (1 / 3), _FEWEST_BINS, _MOST_BINS))
    firsts = np.arange(len(distinct))
    if len(distinct) > max(n_bins, len(values) ** 0.5):
        bins = (sizes.cumsum() - sizes / 2) * n_bins // len(values)
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
    lasts = np.append(firsts, len(distinct))[1:] - 1
    spell = "{:.4g}".format if values.dtype.kind == "f" else str
    spans = zip(map(spell, distinct[firsts]), map(spell, distinct[lasts]), strict=True)
    words = [low if low == high else f"{low} to {high}" for low, high in spans]
    return np.searchsorted(distinct[lasts], values), words
