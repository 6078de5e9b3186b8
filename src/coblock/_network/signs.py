"""Signed networks, which have a positive and a negative layer for each of their own."""

import numpy as np

from coblock._base.types import HostArray, Pair
from coblock._network.binning import count_between
from coblock._network.network import Network, given_names

NEGATIVE = "(negative)"
"""How the name of a negative layer ends."""


def are_negative(network: Network) -> HostArray:
    """(L,): whether a layer holds negative edges."""
    if (names := given_names(network).layers) is None:
        return np.zeros(network.shape[0], bool)
    return np.array([str(name).endswith(NEGATIVE) for name in names])


def negative_weights(network: Network, bins: Pair[HostArray]) -> HostArray:
    """The weight of the negative edges between bins of nodes."""
    layers = np.flatnonzero(are_negative(network)).tolist()
    none = np.zeros(bins.map(lambda own: own.max() + 1))
    return sum((count_between(network, index, bins, weighted=True) for index in layers), none)
