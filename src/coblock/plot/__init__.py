"""Pictures of networks and fitted models.

Each function draws on the matplotlib axes `ax`, or on new ones, and returns them. Large networks
are binned or sampled, never made dense. As SVG or PDF, all but a large matrix is vector graphics.
"""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from coblock._base.checks import check_side
from coblock._base.types import SideName
from coblock._charts import curves, matrices, moves, nodes
from coblock._charts import tree as trees
from coblock._estimators.base import fit_of
from coblock._estimators.inputs import fitted_network, network_for
from coblock._fit.fit import BlockFit, Fit
from coblock._network.network import Network
from coblock.plot._drawing import draw

__all__ = [
    "activity",
    "agreement",
    "alluvial",
    "blocks",
    "choice_of_k",
    "degrees",
    "embedding",
    "layer",
    "network",
    "sending_receiving",
    "spectrum",
    "tree",
]


def layer(network: Any, model: Any, index: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot an adjacency matrix, with nodes ordered by community and then by falling degree.

    A side of up to 60 nodes has their names, and a large matrix is shown in at most 200 x 200 bins.
    The colour shows the weights, if there are any.

    Parameters
    ----------
    network : Network, matrices, table of edges or graph
        The network that the model was fitted on.
    model : fitted estimator
    index : int, optional
        The position of a layer. By default, all layers together.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from coblock import CoBlock, make_network
    >>> net = make_network(100, 100, 10, rho=1, random_state=0)[0]
    >>> model = CoBlock((2, 3), random_state=0).fit(net)
    >>> layer(net, model, 0).get_title()
    'Layer 0'
    """
    return draw(matrices.layer(*_fitted(network, model), index), ax)


def blocks(network: Any, model: Any, index: int | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the weight between communities, as a multiple of what their total degrees predict.

    Parameters
    ----------
    network : Network, matrices, table of edges or graph
        The network that the model was fitted on.
    model : fitted estimator
    index : int, optional
        The position of a layer. By default, all layers together.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from coblock import CoBlock, make_network
    >>> net = make_network(100, 100, 10, rho=1, random_state=0)[0]
    >>> model = CoBlock((2, 3), random_state=0).fit(net)
    >>> blocks(net, model).get_title()
    'All layers'
    """
    return draw(matrices.blocks(*_fitted(network, model), index), ax)


def activity(network: Any, model: Any, side: SideName = "rows", *, ax: Axes | None = None) -> Axes:
    """Plot communities against layers: each one's share of a layer's weight, over its usual share.

    More than 200 layers are pooled with their neighbours.

    Parameters
    ----------
    network : Network, matrices, table of edges or graph
        The network that the model was fitted on.
    model : fitted estimator
    side : {"rows", "columns"}, default "rows"
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from coblock import CoBlock, make_network
    >>> net = make_network(100, 100, 10, rho=1, random_state=0)[0]
    >>> model = CoBlock((2, 3), random_state=0).fit(net)
    >>> activity(net, model).get_title()
    'Activity by layer'
    """
    return draw(matrices.activity(*_fitted(network, model), check_side(side)), ax)


def sending_receiving(model: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the number of nodes with each sending and receiving community of a directed network.

    Parameters
    ----------
    model : fitted estimator
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from coblock import CoBlock, make_network
    >>> net = make_network(100, 100, 10, rho=1, random_state=0)[0]
    >>> model = CoBlock((2, 3), random_state=0).fit(net)
    >>> sending_receiving(model).get_title()
    'Sending against receiving (ARI ...)'
    """
    return draw(matrices.sending_receiving(fit_of(model)), ax)


def agreement(
    models: Mapping[str, Any], side: SideName = "rows", *, ax: Axes | None = None
) -> Axes:
    """Plot the NMI between the labels of each pair of models.

    Parameters
    ----------
    models : dict of fitted estimators, by name
    side : {"rows", "columns"}, default "rows"
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from coblock import CoBlock, make_network
    >>> net = make_network(100, 100, 10, rho=1, random_state=0)[0]
    >>> model = CoBlock((2, 3), random_state=0).fit(net)
    >>> agreement({"chosen": CoBlock().fit(net), "given": model}).get_title()
    'Agreement on the rows'
    """
    fits = {name: fit_of(model) for name, model in models.items()}
    return draw(matrices.agreement(fits, check_side(side)), ax)


def embedding(model: Any, side: SideName = "rows", *, ax: Axes | None = None) -> Axes:
    """Plot one side's spectral embedding along its first two principal axes, by community.

    Parameters
    ----------
    model : fitted estimator
    side : {"rows", "columns"}, default "rows"
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from coblock import CoBlock, make_network
    >>> net = make_network(100, 100, 10, rho=1, random_state=0)[0]
    >>> model = CoBlock((2, 3), random_state=0).fit(net)
    >>> embedding(model, "columns").get_title()
    'Embedding: columns'
    """
    return draw(nodes.embedding(fit_of(model), check_side(side)), ax)


def network(network: Any, model: Any, side: SideName = "rows", *, ax: Axes | None = None) -> Axes:
    """Draw a network of up to 600 nodes with all layers together, coloured by community.

    In a directed network, `side` chooses sending or receiving communities. In a bipartite one, the
    columns are hollow. Of more than 8,000 ties, those that occur in the most layers are drawn.
    Up to 60 nodes have their names, and lines as wide as the square roots of their weights.

    Parameters
    ----------
    network : Network, matrices, table of edges or graph
        The network that the model was fitted on.
    model : fitted estimator
    side : {"rows", "columns"}, default "rows"
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from coblock import CoBlock, make_network
    >>> net = make_network(100, 100, 10, rho=1, random_state=0)[0]
    >>> model = CoBlock((2, 3), random_state=0).fit(net)
    >>> network(net, model).get_title()
    'Filled: rows; hollow: columns'
    """
    return draw(nodes.network(*_fitted(network, model), check_side(side)), ax)


def degrees(model: Any, *, ax: Axes | None = None) -> Axes:
    """Plot histograms of both sides' degrees, or total weights, for the nodes that have edges.

    Parameters
    ----------
    model : fitted estimator
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from coblock import CoBlock, make_network
    >>> net = make_network(100, 100, 10, rho=1, random_state=0)[0]
    >>> model = CoBlock((2, 3), random_state=0).fit(net)
    >>> degrees(model).get_title()
    'Degrees'
    """
    return draw(curves.degrees(fit_of(model)), ax)


def spectrum(model: Any, *, ax: Axes | None = None) -> Axes:
    """Plot each side's leading eigenvalues against their rank.

    Parameters
    ----------
    model : fitted estimator
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from coblock import CoBlock, make_network
    >>> net = make_network(100, 100, 10, rho=1, random_state=0)[0]
    >>> model = CoBlock((2, 3), random_state=0).fit(net)
    >>> spectrum(model).get_title()
    'Spectrum'
    """
    return draw(curves.spectrum(fit_of(model)), ax)


def choice_of_k(model: Any, *, ax: Axes | None = None) -> Axes:
    """Plot how far the evidence for each K that was tried falls short of the best.

    Parameters
    ----------
    model : fitted CoBlock
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from coblock import CoBlock, make_network
    >>> net = make_network(100, 100, 10, rho=1, random_state=0)[0]
    >>> model = CoBlock((2, 3), random_state=0).fit(net)
    >>> choice_of_k(model).get_title()
    'Number of communities: 2 and 3'
    """
    return draw(curves.choice_of_k(_block_fit(model, "does not choose K")), ax)


def tree(model: Any, side: SideName = "rows", *, ax: Axes | None = None) -> Axes:
    """Plot the dendrogram of the fine communities, coloured by the reported communities.

    A leaf is as wide as its share of the nodes. A tall branch is a distinct group.

    Parameters
    ----------
    model : fitted CoBlock
    side : {"rows", "columns"}, default "rows"
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from coblock import CoBlock, make_network
    >>> net = make_network(100, 100, 10, rho=1, random_state=0)[0]
    >>> model = CoBlock((2, 3), random_state=0).fit(net)
    >>> tree(model).get_title()
    '2 fine communities: rows'
    """
    return draw(trees.tree(_block_fit(model, "has no tree"), check_side(side)), ax)


def alluvial(network: Any, model: Any, side: SideName = "rows", *, ax: Axes | None = None) -> Axes:
    """Plot `predict_by_layer` as ribbons from layer to layer, with the moves darker.

    Nodes without an edge in a layer are grey. More than 16 layers are pooled with their
    neighbours, and a node's community in a pool is that of all its edges there.

    Parameters
    ----------
    network : Network, matrices, table of edges or graph
        The fitted network, or one that is matched with it as in `CoBlock.predict`.
    model : fitted CoBlock
    side : {"rows", "columns"}, default "rows"
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from coblock import CoBlock, make_network
    >>> net = make_network(100, 100, 10, rho=1, random_state=0)[0]
    >>> model = CoBlock((2, 3), random_state=0).fit(net)
    >>> alluvial(net, model).get_title()
    'From layer to layer: rows'
    """
    fit, chosen = _block_fit(model, "has no labels by layer"), check_side(side)
    network = network_for(fit, network)
    return draw(moves.alluvial(network, fit, chosen, moves.Moves.of(network, fit, chosen)), ax)


def _fitted(network: Any, model: Any) -> tuple[Network, Fit]:
    return fitted_network(fit := fit_of(model), network), fit


def _block_fit(model: Any, lack: str) -> BlockFit:
    if not isinstance(fit := fit_of(model), BlockFit):
        raise TypeError(f"{type(model).__name__} {lack}. Pass a fitted CoBlock.")
    return fit
