"""One side's communities on the host, numbered by falling size."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coblock._base.types import HostArray, Side
from coblock._estimators.coblock.model.refinement import NOBODY
from coblock._estimators.coblock.model.state import State
from coblock._estimators.coblock.results.levels import Level, tree_of
from coblock._estimators.coblock.results.parting import sizes_of
from coblock._estimators.coblock.search.fit import Fit
from coblock._estimators.coblock.search.merging import Merged
from coblock._estimators.coblock.search.tree import Tree
from coblock._stages.kmeans import by_falling_size


class Hierarchy(NamedTuple):
    labels: HostArray  # fine ones, that lie within those of the level
    linkage: HostArray  # over them, with the level as one of its own
    leaves: HostArray  # for each, the fit's own community


@dataclass(frozen=True, eq=False)
class Communities:
    fit: Fit
    side: Side
    level: Level
    fine: HostArray  # the labels of the fit's own communities
    tree: Tree  # over those
    is_capped: bool  # whether more would be shown, were they allowed

    @cached_property
    def isolated(self) -> HostArray:
        return self.level.labels == NOBODY

    @cached_property
    def order(self) -> HostArray:
        """The level's communities by falling size, unless known labels have numbered them."""
        if self.fit.refiner.guides.on(self.side).known is not None:
            return np.arange(len(self.level.beliefs.sizes))
        return by_falling_size(self.level.labels[~self.isolated], len(self.level.beliefs.sizes))[1]

    @cached_property
    def labels(self) -> HostArray:
        return np.append(np.argsort(self.order), 0)[self.level.labels]

    @cached_property
    def shares(self) -> HostArray:
        return (sizes := sizes_of(self.level.labels)[self.order]) / sizes.sum()

    @cached_property
    def probabilities(self) -> HostArray:
        backend, xp = self.fit.refiner.backend, self.fit.refiner.backend.xp
        found = xp.take(self.level.beliefs.probabilities, backend.asarray(self.order), axis=1)
        found = xp.astype(found, xp.float64)
        found /= xp.maximum(xp.sum(found, axis=1, keepdims=True), 1e-300)
        found = backend.to_numpy(found)
        found[self.isolated] = self.shares
        return found

    @cached_property
    def hierarchy(self) -> Hierarchy:
        refiner, state, level = self.fit.refiner, self.fit.state, self.level
        fine = self.fine.copy()
        moved = np.flatnonzero((level.groups[fine] != level.labels) & ~self.isolated)
        chances = refiner.fetch(state.beliefs.on(self.side), moved)
        is_within = level.groups == level.labels[moved, None]
        fine[moved] = np.where(is_within, chances, -1).argmax(1)
        sizes = sizes_of(fine, len(level.groups))
        fine[self.isolated] = np.where(level.groups == self.order[0], sizes, -1).argmax()

        fine, order = by_falling_size(fine, len(sizes))
        leaves = order[: np.count_nonzero(sizes)]
        tree = tree_of(self.fit, self.side, leaves, level.groups[leaves])
        return Hierarchy(fine, tree.linkage(), leaves)

    def states(self, least: int, most: int) -> Iterator[State]:
        """The fit at each level of the tree between these, from the finest on."""
        merged = Merged.of(self.fit.refiner, self.fit.state)
        places = np.arange(self.fit.state.counts.on(self.side))
        for level in range(min(most, len(places)), min(least, len(places)) - 1, -1):
            groups, step = self.tree.groups(level), np.zeros(places.max() + 1, int)
            step[places] = groups
            merged, places = merged.joined(self.side, step), groups
            yield merged.summary

    def embedding(self, n_axes: int) -> tuple[HostArray, HostArray]:
        pairs, backend = self.fit.pairs.on(self.side), self.fit.refiner.backend
        points = backend.xp.astype(pairs.vectors[:, :n_axes], backend.xp.float64)
        norms = backend.row_norms(points)
        is_unknown = backend.asarray(self.isolated) | (norms == 0)
        points /= backend.xp.where(is_unknown, np.inf, norms)[:, None]
        return backend.to_numpy(points), pairs.values[:n_axes]
