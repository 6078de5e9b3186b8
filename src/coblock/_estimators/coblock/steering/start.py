"""A start from known labels or attributes, for edges that are too faint to give one."""

from __future__ import annotations

import numpy as np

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
        found = reach * backend.to_numpy(operator.product(refiner.put(reach * blended(block))))
        return (cells.T @ found - means * found.sum(0)) / spreads

    def product(block: HostArray) -> HostArray:
        return np.hstack([shared(block[:, i : i + _WIDTH]) for i in range(0, len(block.T), _WIDTH)])

    accuracy = Accuracy(1e-3, 0.25, _PRODUCTS, must_converge=False)
    on_levels, host = Operator(len(means), np.float64, product), host_backend("numpy")
    pairs = leading_eigenpairs(
        on_levels, min(k, len(means)), "largest", accuracy, host, refiner.rng
    )
    return blended(pairs.vectors) * (pairs.values / (abs(pairs.values[0]) or 1)).clip(1e-3)


def guided_start(refiner: Refiner, axes: Pair[HostArray | None], counts: Pair[int]) -> State:
    """A side without a guide follows the other, which is held still meanwhile."""

    def told(side: Side) -> Beliefs | None:
        guide, k, own = refiner.guides.on(side), counts.on(side), axes.on(side)
        if guide.known is not None:
            return refiner.beliefs(side, refiner.put(guide.barriers), np.zeros(k))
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


def _clustered(refiner: Refiner, side: Side, points: HostArray, k: int) -> Beliefs:
    labels = rough_labels(refiner.put(points), k, refiner.backend, refiner.rng)
    return refiner.certain(side, labels, k, DOUBT)
