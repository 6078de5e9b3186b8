"""The recommended estimator. Its manual is in `public.py`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from coblock._backends import Backend, host_backend
from coblock._base.checks import (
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
    communities_of_leaves,
    fitted,
    reserve_least,
    twins,
    warn_if_fewer,
)
from coblock._estimators.coblock.bounds import bounds_of, kind_of
from coblock._estimators.coblock.given.attributes import check_attributes
from coblock._estimators.coblock.given.known import check_known
from coblock._estimators.coblock.model.guide import Guide
from coblock._estimators.coblock.model.priors import AttributePrior
from coblock._estimators.coblock.model.refinement import UNGUIDED, Refiner
from coblock._estimators.coblock.model.sides import Sides
from coblock._estimators.coblock.results.findings import ByLayer, Findings
from coblock._estimators.coblock.results.moves import labels_by_layer
from coblock._estimators.coblock.results.prediction import Meeting, Neighbours, Predictor
from coblock._estimators.coblock.results.scoring import Scorer
from coblock._estimators.coblock.search.climbing import Climber
from coblock._estimators.coblock.search.strategy import Search
from coblock._estimators.coblock.search.tree import cut_linkage
from coblock._estimators.coblock.steering.steering import Steering
from coblock._estimators.coblock.survey.measures import Survey
from coblock._estimators.coblock.survey.tempering import Tempering, check_layer_weights
from coblock._network.network import Network, axis_lengths, check_symmetry, node_names, run_on
from coblock._read.objects import as_network
from coblock._stages.kmeans import by_falling_size

R = TypeVar("R")


class CoBlock(CoClustering):
    _predictors: Pair[Predictor]
    _scorer: Scorer
    _blocks: ByLayer
    _n_edges: int
    _uses_attributes: Pair[bool]
    _private = ("_titles", "_predictors", "_scorer", "_blocks", "_n_edges", "_uses_attributes")
    _kinds = (ByLayer, Neighbours, Predictor, Scorer, Tempering)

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

    def fit(
        self,
        network: Any,
        y: None = None,
        *,
        known_rows: Any = None,
        known_columns: Any = None,
        row_attributes: Any = None,
        column_attributes: Any = None,
    ) -> Self:
        """Find the communities of a `Network`, of matrices, or of a table of edges or a graph.

        Parameters
        ----------
        known_rows, known_columns : array, or mapping or Series by name, optional
            The numbers of some nodes' communities, and −1 for the others. They hold, steer the
            rest, and keep their numbers.
        row_attributes, column_attributes : table, optional
            Categories and numbers, with gaps. Lines are matched with nodes by a frame's index or a
            column "node", or else by position. Each attribute counts as far as it foretells the
            edges, and a node without edges is placed by them.
        """
        network = self._checked(network)
        known = Pair(known_rows, known_columns)
        tables = Pair(row_attributes, column_attributes)

        def guide(side: Side) -> Guide:
            attributes = check_attributes(tables.on(side), network, side)
            prior = None if attributes is None else AttributePrior(attributes)
            return Guide(check_known(known.on(side), network, side), prior)

        return self._run(network, partial(self._fit, guides=Pair.by_side(guide)))

    def predict_proba(self, network: Any, side: SideName = "rows") -> HostArray:
        """(n, K) probabilities for the rows, or the columns, of another network, without refitting.

        Its layers and its nodes of the other side are matched with the fitted ones by name, or by
        position if they have no names. A warning counts the edges that could not be matched. If
        all layers are new, as next month's are, each is taken to be like the fitted ones together.
        """
        return meet(self, network, check_side(side), Predictor.probabilities)

    def predict(self, network: Any, side: SideName = "rows") -> HostArray:
        """The likeliest community of each row, or column, of another network."""
        return self.predict_proba(network, side).argmax(1)

    def predict_by_layer(self, network: Any, side: SideName = "rows") -> HostArray:
        """(L, n): each node's community in each layer of a network, and −1 where it has no edge.

        A node keeps its overall label unless its edges in the layer speak clearly for another. The
        network is the fitted one, or is matched with it as in `predict`.
        """
        return by_layer(self, network, check_side(side))

    def score(self, network: Any, y: None = None) -> float:
        """The log-likelihood of held-out edges, in nats a row above what degrees alone give.

        The network has new rows in the fitted layers, or new layers on the fitted nodes. Scores
        for different K can be compared; those of the fitted network itself favour a large K.
        """
        check_fitted(self)
        network = as_network(network, self.backend)
        if not network.n_edges:
            return 0.0
        total = run_on(network, partial(self._scorer.log_likelihood, network), self.backend)
        return total / axis_lengths(network).rows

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
        return leaves_at(self, side, k)[fitted(self, side, "fine_labels")]

    def _fit(
        self,
        network: Network,
        backend: Backend,
        rng: np.random.Generator,
        guides: Pair[Guide] = UNGUIDED,
    ) -> dict[str, Any]:
        bounds = bounds_of(self.n_clusters, self.max_clusters, network, guides)
        climber = Climber(bounds, check_count("max_iter", self.max_iter))
        layer_weights = check_layer_weights(self.layer_weights, network)
        reserve_least(network, max(4, *(own.least for own in bounds)), backend)

        announce("surveying the layers")
        check_symmetry(network, backend)
        survey = Survey(network, layer_weights, backend, rng)
        kind = kind_of(network, bounds, guides)
        sides = Sides(network, backend, survey.tempering, survey.noise_shares)
        trust = kind.shared(survey.profiles.map(lambda profiles: profiles.trust()))
        fit = Search(survey, climber).run(Refiner(sides, kind, trust, rng))
        if any(guides):
            fit = Steering(guides, climber).run(fit)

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
            "_scorer": found.scorer(survey.tempering),
            "_n_edges": network.n_edges,
            "_uses_attributes": fit.refiner.guides.map(lambda guide: guide.prior is not None),
        }


# What the command and the charts need of a model. These are functions to keep them off its surface.


def meet(model: CoBlock, network: Any, side: Side, job: Callable[[Predictor, Meeting], R]) -> R:
    """Do a job on another network, once it is matched with the fitted one."""
    check_fitted(model)
    network = as_network(network, model.backend)
    predictor = model._predictors.on(side)  # noqa: SLF001
    return run_on(
        network,
        lambda backend: job(predictor, predictor.neighbours.met(network, backend)),
        model.backend,
    )


def by_layer(
    model: CoBlock, network: Any, side: Side, layers: Sequence[int] | None = None
) -> HostArray:
    """`predict_by_layer`, perhaps for some layers only."""

    def job(predictor: Predictor, meeting: Meeting) -> HostArray:
        met, overall = meeting.network, fitted(model, side, "labels")
        has_its_nodes = np.array_equal(node_names(met).on(side), fitted(model, side, "names"))
        if not (has_its_nodes and met.n_edges == model._n_edges):  # noqa: SLF001
            overall = predictor.probabilities(meeting).argmax(1)
        chosen = range(len(meeting.layers)) if layers is None else layers
        return labels_by_layer(predictor, meeting, overall, chosen, host_backend(model.backend))

    return meet(model, network, side, job)


def leaves_at(model: CoBlock, side: Side, k: int) -> HostArray:
    """Each fine community's label where there are k, by falling size or as fitted."""
    if k == (own := communities_of_leaves(model, side)).max() + 1:
        return own
    groups = cut_linkage(fitted(model, side, "tree"), k)
    order = by_falling_size(groups[fitted(model, side, "fine_labels")], k)[1]
    return np.argsort(order)[groups]


def uses_attributes(model: CoBlock, side: Side) -> bool:
    return model._uses_attributes.on(side)  # noqa: SLF001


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
