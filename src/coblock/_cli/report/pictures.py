"""Which pictures the page has, and their captions."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from coblock._base.checks import as_pair
from coblock._base.types import HostArray, Pair, Side
from coblock._charts import curves, matrices, nodes
from coblock._charts.chart import Chart
from coblock._charts.moves import Moves, alluvial
from coblock._charts.tree import tree
from coblock._cli.report.svg import as_svg
from coblock._cli.wording import sides_shown
from coblock._estimators.base import CoClustering, fitted
from coblock._estimators.saving import settings_of
from coblock._network.network import Network, axis_lengths

_MOST_EDGES_BY_LAYER = 2 * 10**7  # for labels by layer, which take the layers into memory


class Picture(NamedTuple):
    chart: Chart
    caption: str

    @property
    def svg(self) -> str:
        return as_svg(self.chart, self.caption)


def chooses(model: CoClustering) -> bool:
    return "auto" in as_pair("n_clusters", settings_of(model)["n_clusters"])


def has_communities(model: CoClustering) -> bool:
    return any(fitted(model, side, "labels").any() for side in Side)


def overview(network: Network, model: CoClustering, orders: Pair[HostArray]) -> Iterator[Picture]:
    yield Picture(
        matrices.layer(network, model, None, orders),
        "A table of all pairs of nodes, which is darker where more of them are joined."
        + " Orange lines part the communities." * has_communities(model),
    )
    if has_communities(model):
        yield Picture(
            matrices.blocks(network, model, None, orders),
            "Which communities keep together. Blue pairs meet more than chance would have them, "
            "and sandy pairs less."
            + " Layers can cancel out here, so the main ones are shown apart below."
            * (axis_lengths(network).layers > 1),
        )
    if nodes.count_nodes(network) <= nodes.MOST_DRAWN:
        yield Picture(
            nodes.network(network, model, Side.ROWS),
            "The network itself, drawn so that nodes that are joined lie close together.",
        )
    if network.directed and len(sides_shown(network, model)) > 1:
        yield Picture(
            matrices.sending_receiving(model),
            "Each node has a community as a sender and one as a receiver. One dark cell in each "
            "line means that the two agree.",
        )


def trees(network: Network, model: CoClustering, orders: Pair[HostArray]) -> Iterator[Picture]:
    for side in sides_shown(network, model) if hasattr(model, "row_tree_") else []:
        if len(fitted(model, side, "tree")) > 1:
            yield Picture(
                tree(model, side, orders.on(side)),
                "Branches that meet low down are alike. Each colour is a community.",
            )


def moves_of(network: Network, model: CoClustering) -> dict[Side, Moves]:
    """For the sides that have any to show."""
    is_cheap = axis_lengths(network).layers > 1 and network.n_edges <= _MOST_EDGES_BY_LAYER
    sides = sides_shown(network, model) if is_cheap and hasattr(model, "row_tree_") else []
    return {s: Moves.of(network, model, s) for s in sides if fitted(model, s, "labels").any()}


def moves(
    network: Network, model: CoClustering, orders: Pair[HostArray], found: dict[Side, Moves]
) -> Iterator[Picture]:
    for side, own in found.items():
        yield Picture(
            alluvial(network, model, side, orders.on(side), own),
            "Each bar is a community in one layer, and grey is for nodes without edges there. Dark "
            "ribbons are nodes that change community from one layer to the next.",
        )


def leading_layers(
    network: Network, model: CoClustering, layers: list[dict[str, Any]], orders: Pair[HostArray]
) -> Iterator[Picture]:
    for layer in layers[:4]:
        yield Picture(
            matrices.blocks(network, model, layer["index"], orders),
            f"Which communities meet more (blue) or less (sandy) in the layer {layer['name']}.",
        )


def details(network: Network, model: CoClustering) -> Iterator[Picture]:
    if chooses(model):
        yield Picture(
            curves.choice_of_k(model),
            "How well each number of communities fits; higher is better. A ring marks the chosen "
            "one. That need not be the peak: where more communities add only a little detail, "
            "fewer are shown.",
        )
    yield Picture(
        curves.degrees(model),
        (
            "The total weight of each node's edges."
            if network.weighted
            else "How many edges nodes have."
        )
        + " A node with few edges is hard to place.",
    )
    yield Picture(
        curves.spectrum(model),
        "How strong the main patterns in the edges are, from the strongest on. Where the curve "
        "levels off, they may be noise.",
    )
    yield Picture(
        nodes.embedding(model, Side.ROWS),
        "Each point is a node, and those with similar edges lie close together. Communities that "
        "are well apart can still overlap in a flat picture.",
    )
    if len(sides_shown(network, model)) > 1:
        yield Picture(nodes.embedding(model, Side.COLUMNS), "The same for the other side.")
