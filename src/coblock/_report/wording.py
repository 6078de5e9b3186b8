"""The words that the terminal and the report use for a network and its sides."""

from collections.abc import Iterator, Sequence

import numpy as np

from coblock._backends import Backend
from coblock._base.messages import counted, listed
from coblock._base.types import HostArray, Pair, Side
from coblock._fit.fit import BlockFit, Fit
from coblock._network.binning import loops
from coblock._network.network import (
    Network,
    axis_lengths,
    describe,
    has_one_mode,
    layer_sizes,
    node_names,
    run_on,
)
from coblock._stages.nodes import Nodes

UNDIRECTED = "Every edge goes both ways, so CoBlock takes the ties as undirected."
_MOST_LAYERS = 30  # that `overview` lists


def sides_shown(network: Network, fit: Fit) -> list[Side]:
    """The sides to report: just the rows, if every node has the same label on both."""
    is_alike = np.array_equal(*fit.labels)
    return [Side.ROWS] if is_alike and has_one_mode(network) else list(Side)


def noun(network: Network, fit: Fit, side: Side) -> str:
    """The word for a side's nodes, as in "3 sender communities"."""
    return fit.noun(side) if sides_shown(network, fit)[1:] else "node"


def communities_in_words(network: Network, fit: Fit, side: Side) -> str:
    """Such as "3 aircraft communities", or "3 communities" if only one side is shown."""
    kind = f"{fit.noun(side)} " * (len(sides_shown(network, fit)) > 1)
    return counted(fit.on(side).n_found, f"{kind}community", f"{kind}communities")


def notes_on_attributes(fit: Fit, are_given: Pair[bool]) -> Iterator[str]:
    for side in filter(are_given.on, Side):
        fate = (
            "help to predict the edges, so they are used"
            if isinstance(fit, BlockFit) and fit.on(side).uses_attributes
            else "say nothing about the edges, so they are not used"
        )
        yield f"The {side.singular} attributes {fate}."


def notes_on_classes(network: Network, fit: Fit) -> Iterator[str]:
    for side in sides_shown(network, fit):
        if (classes := fit.on(side).classes) is not None:
            key = ", ".join(f"{number} is {word[:60]!r}" for number, word in enumerate(classes))
            yield f"Of the {noun(network, fit, side)} communities, {key}."


def edge_word(network: Network) -> str:
    return "tie" if network.symmetric else "edge"


def edge_counts(network: Network) -> HostArray:
    """The number of edges in each layer. An undirected tie is stored both ways, but counts once."""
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


def what_was_read(network: Network, notes: Sequence[str]) -> list[str]:
    weights = " The weights count; --binary leaves them out." * network.weighted
    return [f"Read {described(network)}.{weights}", *(f"  {note}" for note in notes)]


def overview(network: Network) -> Iterator[str]:
    """The lines of `coblock info`: how a network was read, its degrees, and its layers."""

    def measure(backend: Backend) -> list[HostArray]:
        return [backend.to_numpy(Nodes(network, side, backend).degrees) for side in Side]

    degrees = run_on(network, measure, "auto") if network.n_edges else []
    yield "\n  ".join([described(network), *network.notes, *[UNDIRECTED] * network.symmetric])
    titles = ["Nodes"] if network.symmetric else [side.capitalize() for side in Side]
    for title, names, values in zip(titles, node_names(network), degrees, strict=False):
        yield (
            f"{title}: {listed(names, 3)}\n"
            f"  {'total weight' if network.weighted else 'degree'} from {values.min():g} to "
            f"{values.max():g}, median {np.median(values):g}; {(values == 0).sum():,} without edges"
        )
    yield "Layers:"
    n_layers = axis_lengths(network).layers
    counts = edge_counts(network)
    for name, count in zip(network.layer_names[:_MOST_LAYERS], counts, strict=False):
        yield f"  {str(name)!r}: {counted(count, edge_word(network))}"
    if n_layers > _MOST_LAYERS:
        yield f"  and {n_layers - _MOST_LAYERS:,} more"
