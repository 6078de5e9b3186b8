"""Agglomerative clustering of communities by the information that a merge loses.

It is the agglomerative information bottleneck (Slonim and Tishby 1999), with a choice of cost.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coblock._base.special import xlogy
from coblock._base.types import HostArray
from coblock._blockmodel.model.tables import TableMath

Cost = Callable[[HostArray, HostArray, HostArray], HostArray]
"""A function from merges' losses, and the `amounts` of their two communities, to their costs."""


class Profiles(NamedTuple):
    """Each community's distribution of edges. Its entropy is Σ weights · cells · log cells."""

    cells: HostArray  # (K, m)
    weights: HostArray  # (m,)

    @classmethod
    def of(cls, tables: HostArray, weight: float = 1.0) -> Profiles:
        """The profiles of (K, L, m) counts, whose entropy is the last axis's given the layer."""
        cells = np.hstack([tables.reshape(len(tables), -1), tables.sum(2)])
        weights = np.repeat([-weight, weight], [tables[0].size, tables.shape[1]])
        is_used = (cells.sum(0) > 1e-9 * cells.max()) & (weights != 0)
        return cls(cells[:, is_used] + 1e-300, weights[is_used])

    @classmethod
    def joined(cls, parts: Sequence[Profiles]) -> Profiles:
        return cls(*map(np.hstack, zip(*parts, strict=True)))

    def entropies(self, cells: HostArray) -> HostArray:
        terms = np.log(cells)
        terms *= cells
        return terms @ self.weights

    def information(self) -> float:
        """The mutual information between communities and their edges' ends, in nats in all."""
        return float(self.entropies(self.cells.sum(0)) - self.entropies(self.cells).sum())


@dataclass(frozen=True, eq=False)
class Tree:
    """A dendrogram of K communities, as its K − 1 merges in order."""

    pairs: HostArray  # (K − 1, 2): a leaf of each branch; the first then represents both
    losses: HostArray  # of information
    costs: HostArray  # by which they were chosen

    def groups(self, n_groups: int) -> HostArray:
        """(K,): each leaf's group when `n_groups` are left."""
        return self._levels[max(0, len(self._levels) - n_groups)]

    @cached_property
    def _levels(self) -> HostArray:
        """(K, K): the groups after each number of merges."""
        leaves = np.arange(len(self.pairs) + 1)
        roots = np.tile(leaves, (len(leaves), 1))
        for step, (kept, gone) in enumerate(self.pairs.tolist()):
            roots[step + 1] = np.where(roots[step] == gone, kept, roots[step])
        return np.take_along_axis((roots == leaves).cumsum(1) - 1, roots, axis=1)

    def linkage(self) -> HostArray:
        """The tree as a SciPy linkage.

        A height is the share of the total loss taken up to that merge.
        """
        n_leaves = len(self.pairs) + 1
        losses = self.losses + 1e-6 * (self.losses.sum() or 1)  # so that no two merges are level
        heights = losses.cumsum() / losses.sum()
        nodes, sizes, rows = list(range(n_leaves)), [1] * n_leaves, []
        for step, (kept, gone) in enumerate(self.pairs.tolist()):
            sizes[kept] += sizes[gone]
            rows.append([*sorted((nodes[kept], nodes[gone])), heights[step], sizes[kept]])
            nodes[kept] = n_leaves + step
        return np.array(rows, np.float64).reshape(-1, 4)


def split_cost(one: HostArray, other: HostArray) -> HostArray:
    """The nats needed to say which of two groups each of `one + other` items belongs to."""
    both = one + other
    return np.maximum(xlogy(both, both) - xlogy(one, one) - xlogy(other, other), 1e-12)


def agglomerate(
    profiles: Profiles,
    amounts: HostArray,
    cost: Cost,
    math: TableMath,
    is_urgent: Callable[[HostArray], HostArray] | None = None,
) -> Tree:
    """Build a tree by repeatedly making the cheapest merge.

    `amounts` are (m, K) quantities that add up when communities merge. `is_urgent` maps them to a
    (K, K) mask of the merges that go before all others.
    """
    cells, amounts, k = profiles.cells.copy(), amounts.astype(np.float64), len(profiles.cells)
    entropies = profiles.entropies(cells)
    joint, costs = np.zeros((k, k)), np.full((k, k), np.inf)

    def compare(pairs: HostArray) -> None:
        one, other = pairs
        found = joint[one, other] = math.joint_entropies(cells, profiles.weights, pairs)
        losses = np.maximum(found - entropies[one] - entropies[other], 0)
        costs[one, other] = cost(losses, amounts.take(one, 1), amounts.take(other, 1))

    compare(np.array(np.triu_indices(k, 1)))
    left, tree = list(range(k)), Tree(np.zeros((k - 1, 2), int), np.zeros(k - 1), np.zeros(k - 1))
    for step in range(k - 1):
        allowed = costs
        if is_urgent and (urgent := np.where(is_urgent(amounts), costs, np.inf)).min() < np.inf:
            allowed = urgent
        tree.pairs[step] = kept, gone = divmod(int(allowed.argmin()), k)
        tree.losses[step] = max(joint[kept, gone] - entropies[kept] - entropies[gone], 0)
        tree.costs[step], entropies[kept] = costs[kept, gone], joint[kept, gone]
        cells[kept] += cells[gone]
        amounts[:, kept] += amounts[:, gone]
        costs[gone] = costs[:, gone] = np.inf
        left.remove(gone)
        at = left.index(kept)
        firsts, seconds = left[:at] + [kept] * (len(left) - at - 1), [kept] * at + left[at + 1 :]
        compare(np.array([firsts, seconds], np.int64))
    return tree
