"""Each chart, as a function that draws it."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from coblock._base.checks import check_side
from coblock._base.types import SideName
from coblock._charts import curves, matrices, moves, nodes
from coblock._charts import tree as trees
from coblock._network.network import Network
from coblock._read.objects import as_network
from coblock.plot._drawing import draw


def layer(
    network: Network, model: Any, index: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """A layer, or all of them, with nodes ordered by community and then by falling degree."""
    return draw(matrices.layer(network, model, index), ax)


def blocks(
    network: Network, model: Any, index: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """Edges between communities, as a multiple of what their sizes and degrees would give."""
    return draw(matrices.blocks(network, model, index), ax)


def sending_receiving(model: Any, *, ax: Axes | None = None) -> Axes:
    """For a directed network: the number of nodes with each sending and receiving community."""
    return draw(matrices.sending_receiving(model), ax)


def agreement(
    models: Mapping[str, Any], side: SideName = "rows", *, ax: Axes | None = None
) -> Axes:
    """The NMI between the labels of fitted models, given by name."""
    ax = draw(matrices.agreement(models, check_side(side)), ax)
    _slant_names(ax)
    return ax


def embedding(model: Any, side: SideName = "rows", *, ax: Axes | None = None) -> Axes:
    """One side's spectral embedding along its two main axes, by community."""
    return draw(nodes.embedding(model, check_side(side)), ax)


def network(
    network: Network, model: Any, side: SideName = "rows", *, ax: Axes | None = None
) -> Axes:
    """A drawing of a small network with all layers together, coloured by community.

    In a directed network `side` chooses sending or receiving communities. In a bipartite one
    the columns are hollow. Of very many ties, those in the most layers are drawn.
    """
    return draw(nodes.network(network, model, check_side(side)), ax)


def degrees(model: Any, *, ax: Axes | None = None) -> Axes:
    """Histograms of both sides' degrees, or total weights, for the nodes that have edges."""
    return draw(curves.degrees(model), ax)


def spectrum(model: Any, *, ax: Axes | None = None) -> Axes:
    """Each side's leading eigenvalues. One community more or less shows as a step."""
    return draw(curves.spectrum(model), ax)


def choice_of_k(model: Any, *, ax: Axes | None = None) -> Axes:
    """For a `CoBlock`: how far the evidence for each K that was tried falls short of the best."""
    return draw(curves.choice_of_k(model), ax)


def tree(model: Any, side: SideName = "rows", *, ax: Axes | None = None) -> Axes:
    """For a `CoBlock`: how fine communities join up, coloured by the communities that were chosen.

    A leaf is as wide as its share of the nodes, and a tall branch is a distinct group.
    """
    return draw(trees.tree(model, check_side(side)), ax)


def alluvial(network: Any, model: Any, side: SideName = "rows", *, ax: Axes | None = None) -> Axes:
    """For a `CoBlock`: `predict_by_layer` as ribbons from layer to layer, with the moves darker.

    Nodes without an edge in a layer are grey. Of more than 16 layers, evenly spaced ones are shown.
    """
    ax = draw(moves.alluvial(as_network(network, "auto"), model, check_side(side)), ax)
    if sum(len(name.get_text()) for name in ax.get_xticklabels()) > 50:
        _slant_names(ax)
    return ax


def _slant_names(ax: Axes) -> None:
    for name in ax.get_xticklabels():
        name.set(rotation=45, horizontalalignment="right")
