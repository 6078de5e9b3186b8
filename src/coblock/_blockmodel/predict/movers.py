"""Nodes that change community from layer to layer, for one layer or for many in a row.

In each layer, a node keeps its overall label with probability 1 − ε, and otherwise draws a new one.
Each layer has its own estimate of ε. So where few nodes move, a node needs strong evidence to be
called a mover.

A lasting change may have too little evidence in any one layer. It is found on the likeliest path of
a hidden Markov model through the layers (Viterbi 1967), which adds that evidence up.

The fit has divided all evidence by the design effect of ties that recur. A tie that lasts through
all layers cannot pass for a change, but one that lasts through some of them can. So for the paths,
the evidence is divided by just the square root of that effect.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from coblock._backends import Backend, host_backend
from coblock._backends.groups import batches
from coblock._base.types import NOTHING_GIVEN, HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.predict.alignment import Aligned
from coblock._blockmodel.predict.placement import Placement, place
from coblock._fit.fit import BlockFit
from coblock._fit.predictors import Predictor
from coblock._network.derived import layers_alone
from coblock._network.network import Network, layer_sizes, node_names
from coblock._stages.nodes import Nodes

ABSENT = -1
_EDGES_AT_ONCE = 2**22  # of the layers that are in memory together


def labels_by_layer(
    fit: BlockFit,
    network: Network,
    side: Side,
    attributes: Pair[Any] = NOTHING_GIVEN,
    pools: Sequence[range] | None = None,
) -> HostArray:
    """(L, n): each node's label in each layer, or pool of layers; −1 where it has no edge."""

    def job(found: Placement) -> HostArray:
        has_fitted_nodes = np.array_equal(node_names(network).on(side), fit.on(side).names)
        is_fitted = has_fitted_nodes and network.n_edges == fit.n_edges
        overall = fit.on(side).labels if is_fitted else found.probabilities.argmax(1)
        chosen = pools or [range(index, index + 1) for index in range(network.shape[0])]
        host = host_backend(fit.asked_backend)
        labels = np.full((len(chosen), len(overall)), ABSENT, np.int32)
        paths = _Paths(len(overall), found.predictor.shares, len(chosen))
        for at, layer in enumerate(_layers(found.predictor, found.aligned, overall, chosen, host)):
            labels[at, layer.nodes] = layer.labels
            paths.extend(layer.nodes, found.predictor.design_effect**0.5 * layer.scores)
        for at, nodes, lasting in paths.of_movers():
            alone = labels[at, nodes]
            labels[at, nodes] = np.where(alone == overall[nodes], lasting, alone)
        return labels

    return place(fit, network, side, attributes, job)


class _Layer(NamedTuple):
    nodes: HostArray  # that have an edge in it
    scores: HostArray  # (K, nodes): their log-likelihoods. NumPy is slow along short rows.
    labels: HostArray  # by this layer alone


def _layers(
    predictor: Predictor,
    aligned: Aligned,
    overall: HostArray,
    pools: Sequence[range],
    host: Backend,
) -> Iterator[_Layer]:
    """Score the nodes in each pool of layers. These are loaded a few at a time, on the CPU."""
    side, scaling = aligned.known.side, aligned.known.scaling
    others = aligned.responsibilities.astype(aligned.known.responsibilities.dtype, copy=False)

    def scored(layers: range) -> _Layer:
        network, fitted = layers_alone(aligned.network, layers), aligned.layers[layers]
        present = np.flatnonzero(Nodes(network, side, host).degrees if network.n_edges else [])
        if not (len(present) and aligned.counts(fitted).any()):
            return _Layer(present, np.zeros((len(predictor.shares), 1)), overall[present])
        nodes = Nodes(network, side, host, scaling.for_layers(fitted))
        scores = nodes.scores(others, aligned.tables_for(fitted, predictor.layer_tables))
        scores = np.ascontiguousarray(scores.take(present, 0).T)
        return _Layer(present, scores, _likeliest(scores, overall[present], predictor.shares))

    sizes = np.add.reduceat(layer_sizes(aligned.network), [layers.start for layers in pools])
    for part in batches(sizes, _EDGES_AT_ONCE):
        yield from host.map(scored, pools[part])


def _likeliest(scores: HostArray, overall: HostArray, shares: HostArray) -> HostArray:
    chances = np.exp(scores - scores.max(0))
    places = overall, np.arange(len(overall))
    if_staying = chances[places]
    moving = _share_of_movers(if_staying / (shares @ chances + 1e-30))
    chances *= moving * shares[:, None]
    chances[places] += (1 - moving) * if_staying
    return chances.argmax(0)


def _share_of_movers(ratios: HostArray) -> float:
    """Estimate it by EM, from each node's likelihood of staying over that of moving."""
    ratios, moving = ratios.astype(np.float32), 0.1
    for _ in range(c.MIXTURE_STEPS):
        odds = moving / (1 - moving)
        n_movers = float((odds / (odds + ratios)).sum())
        moving = min((n_movers + c.PRIOR_MOVERS) / (len(ratios) + c.PRIOR_NODES), 0.5)
    return moving


class _Paths:
    """Viterbi's algorithm for all nodes at once. A node takes a step in each layer that it is in.

    A change of community costs the logarithm of the number of changes that are possible.
    """

    def __init__(self, n_nodes: int, shares: HostArray, n_layers: int) -> None:
        self._cost = np.log(max(n_layers - 1, 1) * max(int(np.count_nonzero(shares)) - 1, 1))
        self._barred = np.where(shares > 0, 0, -np.inf)[:, None]  # from an empty community
        self._steady = np.tile(self._barred, n_nodes)  # (K, n): the score without any change
        self._best = self._steady.copy()  # and that of the best path that ends in each community
        self._steps: list[tuple[HostArray, HostArray, HostArray]] = []

    def extend(self, nodes: HostArray, scores: HostArray) -> None:
        best = self._best.take(nodes, 1)
        leaders, if_changing = best.argmax(0), best.max(0) - self._cost
        changes = np.packbits(best < if_changing, axis=0)
        self._steps.append((nodes.astype(np.int32), leaders.astype(np.int32), changes))
        self._best[:, nodes] = np.maximum(best, if_changing) + scores + self._barred
        self._steady[:, nodes] += scores

    def of_movers(self) -> Iterator[tuple[int, HostArray, HostArray]]:
        """Yield each layer's position, and its nodes that have changed for good, with their labels.

        Their paths must beat staying by more than the estimated odds against being such a node.
        """
        gains, labels = self._best.max(0) - self._steady.max(0), self._best.argmax(0)
        moving = _share_of_movers(np.where(gains > 1e-6, np.exp(-gains), np.inf))
        is_mover = gains > max(np.log((1 - moving) / moving), 1e-6)
        for at, (nodes, leaders, changes) in reversed(list(enumerate(self._steps))):
            places = np.flatnonzero(is_mover[nodes])
            now = labels[movers := nodes[places]]
            yield at, movers, now
            has_changed = np.unpackbits(changes[:, places], axis=0)[now, np.arange(len(now))]
            labels[movers] = np.where(has_changed, leaders[places], now)
