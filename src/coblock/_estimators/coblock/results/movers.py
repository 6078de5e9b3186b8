"""Nodes that change community from layer to layer.

In a layer, a node keeps its overall label with the chance 1 − ε, and otherwise draws one anew. Each
layer has its own ε, so in one where nobody moves, it takes strong evidence to be called a mover.
"""

from collections.abc import Sequence

import numpy as np

from coblock._backends import Backend
from coblock._backends.groups import batches
from coblock._base.types import HostArray
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.results.prediction import Aligned, Predictor
from coblock._network.network import layer_alone, layer_sizes
from coblock._stages.nodes import Nodes

ABSENT = -1
_EDGES_AT_ONCE = 2**24  # of the layers that are in memory together


def labels_by_layer(
    predictor: Predictor, aligned: Aligned, overall: HostArray, layers: Sequence[int], host: Backend
) -> HostArray:
    """A line of labels for each of `layers`. They are taken a few at a time, on the CPU."""
    side, scaling = aligned.known.side, aligned.known.scaling
    others = aligned.responsibilities.astype(aligned.known.responsibilities.dtype, copy=False)

    def labels(index: int) -> HostArray:
        own = np.full(len(overall), ABSENT, np.int32)
        if not (network := layer_alone(aligned.network, index)).n_edges:
            return own
        nodes = Nodes(network, side, host, scaling.for_layers(fitted := aligned.layers[[index]]))
        present = np.flatnonzero(Nodes(network, side, host).degrees)
        own[present] = overall[present]
        if aligned.counts(fitted):
            table = predictor.layer_tables[scaling.pools_of(fitted)]
            scores = nodes.scores(others, table)
            own[present] = _likeliest(scores.take(present, 0), overall[present], predictor.shares)
        return own

    parts = batches(layer_sizes(aligned.network)[list(layers)], _EDGES_AT_ONCE)
    return np.array([own for part in parts for own in host.map(labels, layers[part])])


def _likeliest(scores: HostArray, overall: HostArray, shares: HostArray) -> HostArray:
    chances = np.ascontiguousarray(scores.T)  # NumPy is slow along short rows
    chances = np.exp(chances - chances.max(0))
    places = overall, np.arange(len(overall))
    if_staying = chances[places]
    ratios, moving = (if_staying / (shares @ chances + 1e-30)).astype(np.float32), 0.1
    for _ in range(c.MIXTURE_STEPS):
        odds = moving / (1 - moving)
        n_movers = float((odds / (odds + ratios)).sum())
        moving = min((n_movers + c.PRIOR_MOVERS) / (len(overall) + c.PRIOR_NODES), 0.5)
    chances *= moving * shares[:, None]
    chances[places] += (1 - moving) * if_staying
    return chances.argmax(0)
