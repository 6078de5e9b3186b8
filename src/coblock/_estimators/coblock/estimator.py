"""The recommended estimator. Its manual is in `public.py`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from operator import attrgetter
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from coblock import metrics
from coblock._backends import Backend, host_backend
from coblock._base.checks import check_choice, check_count, check_pair, check_side
from coblock._base.types import NO_ATTRIBUTES, HostArray, Pair, RandomState, Side, SideName
from coblock._estimators.base import (
    CoClustering,
    check_fitted,
    communities_of_leaves,
    fitted,
    fitted_attributes,
)
from coblock._estimators.coblock.advice import warn_of
from coblock._estimators.coblock.bounds import bounds_of, check_min_size
from coblock._estimators.coblock.fitting import EarlierLabels, Fitting, Run, Settings
from coblock._estimators.coblock.model.inference import NO_SIDE_INFORMATION
from coblock._estimators.coblock.model.side_information import AttributePrior, SideInformation
from coblock._estimators.coblock.preprocessing.scaling import EdgeScaling, check_layer_weights
from coblock._estimators.coblock.results.links import Links
from coblock._estimators.coblock.results.movers import labels_by_layer
from coblock._estimators.coblock.results.placement import Placement
from coblock._estimators.coblock.results.prediction import (
    AttributeOdds,
    MismatchError,
    Neighbours,
    Predictor,
    matched_nodes,
)
from coblock._estimators.coblock.results.readings import READINGS
from coblock._estimators.coblock.results.result import ByLayer
from coblock._estimators.coblock.results.scoring import Scorer
from coblock._estimators.coblock.search.agglomeration import cut_linkage
from coblock._network.network import Network, axis_lengths, bare, node_names, run_on
from coblock._read.nodes.attributes import check_attributes
from coblock._read.nodes.coding import Coding
from coblock._read.nodes.known import check_known
from coblock._read.objects import as_network
from coblock._stages.kmeans import by_falling_size

R = TypeVar("R")


class CoBlock(CoClustering):
    n_clusters_: tuple[int, int]
    _predictors: Pair[Predictor]
    _scorer: Scorer
    _blocks: ByLayer
    _n_edges: int
    _contrasts: Pair[tuple[float, float]]
    _links: Links | None = None
    _uses_attributes: Pair[bool]
    _private = (
        "_titles",
        "_predictors",
        "_scorer",
        "_blocks",
        "_n_edges",
        "_uses_attributes",
        "_contrasts",
    )
    _renamed: ClassVar[Mapping[str, str]] = {
        "Tempering": "EdgeScaling",
        "tempering": "scaling",
        "beliefs": "responsibilities",
        "row_beliefs": "row_responsibilities",
    }
    _kinds = (AttributeOdds, ByLayer, Coding, EdgeScaling, Neighbours, Predictor, Scorer)

    def __init__(
        self,
        n_clusters: int | str | tuple[int | str, int | str] = "auto",
        *,
        max_clusters: int | tuple[int, int] = 20,
        min_cluster_size: int | tuple[int, int] = 1,
        layer_weights: Any = None,
        layer_activity: str = "auto",
        n_init: int = 1,
        max_iter: int = 300,
        warm_start: bool = False,
        backend: str = "auto",
        random_state: RandomState = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.max_clusters = max_clusters
        self.min_cluster_size = min_cluster_size
        self.layer_weights = layer_weights
        self.layer_activity = layer_activity
        self.n_init = n_init
        self.max_iter = max_iter
        self.warm_start = warm_start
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

        def given(side: Side) -> SideInformation:
            attributes = check_attributes(tables.on(side), network, side)
            prior = None if attributes is None else AttributePrior(attributes)
            return SideInformation(check_known(known.on(side), network, side), prior)

        return self._run(network, partial(self._fit, given=Pair.by_side(given)))

    def predict_proba(
        self,
        network: Any,
        side: SideName = "rows",
        *,
        row_attributes: Any = None,
        column_attributes: Any = None,
    ) -> HostArray:
        """(n, K) probabilities for the rows, or the columns, of another network, without refitting.

        Nodes are placed by what the fit went by: their edges, both ways if those are directed, and
        their attributes. Layers and neighbours are matched with the fitted ones by name, or by
        position if they have no names. A warning counts the edges that could not be matched. If
        all layers are new, as next month's are, each is taken to be like the fitted ones together.
        """
        tables = Pair(row_attributes, column_attributes)
        return placing(self, network, check_side(side), tables, attrgetter("probabilities"))

    def predict(
        self,
        network: Any,
        side: SideName = "rows",
        *,
        row_attributes: Any = None,
        column_attributes: Any = None,
    ) -> HostArray:
        """The likeliest community of each row, or column, of another network."""
        return self.predict_proba(
            network, side, row_attributes=row_attributes, column_attributes=column_attributes
        ).argmax(1)

    def predict_by_layer(
        self,
        network: Any,
        side: SideName = "rows",
        *,
        row_attributes: Any = None,
        column_attributes: Any = None,
    ) -> HostArray:
        """(L, n): each node's community in each layer of a network, and −1 where it has no edge.

        A node keeps its overall label unless its edges in the layer, as a row or as a column, speak
        clearly for another. The network is the fitted one, or is matched with it as in `predict`.
        """
        tables = Pair(row_attributes, column_attributes)
        return by_layer(self, network, check_side(side), attributes=tables)

    def predict_edges(self, layer: Any, row: Any, column: Any, *, network: Any = None) -> HostArray:
        """The expected weight of named cells; without weights, the chance that each is an edge.

        `layer`, `row` and `column` are names, or arrays of them that broadcast. `layer=None` is the
        sum of all layers, but for a signed network's negative ones.

        It goes by the fine communities and by the degrees in `network`, which is the fitted one by
        default. A model that was saved or pickled holds no edges, so it needs to be given that.
        """
        return self._links_in(network).expected(layer, row, column)

    def recommend(self, n: int = 10, layer: Any = None, *, network: Any = None) -> Any:
        """A pandas frame of each row's n likeliest absent columns: row, column, probability.

        They are absent from the named `layer`, or by default from all, and `probability` is the
        chance that such a cell has an edge there. Weights do not count, and no node is its own
        recommendation. `network` is as in `predict_edges`.
        """
        return self._links_in(network).likeliest(check_count("n", n), layer).to_pandas()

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
        tie_break = 1e-8 * (sum(self.n_clusters_) - 2)  # for the simpler of two fits that are alike
        return total / axis_lengths(network).rows - tie_break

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

    def _links_in(self, network: Any) -> Links:
        check_fitted(self)
        if network is not None:
            return _links(as_network(network, self.backend), self._predictors)
        if self._links is None:
            raise ValueError(
                "A model that was saved or pickled holds no edges. Give the network that it was "
                "fitted on, or a later one, as network=."
            )
        return self._links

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
        given: Pair[SideInformation] = NO_SIDE_INFORMATION,
    ) -> dict[str, Any]:
        n_init, settings = check_count("n_init", self.n_init), self._settings(network, given)
        earlier = None
        if self.warm_start and hasattr(self, "row_labels_"):
            earlier, n_init = self._earlier_labels(network), 1
        fitting = Fitting(network, settings, backend, rng)
        run, stability = _best_of(fitting.run(earlier) for _ in range(n_init))
        warn_of(run, settings)
        result, predictors = run.result, run.result.predictors()
        return {
            **fitted_attributes(*Pair.by_side(result.attributes)),
            "n_clusters_": tuple(result.counts),
            "layer_activity_": "signal" if run.is_signal(Side.ROWS) else "ignore",
            "layer_importance_": result.importance(),
            "layer_names_": network.layer_names,
            "converged_": run.search.has_converged,
            "n_iter_": run.search.n_iter,
            "stability_": stability,
            "_contrasts": Pair.by_side(result.contrasts),
            "_blocks": result.blocks(),
            "_predictors": predictors,
            "_links": _links(network, predictors),
            "_scorer": result.scorer(fitting.dispersion.scaling),
            "_n_edges": network.n_edges,
            "_uses_attributes": result.state.model.given.map(lambda own: bool(own.attributes)),
        }

    def _settings(self, network: Network, given: Pair[SideInformation]) -> Settings:
        check_choice("layer_activity", self.layer_activity, READINGS)
        bounds = bounds_of(self.n_clusters, self.max_clusters, network, given)
        return Settings(
            bounds=bounds,
            min_sizes=check_min_size(self.min_cluster_size, bounds, network),
            layer_weights=check_layer_weights(self.layer_weights, network),
            reading=self.layer_activity,
            max_iter=check_count("max_iter", self.max_iter),
            given=given,
        )

    def _earlier_labels(self, network: Network) -> Pair[EarlierLabels]:
        def labels(side: Side) -> EarlierLabels:
            places = np.full(axis_lengths(network).sides.on(side), -1)
            with suppress(MismatchError):  # one side may be all new, as next month's orders are
                places = matched_nodes(network, side, fitted(self, side, "names"))
            is_new = (places < 0) | fitted(self, side, "isolated")[places]
            found = (fitted(self, side, name)[places] for name in ("fine_labels", "labels"))
            return EarlierLabels(*(np.where(is_new, -1, own) for own in found))

        earlier = Pair.by_side(labels)
        if all(own.fine.max() < 0 for own in earlier):
            raise ValueError(
                "The network shares no nodes with the model that it is to start from. They are "
                "matched by name, or by position if they are as many and have none. To fit afresh, "
                "set warm_start=False (leave out --start)."
            )
        return earlier


def _best_of(runs: Iterator[Run]) -> tuple[Run, float]:
    """The run of greatest ELBO, and its mean ARI with the others on the worse side."""
    best, labelings = None, []
    for run in runs:
        labelings.append(labels := run.result.sides.map(lambda own: own.labels))
        if best is None or run.elbo > best[0].elbo:
            best = run, labels
    assert best is not None
    others = [min(map(metrics.ari, best[1], own)) for own in labelings if own is not best[1]]
    return best[0], float(np.mean(others)) if others else np.nan


def _links(network: Network, predictors: Pair[Predictor]) -> Links:
    known = Pair.by_side(lambda side: predictors.on(side.other).neighbours)
    return Links(bare(network), known)


# What the command and the charts need of a model. These are functions to keep them off its surface.


def placing(
    model: CoBlock, network: Any, side: Side, attributes: Pair[Any], job: Callable[[Placement], R]
) -> R:
    """Do a job with a side of another network, once that is matched with the fitted one."""
    check_fitted(model)
    network = as_network(network, model.backend)
    predictor = model._predictors.on(side)  # noqa: SLF001
    return run_on(
        network,
        lambda backend: job(Placement(predictor, network, backend, attributes)),
        model.backend,
    )


def by_layer(
    model: CoBlock,
    network: Any,
    side: Side,
    layers: Sequence[int] | None = None,
    attributes: Pair[Any] = NO_ATTRIBUTES,
) -> HostArray:
    """`predict_by_layer`, perhaps for some layers only."""

    def job(found: Placement) -> HostArray:
        other, overall = found.network, fitted(model, side, "labels")
        has_its_nodes = np.array_equal(node_names(other).on(side), fitted(model, side, "names"))
        if not (has_its_nodes and other.n_edges == model._n_edges):  # noqa: SLF001
            overall = found.probabilities.argmax(1)
        chosen = range(axis_lengths(other).layers) if layers is None else layers
        host = host_backend(model.backend)
        return labels_by_layer(found.predictor, found.aligned, overall, chosen, host)

    return placing(model, network, side, attributes, job)


def leaves_at(model: CoBlock, side: Side, k: int) -> HostArray:
    """Each fine community's label where there are k, by falling size or as fitted."""
    if k == (own := communities_of_leaves(model, side)).max() + 1:
        return own
    groups = cut_linkage(fitted(model, side, "tree"), k)
    order = by_falling_size(groups[fitted(model, side, "fine_labels")], k)[1]
    return np.argsort(order)[groups]


def uses_attributes(model: CoBlock, side: Side) -> bool:
    return model._uses_attributes.on(side)  # noqa: SLF001
