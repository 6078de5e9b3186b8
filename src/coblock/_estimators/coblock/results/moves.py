"""Each node's community in each layer.

In a layer, a node keeps its overall label with the chance 1 − ε, and otherwise draws one anew. Each
layer has its own ε, so in one where nobody moves, it takes strong evidence to be called a mover.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coblock._backends import Backend
from coblock._base.types import HostArray
from coblock._estimators.coblock.results.prediction import Meeting, Predictor
from coblock._network.network import layer_alone
from coblock._stages.nodes import Nodes

ABSENT = -1

_STAYERS, _MOVERS = 20, 0.5  # that each layer is taken to have beforehand
_MOST_MOVING = 0.5
_STEPS = 30


def labels_by_layer(
    predictor: Predictor, meeting: Meeting, overall: HostArray, layers: Sequence[int], host: Backend
) -> HostArray:
    """A line of labels for each of `layers`. They are taken one by one, on the CPU."""
    side, tempering = meeting.known.side, meeting.known.tempering
    labels = np.full((len(layers), len(overall)), ABSENT, np.int32)
    for index, own in zip(layers, labels, strict=True):
        if not (network := layer_alone(meeting.network, index)).n_edges:
            continue
        present = np.flatnonzero(Nodes(network, side, host).degrees)
        own[present] = overall[present]
        if meeting.counts(fitted := meeting.layers[[index]]):
            table = predictor.layer_tables[tempering.pools_of(fitted)]
            sums = Nodes(network, side, host, tempering.for_layers(fitted)).sums
            scores = sums.scores(meeting.beliefs, table)[present]
            own[present] = _likeliest(scores, overall[present], predictor.shares)
    return labels


def _likeliest(scores: HostArray, overall: HostArray, shares: HostArray) -> HostArray:
    chances = np.exp(scores - scores.max(1, keepdims=True))
    places = np.arange(len(overall)), overall
    if_staying, if_moving = chances[places], chances @ shares
    moving = 0.1
    for _ in range(_STEPS):
        n_movers = (moving * if_moving / (moving * if_moving + (1 - moving) * if_staying)).sum()
        moving = min((n_movers + _MOVERS) / (len(overall) + _STAYERS), _MOST_MOVING)
    chances *= moving * shares
    chances[places] += (1 - moving) * if_staying
    return chances.argmax(1)
