"""The recommended estimator. Its manual is in `public.py`."""

from __future__ import annotations

from typing import Any

import numpy as np

from coblock._backends import Backend
from coblock._base.checks import (
    as_pair,
    check_choice,
    check_count,
    check_pair,
    check_side,
    warn,
    warn_unconverged,
)
from coblock._base.messages import counted
from coblock._base.progress import announce
from coblock._base.types import HostArray, Pair, RandomState, Side, SideName
from coblock._estimators.base import (
    CoClustering,
    check_fitted,
    check_n_clusters,
    fitted,
    reserve_least,
    twins,
    warn_if_fewer,
)
from coblock._estimators.coblock.model.refinement import Refiner
from coblock._estimators.coblock.model.sides import Sides
from coblock._estimators.coblock.model.state import Kind
from coblock._estimators.coblock.results.findings import ByLayer, Findings
from coblock._estimators.coblock.results.prediction import Predictor
from coblock._estimators.coblock.search.climbing import Climber
from coblock._estimators.coblock.search.fit import Bounds
from coblock._estimators.coblock.search.strategy import Search
from coblock._estimators.coblock.search.tree import cut_linkage
from coblock._estimators.coblock.survey.measures import Survey
from coblock._estimators.coblock.survey.tempering import check_layer_weights
from coblock._network.network import Network, as_network, axis_lengths, check_symmetry, run_on
from coblock._stages.kmeans import by_falling_size


class CoBlock(CoClustering):
    _predictors: Pair[Predictor]
    _blocks: ByLayer

    def __init__(
        self,
        n_clusters: int | str | tuple[int | str, int | str] = "auto",
        *,
        max_clusters: int | tuple[int, int] = 20,
        layer_weights: Any = None,
        max_iter: int = 300,
        backend: str = "auto",
        random_state: RandomState = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.max_clusters = max_clusters
        self.layer_weights = layer_weights
        self.max_iter = max_iter
        self.backend = backend
        self.random_state = random_state

    def predict_proba(self, network: Any, side: SideName = "rows") -> HostArray:
        """(n, K) probabilities for the rows, or the columns, of another network, without refitting.

        Its layers and its nodes of the other side are matched with the fitted ones by name, or by
        position if they have no names. A warning counts the edges that could not be matched.
        """
        check_fitted(self)
        network, predictor = (
            as_network(network, self.backend),
            self._predictors.on(check_side(side)),
        )
        return run_on(
            network, lambda backend: predictor.probabilities(network, backend), self.backend
        )

    def predict(self, network: Any, side: SideName = "rows") -> HostArray:
        """The likeliest community of each row, or column, of another network."""
        return self.predict_proba(network, side).argmax(1)

    def cut(self, n_clusters: int | tuple[int, int]) -> tuple[HostArray, HostArray]:
        """The labels of rows and of columns at another level of the trees, without a new fit.

        Levels nest, and `cut(n_clusters_)` is the fitted labels. The finest is `row_fine_labels_`.
        """
        counts = check_pair("n_clusters", n_clusters)
        return self._cut(Side.ROWS, counts.rows), self._cut(Side.COLUMNS, counts.columns)

    @property
    def blocks_(self) -> HostArray:
        check_fitted(self)
        return self._blocks.expanded().clip(max=1)

    def _cut(self, side: Side, k: int) -> HostArray:
        tree = fitted(self, side, "tree")
        if k > len(tree) + 1:
            raise ValueError(
                f"n_clusters asks for {k} {side.singular} communities, but the finest level has "
                f"{len(tree) + 1}. Ask for fewer, giving (rows, columns) if they differ, or fit "
                "again with that many."
            )
        return by_falling_size(cut_linkage(tree, k)[fitted(self, side, "fine_labels")], k)[0]

    def _fit(self, network: Network, backend: Backend, rng: np.random.Generator) -> dict[str, Any]:
        bounds = self._bounds(network)
        climber = Climber(bounds, check_count("max_iter", self.max_iter))
        layer_weights = check_layer_weights(self.layer_weights, network)
        reserve_least(network, max(4, *(own.least for own in bounds)), backend)

        announce("surveying the layers")
        check_symmetry(network, backend)
        survey, kind = Survey(network, layer_weights, backend, rng), Kind.of(network)
        sides = Sides(network, backend, survey.tempering, survey.noise_shares)
        trust = kind.shared(survey.profiles.map(lambda profiles: profiles.trust()))
        fit = Search(survey, climber).run(Refiner(sides, kind, trust, rng))

        announce("building the trees")
        found = Findings.of(fit, bounds, climber.seen)
        _warn_of(found, climber)
        return {
            **twins(*Pair.by_side(found.attributes)),
            "n_clusters_": tuple(found.counts),
            "layer_importance_": found.importance(),
            "layer_names_": network.layer_names,
            "_blocks": found.blocks(),
            "_predictors": Pair.by_side(found.predictor),
        }

    def _bounds(self, network: Network) -> Pair[Bounds]:
        asked = as_pair("n_clusters", self.n_clusters)
        most = check_pair("max_clusters", self.max_clusters)
        least = check_n_clusters([1 if isinstance(k, str) else k for k in asked], network)

        def bounds(side: Side) -> Bounds:
            if not isinstance(asked.on(side), str):
                return Bounds(least.on(side), least.on(side), is_given=True)
            check_choice("n_clusters", asked.on(side), ["auto"])
            n_nodes = axis_lengths(network).sides.on(side)
            return Bounds(1, min(most.on(side), n_nodes), is_given=False)

        return Pair.by_side(bounds)


def _warn_of(found: Findings, climber: Climber) -> None:
    if climber.was_cut_short:
        warn_unconverged(
            f"The labels were still changing after {counted(climber.max_sweeps, 'sweep')}. Raise "
            "max_iter, or ask for fewer communities."
        )
    for side, own in found.sides.items():
        warn_if_fewer(own.labels, found.bounds.on(side).least, side)
        if own.is_capped:
            warn(
                f"The {side} have {found.counts.on(side)} communities, the most that was allowed, "
                "and there are more. Raise max_clusters (--max-clusters) to see them."
            )
    if max(found.counts) > 1 and not found.has_evidence:
        warn(
            f"These {found.counts.rows} row and {found.counts.columns} column communities have no "
            "more evidence than no communities at all, so they may be chance. With "
            "n_clusters='auto' (without -k), only those that have evidence are given."
        )
