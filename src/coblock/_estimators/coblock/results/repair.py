"""The repair of empty clusters: each gets a node, and there are as many as were asked for."""

import math

import numpy as np
from numpy.random import Generator

from coblock._backends import Backend
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._estimators.coblock.model.inference import State
from coblock._estimators.coblock.model.labels import sizes_of
from coblock._estimators.coblock.results.levels import keeping_all
from coblock._estimators.coblock.search.moves import merged
from coblock._estimators.coblock.search.search import Fit
from coblock._stages.kmeans import cluster
from coblock._stages.lanczos import random_block


def repaired(fit: Fit, least: Pair[int], rng: Generator) -> tuple[State, Pair[HostArray]]:
    """The state without empty communities, and its labels. If too few are left, some are split."""
    state, labels = fit.state, {}
    for side in state.kind.sides:
        state, own = _without_empty(state, side)
        if state.counts.on(side) < least.on(side):
            points, k = _neighbourhoods(fit, side, rng), least.on(side)
            state, own = _with_labels(state, side, _split(own, k, points, state.model.backend, rng))
        labels[side] = own
    return state, state.kind.by_side(labels.__getitem__)


def _without_empty(state: State, side: Side) -> tuple[State, HostArray]:
    """Each community that is nobody's likeliest joins the one that it shares the most with."""
    while True:
        own = state.posteriors.on(side)
        labels = state.model.likeliest(side, own)
        if (is_used := sizes_of(labels, len(own.sizes)) > 0).all():
            return state, labels
        overlaps = state.model.backend.inner([own.responsibilities], own.responsibilities)
        groups = overlaps[:, is_used].argmax(1)
        groups[is_used] = np.arange(is_used.sum())
        state = merged(state, state.counts.map(np.arange).with_(side, groups))


def _split(labels: HostArray, k: int, points: Array, backend: Backend, rng: Generator) -> HostArray:
    """Split the largest communities by K-means, until there are k or all their nodes are alike."""
    labels, is_whole = labels.copy(), np.zeros(k, bool)
    while (n_found := int(labels.max()) + 1) < k:
        sizes = sizes_of(labels, k)
        sizes[is_whole | (sizes == 1)] = 0
        if not sizes.any():
            break
        largest = int(sizes.argmax())
        members = np.flatnonzero(labels == largest)
        n_new = math.ceil((k - n_found) * sizes[largest] / sizes.sum())
        own = backend.xp.take(points, backend.asarray(members), axis=0)
        pieces = cluster(own, min(1 + n_new, len(members)), backend, rng, n_init=3).labels
        pieces = np.unique(pieces, return_inverse=True)[1]
        labels[members] = np.where(pieces == 0, largest, n_found + pieces - 1)
        is_whole[largest] = not pieces.any()
    return labels


def _neighbourhoods(fit: Fit, side: Side, rng: Generator) -> Array:
    """Each node's neighbours in the other side's embedding: equal just where the edges are.

    Known labels need their communities whatever the edges are, so then no two nodes are equal.
    """
    model, backend = fit.state.model, fit.state.model.backend
    xp, parts = backend.xp, []

    def noise(n: int) -> Array:
        return random_block(n, 2, xp.float64, backend, rng) * (2**-17 / n**0.5)

    for view in model.kind.views(side):
        vectors = xp.astype(fit.embeddings.on(view.other).vectors(32, backend), xp.float64)
        nodes, (n, width) = model.edges.nodes.on(view), vectors.shape
        mixes = rng.standard_normal((nodes.sums.shape.n_layers, width + 2, width + 2)) / 10
        block = xp.concat([vectors, noise(n)], axis=1)
        parts.append(nodes.scores(block, backend.asarray(np.eye(width + 2) + mixes)))
    if model.given.on(side).known is not None:
        parts.append(noise(model.n_nodes.on(side)))
    points = xp.concat(parts, axis=1)
    return points / xp.maximum(backend.row_norms(points), 1e-300)[:, None]


def _with_labels(state: State, side: Side, labels: HostArray) -> tuple[State, HostArray]:
    """One sweep that favours no community gives split labels their probabilities."""
    model, k = state.model, int(labels.max()) + 1
    state = state.with_(side, model.from_labels(side, model.backend.asarray(labels.clip(0)), k))
    found = model.posterior(side, state.scores(side, weak_prior=True), np.zeros(k))
    return state.with_(side, found), keeping_all(model.likeliest(side, found), labels)
