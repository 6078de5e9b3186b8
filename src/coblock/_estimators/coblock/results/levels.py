"""From fine communities to the level that is shown, and the tree that joins the two."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coblock._backends.protocol import Beliefs
from coblock._base.types import HostArray, Side
from coblock._estimators.coblock.model.blocks import Blocks
from coblock._estimators.coblock.model.refinement import NOBODY, Refiner
from coblock._estimators.coblock.model.state import State, label_cost
from coblock._estimators.coblock.results.parting import keeping_all
from coblock._estimators.coblock.search.fit import Bounds, Fit
from coblock._estimators.coblock.search.tree import Tree, agglomerate, uncertainty

_AS_CLEAR, _NEARLY = 0.99, 0.97  # shares of the greatest clarity
_SWEEPS = 2


class Level(NamedTuple):
    """One side's communities as they are shown."""

    beliefs: Beliefs
    labels: HostArray
    blocks: dict[Side, Blocks]  # for each of its views: between them and their fine neighbours
    groups: HostArray  # for each of its own fine communities, the one that it lies in


def tree_of(
    fit: Fit, side: Side, leaves: HostArray | slice = slice(None), families: HostArray | None = None
) -> Tree:
    """An exponent of 0 would join small communities first, and 1 alike ones whatever their size."""
    state = fit.state
    profiles, trust = state.profiles(side)[leaves], state.blocks.trust.on(side)
    traits = fit.refiner.traits(side, state)
    traits = None if traits is None else traits[leaves]
    return agglomerate(profiles, trust, profiles.sum((1, 2)), 0.5, families=families, traits=traits)


def chosen_count(fit: Fit, side: Side, tree: Tree, bounds: Bounds) -> int:
    """The fine communities themselves where the model holds, and otherwise the clearest level.

    It may be one more than the bounds allow.
    """
    state, k = fit.state, fit.state.counts.on(side)
    if bounds.is_given or k <= 2:
        return min(k, bounds.most)
    if fit.holds(side):
        return min(k, bounds.most + 1)
    levels = range(2, k + 1)
    clarities = _clarities(state, side, tree, levels)
    clearest = levels[clarities.argmax()]
    finest_as_clear = levels[np.flatnonzero(clarities >= _AS_CLEAR * clarities.max())[-1]]
    if fit.has_room and clearest == k:
        return min(k, bounds.most + 1)
    if finest_as_clear < bounds.most:
        return finest_as_clear
    if clearest <= bounds.most:
        return clearest
    # On thin networks clarity creeps up for ever. Stop where it has nearly all that it will have.
    allowed = clarities[: bounds.most]
    return levels[np.argmax(allowed >= _NEARLY * allowed.max())]


def _clarities(state: State, side: Side, tree: Tree, levels: range) -> HostArray:
    """I / (1 + H): what a level's labels say of an edge's other end, over what they take to say."""
    profiles, trust = state.profiles(side), state.blocks.trust.on(side)

    whole, clarities = uncertainty(profiles.sum(0, keepdims=True), trust)[0], []
    for level in levels:
        mass = np.tensordot(np.eye(level)[tree.groups(level)].T, profiles, 1)
        totals = mass.sum((1, 2))
        information = max(whole - uncertainty(mass, trust).sum(), 0)
        clarities.append(information / (1 + label_cost(totals) / totals.sum()))
    return np.array(clarities)


def level_of(
    refiner: Refiner, state: State, side: Side, groups: HostArray, fine: HostArray
) -> Level:
    """Join a side's fine communities into `groups`, and refine those. Neighbours stay fine."""
    own, members = state.beliefs.on(side), np.eye(groups.max() + 1)[groups]
    views = state.kind.views(side)
    if np.array_equal(groups, np.arange(len(groups))):
        return Level(own, fine, dict.fromkeys(views, state.blocks), groups)
    blocks = {view: state.blocks.merged(view, members) for view in views}
    beliefs = own._replace(sizes=own.sizes @ members)
    state = replace(state, pairing=state.pairing and state.pairing.merged(side, members))
    guide = refiner.guides.on(side).for_labels(members.shape[1])
    refiner = replace(refiner, guides=refiner.guides.with_(side, guide)) if guide else refiner
    for sweep in range(_SWEEPS):
        if sweep:
            blocks = {view: refiner.blocks(state.beliefs.with_(view, beliefs)) for view in views}
        scores = refiner.all_scores(side, state, is_bold=False, blocks=blocks)
        beliefs = refiner.guided(side, scores, beliefs.sizes)
    joined = np.where(fine == NOBODY, NOBODY, groups[fine])
    labels = keeping_all(refiner.likeliest(side, beliefs), joined)
    return Level(beliefs, labels, blocks, groups)
