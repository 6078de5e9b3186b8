"""One whole run: the model, the search, the choice of `layer_activity`, and the levels."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coblock._backends import Backend
from coblock._base.progress import announce
from coblock._base.types import Pair, Side
from coblock._blockmodel.constants import NOTABLE_RATIO
from coblock._blockmodel.model.edges import ScaledEdges
from coblock._blockmodel.model.inference import BlockModel, State
from coblock._blockmodel.model.likelihood import Likelihood
from coblock._blockmodel.preprocessing.dispersion import Dispersion
from coblock._blockmodel.results.activity import activity_weights, choose_activity
from coblock._blockmodel.results.communities import Communities, EarlierLabels
from coblock._blockmodel.results.degree_null import differ_only_in
from coblock._blockmodel.results.levels import Leaves, are_movers, attribute_totals
from coblock._blockmodel.results.repair import repaired
from coblock._blockmodel.results.result import FitResult
from coblock._blockmodel.search.moves import merged
from coblock._blockmodel.search.search import Search
from coblock._blockmodel.search.starts import Starts
from coblock._blockmodel.settings import Settings, kind_of, least_counts
from coblock._fit.fit import ONLY_DEGREE
from coblock._fit.steps import reserve_least
from coblock._network.network import Network, check_symmetry
from coblock._network.scaling import EdgeScaling


class Run(NamedTuple):
    result: FitResult
    search: Search
    found: State  # before `layer_activity` was chosen
    differ_only_in: str | None

    @property
    def elbo(self) -> float:
        """The ELBO under the activity weights that all runs began with, so that runs compare."""
        return self.result.state.weighted(self.found.model.activity_weights).elbo

    def is_signal(self, side: Side) -> bool:
        """True if a side's layer activity has informed its reported communities."""
        return self.result.sides.on(side).level.activity_weights.on(side) > 0


@dataclass
class Fitting:
    """The preprocessing that all runs on one network share, so that their ELBOs can be compared."""

    network: Network
    settings: Settings
    backend: Backend
    rng: np.random.Generator

    def __post_init__(self) -> None:
        network, settings, backend = self.network, self.settings, self.backend
        reserve_least(network, max(4, *(bounds.least for bounds in settings.bounds)), backend)
        announce("estimating dispersions")
        check_symmetry(network, backend)
        self.dispersion = Dispersion(network, settings.layer_weights, backend, self.rng)
        model = self._model_for(self.dispersion.scaling)
        # Ties that persist across layers repeat their evidence, so summing layers gains nothing.
        is_even = max(dispersion.total for dispersion in self._activity) < NOTABLE_RATIO
        may_be_alike = is_even and not self.dispersion.has_design_effect
        self._starts = Starts(model, settings.bounds, self.rng, may_be_alike)
        if self.dispersion.has_design_effect:
            scaling = self.dispersion.scaling_given(self._starts.first_labels.map(backend.to_numpy))
            if scaling is not self.dispersion.scaling:
                self._starts.model = self._model_for(scaling)

    def run(self, earlier: Pair[EarlierLabels] | None = None, *, is_judged: bool = True) -> Run:
        """Search once. With `is_judged`, the result is also weighed against the degree null."""
        settings, starts = self.settings, self._starts
        self._starts = starts.afresh(settings.bounds)
        search = Search(settings.bounds, settings.max_iter, self.rng)
        found = best = search.run(starts, earlier and earlier.map(lambda labels: labels.fine))
        signals = Pair(*[settings.layer_activity == "signal"] * 2)
        if settings.layer_activity == "auto":
            best, signals = choose_activity(best, self._activity, search)
        best = best._replace(
            state=search.polished(best.state, is_flat=any(map(best.is_flat, Side)))
        )
        best = best._replace(state=_without_idle_attributes(best.state))

        announce("building the trees")
        state, labels = repaired(best, least_counts(settings.bounds, best.state.kind), self.rng)
        only = differ_only_in(state, labels, self.rng) if is_judged else None
        if only == ONLY_DEGREE and max(bounds.least for bounds in settings.bounds) == 1:
            state = merged(state, state.counts.map(lambda k: np.zeros(k, int)))
            labels = labels.map(lambda z: z.clip(max=0))
        best = best._replace(state=state)

        def communities(side: Side) -> Communities:
            bounds, min_size = settings.bounds.on(side), settings.min_sizes.on(side)
            movers = best.is_flat(side) and not bounds.is_given and are_movers(state, side)
            leaves = Leaves(state, side, labels.on(side), signals.on(side), min_size, movers)
            return Communities(leaves, bounds, best.is_flat(side), earlier and earlier.on(side))

        is_alike = len({*zip(settings.bounds, settings.min_sizes, strict=True)}) == 1
        is_shared = is_alike or state.model.given.rows.known is not None
        sides = state.kind.by_side(communities) if is_shared else Pair.by_side(communities)
        seen = [(k, e) for (at, k), e in search.seen.items() if at == state.model.activity_weights]
        return Run(FitResult(state, sides, best.embeddings, seen), search, found.state, only)

    def _model_for(self, scaling: EdgeScaling) -> BlockModel:
        network, settings = self.network, self.settings
        kind, given = kind_of(network, settings.bounds, settings.given), settings.given
        if kind.has_one_label:
            given = kind.updated(given, Side.ROWS, given.rows.joined(given.columns))
        self._activity = self.dispersion.of_activity(scaling)
        edges = ScaledEdges(network, self.backend, scaling, self.dispersion)
        likelihood = Likelihood(edges, activity_weights(settings.layer_activity, self._activity))
        return BlockModel(likelihood, kind, given)


def _without_idle_attributes(state: State) -> State:
    """Drop a side's attributes if they do not predict its communities."""
    given = state.model.given
    for side in state.kind.sides:
        if given.on(side).attributes and attribute_totals(state, side) is None:
            given = state.kind.updated(given, side, replace(given.on(side), attributes=None))
    is_same = given is state.model.given
    return state if is_same else replace(state, model=replace(state.model, given=given))
