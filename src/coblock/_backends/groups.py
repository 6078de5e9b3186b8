"""The layout of edges that every stage works on."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from coblock._base.types import Array, HostArray

_WEIGHT_LIMIT = 1e60  # the solver needs the fourth power of a weight to fit in a float64

LAYER, SIZE, COUNT = range(3)
"""The columns of a table of runs."""


def offsets(lengths: HostArray) -> HostArray:
    """The start of each of several consecutive ranges, followed by the end of the last."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def layer_starts(layers: HostArray) -> HostArray:
    """The positions at which the layer number changes, with 0 for the first."""
    return np.flatnonzero(np.diff(layers, prepend=-1))


class Shape(NamedTuple):
    n_layers: int
    n_owners: int
    n_members: int

    @property
    def transposed(self) -> Shape:
        return Shape(self.n_layers, self.n_members, self.n_owners)


class Tally(NamedTuple):
    """The counts of input entries that were merged or dropped."""

    repeats: int = 0
    zeros: int = 0

    @staticmethod
    def total(tallies: Sequence[Tally]) -> Tally:
        return Tally(sum(t.repeats for t in tallies), sum(t.zeros for t in tallies))


@dataclass(frozen=True, eq=False)
class Groups:
    """Edges, gathered by layer and by the node at one end.

    A *group* is all the edges of one node, its *owner*, in one layer; the nodes at their other
    ends are its *members*. Empty groups do not exist, so nothing grows with layers x nodes.

    Groups are ordered by layer, then size, then owner. A *run* is the groups of one layer and one
    size: a dense (count, size) matrix of members. A group therefore needs no offset of its own,
    and a kernel's inner loop keeps one length for a whole run, which suits both a CPU's branch
    predictor and a GPU's warps.
    """

    shape: Shape
    runs: HostArray  # (n_runs, 3) int64: LAYER, SIZE, COUNT
    owners: Array  # (n_groups,) int32
    members: Array  # (n_edges,) int32
    weights: Array | None  # (n_edges,) float32 or float64; None where all are 1

    @cached_property
    def group_offsets(self) -> HostArray:
        """(n_runs + 1,): the first group of each run."""
        return offsets(self.runs[:, COUNT])

    @cached_property
    def edge_offsets(self) -> HostArray:
        """(n_runs + 1,): the first edge of each run."""
        return offsets(self.runs[:, SIZE] * self.runs[:, COUNT])

    @property
    def n_groups(self) -> int:
        return int(self.group_offsets[-1])

    @property
    def n_edges(self) -> int:
        return int(self.edge_offsets[-1])

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for a in (self.owners, self.members, self.weights) if a is not None)

    def moved(self, move: Callable[[Array], Array]) -> Groups:
        """The same groups, with `move` applied to each large array."""
        weights = None if self.weights is None else move(self.weights)
        return replace(self, owners=move(self.owners), members=move(self.members), weights=weights)

    def load(self) -> Groups:
        """Return these groups, so that groups in memory serve as a `Shard`."""
        return self

    def between(self, first: int, last: int) -> Groups:
        """A view of the groups from `first` up to, but not including, `last`."""
        low = int(np.searchsorted(self.group_offsets, first, side="right")) - 1
        high = int(np.searchsorted(self.group_offsets, last)) if last > first else low
        runs = self.runs[low:high].copy()
        runs[:, COUNT] = np.diff(self.group_offsets[low : high + 1].clip(first, last))
        skipped = (first - self.group_offsets[low]) * runs[0, SIZE] if len(runs) else 0
        start = int(self.edge_offsets[low] + skipped)
        edges = slice(start, start + count_edges(runs))
        weights = None if self.weights is None else self.weights[edges]
        return Groups(self.shape, runs, self.owners[first:last], self.members[edges], weights)

    def split(self, n_parts: int) -> list[Groups]:
        """At most `n_parts` views with about as many edges each. No group is cut."""
        if n_parts <= 1 or not self.n_edges:
            return [self]
        bounds = np.unique(self.groups_at(np.arange(n_parts + 1) * self.n_edges // n_parts))
        return [self.between(first, last) for first, last in pairwise(bounds.tolist())]

    def parts(self, n_edges: int) -> list[Groups]:
        """Views of about `n_edges` edges each, or fewer."""
        return self.split(-(-self.n_edges // n_edges))

    def groups_at(self, edges: HostArray) -> HostArray:
        """The group that each edge is in; for the edge after the last, the number of groups."""
        run = np.searchsorted(self.edge_offsets, edges, side="right") - 1
        sizes = np.append(self.runs[:, SIZE], 1)
        return self.group_offsets[run] + (edges - self.edge_offsets[run]) // sizes[run]

    def layer_bounds(self) -> Iterator[tuple[int, int, int]]:
        """Each layer that has edges here, with its first group and the one after its last."""
        layers, first_runs = np.unique(self.runs[:, LAYER], return_index=True)
        bounds = [*self.group_offsets[first_runs].tolist(), self.n_groups]
        return zip(layers.tolist(), bounds[:-1], bounds[1:], strict=True)

    def by_layer(self) -> list[Groups]:
        """One view for each run of consecutive groups that have the same layer."""
        firsts = np.append(layer_starts(self.runs[:, LAYER]), len(self.runs))
        bounds = (firsts, self.group_offsets[firsts], self.edge_offsets[firsts])
        runs, groups, edges = (starmap(slice, pairwise(starts.tolist())) for starts in bounds)
        return [
            Groups(
                self.shape,
                self.runs[run],
                self.owners[group],
                self.members[edge],
                None if self.weights is None else self.weights[edge],
            )
            for run, group, edge in zip(runs, groups, edges, strict=True)
        ]

    def layer(self, index: int) -> Groups:
        """A view of one layer's groups."""
        runs = np.searchsorted(self.runs[:, LAYER], [index, index + 1])
        return self.between(*self.group_offsets[runs].tolist())


def concatenate(parts: Sequence[Groups], xp: Any) -> Groups:
    """Join groups that follow each other in order of layer."""
    if len(parts) == 1:
        return parts[0]
    weights = None
    if any(part.weights is not None for part in parts):
        weights = xp.concat(
            [
                xp.ones(part.n_edges, dtype=xp.float32) if part.weights is None else part.weights
                for part in parts
            ]
        )
    runs = np.concatenate([part.runs for part in parts])
    owners, members = xp.concat([p.owners for p in parts]), xp.concat([p.members for p in parts])
    return Groups(parts[0].shape, runs, owners, members, weights)


def merged(parts: Sequence[Groups]) -> Groups:
    """Join groups on the host that come in any order, and sort their runs by layer and size."""
    found = concatenate(parts, np)
    order = np.lexsort((found.runs[:, SIZE], found.runs[:, LAYER]))
    if (np.diff(order) > 0).all():
        return found

    def in_order(array: HostArray, starts: HostArray) -> HostArray:
        return np.concatenate([array[starts[run] : starts[run + 1]] for run in order.tolist()])

    owners = in_order(found.owners, found.group_offsets)
    members = in_order(found.members, found.edge_offsets)
    weights = None if found.weights is None else in_order(found.weights, found.edge_offsets)
    return Groups(found.shape, found.runs[order], owners, members, weights)


def batches(sizes: HostArray, limit: int) -> list[slice]:
    """Cut a sequence into slices whose sizes add up to about `limit`, or to one larger item."""
    labels = offsets(sizes)[:-1] // limit
    bounds = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(sizes)]
    return [slice(first, last) for first, last in pairwise(bounds)]


def count_edges(runs: HostArray) -> int:
    return int(runs[:, SIZE] @ runs[:, COUNT])


def edges_by_layer(runs: HostArray, n_layers: int = 0) -> HostArray:
    return np.bincount(runs[:, LAYER], runs[:, SIZE] * runs[:, COUNT], n_layers).astype(np.int64)


def count_pairs(runs: HostArray) -> float:
    """The number of ordered pairs of members that share a group, including self-pairs."""
    return float(runs[:, SIZE].astype(np.float64) ** 2 @ runs[:, COUNT])


def is_dense(groups: Groups) -> bool:
    """True if a dense product forms the Gram matrix faster than adding pair by pair."""
    # A dense product does about 100 multiplications in the time of one scattered addition.
    return 100 * count_pairs(groups.runs) > groups.n_groups * groups.shape.n_members**2


def weight_range(groups: Groups, xp: Any) -> tuple[float, float] | None:
    weights = groups.weights
    return None if weights is None else (float(xp.min(weights)), float(xp.max(weights)))


def check_weight_range(span: tuple[float, float] | None) -> None:
    if span is not None and not 1 / _WEIGHT_LIMIT <= span[1] <= _WEIGHT_LIMIT:
        raise ValueError(
            f"The largest weight is {span[1]:g}, outside {1 / _WEIGHT_LIMIT:g} to "
            f"{_WEIGHT_LIMIT:g}, where products of weights can be held. Rescale the weights."
        )
