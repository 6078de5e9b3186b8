"""A fit as a user sees it."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from coblock._base.types import Array, HostArray, Pair, Side
from coblock._estimators.coblock.model.blocks import Blocks
from coblock._estimators.coblock.model.edges import ScaledEdges
from coblock._estimators.coblock.model.inference import BlockModel, State
from coblock._estimators.coblock.model.labels import Kind, log_prior, membership
from coblock._estimators.coblock.preprocessing.scaling import EdgeScaling
from coblock._estimators.coblock.results.communities import Communities
from coblock._estimators.coblock.results.prediction import AttributeOdds, Neighbours, Predictor
from coblock._estimators.coblock.results.scoring import Scorer
from coblock._estimators.coblock.search.embeddings import Embedding
from coblock._estimators.coblock.search.moves import MergeEstimator
from coblock._estimators.partners import partners
from coblock._network.network import layer_sizes, node_names
from coblock._read.nodes.coding import Coding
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
class FitResult:
    state: State
    sides: Pair[Communities]
    embeddings: Pair[Embedding]
    seen: list[tuple[Pair[int], float]]  # numbers of communities in the search, and their ELBO

    @property
    def counts(self) -> Pair[int]:
        return self.sides.map(lambda own: len(own.order))

    @property
    def has_evidence(self) -> bool:
        shown = (self._evidence.on(side)[k - 1] for side, k in self.counts.items() if k > 1)
        return max(self.state.elbo, *shown) > 0

    def attributes(self, side: Side) -> dict[str, Any]:
        own = self.sides.on(side)
        most = own.bounds.most
        n_axes = most if own.bounds.is_given else max(len(own.order), min(7, most))
        points, values = (
            self._unit_rows(side, n_axes),
            self.embeddings.on(side).leading_values(n_axes),
        )
        n_missing = max(0, min(n_axes, len(points)) - len(values))
        return {
            "labels": own.labels,
            "probabilities": own.probabilities,
            "fine_labels": own.hierarchy.labels,
            "tree": own.hierarchy.linkage,
            "theta": self._thetas.on(side),
            "degrees": self._edges.backend.to_numpy(self._as_given.on(side).degrees),
            "partners": self._partners.on(side),
            "isolated": own.isolated,
            "evidence": self._evidence.on(side),
            "embedding": np.pad(points, [(0, 0), (0, n_missing)]) if n_missing else points,
            "eigenvalues": np.pad(values, (0, n_missing)),
        }

    def blocks(self) -> ByLayer:
        """The chance of an edge between nodes whose θ is 1."""
        rows, columns = self.sides
        if self._edges.scaling.is_plain and self.state.counts == self.counts:
            counts = self._shown_blocks.counts / self._edges.scaling.scale
        else:
            q = (own.level.posterior.responsibilities for own in self.sides)
            counts = self._edges.backend.to_numpy(self._unweighted.nodes.columns.sums.mass(*q))
            counts = counts[:, rows.order][:, :, columns.order]
        reach = (
            theta @ own.probabilities for theta, own in zip(self._thetas, self.sides, strict=True)
        )
        return self._by_layer(counts / np.outer(*reach).clip(1e-12))

    def importance(self) -> HostArray:
        return self._by_layer(self._shown_blocks.importance).expanded()

    def contrasts(self, side: Side) -> tuple[float, float]:
        blocks = self.sides.on(side).level.blocks
        within, among = np.mean([own.contrasts(view) for view, own in blocks.items()], axis=0)
        return float(within), float(among)

    def predictors(self) -> Pair[Predictor]:
        by_edges, attributes = cache(self._by_edges), cache(self._attribute_odds)

        def predictor(side: Side) -> Predictor:
            own, other = self.sides.on(side), self.sides.on(side.other)
            found = replace(by_edges(own, side), attributes=attributes(own))
            if self.state.kind is Kind.DIRECTED:
                return replace(found, reverse=by_edges(own, side.other))
            if self.state.pairing is None:
                return found
            pairing = self.state.pairing.merged(side, membership(own.level.groups)[:, own.order])
            rates = np.exp(pairing.log_odds(side)[0, other.hierarchy.leaves])
            return replace(found, reverse=by_edges(other, side.other), pairing=rates)

        return Pair.by_side(predictor)

    def scorer(self, units: EdgeScaling) -> Scorer:
        """`units` is what an edge counts for before any community is known."""
        rows, columns = self.sides
        neighbours = self._neighbours(Side.ROWS, columns.probabilities)
        return Scorer(
            neighbours=replace(neighbours, scaling=replace(units, pools=neighbours.scaling.pools)),
            tables=units.scale * _tables(self.state.model, Side.ROWS, self._shown_blocks),
            shares=rows.shares,
            row_names=self._edges.network.row_names,
            row_responsibilities=rows.probabilities,
        )

    def _by_edges(self, own: Communities, side: Side) -> Predictor:
        """For these communities, by the edges that their nodes have as nodes of `side`."""
        state, scale = self.state, self._edges.scaling.scale
        level, leaves = own.level, own.hierarchy.leaves
        view = side if side in level.blocks else side.other  # its mirror image

        def tables(weights: Pair[float]) -> HostArray:
            model = replace(state.model, activity_weights=weights)
            return scale * _tables(model, view, level.blocks[view])[:, :, own.order]

        others = state.posteriors.on(side.other).responsibilities
        directions = None if level.directions is None else Pair(*level.directions[:, own.order])
        return Predictor(
            neighbours=self._neighbours(side, self._edges.backend.to_numpy(others)),
            tables=tables(level.activity_weights),
            log_prior=log_prior(level.posterior.sizes)[own.order],
            shares=own.shares,
            layer_tables=tables(Pair(0.0, 0.0)),
            fine_tables=scale * _tables(state.model, view, state.blocks)[:, :, leaves],
            fine_log_prior=log_prior(state.posteriors.on(side).sizes)[leaves],
            direction=directions.on(side) if directions else None,
        )

    def _attribute_odds(self, own: Communities) -> AttributeOdds | None:
        model, q = self.state.model, own.level.by_edges
        if (attributes := model.given.on(own.leaves.side).attributes) is None or q is None:
            return None
        if (prior := attributes.fit(q := q[:, own.order])) is None:
            return None
        by_level, is_shared = np.log(attributes.ratios(q)), model.kind is not Kind.BIPARTITE
        coding = Coding.of(attributes.table)
        return AttributeOdds(coding, prior.weight * by_level, prior.offsets, is_shared)

    @property
    def _edges(self) -> ScaledEdges:
        return self.state.model.edges

    @cached_property
    def _evidence(self) -> Pair[HostArray]:
        """Each side's best ELBO by its count, in the search or at a level of the trees."""
        seen, estimate = [*self.seen], MergeEstimator(self.state)
        for own in dict.fromkeys(self.sides):  # once, if both sides have the same
            side, groups = own.leaves.side, self.state.counts.map(np.arange)
            n_leaves = self.state.counts.on(side)
            for k in range(min(own.bounds.least, n_leaves), min(own.bounds.most, n_leaves) + 1):
                state = estimate(self.state.kind.updated(groups, side, own.leaves.groups(k)))
                seen.append((state.counts, state.elbo))
        if all(own.bounds.least == 1 for own in self.sides):
            seen.append((Pair(1, 1), 0.0))
        best = self.sides.map(lambda own: np.full(own.bounds.most, np.nan))
        for counts, elbo in seen:
            for side, k in counts.items():
                if k <= len(best.on(side)):
                    best.on(side)[k - 1] = np.fmax(best.on(side)[k - 1], elbo)
        return best

    def _unit_rows(self, side: Side, n_axes: int) -> HostArray:
        backend, xp = self._edges.backend, self._edges.backend.xp

        def unit(vectors: Array, is_isolated: Array) -> Array:
            points = xp.astype(vectors, xp.float64)
            norms = backend.row_norms(points)
            return points / xp.where(is_isolated | (norms == 0), np.inf, norms)[:, None]

        isolated = backend.asarray(self.sides.on(side).isolated)
        vectors = self.embeddings.on(side).vectors(n_axes, backend)
        return backend.to_numpy(backend.by_rows(unit, vectors, isolated))

    def _neighbours(self, side: Side, responsibilities: HostArray) -> Neighbours:
        network = self._edges.network
        names = node_names(network).on(side.other)
        return Neighbours(side, network.layer_names, names, responsibilities, self._edges.scaling)

    @cached_property
    def _shown_blocks(self) -> Blocks:
        blocks = self.state.blocks
        for side, own in self.sides.items():
            blocks = blocks.merged(side, membership(own.level.groups)[:, own.order])
        return blocks

    @cached_property
    def _partners(self) -> Pair[HostArray]:
        return partners(self._as_given.columns, self.sides.map(lambda own: own.labels))

    @cached_property
    def _as_given(self) -> Pair[Nodes]:
        nodes = self._unweighted.nodes
        return nodes.map(lambda own: replace(own, recast=None) if own.network.weighted else own)

    @cached_property
    def _unweighted(self) -> ScaledEdges:
        if (scaling := self._edges.scaling).is_plain:
            return self._edges
        return replace(self._edges, scaling=EdgeScaling(None, pools=scaling.pools))

    @cached_property
    def _thetas(self) -> Pair[HostArray]:
        def theta(side: Side) -> HostArray:
            labels, edges = self.sides.on(side).labels, self._unweighted
            counts = edges.backend.to_numpy(edges.nodes.on(side).degrees)
            largest = np.ones(labels.max() + 1)
            np.maximum.at(largest, labels, counts)
            return counts / largest[labels]

        return Pair.by_side(theta)

    def _by_layer(self, tables: HostArray) -> ByLayer:
        pools, sizes = self._edges.scaling.pools, layer_sizes(self._edges.network)
        totals = sizes if pools is None else np.bincount(pools, sizes)[pools]
        return ByLayer(tables, pools, sizes / totals.clip(1))


def _tables(model: BlockModel, side: Side, blocks: Blocks) -> HostArray:
    """Log odds for each pool of layers, and last for layers that the fit has not seen."""
    return np.concatenate([model.log_odds(side, blocks), blocks.summed.log_odds(side)])
