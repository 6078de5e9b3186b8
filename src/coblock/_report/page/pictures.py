"""Which pictures the page has, and their captions. One that would show nothing is left out."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coblock._base.checks import as_pair
from coblock._base.types import HostArray, Pair, Side
from coblock._charts import curves, matrices, nodes
from coblock._charts.chart import Chart, Heatmap, Line, Points
from coblock._charts.moves import Moves, alluvial
from coblock._charts.tree import lined_up, tree
from coblock._fit.fit import BlockFit, Fit
from coblock._network.network import axis_lengths
from coblock._report.findings import Findings
from coblock._report.page.svg import Svg, as_svg

_MOST_EDGES_BY_LAYER = 2 * 10**7  # for labels by layer, which take the layers into memory
_PLAIN = 1.1  # the ratio of a heat map's extremes, within which it looks like one colour


class Picture(NamedTuple):
    chart: Chart
    caption: str

    @property
    def svg(self) -> Svg:
        return as_svg(self.chart, self.caption)

    @property
    def is_blank(self) -> bool:
        """True for a heat map of one colour, and for curves or clouds of under three points."""
        marks = self.chart.marks
        if heatmaps := [mark.values for mark in marks if isinstance(mark, Heatmap)]:
            return bool(heatmaps[0].max() <= _PLAIN * heatmaps[0].min())
        series = [mark.xy for mark in marks if isinstance(mark, Line | Points)]
        return not marks or (
            bool(series) and len(np.unique(np.vstack(series).round(6), axis=0)) < 3
        )


def chooses(fit: Fit) -> bool:
    return "auto" in as_pair("n_clusters", fit.settings["n_clusters"])


@dataclass(frozen=True, eq=False)
class Gallery:
    found: Findings

    def opening(self) -> Iterator[Picture]:
        network, fit = self.found.network, self.found.fit
        darker = "the weight is greater" if network.weighted else "more of them are joined"
        yield Picture(
            matrices.layer(network, fit, None, self._orders, self.found.names),
            f"A table of all pairs of nodes, which is darker where {darker}."
            + " Orange lines part the communities." * fit.has_communities,
        )
        if fit.has_communities:
            yield Picture(
                matrices.blocks(network, fit, None, self._orders),
                "Which communities keep together. Blue pairs have more between them than chance "
                "would give, and sandy pairs less."
                + " Layers can cancel out here, so the main ones are shown apart below."
                * self._has_layers,
            )

    def activity(self) -> Iterator[Picture]:
        network, fit = self.found.network, self.found.fit
        for side in self._parted if self._has_layers else ():
            titles = {number: card.title for number, card in self.found.cards(side).items()}
            yield Picture(
                matrices.activity(network, fit, side, self._orders, titles),
                f"Each community's share of each {fit.layer_noun}: blue where it is above its "
                "usual share, and sandy where it is below.",
            )

    def leading_layers(self, layers: list[int]) -> Iterator[Picture]:
        for index in layers:
            chart = matrices.blocks(self.found.network, self.found.fit, index, self._orders)
            yield Picture(chart, "Which communities keep together (blue) or apart (sandy) there.")

    def trees(self) -> Iterator[Picture]:
        fit = self.found.fit
        for side in self.found.sides:
            if isinstance(fit, BlockFit) and len(fit.on(side).tree) > 1:
                yield Picture(
                    tree(fit, side, self._orders.on(side)),
                    "Branches that meet low down are alike. Each colour is a community.",
                )

    @cached_property
    def movers(self) -> dict[Side, Moves]:
        """The labels by layer of each side on which any node moves, unless that is too costly."""
        network, fit = self.found.network, self.found.fit
        is_cheap = self._has_layers and network.n_edges <= _MOST_EDGES_BY_LAYER
        if not (is_cheap and isinstance(fit, BlockFit)):
            return {}
        found = ((side, Moves.of(network, fit, side)) for side in self._parted)
        return {side: moves for side, moves in found if moves.away_from(fit.labels.on(side)).any()}

    def moves(self) -> Iterator[Picture]:
        network, fit = self.found.network, self.found.fit
        for side, moves in self.movers.items():
            yield Picture(
                alluvial(network, fit, side, moves, self._orders.on(side)),
                "Each bar is a community, and grey is for nodes without edges there. Dark ribbons "
                "are nodes that change community from one to the next.",
            )

    def details(self) -> Iterator[Picture]:
        network, fit = self.found.network, self.found.fit
        if nodes.count_nodes(network) <= nodes.MOST_DRAWN:
            yield Picture(
                nodes.network(network, fit, Side.ROWS, self.found.names),
                "The network itself, drawn so that nodes that are joined lie close together.",
            )
        if network.directed and len(self.found.sides) > 1:
            yield Picture(
                matrices.sending_receiving(fit),
                "Each node has a community as a sender and one as a receiver. One dark cell in "
                "each line means that the two agree.",
            )
        if isinstance(fit, BlockFit) and chooses(fit):
            yield Picture(
                curves.choice_of_k(fit),
                "How well each number of communities fits; higher is better. A ring marks the "
                "chosen one. That need not be the peak: where more communities add only a little "
                "detail, fewer are shown.",
            )
        if any(np.ptp(fit.on(side).degrees) for side in Side):
            what = "The total weight of nodes" if network.weighted else "How many edges nodes have"
            yield Picture(curves.degrees(fit), f"{what}. A node with few edges is hard to place.")
        yield Picture(
            curves.spectrum(fit),
            "How strong the main patterns in the edges are, from the strongest on. Where the curve "
            "levels off, they may be noise.",
        )
        for side in self._parted:
            yield Picture(
                nodes.embedding(fit, side),
                "Each point is a node, and those with similar edges lie close together. "
                "Communities that are well apart can still overlap in a flat picture.",
            )

    @cached_property
    def _orders(self) -> Pair[HostArray]:
        return lined_up(self.found.fit)

    @property
    def _parted(self) -> list[Side]:
        return [side for side in self.found.sides if self.found.fit.on(side).n_found > 1]

    @property
    def _has_layers(self) -> bool:
        return axis_lengths(self.found.network).layers > 1
