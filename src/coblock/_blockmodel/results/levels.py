"""The tree over the finest communities, and the level of it that is reported."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coblock._base.special import entr
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.agglomeration import Profiles, Tree, agglomerate, split_cost
from coblock._blockmodel.model.blocks import Blocks, by_community
from coblock._blockmodel.model.inference import ISOLATED, BlockModel, State
from coblock._blockmodel.model.labels import Posterior, label_cost, membership, sizes_of

BARRED = -1e30
"""The log odds of a community that a node cannot be in."""


class Level(NamedTuple):
    """One side's communities at one level of the tree."""

    posterior: Posterior
    labels: HostArray
    blocks: dict[Side, Blocks]  # for each of its views: between them and their fine neighbours
    groups: HostArray  # for each leaf, the community that it lies in
    activity_weights: Pair[float]  # that gave the posterior
    by_edges: HostArray | None  # if there are attributes, the responsibilities without them
    directions: HostArray | None = None  # (2, K): the log odds of sending an edge, and of receiving


@dataclass(frozen=True, eq=False)
class Leaves:
    """One side's finest communities, after `layer_activity` has been chosen."""

    state: State
    side: Side
    labels: HostArray
    is_signal: bool
    min_size: int = 1
    are_movers: HostArray | bool = False  # for each leaf; such a one is never shown on its own

    @cached_property
    def sizes(self) -> HostArray:
        return sizes_of(self.labels, self.state.counts.on(self.side))

    @cached_property
    def tree(self) -> Tree:
        return self.tree_over(np.arange(len(self.sizes)))

    def groups(self, k: int) -> HostArray:
        """Each leaf's group among k. The finest level needs no tree."""
        return self.tree.groups(k) if k < len(self.sizes) else np.arange(len(self.sizes))

    def tree_over(self, leaves: HostArray, groups: HostArray | None = None) -> Tree:
        """Build a tree over some leaves.

        Merges within `groups` go first. Without groups, merges of leaves that are too small go
        first.
        """
        amounts = np.stack([self._masses, self.sizes, self._stayers])[:, leaves]

        def is_urgent(amounts: HostArray) -> HostArray:
            if groups is not None:
                return groups[:, None] == groups
            is_small = amounts[2] < self.min_size
            return is_small[:, None] | is_small

        profiles = self._profiles._replace(cells=self._profiles.cells[leaves])
        return agglomerate(profiles, amounts, _merge_cost, self.state.blocks.math, is_urgent)

    @cached_property
    def most_groups(self) -> int:
        """The finest level at which every community has `min_size` nodes that are not movers."""
        for k in range(len(self.sizes), 1, -1):
            if np.bincount(self.groups(k), self._stayers).min() >= self.min_size:
                return k
        return 1

    def best_level(self, most: int) -> int:
        """Choose the level of best I / (1 + H), for its information I and its labels' entropy H.

        Levels far apart can score alike. So this takes the best level near the levels' geometric
        mean, weighted by score, which moves little when the scores do.
        """
        levels = np.arange(2, most + 1)
        if len(levels) < 2:
            return most
        information = self.tree.losses[::-1].cumsum()
        scores = np.array(
            [self._score(self.groups(k), information[k - 2]) for k in levels.tolist()]
        )
        weights = (scores / scores.max()) ** c.LEVEL_SHARPNESS / levels
        distances = abs(np.log(levels) - np.average(np.log(levels), weights=weights))
        is_near = distances <= max(np.log(c.LEVEL_WINDOW), distances.min())
        return int(levels[np.argmax(scores * is_near)])

    def level(self, groups: HostArray) -> Level:
        """Join the leaves into `groups`, and refine those by E steps.

        The other side stays at its finest level, as K column communities are too few to tell K row
        communities apart.
        """
        state, side, known = self.state, self.side, self.state.model.given.on(self.side).known
        views, members = state.kind.views(side), membership(groups)
        if known is None and np.array_equal(groups, np.arange(len(groups))):
            blocks = dict.fromkeys(views, state.blocks)
            posterior, weights = state.posteriors.on(side), state.model.activity_weights
            return Level(posterior, self.labels, blocks, groups, weights, _by_edges(state, side))

        weights = state.model.activity_weights.map(lambda _: float(self.is_signal))
        pairing = state.pairing and state.pairing.merged(side, members)
        state = replace(state.weighted(weights), pairing=pairing)
        model = state.model
        blocks = {view: state.blocks.merged(view, members) for view in views}
        found = Posterior(None, state.posteriors.on(side).sizes @ members, 0)
        labels = np.where(self.labels == ISOLATED, ISOLATED, groups[self.labels])
        directions = None
        for sweep in range(c.LEVEL_SWEEPS):
            if sweep:
                blocks = {view: model.blocks(state.posteriors.with_(view, found)) for view in views}
            scores = state.scores(side, blocks=blocks)
            if self.is_signal and len(views) > 1:
                directions = model.edges.scaling.scale * _direction_odds(blocks)
                scores = scores + _degrees_both_ways(model) @ model.edges.put(directions)
            if known is not None:
                is_barred = (known[:, None] != np.arange(members.shape[1])) & (known >= 0)[:, None]
                scores = scores + model.edges.put(BARRED * is_barred)
                labels = np.where(known >= 0, known, labels)
            found = model.with_attributes(side, scores, found.sizes)
        labels = keeping_all(model.likeliest(side, found), labels, self.min_size)
        by_edges = _by_edges(state, side, scores, found.sizes)
        return Level(found, labels, blocks, groups, weights, by_edges, directions)

    def score(self, groups: HostArray) -> float:
        """I / (1 + H), for the information I of some groups of leaves and their entropy H."""
        cells = membership(groups).T @ self._profiles.cells
        return self._score(groups, self._profiles._replace(cells=cells).information())

    def _score(self, groups: HostArray, information: float) -> float:
        sizes = np.bincount(groups, self.sizes)
        return max(information / (1 + label_cost(sizes) / sizes.sum()), 1e-30)

    @cached_property
    def _profiles(self) -> Profiles:
        """The distributions that leaves are compared by: up to three of edges, and attributes.

        The three are over neighbours in each layer, over layers if activity is signal, and over
        neighbours in the layers' sum. In the last, a lazy random walk makes hubs similar to their
        spokes.
        """
        state, k = self.state, len(self.sizes)
        tables = [state.blocks.profiles(view) for view in state.kind.views(self.side)]
        layered, summed = np.hstack(tables), np.sum([table.sum(1) for table in tables], axis=0)
        views = (
            [layered.reshape(k, 1, -1), layered.sum(2)[:, None]] if self.is_signal else [layered]
        )
        if state.kind.has_one_label:
            summed = (1 - c.LAZINESS) * summed + c.LAZINESS * np.diag(summed.sum(1))
        if state.kind.has_one_label or self.is_signal:
            views.append(summed[:, None])
        parts = [Profiles.of(view, 1 / len(views)) for view in views]
        if (totals := attribute_totals(state, self.side)) is not None:
            parts.append(Profiles.of(totals[:, None]))
        return Profiles.joined(parts)

    @property
    def _masses(self) -> HostArray:
        """The total weight of edges and attributes in each leaf's profile."""
        return self._profiles.cells @ self._profiles.weights.clip(0)

    @property
    def _stayers(self) -> HostArray:
        return np.where(self.are_movers, 0, self.sizes)


