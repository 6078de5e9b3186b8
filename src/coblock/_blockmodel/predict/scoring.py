"""Scores of how well a fit predicts held-out edges, and of the labels of another method."""

from contextlib import suppress
from functools import partial

import numpy as np
import scipy

from coblock._backends import Backend
from coblock._base.types import HostArray, Pair, Side
from coblock._blockmodel.model.edges import ScaledEdges
from coblock._blockmodel.model.inference import BlockModel
from coblock._blockmodel.model.labels import Kind, Posterior
from coblock._blockmodel.model.likelihood import Likelihood
from coblock._blockmodel.predict.alignment import (
    MismatchError,
    align,
    matched_layers,
    matched_nodes,
)
from coblock._blockmodel.preprocessing.dispersion import (
    Dispersion,
    lesser_variance,
    pearson_residuals,
)
from coblock._fit.fit import BlockFit
from coblock._fit.predictors import Scorer
from coblock._network.network import Network, run_on

_TIE_BREAK = 1e-8  # nats for each community, so that the simpler of two equal fits scores higher


def score(fit: BlockFit, network: Network) -> float:
    """The mean log-likelihood ratio of a row of held-out edges, against degrees alone."""
    if not network.n_edges:
        return 0.0
    total = run_on(network, partial(_log_likelihood, fit.scorer, network), fit.asked_backend)
    n_further = fit.rows.n_found + fit.columns.n_found - 2
    return total / network.shape[1] - _TIE_BREAK * n_further


def _log_likelihood(scorer: Scorer, network: Network, backend: Backend) -> float:
    """Score new rows in the fitted layers, or new layers on the fitted nodes.

    Without names, a network of the fitted shape can be either. The result is then the log of the
    mean of the two likelihoods, which the right one dominates.
    """
    responsibilities = _responsibilities(scorer, network)
    if responsibilities is None:
        return _of_rows(scorer, network, backend)
    likelihoods = [_of_layers(network, responsibilities, backend)]
    with suppress(MismatchError):
        if matched_layers(network, scorer.neighbours.layer_names).min() >= 0:
            likelihoods.append(_of_rows(scorer, network, backend))
    return float(scipy.special.logsumexp(likelihoods, b=1 / len(likelihoods)))


def _of_rows(scorer: Scorer, network: Network, backend: Backend) -> float:
    """The log-likelihood ratio of new rows: Σ_i log Σ_a π_a P(i's edges | a)."""
    aligned = align(scorer.neighbours, network, backend)
    aligned.warn_of_unused()
    scores = aligned.scores(scorer.tables)
    return float(scipy.special.logsumexp(scores, axis=1, b=scorer.shares).sum())


def _responsibilities(scorer: Scorer, network: Network) -> Pair[HostArray] | None:
    """The fitted responsibilities of the network's nodes; None if most of a side's are new."""
    names = Pair(scorer.row_names, scorer.neighbours.names)
    try:
        places = Pair.by_side(lambda side: matched_nodes(network, side, names.on(side)))
    except MismatchError:
        return None
    if any((positions < 0).mean() > 0.5 for positions in places):
        return None
    responsibilities = Pair(scorer.row_responsibilities, scorer.neighbours.responsibilities)
    padded = responsibilities.map(lambda q: np.vstack([q, q.mean(0)]))
    return Pair.by_side(lambda side: padded.on(side)[places.on(side)])


def judged(
    network: Network, labels: Pair[HostArray], backend: Backend
) -> tuple[float, Pair[tuple[float, float]]]:
    """Compute CoBlock's ELBO and `Blocks.contrasts` for labels that another method has found."""
    edges = _edges(network, labels.map(lambda z: int(z.max()) + 1), backend)
    kind = Kind.UNDIRECTED if network.symmetric and np.array_equal(*labels) else Kind.BIPARTITE
    weights = edges.dispersion.of_activity(edges.scaling).map(lambda side: 1 / side.residual)
    model = BlockModel(Likelihood(edges, weights), kind)

    def posterior(side: Side) -> Posterior:
        return model.from_labels(side, backend.asarray(labels.on(side)), labels.on(side).max() + 1)

    state = model.state(kind.by_side(posterior))
    is_twice = network.symmetric and kind is Kind.BIPARTITE  # each tie is listed from both ends
    return state.elbo - is_twice * state.blocks.evidence / 2, Pair.by_side(state.blocks.contrasts)


def _edges(network: Network, counts: Pair[int], backend: Backend) -> ScaledEdges:
    dispersion = Dispersion(network, np.ones(network.shape[0]), backend, np.random.default_rng(0))
    return ScaledEdges(network, backend, dispersion.scaling, dispersion).for_counts(counts)


def _of_layers(network: Network, q: Pair[HostArray], backend: Backend) -> float:
    """The marginal likelihood of new layers.

    The formula is fixed, so that saved models score alike.

    A community's exposure in a layer lies between its share of that layer and its share of all
    layers.
    """
    edges = _edges(network, q.map(lambda block: block.shape[1]), backend)
    counts = edges.blocks(*map(backend.asarray, q)).counts
    totals, shares = counts.sum((1, 2), keepdims=True), []
    for axis, degrees in zip((2, 1), edges.dispersion.activity(edges.scaling), strict=True):
        sums, weight = counts.sum(axis, keepdims=True), _pooling(degrees)
        shares.append(weight * sums.sum(0) / sums.sum() + (1 - weight) * sums / totals.clip(1e-30))
    expected = totals * shares[0] * shares[1]
    fit = edges.math.gamma_poisson
    common = fit(counts.sum(0, keepdims=True), expected.sum(0, keepdims=True))
    departures = fit(counts, expected * common.means).evidence.sum()
    return float(common.evidence.sum() + departures * (len(counts) > 1))


def _pooling(degrees: HostArray) -> float:
    """The weight of all layers in an exposure: 1 if degrees by layer are Poisson, else less."""
    if (freedom := degrees.shape[1] - 1) < 1:
        return 1.0
    is_due = np.outer(degrees.sum(1), degrees.sum(0)) > 5 * degrees.sum()
    if ((is_due & (degrees == 0)).sum(0) > (is_due.sum(0) + len(degrees)) / 40 + 1).any():
        return 0.0
    return lesser_variance(pearson_residuals(degrees), min(freedom // 2, 16)) ** -4
