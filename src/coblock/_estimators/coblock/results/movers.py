"""Nodes that change community from layer to layer.

In a layer, a node keeps its overall label with the chance 1 − ε, and otherwise draws one anew. Each
layer has its own ε, so in one where nobody moves, it takes strong evidence to be called a mover.
"""

from collections.abc import Sequence

import numpy as np

from coblock._backends import Backend
from coblock._base.types import HostArray
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.results.prediction import Aligned, Predictor
from coblock._network.network import layer_alone
from coblock._stages.nodes import Nodes

ABSENT = -1


def labels_by_layer(
    predictor: Predictor, aligned: Aligned, overall: HostArray, layers: Sequence[int], host: Backend
) -> HostArray:
    """A line of labels for each of `layers`. They are taken one by one, on the CPU."""
    side, scaling = aligned.known.side, aligned.known.scaling
    labels = np.full((len(layers), len(overall)), ABSENT, np.int32)
    for index, own in zip(layers, labels, strict=True):
        if not (network := layer_alone(aligned.network, index)).n_edges:
            continue
        present = np.flatnonzero(Nodes(network, side, host).degrees)
        own[present] = overall[present]
        if aligned.counts(fitted := aligned.layers[[index]]):
            table = predictor.layer_tables[scaling.pools_of(fitted)]
            sums = Nodes(network, side, host, scaling.for_layers(fitted)).sums
            scores = sums.scores(aligned.responsibilities, table)[present]
            own[present] = _likeliest(scores, overall[present], predictor.shares)
    return labels


def _likeliest(scores: HostArray, overall: HostArray, shares: HostArray) -> HostArray:
    chances = np.exp(scores - scores.max(1, keepdims=True))
    places = np.arange(len(overall)), overall
    if_staying, if_moving = chances[places], chances @ shares
    moving = 0.1
    for _ in range(c.MIXTURE_STEPS):
        n_movers = (moving * if_moving / (moving * if_moving + (1 - moving) * if_staying)).sum()
        moving = min((n_movers + c.PRIOR_MOVERS) / (len(overall) + c.PRIOR_NODES), 0.5)
    chances *= moving * shares
    chances[places] += (1 - moving) * if_staying
    return chances.argmax(1)
