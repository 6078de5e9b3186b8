"""One side's reported communities: their level of the tree, their numbering, and their leaves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from coblock._base.types import Array, HostArray
from coblock._blockmodel.model.agglomeration import Tree
from coblock._blockmodel.model.inference import ISOLATED
from coblock._blockmodel.model.labels import contingency, sizes_of
from coblock._blockmodel.results.levels import Leaves, Level
from coblock._blockmodel.settings import Bounds
from coblock._stages.kmeans import by_falling_size


class Hierarchy(NamedTuple):
    labels: HostArray  # fine ones, that lie within those of the level
    linkage: HostArray  # over them, with the level as one of its own
    leaves: HostArray  # for each, the fit's own community


@dataclass(frozen=True, eq=False)
class Communities:
    leaves: Leaves
    bounds: Bounds
    is_flat: bool
    earlier: HostArray | None = None  # (n,): the labels of a warm start, or −1

    @property
    def is_capped(self) -> bool:
        """True if more communities would be reported but for `max_clusters`."""
        if self.bounds.is_given or self._known is not None or len(self.order) < self.bounds.most:
            return False
        return self._count(len(self.leaves.tree.pairs) + 1) > self.bounds.most

    @cached_property
    def level(self) -> Level:
        k = self._count(self.bounds.most)
        if self._known is not None:
            k = max(k, min(self.bounds.least, len(self.leaves.tree.pairs) + 1))
            return self.leaves.level(_classes_of(self.leaves, self._known, k, self.bounds.least))
        kept = self._earlier_groups()
        return self.leaves.level(self.leaves.groups(k) if kept is None else kept)

    @cached_property
    def isolated(self) -> HostArray:
        return self.level.labels == ISOLATED

    @cached_property
    def order(self) -> HostArray:
        """The communities in reported order: by falling size, or by known or earlier labels."""
        labels, k = self.level.labels, len(self.level.posterior.sizes)
        if self._known is not None:
            return np.arange(k)
        order = by_falling_size(labels[~self.isolated], k)[1]
        if self.earlier is None:
            return order
        overlaps = np.pad(contingency(labels, self.earlier), [(0, 0), (0, k)])[order, :k]
        return order[scipy.optimize.linear_sum_assignment(overlaps.T, maximize=True)[1]]

    @cached_property
    def labels(self) -> HostArray:
        return np.append(np.argsort(self.order), 0)[self.level.labels]

    @cached_property
    def shares(self) -> HostArray:
        return (sizes := sizes_of(self.level.labels, len(self.order))[self.order]) / sizes.sum()

    @cached_property
    def probabilities(self) -> HostArray:
        backend = self.leaves.state.model.backend
        xp, order = backend.xp, backend.asarray(self.order)

        def in_order(q: Array) -> Array:
            q = xp.astype(xp.take(q, order, axis=1), xp.float64)
            return q / xp.maximum(xp.sum(q, axis=1, keepdims=True), 1e-300)

        found = backend.to_numpy(backend.by_rows(in_order, self.level.posterior.responsibilities))
        found[self.isolated] = self.shares
        return found

    @cached_property
    def hierarchy(self) -> Hierarchy:
        state, level, fine = self.leaves.state, self.level, self.leaves.labels.copy()
        moved = np.flatnonzero((level.groups[fine] != level.labels) & ~self.isolated)
        chances = state.model.on_host(state.posteriors.on(self.leaves.side), moved)
        fine[moved] = np.where(level.groups == level.labels[moved, None], chances, -1).argmax(1)
        sizes = sizes_of(fine, len(level.groups))
        fine[self.isolated] = np.where(level.groups == self.order[0], sizes, -1).argmax()

        fine, order = by_falling_size(fine, len(sizes))
        leaves = order[: np.count_nonzero(sizes)]
        is_cut = np.array_equal(level.groups, self.leaves.groups(len(self.order)))
        if is_cut and len(leaves) == len(sizes):
            tree = replace(self.leaves.tree, pairs=np.argsort(leaves)[self.leaves.tree.pairs])
        else:
            tree = self.leaves.tree_over(leaves, level.groups[leaves])
        return Hierarchy(fine, tree.linkage(), leaves)

    def _earlier_groups(self) -> HostArray | None:
        """Group the leaves by the labels of a warm start, if the bounds allow that.

        Unless a fit is flat, its level is one choice among many, so a refit keeps the earlier
        choice.
        """
        if self.earlier is None or self.is_flat:
            return None
        votes = contingency(self.leaves.labels, self.earlier)
        groups = np.unique(votes.argmax(1), return_inverse=True)[1]
        sizes = np.bincount(groups, sizes_of(self.leaves.labels))
        is_allowed = max(2, self.bounds.least) <= len(sizes) <= self.bounds.most
        return groups if is_allowed and sizes.min() >= self.leaves.min_size else None

    def _count(self, most: int) -> int:
        most = min(most, self.leaves.most_groups)
        return most if self.bounds.is_given or self.is_flat else self.leaves.best_level(most)

    @property
    def _known(self) -> HostArray | None:
        return self.leaves.state.model.given.on(self.leaves.side).known


def _classes_of(leaves: Leaves, known: HostArray, k: int, least: int) -> HostArray:
    """Give each leaf a label by the votes of its known nodes.

    Among the tree's k communities, those without votes get new labels.
    """
    state, nodes = leaves.state, np.flatnonzero(known >= 0)
    posterior = state.posteriors.on(leaves.side)
    if len(posterior.sizes) < least:
        raise ValueError(
            f"Too few {leaves.side} have an edge or a known label to fill {least} communities. "
            "Number the labels from 0 without gaps, and ask for no more communities than that."
        )
    used, ballots = np.unique(known[nodes], return_inverse=True)
    votes = np.zeros((len(used), len(posterior.sizes)))
    np.add.at(votes, ballots, state.model.on_host(posterior, nodes))

    groups = leaves.tree.groups(k)
    turnout, sizes = (np.bincount(groups, amounts) for amounts in (votes.sum(0), posterior.sizes))
    n_free = np.clip((turnout < 0.5).sum(), least - len(used), k - len(used))
    free = np.argsort((turnout.round() + 1e-3) / sizes.clip(1e-9), kind="stable")[:n_free]
    labels = np.full(k, -1)
    labels[free[np.argsort(-sizes[free])]] = np.setdiff1d(np.arange(len(used) + n_free), used)

    classes = labels[groups]
    voting = np.flatnonzero(classes < 0)
    votes = _smoothed(votes, leaves.tree)[:, voting]
    winners = votes.argmax(0)
    # Each label needs a leaf, so some may have to go to one that lost their vote.
    needy, spared = scipy.optimize.linear_sum_assignment(votes.max(0) - votes)
    winners[spared] = needy
    classes[voting] = used[winners]
    return classes


def _smoothed(votes: HostArray, tree: Tree) -> HostArray:
    """(labels, K): each leaf's votes, plus one pseudo-vote split as in the branch above it."""
    n_leaves = votes.shape[1]
    found = np.tile(votes.sum(1, keepdims=True) + 1e-9, n_leaves)
    for level in range(2, n_leaves + 1):
        groups = tree.groups(level)
        for leaf in tree.pairs[n_leaves - level]:  # one from each branch that parts here
            branch = groups == groups[leaf]
            smoothed = votes[:, branch].sum(1) + found[:, leaf] / found[:, leaf].sum()
            found[:, branch] = smoothed[:, None]
    return found
