"""Signed networks, which have a positive and a negative layer for each of their own."""

import numpy as np

from coblock._base.types import HostArray, Pair
from coblock._network.binning import count_between
from coblock._network.network import Network, given_names

NEGATIVE = "(negative)"
"""How the name of a negative layer ends."""


def negative_weights(network: Network, bins: Pair[HostArray]) -> HostArray:
    """The weight of the negative edges between bins of nodes."""
    names = given_names(network).layers
    layers = [
        i for i, name in enumerate(() if names is None else names) if str(name).endswith(NEGATIVE)
    ]
    none = np.zeros(bins.map(lambda own: own.max() + 1))
    return sum((count_between(network, index, bins, weighted=True) for index in layers), none)
