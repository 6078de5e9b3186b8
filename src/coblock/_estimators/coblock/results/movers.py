"""Nodes that change community from layer to layer.

In a layer, a node keeps its overall label with the chance 1 − ε, and otherwise draws one anew. Each
layer has its own ε, so in one where nobody moves, it takes strong evidence to be called a mover.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import entr

from coblock._backends import Backend
from coblock._base.types import HostArray, Side
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.model.blocks import by_community
from coblock._estimators.coblock.model.inference import State
from coblock._estimators.coblock.results.prediction import Aligned, Predictor
from coblock._network.network import layer_alone
from coblock._stages.nodes import Nodes

ABSENT = -1

_STEPS = 30  # of EM for ε


def are_movers(state: State, side: Side) -> HostArray:
    """(K,): whether a community is like a much larger one in each layer, but not the same one."""
    tables = np.hstack([by_community(state.blocks.counts, view) for view in state.kind.views(side)])
    sizes, found = state.posteriors.on(side).sizes, np.zeros(len(tables), bool)

    def entropies(tables: HostArray) -> HostArray:
        return entr(tables).sum(-1) - entr(tables.sum(-1))

    for one, own in enumerate(tables):
        if len(larger := tables[sizes > c.MOVERS_MINORITY * sizes[one]]):
            losses = entropies(larger + own) - entropies(larger) - entropies(own)
            found[one] = losses.min(0).sum() < c.MOVERS_RESIDUAL * losses.sum(1).min()
    return found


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
    for _ in range(_STEPS):
        n_movers = (moving * if_moving / (moving * if_moving + (1 - moving) * if_staying)).sum()
        moving = min((n_movers + c.PRIOR_MOVERS) / (len(overall) + c.PRIOR_NODES), 0.5)
    chances *= moving * shares
    chances[places] += (1 - moving) * if_staying
    return chances.argmax(1)