def _direction_odds(blocks: dict[Side, Blocks]) -> HostArray:
    """(2, K): the log odds that a sent or a received edge adds. This is part of activity."""
    totals = [table.activity(view, 1).counts.sum(2) for view, table in blocks.items()]
    return Blocks(np.stack(totals, axis=2)).log_odds(Side.ROWS)[0]


def _degrees_both_ways(model: BlockModel) -> Array:
    xp, edges = model.backend.xp, model.edges
    return xp.astype(xp.stack([nodes.degrees for nodes in edges.nodes], axis=1), edges.dtype)


def _merge_cost(losses: HostArray, one: HostArray, others: HostArray) -> HostArray:
    """(S_edges · S_nodes)^¼ · u / (1 − u), where u is the merge's loss over S_edges.

    S is the entropy of the split into the two communities, over their edges or their nodes. So u is
    the share of that entropy which an edge reveals. With u alone, small communities would outlast
    large ones. With the loss alone, separate components would be joined before a large one is
    whole.
    """
    apart = split_cost(one[0], others[0])
    shares = losses / apart
    return (apart * split_cost(one[1], others[1])) ** 0.25 * shares / (1 - shares).clip(1e-3)


def attribute_totals(state: State, side: Side) -> HostArray | None:
    """(K, levels): the communities' attribute counts, or None if attributes do not predict them."""
    attributes, q = state.model.given.on(side).attributes, _by_edges(state, side)
    if attributes is None or q is None or (prior := attributes.fit(q)) is None:
        return None
    return prior.weight * attributes.fitted_totals(q).T


def _by_edges(
    state: State, side: Side, scores: Array = None, sizes: HostArray | None = None
) -> HostArray | None:
    """The responsibilities without attributes, for the state or for a level's `scores`."""
    if (model := state.model).given.on(side).attributes is None:
        return None
    if sizes is None:
        scores, sizes = state.scores(side), state.posteriors.on(side).sizes
    return model.on_host(model.posterior(side, scores, sizes))


def keeping_all(new: HostArray, old: HostArray, least: int = 1) -> HostArray:
    """The new labels, except that a community that would fall below `least` keeps its old nodes."""
    enough = np.minimum(sizes_of(old), least)
    while (is_short := sizes_of(new, len(enough))[: len(enough)] < enough).any():
        new = np.where(is_short[old] & (old != ISOLATED), old, new)
    return new


def are_movers(state: State, side: Side) -> HostArray:
    """(K,): marks communities that match a much larger one in each layer, but not the same one."""
    tables = np.hstack([by_community(state.blocks.counts, view) for view in state.kind.views(side)])
    sizes, found = state.posteriors.on(side).sizes, np.zeros(len(tables), bool)

    def entropies(tables: HostArray) -> HostArray:
        return entr(tables).sum(-1) - entr(tables.sum(-1))

    for one, table in enumerate(tables):
        if len(larger := tables[sizes > c.MOVERS_MINORITY * sizes[one]]):
            losses = entropies(larger + table) - entropies(larger) - entropies(table)
            found[one] = losses.min(0).sum() < c.MOVERS_RESIDUAL * losses.sum(1).min()
    return found
