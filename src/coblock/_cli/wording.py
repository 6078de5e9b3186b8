"""What the terminal and the report call a network and its sides."""

import numpy as np

from coblock._base.messages import counted
from coblock._base.types import HostArray, Side
from coblock._estimators.base import CoClustering, noun_of
from coblock._network.binning import loops
from coblock._network.network import Network, describe, has_one_mode, layer_sizes


def sides_shown(network: Network, model: CoClustering) -> list[Side]:
    """Just one, if every node has the same label on both."""
    is_alike = np.array_equal(model.row_labels_, model.column_labels_)
    return [Side.ROWS] if is_alike and has_one_mode(network) else list(Side)


def noun(network: Network, model: CoClustering, side: Side) -> str:
    """As in "3 sender communities"."""
    return noun_of(model, side) if sides_shown(network, model)[1:] else "node"


def edge_word(network: Network) -> str:
    return "tie" if network.symmetric else "edge"


def edge_counts(network: Network) -> HostArray:
    """By layer. An undirected tie is kept as an edge each way, but counts once."""
    sizes = layer_sizes(network)
    if not network.symmetric or not network.n_edges:
        return sizes
    return (sizes + np.bincount(loops(network)[0], minlength=len(sizes))) // 2


def described(network: Network) -> str:
    if not network.symmetric:
        return describe(network)
    n_layers, n_nodes, _ = network.shape
    ties = counted(
        int(edge_counts(network).sum()), "weighted " * network.weighted + "undirected tie"
    )
    return f"{counted(n_layers, 'layer')}, {counted(n_nodes, 'node')}, {ties}"
