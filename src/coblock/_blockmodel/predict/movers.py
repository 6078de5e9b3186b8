"""Nodes that change community from layer to layer.

In each layer, a node keeps its overall label with probability 1 − ε, and otherwise draws a new one.
Each layer has its own estimate of ε. So where few nodes move, a node needs strong evidence to be
called a mover.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from coblock._backends import Backend, host_backend
from coblock._backends.groups import batches
from coblock._base.types import NOTHING_GIVEN, HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.predict.alignment import Aligned
from coblock._blockmodel.predict.placement import Placement, place
from coblock._fit.fit import BlockFit
from coblock._fit.predictors import Predictor
from coblock._network.derived import layer_alone
from coblock._network.network import Network, layer_sizes, node_names
from coblock._stages.nodes import Nodes

ABSENT = -1
_EDGES_AT_ONCE = 2**24  # of the layers that are in memory together


def labels_by_layer(
    fit: BlockFit,
    network: Network,
    side: Side,
    attributes: Pair[Any] = NOTHING_GIVEN,
    layers: Sequence[int] | None = None,
) -> HostArray:
    """(layers, n): each node's label in the chosen layers or in all; −1 where it has no edge."""

    def job(found: Placement) -> HostArray:
        has_fitted_nodes = np.array_equal(node_names(network).on(side), fit.on(side).names)
        is_fitted = has_fitted_nodes and network.n_edges == fit.n_edges
        overall = fit.on(side).labels if is_fitted else found.probabilities.argmax(1)
        chosen = range(network.shape[0]) if layers is None else layers
        host = host_backend(fit.asked_backend)
        return _by_layer(found.predictor, found.aligned, overall, chosen, host)

    return place(fit, network, side, attributes, job)


def _by_layer(
    predictor: Predictor, aligned: Aligned, overall: HostArray, layers: Sequence[int], host: Backend
) -> HostArray:
    """One row of labels for each of `layers`. They are loaded a few at a time, on the CPU."""
    side, scaling = aligned.known.side, aligned.known.scaling
    others = aligned.responsibilities.astype(aligned.known.responsibilities.dtype, copy=False)

    def labels(index: int) -> HostArray:
        found = np.full(len(overall), ABSENT, np.int32)
        if not (network := layer_alone(aligned.network, index)).n_edges:
            return found
        nodes = Nodes(network, side, host, scaling.for_layers(fitted := aligned.layers[[index]]))
        present = np.flatnonzero(Nodes(network, side, host).degrees)
        found[present] = overall[present]
        if aligned.counts(fitted):
            table = predictor.layer_tables[scaling.pools_of(fitted)]
            scores = nodes.scores(others, table)
            found[present] = _likeliest(scores.take(present, 0), overall[present], predictor.shares)
        return found

    parts = batches(layer_sizes(aligned.network)[list(layers)], _EDGES_AT_ONCE)
    return np.array([line for part in parts for line in host.map(labels, layers[part])])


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
