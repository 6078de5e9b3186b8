"""What the page says and shows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jinja2
import numpy as np

from coblock._base.checks import as_pair
from coblock._base.types import Pair, Side
from coblock._charts import curves, matrices, nodes
from coblock._charts.chart import Chart
from coblock._charts.tree import tree
from coblock._cli.report.svg import as_svg
from coblock._estimators.base import CoClustering, fitted, probabilities_of
from coblock._estimators.coblock.model.blocks import Blocks
from coblock._estimators.saving import settings_of
from coblock._network.binning import count_between
from coblock._network.network import Network, axis_lengths, layer_sizes

_MOST_LISTED = 30  # communities of a side, and layers
_LEADERS = 6


class Picture(NamedTuple):
    chart: Chart
    caption: str

    @property
    def svg(self) -> str:
        return as_svg(self.chart, self.caption)


def render(network: Network, model: CoClustering, summary: dict[str, Any]) -> str:
    layers = _layers(network, model)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("coblock._cli.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("page.html").render(
        summary=summary,
        sides=[_side(network, model, side) for side in _sides_shown(network, model)],
        chooses=_chooses(model),
        trees=list(_trees(network, model)),
        layers=layers[:_MOST_LISTED],
        overview=list(_overview(network, model)),
        leading_layers=list(_leading_layers(network, model, layers)),
        details=list(_details(network, model)),
    )


def _chooses(model: CoClustering) -> bool:
    return "auto" in as_pair("n_clusters", settings_of(model)["n_clusters"])


def _sides_shown(network: Network, model: CoClustering) -> list[Side]:
    """Just one, if every node has the same label on both."""
    is_alike = np.array_equal(model.row_labels_, model.column_labels_)
    return [Side.ROWS] if is_alike and (network.directed or network.symmetric) else list(Side)


def _trees(network: Network, model: CoClustering) -> Iterator[Picture]:
    for side in _sides_shown(network, model) if hasattr(model, "row_tree_") else []:
        if len(fitted(model, side, "tree")) > 1:
            yield Picture(
                tree(model, side),
                "Branches that meet low down are alike. Colours are the communities above.",
            )


def _side(network: Network, model: CoClustering, side: Side) -> dict[str, Any]:
    labels, degrees, names = (fitted(model, side, name) for name in ("labels", "degrees", "names"))
    chances = probabilities_of(model, side)
    communities = []
    for number in range(min(labels.max() + 1, _MOST_LISTED)):
        members = np.flatnonzero(labels == number)
        leaders = members[np.argsort(-degrees[members], kind="stable")[:_LEADERS]]
        communities.append(
            {
                "size": len(members),
                "share": len(members) / len(labels),
                "degree": np.median(degrees[members]),
                "certainty": None if chances is None else chances[members, number].mean(),
                "leaders": [str(name)[:80] for name in names[leaders]],
            }
        )
    directed_title = "Senders (rows)" if side is Side.ROWS else "Receivers (columns)"
    title = directed_title if network.directed else side.capitalize()
    return {
        "prefix": side.singular,
        "title": title if len(_sides_shown(network, model)) > 1 else "Nodes",
        "count": int(labels.max()) + 1,
        "communities": communities,
        "n_unsure": 0 if chances is None else int((chances.max(1) < 0.8).sum()),
    }


def _layers(network: Network, model: CoClustering) -> list[dict[str, Any]]:
    """The layers, by falling share of the evidence for the communities."""
    n_layers = axis_lengths(network).layers
    shares = getattr(model, "layer_importance_", None)
    if shares is None:
        labels = Pair(model.row_labels_, model.column_labels_)
        counts = [count_between(network, index, labels) for index in range(n_layers)]
        shares = Blocks(np.array(counts, float)).importance
    edges = layer_sizes(network)
    names = network.layer_names
    return [
        {
            "index": index,
            "name": str(names[index])[:80],
            "edges": edges[index],
            "share": shares[index],
        }
        for index in np.argsort(-shares, kind="stable").tolist()
    ]


def _overview(network: Network, model: CoClustering) -> Iterator[Picture]:
    yield Picture(
        matrices.layer(network, model),
        "The edges, with nodes sorted by community. Darker means more edges; orange lines part "
        "the communities. Blocks that differ in shade are what was found.",
    )
    yield Picture(
        matrices.blocks(network, model),
        "Which communities keep together: blue pairs have more edges than chance would give, sandy "
        "pairs fewer. Layers can cancel out here; see them one by one below.",
    )
    if nodes.count_nodes(network) <= nodes.MOST_DRAWN:
        yield Picture(
            nodes.network(network, model, Side.ROWS),
            "The network itself. Nodes that are joined in many layers lie close together.",
        )
    if network.directed and len(_sides_shown(network, model)) > 1:
        yield Picture(
            matrices.sending_receiving(model),
            "Each node has a community as a sender and one as a receiver. One dark cell in each "
            "line means that the two agree.",
        )


def _leading_layers(
    network: Network, model: CoClustering, layers: list[dict[str, Any]]
) -> Iterator[Picture]:
    for layer in layers[:4] if len(layers) > 1 else []:
        yield Picture(
            matrices.blocks(network, model, layer["index"]),
            f"Layer {layer['name']}: edges between communities, against chance.",
        )


def _details(network: Network, model: CoClustering) -> Iterator[Picture]:
    if _chooses(model):
        yield Picture(
            curves.choice_of_k(model),
            "The evidence for each number of communities; a ring marks the chosen one. Where the "
            "model holds, that is the peak. On real data the evidence goes on rising, and the "
            "clearest level of the tree is chosen.",
        )
    yield Picture(
        curves.degrees(model),
        "How many edges nodes have. Few edges make a label unsure.",
    )
    yield Picture(
        curves.spectrum(model),
        "The strength of the leading patterns. Those near the last one are weak.",
    )
    yield Picture(
        nodes.embedding(model, Side.ROWS),
        "Rows with similar edges lie close together. Clusters can overlap in this flat view.",
    )
    if len(_sides_shown(network, model)) > 1:
        yield Picture(nodes.embedding(model, Side.COLUMNS), "The same for the columns.")
