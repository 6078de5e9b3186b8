"""Which communities of the two sides go together."""

from dataclasses import replace

import numpy as np

from coblock._base.types import HostArray, Pair
from coblock._network.binning import count_between
from coblock._network.signs import are_negative, negative_weights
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
    backend, network = columns.backend, columns.network
    if backend.has_host_passes:
        weights = count_between(network, None, labels, weighted=True)
        hostile = negative_weights(network, labels)
    else:  # one pass over the edges that devices hold
        xp, put, is_negative = backend.xp, backend.asarray, are_negative(network)
        blocks = labels.map(
            lambda own: xp.take(put(np.eye(own.max() + 1, dtype=columns.dtype)), put(own), axis=0)
        )
        if is_negative.any():  # so that no pool has layers of both signs
            columns = replace(columns, recast=None)
        by_layer = backend.to_numpy(columns.sums.mass(*blocks))
        weights, hostile = by_layer.sum(0), by_layer[np.flatnonzero(is_negative)].sum(0)
    lifts = lift((weights - hostile).clip(0)) - (lift(hostile) if hostile.any() else 0)
    return Pair(lifts.argmax(1), lifts.argmax(0))
