"""Which communities of the two sides go together."""

import numpy as np

from coblock._base.types import HostArray, Pair
from coblock._network.binning import count_between
from coblock._network.signs import negative_weights
from coblock._stages.nodes import Nodes


def lift(weights: HostArray) -> HostArray:
    """The weight between communities, over what their totals would give; 1 where that is none.

    >>> lift(np.array([[3.0, 1.0], [1.0, 3.0]])).tolist()
    [[1.5, 0.5], [0.5, 1.5]]
    """
    expected = np.outer(weights.sum(1) / (weights.sum() or 1), weights.sum(0))
    return np.divide(weights, expected, out=np.ones(weights.shape), where=expected > 0)


def partners(columns: Nodes, labels: Pair[HostArray]) -> Pair[HostArray]:
    """For each community, the one of the other side with the greatest lift, less any negative."""
    backend = columns.backend
    if backend.has_host_passes:
        weights = count_between(columns.network, None, labels, weighted=True)
    else:  # one pass over the edges that devices hold
        xp, put = backend.xp, backend.asarray
        blocks = labels.map(
            lambda own: xp.take(put(np.eye(own.max() + 1, dtype=columns.dtype)), put(own), axis=0)
        )
        weights = backend.to_numpy(columns.sums.mass(*blocks)).sum(0)
    hostile = negative_weights(columns.network, labels)
    lifts = lift((weights - hostile).clip(0)) - (lift(hostile) if hostile.any() else 0)
    return Pair(lifts.argmax(1), lifts.argmax(0))
