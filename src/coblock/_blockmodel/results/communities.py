"""One side's reported communities: their level of the tree, their numbering, and their leaves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from coblock._base.types import Array, HostArray
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.agglomeration import Tree
from coblock._blockmodel.model.inference import ISOLATED
from coblock._blockmodel.model.labels import contingency, matches, membership, sizes_of
from coblock._blockmodel.results.levels import Leaves, Level
from coblock._blockmodel.settings import Bounds
from coblock._stages.kmeans import by_falling_size

EMPTY = -1
"""In `Communities.order`, a number that a warm start leaves without nodes."""


class EarlierLabels(NamedTuple):
    """A fitted model's labels for the nodes of one side of a new network; −1 for new nodes."""

    fine: HostArray
    shown: HostArray
    numbers: HostArray  # of all of its communities that had nodes, whether or not any are left


class Hierarchy(NamedTuple):
    labels: HostArray  # fine ones, that lie within those of the level
    linkage: HostArray  # over them, with the level as one of its own
    leaves: HostArray  # for each, the fit's own community


@dataclass(frozen=True, eq=False)
class Communities:
    leaves: Leaves
    bounds: Bounds
    is_flat: bool
    earlier: EarlierLabels | None = None  # of a warm start

    @property
    def count(self) -> int:
        """The number of communities that have nodes."""
        return len(self.level.posterior.sizes)

    @property
    def is_capped(self) -> bool:
        """True if more communities would be reported but for `max_clusters`."""
        if self.bounds.is_given or self._known is not None or self.count < self.bounds.most:
            return False
        return self._count(len(self.leaves.tree.pairs) + 1) > self.bounds.most

    @cached_property
    def level(self) -> Level:
        k = self._count(self.bounds.most)
        if self._known is not None:
            k = max(k, min(self.bounds.least, len(self.leaves.tree.pairs) + 1))
            return self.leaves.level(_classes_of(self.leaves, self._known, k, self.bounds.least))
        kept = self._earlier_groups(k)
        return self.leaves.level(self.leaves.groups(k) if kept is None else kept)

    @cached_property
    def isolated(self) -> HostArray:
        return self.level.labels == ISOLATED

    @cached_property
    def order(self) -> HostArray:
        """The community that has each number: by falling size, or by known or earlier labels."""
        if self._known is not None:
            return np.arange(self.count)
        labels, order = by_falling_size(self.level.labels[~self.isolated], self.count)
        if self.earlier is None:
            return order
        overlaps = contingency(labels, self.earlier.shown[~self.isolated])
        if self.bounds.is_given:  # the numbers are those below K, whatever has ended
            numbers = _inherited_numbers(overlaps[:, : self.count], np.arange(0))
        else:
            numbers = _inherited_numbers(overlaps, self.earlier.numbers)
        found = np.full(numbers.max() + 1, EMPTY)
        found[numbers] = order
        return found

    @property
    def lost_numbers(self) -> list[int]:
        """The numbers of a warm start's communities that last, but lie beyond the given K."""
        if self.earlier is None or not self.bounds.is_given or self._known is not None:
            return []
        numbers = _inherited_numbers(contingency(self.labels, self.earlier.shown), np.arange(0))
        return sorted(numbers[numbers >= self.count].tolist())

    def arranged(self, values: HostArray, if_empty: float = 0.0) -> HostArray:
        """Put a last axis over the level's communities into the order of their numbers."""
        found = values[..., self.order]
        found[..., self.order == EMPTY] = if_empty
        return found

    @cached_property
    def members(self) -> HostArray:
        """The 0/1 matrix that takes each leaf to its community's number."""
        return self.arranged(membership(self.level.groups))

    @cached_property
    def labels(self) -> HostArray:
        numbers = self.arranged(np.eye(self.count)).argmax(1)
        return np.append(numbers, self._default)[self.level.labels]

    @cached_property
    def shares(self) -> HostArray:
        return (sizes := self.arranged(sizes_of(self.level.labels, self.count))) / sizes.sum()

    @cached_property
    def probabilities(self) -> HostArray:
        backend, is_empty = self.leaves.state.model.backend, self.order == EMPTY
        xp, order = backend.xp, backend.asarray(self.order[~is_empty])

        def in_order(q: Array) -> Array:
            q = xp.astype(xp.take(q, order, axis=1), xp.float64)
            return q / xp.maximum(xp.sum(q, axis=1, keepdims=True), 1e-300)

        found = backend.to_numpy(backend.by_rows(in_order, self.level.posterior.responsibilities))
        if is_empty.any():
            found = found @ np.eye(len(is_empty))[~is_empty]
        found[self.isolated] = self.shares
        # A community that was asked for keeps some nodes, so for those it must be the likeliest.
        unsure = np.flatnonzero(found[np.arange(len(found)), self.labels] <= 0.5)
        held = unsure[found[unsure].argmax(1) != self.labels[unsure]]
        found[held, self.labels[held]] = found[held].max(1) * (1 + 1e-6)
        found[held] /= found[held].sum(1, keepdims=True)
        return found

    @cached_property
    def hierarchy(self) -> Hierarchy:
        state, level, fine = self.leaves.state, self.level, self.leaves.labels.copy()
        moved = np.flatnonzero((level.groups[fine] != level.labels) & ~self.isolated)
        chances = state.model.on_host(state.posteriors.on(self.leaves.side), moved)
        fine[moved] = np.where(level.groups == level.labels[moved, None], chances, -1).argmax(1)
        sizes = sizes_of(fine, len(level.groups))
        fine[self.isolated] = np.where(self.members[:, self._default], sizes, -1).argmax()

        fine, order = by_falling_size(fine, len(sizes))
        leaves = order[: np.count_nonzero(sizes)]
        is_cut = np.array_equal(level.groups, self.leaves.groups(self.count))
        if is_cut and len(leaves) == len(sizes):
            tree = replace(self.leaves.tree, pairs=np.argsort(leaves)[self.leaves.tree.pairs])
        else:
            tree = self.leaves.tree_over(leaves, level.groups[leaves])
        return Hierarchy(fine, tree.linkage(), leaves)

    def _earlier_groups(self, k: int) -> HostArray | None:
        """Group the leaves by the labels of a warm start, if that is about as good as k branches.

        Unless a fit is flat, its level is one choice among many, so a refit keeps the earlier
        choice. A branch that has hardly any of the earlier nodes is a new community.
        """
        if self.earlier is None or self.is_flat or self.earlier.shown.max() < 0:
            return None
        votes, sizes = contingency(self.leaves.labels, self.earlier.shown), self.leaves.sizes
        branches, turnout = self.leaves.groups(k), votes.sum(1)
        usual = np.bincount(branches, sizes) * turnout.sum() / sizes.sum()
        is_new = np.bincount(branches, turnout) < c.NEWCOMERS * usual
        winners = _smoothed(votes.T, self.leaves.tree).argmax(0)
        groups = np.unique(np.where(is_new[branches], ~branches, winners), return_inverse=True)[1]
        sizes = np.bincount(groups, sizes)
        is_allowed = max(2, self.bounds.least) <= len(sizes) <= self.bounds.most
        if not is_allowed or sizes.min() < self.leaves.min_size:
            return None
        is_good = self.leaves.score(groups) >= c.KEPT_SCORE * self.leaves.score(branches)
        return groups if is_good else None

    def _count(self, most: int) -> int:
        most = min(most, self.leaves.most_groups)
        return most if self.bounds.is_given or self.is_flat else self.leaves.best_level(most)

    @property
    def _default(self) -> int:
        """The label of isolated nodes: the largest community's, which is 0 if they go by size."""
        return int(self.shares.argmax())

    @property
    def _known(self) -> HostArray | None:
        return self.leaves.state.model.given.on(self.leaves.side).known


def _inherited_numbers(overlaps: HostArray, earlier: HostArray) -> HostArray:
    """Number the communities, given their `overlaps` with the `earlier` ones.

    A community inherits the number of the earlier one that it continues. A new one takes the first
    number that none had, so the number of one that has ended stays empty.
    """
    numbers = matches(overlaps * (overlaps > c.HEIR_SHARE * overlaps.sum(0)))
    is_new = numbers < 0
    taken = np.arange(0) if is_new.all() else np.union1d(earlier, numbers)
    numbers[is_new] = np.setdiff1d(np.arange(len(numbers) + len(taken)), taken)[: is_new.sum()]
    return numbers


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
