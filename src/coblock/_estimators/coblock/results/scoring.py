"""How well a fit foretells edges that it has not seen."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy

from coblock._backends import Backend
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock.model.edges import ScaledEdges
from coblock._estimators.coblock.model.inference import BlockModel
from coblock._estimators.coblock.model.labels import Kind, Posterior
from coblock._estimators.coblock.preprocessing.dispersion import (
    Dispersion,
    lesser_variance,
    pearson_residuals,
)
from coblock._estimators.coblock.results.prediction import MismatchError, Neighbours, matched_nodes
from coblock._network.network import Network


@dataclass(frozen=True, eq=False)
class Scorer:
    """Both sides are at the level that is shown, and an edge counts the same whatever K is."""

    neighbours: Neighbours  # of the rows
    tables: HostArray
    shares: HostArray
    row_names: HostArray
    row_responsibilities: HostArray

    def log_likelihood(self, network: Network, backend: Backend) -> float:
        """Against degrees alone, for new rows in the fitted layers or new layers on the nodes.

        Without names, the same shape can mean either. The likelihood is then the mean of the two,
        which the right one all but makes up.
        """
        responsibilities = self._responsibilities(network)
        if responsibilities is None:
            return self._of_rows(network, backend)
        likelihoods = [_of_layers(network, responsibilities, backend)]
        with suppress(MismatchError):
            if self.neighbours.layers_of(network).min() >= 0:
                likelihoods.append(self._of_rows(network, backend))
        return float(scipy.special.logsumexp(likelihoods, b=1 / len(likelihoods)))

    def _of_rows(self, network: Network, backend: Backend) -> float:
        """Σ_i log Σ_a π_a P(i's edges | a)."""
        aligned = self.neighbours.align(network, backend)
        aligned.warn_of_unused()
        scores = aligned.scores(self.tables)
        return float(scipy.special.logsumexp(scores, axis=1, b=self.shares).sum())

    def _responsibilities(self, network: Network) -> Pair[HostArray] | None:
        """Those of the network's nodes, if most of them are fitted ones."""
        names = Pair(self.row_names, self.neighbours.names)
        try:
            places = Pair.by_side(lambda side: matched_nodes(network, side, names.on(side)))
        except MismatchError:
            return None
        if any((own < 0).mean() > 0.5 for own in places):
            return None
        responsibilities = Pair(self.row_responsibilities, self.neighbours.responsibilities)
        padded = responsibilities.map(lambda own: np.vstack([own, own.mean(0)]))
        return Pair.by_side(lambda side: padded.on(side)[places.on(side)])


def judged(
    network: Network, labels: Pair[HostArray], backend: Backend
) -> tuple[float, Pair[tuple[float, float]]]:
    """CoBlock's ELBO and `Blocks.contrasts`, for labels that another method has found."""
    edges = _edges(network, labels.map(lambda own: int(own.max()) + 1), backend)
    kind = Kind.UNDIRECTED if network.symmetric and np.array_equal(*labels) else Kind.BIPARTITE
    weights = edges.dispersion.of_activity(edges.scaling).map(lambda own: 1 / own.residual)
    model = BlockModel(edges, kind, weights)

    def posterior(side: Side) -> Posterior:
        return model.from_labels(side, backend.asarray(labels.on(side)), labels.on(side).max() + 1)

    state = model.state(kind.by_side(posterior))
    is_twice = network.symmetric and kind is Kind.BIPARTITE  # each tie is listed from both ends
    return state.elbo - is_twice * state.blocks.evidence / 2, Pair.by_side(state.blocks.contrasts)


def _edges(network: Network, counts: Pair[int], backend: Backend) -> ScaledEdges:
    dispersion = Dispersion(network, np.ones(network.shape[0]), backend, np.random.default_rng(0))
    return ScaledEdges(network, backend, dispersion.scaling, dispersion).for_counts(counts)


def _of_layers(network: Network, q: Pair[HostArray], backend: Backend) -> float:
    """The marginal likelihood of new layers. This formula stays, so a saved model scores alike.

    A community's exposure in a layer lies between its share of that layer and of all layers.
    """
    edges = _edges(network, q.map(lambda own: own.shape[1]), backend)
    counts = edges.blocks(*map(backend.asarray, q)).counts
    totals, shares = counts.sum((1, 2), keepdims=True), []
    for axis, degrees in zip((2, 1), edges.dispersion.activity(edges.scaling), strict=True):
        own, weight = counts.sum(axis, keepdims=True), _pooling(degrees)
        shares.append(weight * own.sum(0) / own.sum() + (1 - weight) * own / totals.clip(1e-30))
    expected = totals * shares[0] * shares[1]
    fit = edges.math.gamma_poisson
    common = fit(counts.sum(0, keepdims=True), expected.sum(0, keepdims=True))
    departures = fit(counts, expected * common.means).evidence.sum()
    return float(common.evidence.sum() + departures * (len(counts) > 1))


def _pooling(degrees: HostArray) -> float:
    """1 where degrees by layer are Poisson; toward 0 if they scatter more, or nodes are absent."""
    if (freedom := degrees.shape[1] - 1) < 1:
        return 1.0
    is_due = np.outer(degrees.sum(1), degrees.sum(0)) > 5 * degrees.sum()
    if ((is_due & (degrees == 0)).sum(0) > (is_due.sum(0) + len(degrees)) / 40 + 1).any():
        return 0.0
    return lesser_variance(pearson_residuals(degrees), min(freedom // 2, 16)) ** -4
