"""Which label each fine community stands for, where some nodes' labels are known."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from coblock._base.types import HostArray, Side
from coblock._estimators.coblock.model.guide import Guide
from coblock._estimators.coblock.results.levels import chosen_count, tree_of
from coblock._estimators.coblock.results.parting import sizes_of
from coblock._estimators.coblock.search.fit import Bounds, Fit
from coblock._estimators.coblock.search.merging import Merged
from coblock._estimators.coblock.search.tree import Tree

_BORROWED = 1.0  # votes that a branch of the tree takes from the one above it


def with_classes(guide: Guide, fit: Fit, side: Side, bounds: Bounds) -> Guide:
    """Known nodes vote. Coarse communities that have none keep a label of their own."""
    if guide.known is None:
        return guide
    state, nodes = fit.state, np.flatnonzero(guide.known >= 0)
    used, ballots = np.unique(guide.known[nodes], return_inverse=True)
    votes = np.zeros((len(used), state.counts.on(side)))
    np.add.at(votes, ballots, fit.refiner.fetch(state.beliefs.on(side), nodes))

    tree = tree_of(fit, side)
    k = int(np.clip(chosen_count(fit, side, tree, bounds), bounds.least, bounds.most))
    groups = tree.groups(k)
    turnout, sizes = (
        np.bincount(groups, own) for own in (votes.sum(0), state.beliefs.on(side).sizes)
    )
    n_free = np.clip((turnout < 0.5).sum(), bounds.least - len(used), k - len(used))
    free = np.argsort((turnout.round() + 1e-3) / sizes.clip(1e-9), kind="stable")[:n_free]
    labels = np.full(k, -1)
    labels[free[np.argsort(-sizes[free])]] = np.setdiff1d(np.arange(len(used) + n_free), used)

    classes = labels[groups]
    voting = np.flatnonzero(classes < 0)
    votes = _inherited(votes, tree)[:, voting]
    winners = votes.argmax(0)
    # Each label needs a community, so some may have to go to one that lost their vote.
    needy, spared = scipy.optimize.linear_sum_assignment(votes.max(0) - votes)
    winners[spared] = needy
    classes[voting] = used[winners]
    return replace(guide, classes=classes)


def _inherited(votes: HostArray, tree: Tree) -> HostArray:
    """(labels, K): each leaf's votes, and a few from the branches above it, the nearest most."""
    n_leaves = votes.shape[1]
    found = np.tile(votes.sum(1, keepdims=True) + 1e-9, n_leaves)
    for level in range(2, n_leaves + 1):
        groups = tree.groups(level)
        for leaf in tree.pairs[n_leaves - level]:  # one from each branch that parts here
            branch = groups == groups[leaf]
            own = votes[:, branch].sum(1) + _BORROWED * found[:, leaf] / found[:, leaf].sum()
            found[:, branch] = own[:, None]
    return found


def without_empty(fit: Fit, side: Side) -> Fit:
    """An empty community joins another of its label. If there is none, it is given a node."""
    while (guide := fit.refiner.guides.on(side)).known is not None and guide.classes is not None:
        refiner, state, classes = fit.refiner, fit.state, guide.classes
        sizes = sizes_of(refiner.likeliest(side, state.beliefs.on(side)), len(classes))
        if sizes.all():
            break
        largest = np.where(classes[:, None] == classes, sizes, -1).argmax(1)
        kept, groups = np.unique(
            np.where(sizes > 0, np.arange(len(sizes)), largest), return_inverse=True
        )
        state = Merged.of(refiner, state).joined(side, groups).realized(refiner)
        known = guide.known.copy()
        for empty in np.flatnonzero(sizes[kept] == 0):
            chances = refiner.backend.to_numpy(state.beliefs.on(side).probabilities[:, int(empty)])
            known[np.where(known < 0, chances, -1).argmax()] = classes[kept[empty]]
        guide = replace(guide, known=known, classes=classes[kept])
        refiner = replace(refiner, guides=state.kind.updated(refiner.guides, side, guide))
        state = state if sizes[kept].all() else refiner.refine(state, 1)
        fit = fit._replace(refiner=refiner, state=state)
    return fit
