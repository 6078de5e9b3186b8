"""Tables of attributes. Each attribute is cut into levels, so units and outliers do not matter."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import time
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy

from coblock._backends.groups import offsets
from coblock._base.types import HostArray, Pair, Side
from coblock._network.network import Network, axis_lengths
from coblock._read.nodes.columns import Column, columns_of, gaps_of, is_ordered, is_text

_FEWEST_BINS, _MOST_BINS = 3, 16


class AttributeLevel(NamedTuple):
    """A category, a range of numbers, or with neither, an attribute's missing values."""

    name: str  # of the attribute
    words: str = ""  # such as "red" or "3 to 5"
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
        commonest = overall[..., None, :] - np.add.reduceat(totals, starts, axis=-2)
        return np.concatenate([totals, commonest.clip(0)], axis=-2)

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


class NodeTable(NamedTuple):
    """What a user's table says of a side's nodes."""

    names: HostArray | None = None  # (n,): to show in place of ids; None where a node has none
    attributes: Attributes | None = None  # None if nothing varies

    def over(self, other: NodeTable) -> NodeTable:
        """This table, with whatever it lacks from another of the same nodes."""
        ours, theirs = self.attributes, other.attributes
        if ours and theirs:
            taken = {level.name for level in ours.levels}
            levels = [AttributeLevel(x.name) if x.name in taken else x for x in theirs.levels]
            ours = ours.beside(theirs._replace(levels=levels))
        return NodeTable(other.names if self.names is None else self.names, ours or theirs)


NO_TABLES = Pair(NodeTable(), NodeTable())


class _Attribute(NamedTuple):
    nodes: HostArray  # that do not have its commonest level
    codes: HostArray  # their levels
    levels: list[AttributeLevel]
    commonest: AttributeLevel
    gaps: HostArray  # the nodes without a value


def check_tables(
    tables: Pair[Any], network: Network, *, is_description: bool = False
) -> Pair[NodeTable]:
    """Match each side's table with its nodes, and cut its columns into levels.

    A description may come from a catalogue, so it may have lines for other nodes too.
    """

    def checked(side: Side) -> NodeTable:
        if tables.on(side) is None:
            return NodeTable()
        names, attributes = None, []
        for column in columns_of(tables.on(side), network, side, is_description=is_description):
            if _holds_names(column) and (names is None or column.name.casefold() == "name"):
                names = column.values.cast(pa.large_string()).to_numpy()
            if not _tells_nodes_apart(column):
                attributes.append(_in_levels(column))
        return NodeTable(names, _together(attributes, axis_lengths(network).sides.on(side)))

    return Pair.by_side(checked)


def _holds_names(column: Column) -> bool:
    """True for a column to show in place of ids. A `label` that many nodes share is a category."""
    title = column.name.casefold()
    if not is_text(column.values.type) or not title.endswith(("name", "label", "title", "value")):
        return False
    return title == "name" or _share_distinct(column) > 0.5


def _tells_nodes_apart(column: Column) -> bool:
    """True for ids and names, which say nothing of groups."""
    if not is_text(column.values.type):
        return False
    return (share := _share_distinct(column)) == 1 or (share > 0.5 and _holds_names(column))


def _share_distinct(column: Column) -> float:
    return len((present := column.values.drop_null()).unique()) / max(len(present), 2)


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


def _in_levels(column: Column) -> _Attribute:
    name, values, nodes = column
    if nodes is not None:
        codes, levels = _bins(name, values.to_numpy(), leaves_out_zero=True)
        return _Attribute(nodes, codes, levels, AttributeLevel(name, "0", span=(0, 0)), nodes[:0])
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
        levels = [AttributeLevel(name, str(value), str(value)) for value in distinct.to_pylist()]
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
    ends = zip(
        map(_spelled, lows), map(_spelled, highs), as_numbers(lows), as_numbers(highs), strict=True
    )
    levels = [
        AttributeLevel(name, first + f" to {last}" * (first != last), span=(low, high))
        for first, last, low, high in ends
    ]
    return np.searchsorted(highs, values), levels


def _spelled(value: Any) -> str:
    """
    >>> _spelled(0.123456), _spelled(123456.7), _spelled(np.datetime64("2024-03-01T00:00:00"))
    ('0.1235', '123457', '2024-03-01')
    """
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="auto"))
    if isinstance(value, float | np.floating):
        return f"{value:.0f}" if 1e3 <= abs(float(value)) < 1e15 else f"{value:.4g}"
    return str(value)
