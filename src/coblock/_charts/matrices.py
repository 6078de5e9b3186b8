"""Heat maps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coblock import metrics
from coblock._base.checks import check_count
from coblock._base.messages import shortened
from coblock._base.types import HostArray, Pair, Side
from coblock._charts.chart import (
    BLUES,
    LIFT,
    MOST_NAMED,
    Axis,
    Chart,
    Heatmap,
    Mark,
    Note,
    Rule,
    Shading,
)
from coblock._charts.pools import pool_names, pools_of
from coblock._fit.fit import Fit
from coblock._fit.steps import lift
from coblock._network.binning import count_between, tally_by_layer
from coblock._network.network import Network, axis_lengths

_MOST_BINS = 200
_MOST_TICKS, _MOST_LAYER_TICKS = 20, 30
_LONGEST_NAME = 28
_MOST_NOTED = 8  # rows or columns of cells that show their value
_LIFTS = {1 / 8: "⅛ or less", 1 / 2: "½", 1: "as many", 2: "2×", 8: "8× or more"}


def layer(
    network: Network,
    fit: Fit,
    index: int | None = None,
    orders: Pair[HostArray] | None = None,
    names: Pair[HostArray] | None = None,
) -> Chart:
    """The binned adjacency matrix. `orders` lists each side's communities; by default by number."""
    places, orders = _places(fit.labels, orders)
    title, names = _title(network, fit, index), names or Pair(fit.rows.names, fit.columns.names)
    ranked = Pair.by_side(lambda side: np.lexsort((-fit.on(side).degrees, places.on(side))))
    bins = ranked.map(lambda nodes: np.argsort(nodes) * min(len(nodes), _MOST_BINS) // len(nodes))
    means = count_between(network, index, bins, weighted=True) / np.outer(*bins.map(np.bincount))
    is_binned = means.shape != places.map(len)
    if network.weighted:
        key = Axis("mean weight of a pair" if is_binned else "weight")
    else:
        means /= axis_lengths(network).layers if index is None else 1
        key = Axis("share of pairs with an edge")
    highest = (is_binned and np.quantile(means, 0.995)) or means.max() or 1
    shading = Shading(BLUES, 0, highest, power=0.4 if network.weighted else 0.6)
    marks: list[Mark] = [Heatmap(means, shading, key)]
    axes = []
    for side, sizes in places.map(np.bincount).items():
        ends = sizes.cumsum()
        shown = np.flatnonzero(sizes >= ends[-1] / 30)
        ticks = {ends[place] - sizes[place] / 2: str(orders.on(side)[place]) for place in shown}
        limits = (ends[-1], 0) if side is Side.ROWS else (0, ends[-1])
        axis = Axis(f"{fit.title(side)}, by community", limits=limits, ticks=ticks)
        if ends[-1] <= MOST_NAMED:
            named = {
                at + 0.5: shortened(name, _LONGEST_NAME)
                for at, name in enumerate(names.on(side)[ranked.on(side)])
            }
            axis = axis._replace(ticks=named, has_names=True, far_ticks=ticks)
        axes.append(axis)
        marks += [Rule("y" if side is Side.ROWS else "x", end, "#D55E00") for end in ends[:-1]]
    if network.weighted:
        notes = _notes(
            means, "{:.4g}" if means.max() >= 100 else "{:.2g}", shading.shares(means) > 0.6
        )
        marks += [x._replace(x=x.x + 0.5, y=x.y + 0.5) for x in notes if x.text != "0"]
    y, x = axes
    return Chart(title, x, y, marks)


def blocks(
    network: Network, fit: Fit, index: int | None = None, orders: Pair[HostArray] | None = None
) -> Chart:
    places, orders = _places(fit.labels, orders)
    title = _title(network, fit, index)
    counts = count_between(network, index, places, weighted=True)
    reach = Pair.by_side(lambda side: np.bincount(places.on(side), fit.on(side).degrees))
    expected = np.outer(*reach) * (counts.sum() / reach.rows.sum() / reach.columns.sum())
    lifts = np.divide(counts, expected, out=np.ones(counts.shape), where=expected > 0)
    key = Axis(f"{'weight' if network.weighted else 'edges'}, against chance", ticks=_LIFTS)
    heatmap = Heatmap(lifts.clip(1 / 8, 8), Shading(LIFT, 1 / 8, 8, power=0), key)
    chart = _cells(title, heatmap, Pair.by_side(lambda side: f"{fit.noun(side)} community"))
    chart.x = chart.x._replace(ticks=_spaced(orders.columns))
    chart.y = chart.y._replace(ticks=_spaced(orders.rows))
    chart.marks += _notes(lifts, "{:.1f}", lifts > 3.5)
    return chart


def activity(
    network: Network,
    fit: Fit,
    side: Side,
    orders: Pair[HostArray] | None = None,
    titles: Mapping[int, str] | None = None,
) -> Chart:
    """Each community's weight in each layer, as a multiple of what the totals of both predict."""
    places, orders = _places(fit.labels, orders)
    order, pools = orders.on(side), pools_of(network, _MOST_BINS)
    cells = places.map(np.zeros_like).with_(side, places.on(side))
    by_layer = tally_by_layer(network, cells, len(order))
    lifts = lift(np.add.reduceat(by_layer, [layers.start for layers in pools]).T)
    most = next(
        (
            m
            for m in (1.5, 2, 4)
            if 1 / m <= np.quantile(lifts, 0.02) and np.quantile(lifts, 0.98) <= m
        ),
        8,
    )
    ticks = {1 / most: f"{1 / most:.2g}× or less", 1: "as usual", most: f"{most:g}× or more"}
    key = Axis(f"share of the {'weight' if network.weighted else 'edges'}", ticks=ticks)
    heatmap = Heatmap(lifts.clip(1 / most, most), Shading(LIFT, 1 / most, most, power=0), key)
    labels = Pair(f"{fit.noun(side)} community", fit.layer_noun)
    chart = _cells(f"Activity by {fit.layer_noun}", heatmap, labels)
    classes = fit.on(side).classes
    titles = titles or dict(enumerate(() if classes is None else classes))
    names = [
        shortened(f"{number} {titles.get(number, '')}".strip(), _LONGEST_NAME) for number in order
    ]
    chart.x = chart.x._replace(
        ticks=_spaced(pool_names(network, pools), _MOST_LAYER_TICKS), has_names=True
    )
    chart.y = chart.y._replace(ticks=_spaced(names, MOST_NAMED), has_names=True)
    chart.marks += _notes(lifts, "{:.1f}", lifts > most**0.6)
    return chart


def sending_receiving(fit: Fit) -> Chart:
    if not np.array_equal(fit.rows.names, fit.columns.names):
        raise ValueError(
            "The model's rows and columns are different nodes. Fit a directed network."
        )
    sending, receiving = fit.labels
    counts = np.zeros((sending.max() + 1, receiving.max() + 1))
    np.add.at(counts, (sending, receiving), 1)
    chart = _cells(
        f"Sending against receiving (ARI {metrics.ari(sending, receiving):.2f})",
        Heatmap(counts, Shading(BLUES, 0, counts.max()), Axis("nodes", is_whole=True)),
        Pair("sending community", "receiving community"),
    )
    chart.marks += _notes(counts, "{:.0f}", counts > 0.6 * counts.max())
    return chart


def agreement(fits: Mapping[str, Fit], side: Side) -> Chart:
    labels = [fit.on(side).labels for fit in fits.values()]
    scores = np.array([[metrics.nmi(one, other) for one in labels] for other in labels])
    heatmap = Heatmap(scores, Shading(BLUES, 0, 1), Axis("NMI"))
    chart = _cells(f"Agreement on the {side}", heatmap, Pair("", ""))
    names = {float(place): name for place, name in enumerate(fits)}
    chart.x = chart.x._replace(ticks=names, has_names=True)
    chart.y = chart.y._replace(ticks=names, has_names=True)
    chart.marks += _notes(scores, "{:.2f}", scores > 0.6)
    return chart


def _title(network: Network, fit: Fit, index: int | None) -> str:
    if index is None:
        return "All layers" if axis_lengths(network).layers > 1 else "The whole network"
    if check_count("index", index, 0) >= (n_layers := axis_lengths(network).layers):
        raise ValueError(f"index is {index}, but the network's layers go up to {n_layers - 1}.")
    return shortened(f"{fit.layer_noun.capitalize()} {network.layer_names[index]}", 60)


def _places(
    labels: Pair[HostArray], orders: Pair[HostArray] | None
) -> tuple[Pair[HostArray], Pair[HostArray]]:
    """The position of each node's community in its side's order, and those orders.

    A community that a warm start has left empty is left out.
    """
    sizes = labels.map(np.bincount)
    every = orders or sizes.map(lambda counts: np.arange(len(counts)))
    chosen = Pair(*(order[counts[order] > 0] for order, counts in zip(every, sizes, strict=True)))

    def places(side: Side) -> HostArray:
        positions = np.zeros(len(sizes.on(side)), int)
        positions[chosen.on(side)] = np.arange(len(chosen.on(side)))
        return positions[labels.on(side)]

    return Pair.by_side(places), chosen


def _spaced(names: Sequence[Any] | HostArray, most: int = _MOST_TICKS) -> dict[float, str]:
    step = -(-len(names) // most)
    return {place: str(names[place]) for place in range(0, len(names), step)}


def _cells(title: str, heatmap: Heatmap, labels: Pair[str]) -> Chart:
    """A heat map whose cells lie at whole numbers."""
    n_rows, n_columns = heatmap.values.shape
    x = Axis(labels.columns, limits=(-0.5, n_columns - 0.5), is_whole=True)
    y = Axis(labels.rows, limits=(n_rows - 0.5, -0.5), is_whole=True)
    return Chart(title, x, y, [heatmap])


def _notes(values: HostArray, form: str, is_dark: HostArray) -> list[Note]:
    if max(values.shape) > _MOST_NOTED:
        return []
    return [
        Note(column, row, form.format(value), "white" if is_dark[row, column] else "black")
        for (row, column), value in np.ndenumerate(values)
    ]
