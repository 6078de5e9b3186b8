"""Repairing the final state, so that it has the communities asked for and none is empty."""

import math

import numpy as np
from numpy.random import Generator

from coblock._backends import Backend
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._blockmodel.model.inference import State
from coblock._blockmodel.model.labels import sizes_of
from coblock._blockmodel.results.levels import keeping_all
from coblock._blockmodel.search.moves import merged
from coblock._blockmodel.search.search import Candidate
from coblock._stages.kmeans import cluster
from coblock._stages.lanczos import random_block


def repaired(best: Candidate, least: Pair[int], rng: Generator) -> tuple[State, Pair[HostArray]]:
    """Remove empty communities, and split others if too few are left.

    Return the state and its labels.
    """
    state, labels = best.state, {}
    for side in state.kind.sides:
        state, found = _without_empty(state, side)
        if state.counts.on(side) < least.on(side):
            points, k = _neighbourhoods(best, side, rng), least.on(side)
            found = _split(found, k, points, state.model.backend, rng)
            state, found = _with_labels(state, side, found)
        labels[side] = found
    return state, state.kind.by_side(labels.__getitem__)


def _without_empty(state: State, side: Side) -> tuple[State, HostArray]:
    """Merge each community that is no node's likeliest into the one that it overlaps most."""
    while True:
        posterior = state.posteriors.on(side)
        labels = state.model.likeliest(side, posterior)
        if (is_used := sizes_of(labels, len(posterior.sizes)) > 0).all():
            return state, labels
        q = posterior.responsibilities
        overlaps = state.model.backend.inner([q], q)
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
        inside = backend.xp.take(points, backend.asarray(members), axis=0)
        pieces = cluster(inside, min(1 + n_new, len(members)), backend, rng, n_init=3).labels
        pieces = np.unique(pieces, return_inverse=True)[1]
        labels[members] = np.where(pieces == 0, largest, n_found + pieces - 1)
        is_whole[largest] = not pieces.any()
    return labels


def _neighbourhoods(best: Candidate, side: Side, rng: Generator) -> Array:
    """A random projection of each node's edges, so that points are equal only where edges are.

    Known labels need their communities whatever the edges are, so with those no two points are
    equal.
    """
    model, backend = best.state.model, best.state.model.backend
    xp, parts = backend.xp, []

    def noise(n: int) -> Array:
        return random_block(n, 2, xp.float64, backend, rng) * (2**-17 / n**0.5)

    for view in model.kind.views(side):
        vectors = xp.astype(best.embeddings.on(view.other).vectors(32, backend), xp.float64)
        nodes, (n, width) = model.edges.nodes.on(view), vectors.shape
        mixes = rng.standard_normal((nodes.sums.shape.n_layers, width + 2, width + 2)) / 10
        block = xp.concat([vectors, noise(n)], axis=1)
        parts.append(nodes.scores(block, backend.asarray(np.eye(width + 2) + mixes)))
    if model.given.on(side).known is not None:
        parts.append(noise(model.n_nodes.on(side)))
    points = xp.concat(parts, axis=1)
    return points / xp.maximum(backend.row_norms(points), 1e-300)[:, None]


def _with_labels(state: State, side: Side, labels: HostArray) -> tuple[State, HostArray]:
    """Give split labels their probabilities, by one E step under a uniform prior."""
    model, k = state.model, int(labels.max()) + 1
    state = state.with_(side, model.from_labels(side, model.backend.asarray(labels.clip(0)), k))
    found = model.posterior(side, state.scores(side, weak_prior=True), np.zeros(k))
    return state.with_(side, found), keeping_all(model.likeliest(side, found), labels)
