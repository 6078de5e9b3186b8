"""A tree over communities, by joining the two that differ least, again and again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import entr

from coblock._base.types import HostArray


class Tree(NamedTuple):
    """The K − 1 joins, in order."""

    pairs: HostArray  # (K − 1, 2): a leaf of each, of which the first stands for both from then on
    losses: HostArray  # of log-likelihood
    prices: HostArray  # by which they were chosen

    def groups(self, n_groups: int) -> HostArray:
        """(K,): each leaf's group when so many are left."""
        roots = np.arange(len(self.pairs) + 1)
        for kept, gone in self.pairs[: len(roots) - n_groups].tolist():
            roots[roots == gone] = kept
        return np.unique(roots, return_inverse=True)[1]

    def linkage(self) -> HostArray:
        """In SciPy's form. A height is the share of all losses that has been taken so far."""
        n_leaves = len(self.pairs) + 1
        losses = self.losses + 1e-6 * (self.losses.sum() or 1)  # so that no two joins are level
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


def agglomerate(
    profiles: HostArray,
    trust: float,
    amounts: HostArray,
    exponent: float,
    *,
    fees: HostArray | None = None,
    families: HostArray | None = None,
    traits: HostArray | None = None,
) -> Tree:
    """Join communities at the least price, loss / saving ** exponent.

    `profiles` is (K, L, K'), as in `Blocks`. The saving is the cost of telling the two apart,
    for `amounts` of them, and the lesser of their `fees`. All joins within `families` come
    before any between them. `traits` are (K, m) further counts that a join blurs.
    """
    k = len(profiles)
    cells, signs = _cells(profiles, trust)
    if traits is not None:
        own, own_signs = _cells(traits[:, None], 1)
        cells, signs = np.hstack([cells, own]), np.append(signs, own_signs)
    clusters = _Clusters(cells, signs, amounts, np.zeros(k) if fees is None else fees)
    losses, prices = np.zeros((k, k)), np.full((k, k), np.inf)  # above the diagonal

    def compare(one: int, others: HostArray) -> None:
        places = np.minimum(one, others), np.maximum(one, others)
        losses[places] = found = clusters.losses(one, others)
        prices[places] = found / clusters.savings(one, others) ** exponent

    for one in range(k - 1):
        compare(one, np.arange(one + 1, k))
    is_left = np.ones(k, bool)
    tree = Tree(np.zeros((k - 1, 2), int), np.zeros(k - 1), np.zeros(k - 1))
    for step in range(k - 1):
        allowed = prices
        if families is not None and step < k - len(np.unique(families)):
            allowed = np.where(families[:, None] == families, prices, np.inf)
        tree.pairs[step] = kept, gone = divmod(int(allowed.argmin()), k)
        tree.losses[step], tree.prices[step] = losses[kept, gone], prices[kept, gone]
        clusters.join(kept, gone)
        prices[gone] = prices[:, gone] = np.inf
        is_left[gone] = False
        compare(kept, np.flatnonzero(is_left & (np.arange(k) != kept)))
    return tree


def uncertainty(profiles: HostArray, trust: float) -> HostArray:
    """(K,): the nats that it takes to say where each community's edges lead."""
    cells, signs = _cells(profiles, trust)
    return _uncertainty(cells, signs)


def _cells(profiles: HostArray, trust: float) -> tuple[HostArray, HostArray]:
    """Each profile with its margins, and the factor of each one's m log m in the uncertainty."""
    by_layer = profiles.sum(2)
    parts = profiles.reshape(len(profiles), -1), by_layer, by_layer.sum(1, keepdims=True)
    signs = np.repeat([-1, 1 - trust, trust], [part.shape[1] for part in parts])
    return np.hstack(parts) + 1e-300, signs


def _uncertainty(cells: HostArray, signs: HostArray) -> HostArray:
    terms = np.log(cells)
    terms *= cells
    return terms @ signs


class _Clusters:
    def __init__(
        self, cells: HostArray, signs: HostArray, amounts: HostArray, fees: HostArray
    ) -> None:
        self._cells, self._signs = cells, signs
        self._own = _uncertainty(self._cells, self._signs)
        self._amounts, self._fees = amounts.astype(np.float64), fees.copy()

    def losses(self, one: int, others: HostArray) -> HostArray:
        together = _uncertainty(self._cells[others] + self._cells[one], self._signs)
        return np.maximum(together - self._own[one] - self._own[others], 0)

    def savings(self, one: int, others: HostArray) -> HostArray:
        own, theirs = self._amounts[one], self._amounts[others]
        labels = entr(own) + entr(theirs) - entr(own + theirs)
        return np.maximum(labels + np.minimum(self._fees[one], self._fees[others]), 1e-12)

    def join(self, kept: int, gone: int) -> None:
        self._cells[kept] += self._cells[gone]
        self._own[kept] = _uncertainty(self._cells[kept], self._signs)
        self._amounts[kept] += self._amounts[gone]
        self._fees[kept] = max(self._fees[kept], self._fees[gone])
