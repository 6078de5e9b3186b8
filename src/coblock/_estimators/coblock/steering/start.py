"""A start from known labels or attributes, for edges that are too faint to give one."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax

from coblock._backends import host_backend
from coblock._backends.protocol import Beliefs
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock.given.attributes import Attributes
from coblock._estimators.coblock.model.refinement import Refiner
from coblock._estimators.coblock.model.state import State
from coblock._estimators.coblock.search.start import DOUBT, regularized
from coblock._stages.kmeans import rough_labels
from coblock._stages.lanczos import Accuracy, leading_eigenpairs
from coblock._stages.operator import Operator

_WIDTH = 8  # of the blocks that go through the edges
_PRODUCTS = 6
_FOLLOWING_SWEEPS = 8
_SPREADING_STEPS = 5
_WEIGHTS = 2 ** np.arange(-4, 4, 0.5)  # of scores whose spread is 1


def attribute_axes(refiner: Refiner, side: Side, attributes: Attributes, k: int) -> HostArray:
    """(n, k): the blends of attributes that neighbours share most, the strongest first.

    They are the leading eigenvectors of Fᵀ S F, for the standardised levels F.
    """
    backend, cells = refiner.backend, attributes.cells
    operator = regularized(refiner, side, is_summed=False)
    reach = backend.to_numpy(refiner.degrees.on(side) * operator.scale[:, 0])[:, None]
    means = (cells.T @ reach**2) / (reach**2).sum()
    spreads = np.sqrt((means * (1 - means)).clip(0) + 1 / len(reach))

    def blended(block: HostArray) -> HostArray:
        return cells @ (block / spreads) - means.T @ (block / spreads)

    def shared(block: HostArray) -> HostArray:
        found = reach * _product(refiner, operator, reach * blended(block))
        return (cells.T @ found - means * found.sum(0)) / spreads

    accuracy = Accuracy(1e-3, 0.25, _PRODUCTS, must_converge=False)
    on_levels, host = Operator(len(means), np.float64, shared), host_backend("numpy")
    pairs = leading_eigenpairs(
        on_levels, min(k, len(means)), "largest", accuracy, host, refiner.rng
    )
    return blended(pairs.vectors) * (pairs.values / (abs(pairs.values[0]) or 1)).clip(1e-3)


def guided_start(refiner: Refiner, axes: Pair[HostArray | None], counts: Pair[int]) -> State:
    """A side without a guide follows the other, which is held still meanwhile."""

    def told(side: Side) -> Beliefs | None:
        k, own = counts.on(side), axes.on(side)
        if (known := refiner.guides.on(side).known) is not None:
            return _spread(refiner, side, known, k)
        return None if own is None else _clustered(refiner, side, own[:, : max(k - 1, 1)], k)

    beliefs: Pair = refiner.kind.by_side(told)
    for side in (side for side in Side if beliefs.on(side) is None):
        leader = beliefs.on(side.other)
        n_layers = refiner.nodes.on(side).sums.shape.n_layers
        mixes = refiner.rng.standard_normal((n_layers, len(leader.sizes), _WIDTH))
        mixes -= (leader.sizes / leader.sizes.sum() @ mixes)[:, None]
        points = refiner.backend.to_numpy(refiner.table_scores(side, leader, mixes))
        points = points / np.linalg.norm(points, axis=1, keepdims=True).clip(1e-20)
        own = _clustered(refiner, side, points, counts.on(side))
        for _ in range(_FOLLOWING_SWEEPS):
            scores = refiner.all_scores(side, refiner.state(beliefs.with_(side, own)), is_bold=True)
            own = refiner.beliefs(side, scores, own.sizes)
        beliefs = beliefs.with_(side, own)
    return refiner.state(beliefs)


def _spread(refiner: Refiner, side: Side, known: HostArray, k: int) -> Beliefs:
    """Labels pass to the nodes that share neighbours, step by step.

    A step counts as far as the first one foretells the known labels, each from all the others.
    """
    operator, is_known = regularized(refiner, side, is_summed=False), known >= 0
    scale = refiner.backend.to_numpy(operator.scale).clip(1e-20)
    degrees = refiner.backend.to_numpy(refiner.degrees.on(side)).astype(float)
    sizes = np.bincount(known[is_known], minlength=k) + 1.0
    chances, weight = np.tile(sizes / sizes.sum(), (len(known), 1)), None
    for _ in range(_SPREADING_STEPS):
        chances[is_known] = np.eye(k)[known[is_known]]
        chances -= degrees @ chances / degrees.sum()
        scores = _product(refiner, operator, chances / scale) / scale
        if weight is None:
            weight = _best_weight(scores[is_known], known[is_known], np.log(sizes))
        chances = softmax(weight * scores + np.log(sizes), axis=1)
    return refiner.guided(side, refiner.put(weight * scores), sizes)


def _best_weight(scores: HostArray, labels: HostArray, log_prior: HostArray) -> float:
    def log_likelihood(weight: float) -> float:
        return log_softmax(weight * scores + log_prior, axis=1)[range(len(labels)), labels].sum()

    return max(_WEIGHTS / (scores.std() or 1), key=log_likelihood)


def _product(refiner: Refiner, operator: Any, block: HostArray) -> HostArray:
    parts = (refiner.put(block[:, i : i + _WIDTH]) for i in range(0, block.shape[1], _WIDTH))
    return np.hstack([refiner.backend.to_numpy(operator.product(part)) for part in parts])


def _clustered(refiner: Refiner, side: Side, points: HostArray, k: int) -> Beliefs:
    labels = rough_labels(refiner.put(points), k, refiner.backend, refiner.rng)
    return refiner.certain(side, labels, k, DOUBT)
