"""A fit as a user sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock.model.blocks import Blocks
from coblock._estimators.coblock.model.refinement import log_prior
from coblock._estimators.coblock.model.sides import Sides
from coblock._estimators.coblock.results.communities import Communities
from coblock._estimators.coblock.results.levels import chosen_count, level_of, tree_of
from coblock._estimators.coblock.results.parting import delivered
from coblock._estimators.coblock.results.prediction import Neighbours, Predictor
from coblock._estimators.coblock.results.scoring import Scorer
from coblock._estimators.coblock.search.fit import Bounds, Fit, least_counts
from coblock._estimators.coblock.survey.tempering import Tempering
from coblock._estimators.partners import partners
from coblock._network.network import layer_sizes, node_names
from coblock._stages.nodes import Nodes


@dataclass(frozen=True, eq=False)
class ByLayer:
    """Tables for pools of layers, from which each layer has its share."""

    tables: HostArray
    pools: HostArray | None
    shares: HostArray  # each layer's, of the edges of its pool

    def expanded(self) -> HostArray:
        if self.pools is None:
            return self.tables
        return self.tables[self.pools] * self.shares.reshape(-1, *[1] * (self.tables.ndim - 1))


@dataclass(frozen=True, eq=False)
class Findings:
    fit: Fit
    sides: Pair[Communities]
    bounds: Pair[Bounds]
    seen: dict[Pair[int], float]  # the best evidence by counts, in the search

    @classmethod
    def of(cls, fit: Fit, bounds: Pair[Bounds], seen: dict[Pair[int], float]) -> Findings:
        state, labels = delivered(fit, least_counts(bounds, fit.state.kind))
        fit = fit._replace(state=state)

        def communities(side: Side) -> Communities:
            tree = tree_of(fit, side)
            k, most = chosen_count(fit, side, tree, bounds.on(side)), bounds.on(side).most
            groups = fit.refiner.guides.on(side).classes if is_known.on(side) else None
            is_capped = k > most and groups is None
            groups = tree.groups(min(k, most)) if groups is None else groups
            level = level_of(fit.refiner, state, side, groups, labels.on(side))
            return Communities(fit, side, level, labels.on(side), tree, is_capped)

        is_known = fit.refiner.guides.map(lambda guide: guide.known is not None)
        is_alike = bounds.rows == bounds.columns or is_known.rows
        sides = state.kind.by_side(communities) if is_alike else Pair.by_side(communities)
        return cls(fit, sides, bounds, seen)

    @property
    def counts(self) -> Pair[int]:
        return self.sides.map(lambda own: len(own.order))

    @property
    def has_evidence(self) -> bool:
        shown = (self._evidence.on(side)[k - 1] for side, k in self.counts.items() if k > 1)
        return max(self.fit.state.evidence, *shown) > 0

    @cached_property
    def _evidence(self) -> Pair[HostArray]:
        """Each side's best evidence by its count, in the search or at a level of the trees."""
        seen = [*self.seen.items()]
        for own in dict.fromkeys(self.sides):  # once, if both sides have the same
            bounds = self.bounds.on(own.side)
            seen += [
                (state.counts, state.evidence) for state in own.states(bounds.least, bounds.most)
            ]
        if all(bounds.least == 1 for bounds in self.bounds):
            seen.append((Pair(1, 1), 0.0))
        best = self.bounds.map(lambda bounds: np.full(bounds.most, np.nan))
        for counts, evidence in seen:
            for side, k in counts.items():
                if k <= self.bounds.on(side).most:
                    best.on(side)[k - 1] = np.fmax(best.on(side)[k - 1], evidence)
        return best

    def attributes(self, side: Side) -> dict[str, Any]:
        own, get = self.sides.on(side), self.fit.refiner.backend.to_numpy
        bounds = self.bounds.on(side)
        n_axes = bounds.most if bounds.is_given else max(len(own.order), min(7, bounds.most))
        embedding, eigenvalues = own.embedding(n_axes)
        return {
            "labels": own.labels,
            "probabilities": own.probabilities,
            "fine_labels": own.hierarchy.labels,
            "tree": own.hierarchy.linkage,
            "theta": self._thetas.on(side),
            "degrees": get(self._as_given.on(side).degrees),
            "partners": self._partners.on(side),
            "isolated": own.isolated,
            "evidence": self._evidence.on(side),
            "embedding": embedding,
            "eigenvalues": eigenvalues,
        }

    def blocks(self) -> ByLayer:
        """The chance of an edge between nodes whose θ is 1."""
        beliefs = self.sides.map(lambda own: own.level.beliefs)
        rows, columns = self.sides
        refiner, state = self.fit.refiner, self.fit.state
        if refiner.sides.tempering.is_plain and state.counts == self.counts:
            mass = state.blocks.mass / refiner.sides.tempering.scale
        else:
            sums = self._unweighted.nodes.columns.sums
            mass = refiner.backend.to_numpy(sums.mass(*(own.probabilities for own in beliefs)))
        mass = mass[:, rows.order][:, :, columns.order]
        reach = (
            theta @ own.probabilities for theta, own in zip(self._thetas, self.sides, strict=True)
        )
        return self._by_layer(mass / np.outer(*reach).clip(1e-12))

    def importance(self) -> HostArray:
        return self._by_layer(self._shown_blocks.importance).expanded()

    def predictor(self, side: Side) -> Predictor:
        own, sides, state = self.sides.on(side), self.fit.refiner.sides, self.fit.state
        view = side if side in own.level.blocks else side.other  # its mirror image
        blocks, scale = own.level.blocks[view], sides.tempering.scale
        leaves = own.hierarchy.leaves
        return Predictor(
            neighbours=self._neighbours(
                side, sides.backend.to_numpy(state.beliefs.on(side.other).probabilities)
            ),
            tables=scale * _tables(blocks, Blocks.log_odds, view)[:, :, own.order],
            log_prior=log_prior(own.level.beliefs.sizes)[own.order],
            shares=own.shares,
            layer_tables=scale * _tables(blocks, Blocks.log_odds_within, view)[:, :, own.order],
            fine_tables=scale * _tables(state.blocks, Blocks.log_odds, view)[:, :, leaves],
            fine_log_prior=log_prior(state.beliefs.on(side).sizes)[leaves],
        )

    def scorer(self, units: Tempering) -> Scorer:
        """`units` is what an edge counts for before any community is known."""
        rows, columns = self.sides
        neighbours = self._neighbours(Side.ROWS, columns.probabilities)
        return Scorer(
            neighbours=replace(
                neighbours, tempering=replace(units, pools=neighbours.tempering.pools)
            ),
            tables=units.scale * _tables(self._shown_blocks, Blocks.log_odds, Side.ROWS),
            shares=rows.shares,
            row_names=self.fit.refiner.sides.network.row_names,
            row_beliefs=rows.probabilities,
        )

    def _neighbours(self, side: Side, beliefs: HostArray) -> Neighbours:
        sides = self.fit.refiner.sides
        names = node_names(sides.network).on(side.other)
        return Neighbours(side, sides.network.layer_names, names, beliefs, sides.tempering)

    @cached_property
    def _shown_blocks(self) -> Blocks:
        blocks = self.fit.state.blocks
        for side, own in self.sides.items():
            blocks = blocks.merged(side, np.eye(len(own.order))[own.level.groups][:, own.order])
        return blocks

    @cached_property
    def _partners(self) -> Pair[HostArray]:
        return partners(self._as_given.columns, self.sides.map(lambda own: own.labels))

    @cached_property
    def _as_given(self) -> Pair[Nodes]:
        nodes = self._unweighted.nodes
        return nodes.map(lambda own: replace(own, recast=None) if own.network.weighted else own)

    @cached_property
    def _unweighted(self) -> Sides:
        sides = self.fit.refiner.sides
        if sides.tempering.is_plain:
            return sides
        return replace(sides, tempering=Tempering(None, pools=sides.tempering.pools))

    @cached_property
    def _thetas(self) -> Pair[HostArray]:
        def theta(side: Side) -> HostArray:
            labels, sides = self.sides.on(side).labels, self._unweighted
            counts = sides.backend.to_numpy(sides.nodes.on(side).degrees)
            largest = np.ones(labels.max() + 1)
            np.maximum.at(largest, labels, counts)
            return counts / largest[labels]

        return Pair.by_side(theta)

    def _by_layer(self, tables: HostArray) -> ByLayer:
        sides = self.fit.refiner.sides
        pools, sizes = sides.tempering.pools, layer_sizes(sides.network)
        totals = sizes if pools is None else np.bincount(pools, sizes)[pools]
        return ByLayer(tables, pools, sizes / totals.clip(1))


def _tables(blocks: Blocks, odds: Callable[[Blocks, Side], HostArray], side: Side) -> HostArray:
    """One for each pool of layers, and a last one for layers that the fit has not seen."""
    return np.concatenate([odds(blocks, side), odds(blocks.summed, side)])
