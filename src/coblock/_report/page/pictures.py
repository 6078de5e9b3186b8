"""Which pictures the page has, and their captions."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from coblock._base.checks import as_pair
from coblock._base.types import HostArray, Pair, Side
from coblock._charts import curves, matrices, nodes
from coblock._charts.chart import Chart
from coblock._charts.moves import Moves, alluvial
from coblock._charts.tree import tree
from coblock._fit.fit import BlockFit, Fit
from coblock._network.network import Network, axis_lengths
from coblock._report.page.svg import as_svg
from coblock._report.wording import sides_shown

_MOST_EDGES_BY_LAYER = 2 * 10**7  # for labels by layer, which take the layers into memory


class Picture(NamedTuple):
    chart: Chart
    caption: str

    @property
    def svg(self) -> str:
        return as_svg(self.chart, self.caption)


def chooses(fit: Fit) -> bool:
    return "auto" in as_pair("n_clusters", fit.settings["n_clusters"])


def overview(network: Network, fit: Fit, orders: Pair[HostArray]) -> Iterator[Picture]:
    yield Picture(
        matrices.layer(network, fit, None, orders),
        "A table of all pairs of nodes, which is darker where more of them are joined."
        + " Orange lines part the communities." * fit.has_communities,
    )
    if fit.has_communities:
        yield Picture(
            matrices.blocks(network, fit, None, orders),
            "Which communities keep together. Blue pairs meet more than chance would have them, "
            "and sandy pairs less."
            + " Layers can cancel out here, so the main ones are shown apart below."
            * (axis_lengths(network).layers > 1),
        )
    if nodes.count_nodes(network) <= nodes.MOST_DRAWN:
        yield Picture(
            nodes.network(network, fit, Side.ROWS),
            "The network itself, drawn so that nodes that are joined lie close together.",
        )
    if network.directed and len(sides_shown(network, fit)) > 1:
        yield Picture(
            matrices.sending_receiving(fit),
            "Each node has a community as a sender and one as a receiver. One dark cell in each "
            "line means that the two agree.",
        )


def trees(network: Network, fit: Fit, orders: Pair[HostArray]) -> Iterator[Picture]:
    for side in sides_shown(network, fit):
        if isinstance(fit, BlockFit) and len(fit.on(side).tree) > 1:
            yield Picture(
                tree(fit, side, orders.on(side)),
                "Branches that meet low down are alike. Each colour is a community.",
            )


def moves_of(network: Network, fit: Fit) -> dict[Side, Moves]:
    """The labels by layer of each side with several communities, unless that is too costly."""
    is_cheap = axis_lengths(network).layers > 1 and network.n_edges <= _MOST_EDGES_BY_LAYER
    if not (is_cheap and isinstance(fit, BlockFit)):
        return {}
    sides = sides_shown(network, fit)
    return {s: Moves.of(network, fit, s) for s in sides if fit.on(s).n_found > 1}


def moves(
    network: Network, fit: Fit, orders: Pair[HostArray], found: dict[Side, Moves]
) -> Iterator[Picture]:
    for side, side_moves in found.items():
        yield Picture(
            alluvial(network, fit, side, side_moves, orders.on(side)),
            "Each bar is a community in one layer, and grey is for nodes without edges there. Dark "
            "ribbons are nodes that change community from one layer to the next.",
        )


def leading_layers(
    network: Network, fit: Fit, layers: list[dict[str, Any]], orders: Pair[HostArray]
) -> Iterator[Picture]:
    for layer in layers[:4]:
        yield Picture(
            matrices.blocks(network, fit, layer["index"], orders),
            f"Which communities meet more (blue) or less (sandy) in the layer {layer['name']}.",
        )


def details(network: Network, fit: Fit) -> Iterator[Picture]:
    if isinstance(fit, BlockFit) and chooses(fit):
        yield Picture(
            curves.choice_of_k(fit),
            "How well each number of communities fits; higher is better. A ring marks the chosen "
            "one. That need not be the peak: where more communities add only a little detail, "
            "fewer are shown.",
        )
    what = (
        "The total weight of each node's edges" if network.weighted else "How many edges nodes have"
    )
    yield Picture(curves.degrees(fit), f"{what}. A node with few edges is hard to place.")
    yield Picture(
        curves.spectrum(fit),
        "How strong the main patterns in the edges are, from the strongest on. Where the curve "
        "levels off, they may be noise.",
    )
    yield Picture(
        nodes.embedding(fit, Side.ROWS),
        "Each point is a node, and those with similar edges lie close together. Communities that "
        "are well apart can still overlap in a flat picture.",
    )
    if len(sides_shown(network, fit)) > 1:
        yield Picture(nodes.embedding(fit, Side.COLUMNS), "The same for the other side.")
