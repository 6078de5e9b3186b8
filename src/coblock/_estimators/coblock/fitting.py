"""A fit from end to end: the model, the search, the reading and the levels."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coblock._backends import Backend
from coblock._base.progress import announce
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.base import reserve_least
from coblock._estimators.coblock.bounds import Bounds, kind_of, least_counts
from coblock._estimators.coblock.constants import NOTABLE_RATIO
from coblock._estimators.coblock.model.edges import ScaledEdges
from coblock._estimators.coblock.model.inference import BlockModel, State
from coblock._estimators.coblock.model.side_information import SideInformation
from coblock._estimators.coblock.preprocessing.dispersion import Dispersion
from coblock._estimators.coblock.preprocessing.scaling import EdgeScaling
from coblock._estimators.coblock.results.communities import Communities
from coblock._estimators.coblock.results.levels import Leaves, are_movers, attribute_totals
from coblock._estimators.coblock.results.readings import activity_weights, choose_reading
from coblock._estimators.coblock.results.repair import repaired
from coblock._estimators.coblock.results.result import FitResult
from coblock._estimators.coblock.search.search import Search
from coblock._estimators.coblock.search.starts import Starts
from coblock._network.network import Network, check_symmetry


class Settings(NamedTuple):
    """The estimator's arguments and those of `fit`, checked."""

    bounds: Pair[Bounds]
    min_sizes: Pair[int]
    layer_weights: HostArray
    reading: str
    max_iter: int
    given: Pair[SideInformation]


class EarlierLabels(NamedTuple):
    """Those of a fitted model, for the nodes of one side of a new network; −1 for new ones."""

    fine: HostArray
    shown: HostArray


class Run(NamedTuple):
    result: FitResult
    search: Search
    found: State  # before a reading was chosen

    @property
    def elbo(self) -> float:
        """Under the weights that all runs began with."""
        return self.result.state.weighted(self.found.model.activity_weights).elbo

    def is_signal(self, side: Side) -> bool:
        """Whether a side's activity has had a say in its communities."""
        return self.result.sides.on(side).level.activity_weights.on(side) > 0


@dataclass
class Fitting:
    """What all runs on one network share, so that their ELBOs can be compared."""

    network: Network
    settings: Settings
    backend: Backend
    rng: np.random.Generator

    def __post_init__(self) -> None:
        network, settings, backend = self.network, self.settings, self.backend
        reserve_least(network, max(4, *(own.least for own in settings.bounds)), backend)
        announce("estimating dispersions")
        check_symmetry(network, backend)
        self.dispersion = Dispersion(network, settings.layer_weights, backend, self.rng)
        model = self._model_for(self.dispersion.scaling)
        # Ties that last add no evidence from layer to layer, so their sum is no clearer than one.
        is_even = max(own.total for own in self._activity) < NOTABLE_RATIO
        may_be_alike = is_even and not self.dispersion.has_design_effect
        self._starts = Starts(model, settings.bounds, self.rng, may_be_alike)
        if self.dispersion.has_design_effect:
            scaling = self.dispersion.scaling_given(self._starts.first_labels.map(backend.to_numpy))
            if scaling is not self.dispersion.scaling:
                self._starts.model = self._model_for(scaling)

    def run(self, earlier: Pair[EarlierLabels] | None = None) -> Run:
        settings, starts = self.settings, self._starts
        self._starts = starts.afresh(settings.bounds)
        search = Search(settings.bounds, settings.max_iter, self.rng)
        found = fit = search.run(starts, earlier and earlier.map(lambda own: own.fine))
        signals = Pair(*[settings.reading == "signal"] * 2)
        if settings.reading == "auto":
            fit, signals = choose_reading(fit, self._activity, search)
        fit = fit._replace(state=search.polished(fit.state, is_flat=any(map(fit.is_flat, Side))))
        fit = fit._replace(state=_without_idle_attributes(fit.state))

        announce("building the trees")
        state, labels = repaired(fit, least_counts(settings.bounds, fit.state.kind), self.rng)
        fit = fit._replace(state=state)

        def communities(side: Side) -> Communities:
            bounds, min_size = settings.bounds.on(side), settings.min_sizes.on(side)
            movers = fit.is_flat(side) and not bounds.is_given and are_movers(state, side)
            leaves = Leaves(state, side, labels.on(side), signals.on(side), min_size, movers)
            shown = None if earlier is None else earlier.on(side).shown
            return Communities(leaves, bounds, fit.is_flat(side), shown)

        is_alike = len({*zip(settings.bounds, settings.min_sizes, strict=True)}) == 1
        is_shared = is_alike or state.model.given.rows.known is not None
        sides = state.kind.by_side(communities) if is_shared else Pair.by_side(communities)
        seen = [(k, e) for (at, k), e in search.seen.items() if at == state.model.activity_weights]
        return Run(FitResult(state, sides, fit.embeddings, seen), search, found.state)

    def _model_for(self, scaling: EdgeScaling) -> BlockModel:
        network, settings = self.network, self.settings
        kind, given = kind_of(network, settings.bounds, settings.given), settings.given
        if kind.has_one_label:
            given = kind.updated(given, Side.ROWS, given.rows.joined(given.columns))
        self._activity = self.dispersion.of_activity(scaling)
        edges = ScaledEdges(network, self.backend, scaling, self.dispersion)
        return BlockModel(edges, kind, activity_weights(settings.reading, self._activity), given)


def _without_idle_attributes(state: State) -> State:
    """Without the attributes that say nothing of its communities."""
    given = state.model.given
    for side in state.kind.sides:
        if given.on(side).attributes and attribute_totals(state, side) is None:
            given = state.kind.updated(given, side, SideInformation(given.on(side).known))
    is_same = given is state.model.given
    return state if is_same else replace(state, model=replace(state.model, given=given))
