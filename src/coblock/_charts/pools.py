"""Pools of neighbouring layers, for a chart that has no room for each."""

from itertools import pairwise

from coblock._base.messages import shortened
from coblock._network.network import Network, axis_lengths

_LONGEST_NAME = 20


def pools_of(network: Network, most: int) -> list[range]:
    """At most so many runs of layers, all of one length but for the last."""
    n_layers = axis_lengths(network).layers
    bounds = [*range(0, n_layers, -(-n_layers // most)), n_layers]
    return [range(start, stop) for start, stop in pairwise(bounds)]


def pool_names(network: Network, pools: list[range]) -> list[str]:
    names = network.layer_names
    ends = (dict.fromkeys([layers[0], layers[-1]]) for layers in pools)
    return [" – ".join(shortened(names[at], _LONGEST_NAME) for at in pair) for pair in ends]
