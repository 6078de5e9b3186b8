"""Making a state's communities real: each with a node of its own, and as many as were asked for."""

from __future__ import annotations

import math

import numpy as np

from coblock._base.types import Array, HostArray, Pair, Side
from coblock._estimators.coblock.model.refinement import NOBODY, Refiner
from coblock._estimators.coblock.model.state import State
from coblock._estimators.coblock.search.fit import Fit
from coblock._estimators.coblock.search.merging import Merged
from coblock._stages.kmeans import cluster
from coblock._stages.lanczos import random_block


def sizes_of(labels: HostArray, k: int = 0) -> HostArray:
    return np.bincount(labels + 1, minlength=k + 1)[1:]


def delivered(fit: Fit, least: Pair[int]) -> tuple[State, Pair[HostArray]]:
    """The state without empty communities, and its labels. If too few are left, some are parted."""
    refiner, state = fit.refiner, fit.state
    labels = state.kind.by_side(lambda side: refiner.likeliest(side, state.beliefs.on(side)))
    parted = []
    for side in state.kind.sides:
        is_used = sizes_of(labels.on(side), state.counts.on(side)) > 0
        if not is_used.all():
            state, own = _without_empty(refiner, state, side, is_used)
            labels = state.kind.updated(labels, side, own)
        if state.counts.on(side) < least.on(side):
            own = _parted(fit, side, labels.on(side), least.on(side))
            labels = state.kind.updated(labels, side, own)
            parted.append(side)
    if not parted:
        return state, labels
    return _believing(refiner, state, labels, parted)


def _without_empty(
    refiner: Refiner, state: State, side: Side, is_used: HostArray
) -> tuple[State, HostArray]:
    """Each community that is nobody's likeliest joins the one that it shares the most with."""
    while True:
        probabilities = state.beliefs.on(side).probabilities
        groups = refiner.backend.inner([probabilities], probabilities)[:, is_used].argmax(1)
        groups[is_used] = np.arange(is_used.sum())
        state = Merged.of(refiner, state).joined(side, groups).realized(refiner)
        labels = refiner.likeliest(side, state.beliefs.on(side))
        if (is_used := sizes_of(labels, state.counts.on(side)) > 0).all():
            return state, labels


def _parted(fit: Fit, side: Side, labels: HostArray, k: int) -> HostArray:
    """Part the largest communities by K-means, until there are k or all their nodes are alike."""
    backend, rng = fit.refiner.backend, fit.refiner.rng
    points, labels = _neighbourhoods(fit, side), labels.copy()
    is_whole = np.zeros(k, bool)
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


def _neighbourhoods(fit: Fit, side: Side) -> Array:
    """Each node's neighbours in the other side's embedding: equal just where the edges are."""
    refiner, backend, rng = fit.refiner, fit.refiner.backend, fit.refiner.rng
    xp, parts = backend.xp, []
    for view in refiner.kind.views(side):
        vectors, sums = (
            xp.astype(fit.pairs.on(view.other).vectors[:, :32], xp.float64),
            refiner.nodes.on(view).sums,
        )
        n, width = vectors.shape
        noise = random_block(n, 2, xp.float64, backend, rng) * (2**-17 / n**0.5)
        mixes = np.eye(width + 2) + 0.1 * rng.standard_normal(
            (sums.shape.n_layers, width + 2, width + 2)
        )
        parts.append(sums.scores(xp.concat([vectors, noise], axis=1), backend.asarray(mixes)))
    points = xp.concat(parts, axis=1)
    return points / xp.maximum(backend.row_norms(points), 1e-300)[:, None]


def _believing(
    refiner: Refiner, state: State, labels: Pair[HostArray], parted: list[Side]
) -> tuple[State, Pair[HostArray]]:
    """A state for parted labels. One sweep, with no community favoured, gives its doubts."""
    beliefs, kind = state.beliefs, state.kind
    for side in parted:
        own = labels.on(side)
        certain = refiner.certain(side, refiner.backend.asarray(own.clip(0)), int(own.max()) + 1)
        beliefs = kind.updated(beliefs, side, certain)
    state = refiner.state(beliefs)
    for side in parted:
        scores = refiner.all_scores(side, state, is_bold=True)
        found = refiner.beliefs(side, scores, np.zeros(state.counts.on(side)))
        beliefs = kind.updated(beliefs, side, found)
        own = keeping_all(refiner.likeliest(side, found), labels.on(side))
        labels = kind.updated(labels, side, own)
    return refiner.state(beliefs), labels


def keeping_all(new: HostArray, old: HostArray) -> HostArray:
    """The new labels, except that a community that would be left empty keeps its old nodes."""
    k = int(old.max()) + 1
    while (is_empty := sizes_of(new, k) == 0).any():
        new = np.where(is_empty[old] & (old != NOBODY), old, new)
    return new
