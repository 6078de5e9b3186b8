"""Collecting the fields of a `BlockFit` from the final state and the reported communities."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from coblock._base.types import Array, HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.blocks import Blocks
from coblock._blockmodel.model.edges import ScaledEdges
from coblock._blockmodel.model.inference import BlockModel, State
from coblock._blockmodel.model.labels import Kind, log_prior
from coblock._blockmodel.results.communities import Communities
from coblock._blockmodel.results.levels import BARRED
from coblock._blockmodel.search.embeddings import SpectralStart
from coblock._blockmodel.search.moves import MergeEstimator
from coblock._fit.fit import BlockSideFit
from coblock._fit.predictors import AttributeOdds, Neighbours, PooledTables, Predictor, Scorer
from coblock._fit.steps import partners, side_titles
from coblock._network.network import layer_sizes, node_names
from coblock._network.scaling import EdgeScaling
from coblock._read.nodes.coding import AttributeCoding
from coblock._stages.nodes import Nodes


@dataclass(frozen=True, eq=False)
class FitResult:
    state: State
    sides: Pair[Communities]
    embeddings: Pair[SpectralStart]
    seen: list[tuple[Pair[int], float]]  # numbers of communities in the search, and their ELBO

    @property
    def counts(self) -> Pair[int]:
        return self.sides.map(lambda found: found.count)

    @property
    def has_evidence(self) -> bool:
        shown = (self._evidence.on(side)[k - 1] for side, k in self.counts.items() if k > 1)
        return max(self.state.elbo, *shown) > 0

    def side_fit(self, side: Side) -> BlockSideFit:
        found, network = self.sides.on(side), self._edges.network
        _, most, is_given = found.bounds
        n_vectors = most if is_given else max(found.count, min(c.REPORTED_VECTORS, most))
        points = self._unit_rows(side, n_vectors)
        values = self.embeddings.on(side).leading_values(n_vectors)
        n_missing = max(0, min(n_vectors, len(points)) - len(values))
        return BlockSideFit(
            title=side_titles(network).on(side),
            names=node_names(network).on(side),
            labels=found.labels,
            degrees=self._edges.backend.to_numpy(self._as_given.on(side).degrees),
            isolated=found.isolated,
            partners=self._partners.on(side),
            embedding=np.pad(points, [(0, 0), (0, n_missing)]) if n_missing else points,
            eigenvalues=np.pad(values, (0, n_missing)),
            probabilities=found.probabilities,
            fine_labels=found.hierarchy.labels,
            tree=found.hierarchy.linkage,
            theta=self._thetas.on(side),
            evidence=self._evidence.on(side),
            predictor=self._predictors.on(side),
            uses_attributes=bool(self.state.model.given.on(side).attributes),
            uses_labels=self.state.model.given.on(side).known is not None,
            classes=self.state.model.given.on(side).classes,
            contrasts=self._contrasts(side),
        )

    def blocks(self) -> PooledTables:
        """Each block's probability of an edge between two nodes whose θ is 1."""
        rows, columns = self.sides
        if self._edges.scaling.is_plain and self.state.counts == self.counts:
            counts = self._shown_blocks.counts / self._edges.scaling.scale
        else:
            q = (found.level.posterior.responsibilities for found in self.sides)
            counts = self._edges.backend.to_numpy(self._unweighted.nodes.columns.sums.mass(*q))
            counts = columns.arranged(rows.arranged(counts.swapaxes(1, 2)).swapaxes(1, 2))
        reach = (
            theta @ found.probabilities
            for theta, found in zip(self._thetas, self.sides, strict=True)
        )
        return self._by_layer(counts / np.outer(*reach).clip(1e-12))

    def importance(self) -> HostArray:
        return self._by_layer(self._shown_blocks.importance).expanded()

    def _contrasts(self, side: Side) -> tuple[float, float]:
        blocks = self.sides.on(side).level.blocks
        within, among = np.mean([table.contrasts(view) for view, table in blocks.items()], axis=0)
        return float(within), float(among)

    @cached_property
    def _predictors(self) -> Pair[Predictor]:
        by_edges, attributes = cache(self._by_edges), cache(self._attribute_odds)

        def predictor(side: Side) -> Predictor:
            shown, other = self.sides.on(side), self.sides.on(side.other)
            found = replace(by_edges(shown, side), attributes=attributes(shown))
            if self.state.kind is Kind.DIRECTED:
                return replace(found, reverse=by_edges(shown, side.other))
            if self.state.pairing is None:
                return found
            pairing = self.state.pairing.merged(side, shown.members)
            rates = np.exp(pairing.log_odds(side)[0, other.hierarchy.leaves])
            return replace(found, reverse=by_edges(other, side.other), pairing=rates)

        return Pair.by_side(predictor)

    def scorer(self, units: EdgeScaling) -> Scorer:
        """`units` is the scaling of the edges before any community is known."""
        rows, columns = self.sides
        neighbours = self._neighbours(Side.ROWS, columns.probabilities)
        return Scorer(
            neighbours=replace(neighbours, scaling=replace(units, pools=neighbours.scaling.pools)),
            tables=units.scale * _tables(self.state.model, Side.ROWS, self._shown_blocks),
            shares=rows.shares,
            row_names=self._edges.network.row_names,
            row_responsibilities=rows.probabilities,
        )

    def _by_edges(self, shown: Communities, side: Side) -> Predictor:
        """The predictor of these communities from the edges that their nodes have on `side`."""
        state, scale = self.state, self._edges.scaling.scale
        level, leaves = shown.level, shown.hierarchy.leaves
        view = side if side in level.blocks else side.other  # its mirror image

        def tables(weights: Pair[float]) -> HostArray:
            model = state.model.with_likelihood(activity_weights=weights)
            return shown.arranged(scale * _tables(model, view, level.blocks[view]))

        others = state.posteriors.on(side.other).responsibilities
        directions = None if level.directions is None else Pair(*shown.arranged(level.directions))
        return Predictor(
            neighbours=self._neighbours(side, self._edges.backend.to_numpy(others)),
            tables=tables(level.activity_weights),
            log_prior=shown.arranged(log_prior(level.posterior.sizes), BARRED),
            shares=shown.shares,
            layer_tables=tables(Pair(0.0, 0.0)),
            fine_tables=scale * _tables(state.model, view, state.blocks)[:, :, leaves],
            fine_log_prior=log_prior(state.posteriors.on(side).sizes)[leaves],
            direction=directions.on(side) if directions else None,
            design_effect=self._edges.dispersion.design_effect_in(self._edges.scaling),
        )

    def _attribute_odds(self, shown: Communities) -> AttributeOdds | None:
        model, q = self.state.model, shown.level.by_edges
        if (attributes := model.given.on(shown.leaves.side).attributes) is None or q is None:
            return None
        if (prior := attributes.fit(q)) is None:
            return None
        by_level, is_shared = np.log(attributes.ratios(q)), model.kind is not Kind.BIPARTITE
        coding = AttributeCoding.of(attributes.table)
        return AttributeOdds(
            coding,
            shown.arranged(prior.weight * by_level),
            shown.arranged(prior.offsets),
            is_shared,
        )

    @property
    def _edges(self) -> ScaledEdges:
        return self.state.model.edges

    @cached_property
    def _evidence(self) -> Pair[HostArray]:
        """Each side's best ELBO for each K, in the search or at a level of the trees."""
        seen, estimate = [*self.seen], MergeEstimator(self.state)
        for shown in dict.fromkeys(self.sides):  # once, if both sides have the same
            side, groups = shown.leaves.side, self.state.counts.map(np.arange)
            n_leaves = self.state.counts.on(side)
            for k in range(min(shown.bounds.least, n_leaves), min(shown.bounds.most, n_leaves) + 1):
                state = estimate(self.state.kind.updated(groups, side, shown.leaves.groups(k)))
                seen.append((state.counts, state.elbo))
        if all(found.bounds.least == 1 for found in self.sides):
            seen.append((Pair(1, 1), 0.0))
        best = self.sides.map(lambda found: np.full(found.bounds.most, np.nan))
        for counts, elbo in seen:
            for side, k in counts.items():
                if k <= len(best.on(side)):
                    best.on(side)[k - 1] = np.fmax(best.on(side)[k - 1], elbo)
        return best

    def _unit_rows(self, side: Side, n_vectors: int) -> HostArray:
        backend, xp = self._edges.backend, self._edges.backend.xp

        def unit(vectors: Array, is_isolated: Array) -> Array:
            points = xp.astype(vectors, xp.float64)
            norms = backend.row_norms(points)
            return points / xp.where(is_isolated | (norms == 0), np.inf, norms)[:, None]

        isolated = backend.asarray(self.sides.on(side).isolated)
        vectors = self.embeddings.on(side).vectors(n_vectors, backend)
        return backend.to_numpy(backend.by_rows(unit, vectors, isolated))

    def _neighbours(self, side: Side, responsibilities: HostArray) -> Neighbours:
        network = self._edges.network
        names = node_names(network).on(side.other)
        return Neighbours(side, network.layer_names, names, responsibilities, self._edges.scaling)

    @cached_property
    def _shown_blocks(self) -> Blocks:
        blocks = self.state.blocks
        for side, shown in self.sides.items():
            blocks = blocks.merged(side, shown.members)
        return blocks

    @cached_property
    def _partners(self) -> Pair[HostArray]:
        return partners(self._as_given.columns, self.sides.map(lambda found: found.labels))

    @cached_property
    def _as_given(self) -> Pair[Nodes]:
        nodes, is_weighted = self._unweighted.nodes, self._edges.network.weighted
        return nodes.map(partial(replace, reweighting=None)) if is_weighted else nodes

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

    def _by_layer(self, tables: HostArray) -> PooledTables:
        pools, sizes = self._edges.scaling.pools, layer_sizes(self._edges.network)
        totals = sizes if pools is None else np.bincount(pools, sizes)[pools]
        return PooledTables(tables, pools, sizes / totals.clip(1))


def _tables(model: BlockModel, side: Side, blocks: Blocks) -> HostArray:
    """The log odds for each pool of layers, and then for a layer that the fit has not seen."""
    return np.concatenate([model.likelihood.log_odds(side, blocks), blocks.summed.log_odds(side)])
