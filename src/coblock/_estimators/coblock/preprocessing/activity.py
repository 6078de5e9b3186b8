"""The dispersion of the nodes' degrees by layer.

In the paper's model they are Poisson, and on sparse layers they are most of the signal. But a node
may also be absent from a layer, or busy in it, for reasons of its own. Quasi-likelihood (Wedderburn
1974) then divides their log-likelihood by their dispersion.
"""

from typing import NamedTuple

import numpy as np

from coblock._base.types import HostArray
from coblock._estimators.coblock.constants import (
    ACTIVITY_AXES,
    ACTIVITY_CAP,
    ACTIVITY_EXPONENT,
    ACTIVITY_LAYERS,
    EXCLUSIVE_LAYERS,
)
from coblock._estimators.coblock.preprocessing.scaling import EdgeScaling
from coblock._estimators.coblock.preprocessing.subsample import Subsample

_MOST_NODES = 2048


class ActivityDispersion(NamedTuple):
    """Variances of the Pearson residuals. Both are infinite where activity can say nothing."""

    total: float
    residual: float  # winsorised, and without the leading axes, which communities may explain

    @classmethod
    def of(
        cls, sample: Subsample, scaling: EdgeScaling, n_edges: HostArray
    ) -> "ActivityDispersion":
        degrees = degrees_by_layer(sample, scaling, n_edges)
        if np.count_nonzero(degrees) <= EXCLUSIVE_LAYERS * len(degrees):
            return cls(np.inf, np.inf)
        expected = np.outer(degrees.sum(1), degrees.sum(0)) / degrees.sum()
        residuals = (degrees - expected) / np.sqrt(expected)
        squares = (residuals**2).sum(1).clip(1e-30)
        residuals *= np.minimum(1, ACTIVITY_CAP * np.median(squares) / squares)[:, None] ** 0.5
        variances = np.linalg.eigvalsh(residuals.T @ residuals / len(degrees))[1:]
        lesser = variances[: -min(degrees.shape[1] // 2, ACTIVITY_AXES)]
        total = squares.mean() / len(variances)
        return cls(max(total, 1), max(lesser.sum() / max(len(lesser), 1), 1) ** ACTIVITY_EXPONENT)


def degrees_by_layer(sample: Subsample, scaling: EdgeScaling, n_edges: HostArray) -> HostArray:
    """(nodes, layers), without empty ones."""
    pools = scaling.pooled(n_edges, ACTIVITY_LAYERS).pools
    layers = sample.layers if pools is None else pools[sample.layers]
    nodes = np.flatnonzero(np.bincount(sample.nodes))
    n_layers = int(layers.max(initial=0)) + 1
    kept = nodes[:: max(1, -(-len(nodes) // _MOST_NODES))]
    places = np.full(int(nodes.max(initial=0)) + 1, len(kept))
    places[kept] = np.arange(len(kept))
    cells = places[sample.nodes] * n_layers + layers
    values = scaling.values(sample.layers, sample.weights)
    degrees = np.bincount(cells, values, (len(kept) + 1) * n_layers).reshape(-1, n_layers)[:-1]
    return degrees[degrees.any(1)][:, degrees.any(0)]
