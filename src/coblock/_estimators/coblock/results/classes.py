"""Which label each leaf of the tree stands for, where some nodes' labels are known."""

from __future__ import annotations

import numpy as np
import scipy

from coblock._base.types import HostArray
from coblock._estimators.coblock.results.levels import Leaves
from coblock._estimators.coblock.search.agglomeration import Tree


def classes_of(leaves: Leaves, known: HostArray, k: int, least: int) -> HostArray:
    """Known nodes vote. Of the tree's k communities, those without votes get a new label."""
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
    turnout, sizes = (np.bincount(groups, own) for own in (votes.sum(0), posterior.sizes))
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
    """(labels, K): each branch's votes, and one more that is cast as by the branch above it."""
    n_leaves = votes.shape[1]
    found = np.tile(votes.sum(1, keepdims=True) + 1e-9, n_leaves)
    for level in range(2, n_leaves + 1):
        groups = tree.groups(level)
        for leaf in tree.pairs[n_leaves - level]:  # one from each branch that parts here
            branch = groups == groups[leaf]
            own = votes[:, branch].sum(1) + found[:, leaf] / found[:, leaf].sum()
            found[:, branch] = own[:, None]
    return found
