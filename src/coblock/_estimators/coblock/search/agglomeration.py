"""Agglomerative clustering of communities by the information that a merge loses.

It is the agglomerative information bottleneck (Slonim and Tishby 1999), with a choice of cost.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from coblock._base.types import HostArray

_BATCH_CELLS = 2**15  # that stay in cache

Cost = Callable[[HostArray, HostArray, HostArray], HostArray]
"""What merges cost, from their losses and the `amounts` of the two sides of each."""


class Profiles(NamedTuple):
    """Where each community's edges lead. Their entropy is Σ weights · cells · log cells."""

    cells: HostArray  # (K, m)
    weights: HostArray  # (m,)

    @classmethod
    def of(cls, tables: HostArray, weight: float = 1) -> Profiles:
        """For (K, L, m) counts: the entropy of the last axis, given the middle one."""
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
        """The nats that the communities tell of their edges."""
        return float(self.entropies(self.cells.sum(0)) - self.entropies(self.cells).sum())


class Tree(NamedTuple):
    """The K − 1 merges, in order."""

    pairs: HostArray  # (K − 1, 2): a leaf of each, of which the first stands for both from then on
    losses: HostArray  # of information
    costs: HostArray  # by which they were chosen

    def groups(self, n_groups: int) -> HostArray:
        """(K,): each leaf's group when so many are left."""
        roots = np.arange(len(self.pairs) + 1)
        for kept, gone in self.pairs[: len(roots) - n_groups].tolist():
            roots[roots == gone] = kept
        return np.unique(roots, return_inverse=True)[1]

    def linkage(self) -> HostArray:
        """In SciPy's form. A height is the share of all losses that has been taken so far."""
        n_leaves = len(self.pairs) + 1
        losses = self.losses + 1e-6 * (self.losses.sum() or 1)  # so that no two merges are level
        heights = losses.cumsum() / losses.sum()
        nodes, sizes, rows = list(range(n_leaves)), [1] * n_leaves, []
        for step, (kept, gone) in enumerate(self.pairs.tolist()):
            sizes[kept] += sizes[gone]
            rows.append([*sorted((nodes[kept], nodes[gone])), heights[step], sizes[kept]])
            nodes[kept] = n_leaves + step
        return np.array(rows, np.float64).reshape(-1, 4)


def cut_linkage(linkage: HostArray, n_groups: int) -> HostArray:
    """Each leaf's group when `n_groups` are left."""
    leaves = list(range(len(linkage) + 1))
    for first, _ in linkage[:, :2].astype(int).tolist():
        leaves.append(leaves[first])
    pairs = np.array(leaves)[linkage[:, :2].astype(int)]
    return Tree(pairs, linkage[:, 2], linkage[:, 2]).groups(n_groups)


def split_cost(one: HostArray, other: HostArray) -> HostArray:
    """The nats that it takes to say of `one + other` items which of the two each belongs to."""
    return np.maximum(entr(one) + entr(other) - entr(one + other), 1e-12)


def agglomerate(
    profiles: Profiles,
    amounts: HostArray,
    cost: Cost,
    is_urgent: Callable[[HostArray], HostArray] | None = None,
) -> Tree:
    """Make the cheapest merge, again and again.

    `amounts` (m, K) are added up with the communities. From them, `is_urgent` gives a (K, K) mask
    of the merges that go before all others.
    """
    cells, amounts, k = profiles.cells.copy(), amounts.astype(np.float64), len(profiles.cells)
    entropies = profiles.entropies(cells)
    losses, costs = np.zeros((k, k)), np.full((k, k), np.inf)  # above the diagonal

    def compare(one: HostArray, others: HostArray) -> None:
        together = profiles.entropies(cells[others] + cells[one])
        places = np.minimum(one, others), np.maximum(one, others)
        losses[places] = found = np.maximum(together - entropies[one] - entropies[others], 0)
        costs[places] = cost(found, amounts[:, one], amounts[:, others])

    firsts, seconds = np.triu_indices(k, 1)
    for start in range(0, len(firsts), step := max(1, _BATCH_CELLS // max(cells.shape[1], 1))):
        compare(firsts[start : start + step], seconds[start : start + step])
    is_left = np.ones(k, bool)
    tree = Tree(np.zeros((k - 1, 2), int), np.zeros(k - 1), np.zeros(k - 1))
    for step in range(k - 1):
        allowed = costs
        if is_urgent and np.isfinite(urgent := np.where(is_urgent(amounts), costs, np.inf)).any():
            allowed = urgent
        tree.pairs[step] = kept, gone = divmod(int(allowed.argmin()), k)
        tree.losses[step], tree.costs[step] = losses[kept, gone], costs[kept, gone]
        cells[kept] += cells[gone]
        amounts[:, kept] += amounts[:, gone]
        entropies[kept] = profiles.entropies(cells[kept])
        costs[gone] = costs[:, gone] = np.inf
        is_left[gone] = False
        compare(np.array([kept]), np.flatnonzero(is_left & (np.arange(k) != kept)))
    return tree
