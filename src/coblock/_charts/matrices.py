"""Heat maps."""

from collections.abc import Mapping

import numpy as np

from coblock import metrics
from coblock._base.checks import check_count
from coblock._base.types import HostArray, Pair, Side
from coblock._charts.chart import BLUES, LIFT, Axis, Chart, Heatmap, Mark, Note, Rule, Shading
from coblock._fit.fit import Fit
from coblock._network.binning import count_between
from coblock._network.network import Network, axis_lengths

_MOST_BINS = 200
_MOST_TICKS = 20
_MOST_NOTED = 8  # rows or columns of cells that show their value
_LIFTS = {1 / 8: "⅛ or less", 1 / 2: "½", 1: "as many", 2: "2×", 8: "8× or more"}


def layer(
    network: Network, fit: Fit, index: int | None = None, orders: Pair[HostArray] | None = None
) -> Chart:
    """The binned adjacency matrix. `orders` lists each side's communities; by default by number."""
    places, orders = _places(fit.labels, orders)
    title = _title(network, index)
    bins = Pair.by_side(lambda side: _bins(places.on(side), fit.on(side).degrees))
    n_layers = axis_lengths(network).layers if index is None else 1
    density = count_between(network, index, bins) / np.outer(*bins.map(np.bincount)) / n_layers
    shading = Shading(BLUES, 0, np.quantile(density, 0.995) or density.max() or 1, power=0.6)
    marks: list[Mark] = [Heatmap(density, shading, Axis("share of pairs with an edge"))]
    axes = []
    for side, sizes in places.map(np.bincount).items():
        ends = sizes.cumsum()
        shown = np.flatnonzero(sizes >= ends[-1] / 30)
        ticks = {ends[place] - sizes[place] / 2: str(orders.on(side)[place]) for place in shown}
        limits = (ends[-1], 0) if side is Side.ROWS else (0, ends[-1])
        axes.append(Axis(f"{fit.title(side)}, by community", limits=limits, ticks=ticks))
        marks += [Rule("y" if side is Side.ROWS else "x", end, "#D55E00") for end in ends[:-1]]
    y, x = axes
    return Chart(title, x, y, marks)


def blocks(
    network: Network, fit: Fit, index: int | None = None, orders: Pair[HostArray] | None = None
) -> Chart:
    places, orders = _places(fit.labels, orders)
    title = _title(network, index)
    counts = count_between(network, index, places, weighted=True)
    reach = Pair.by_side(lambda side: np.bincount(places.on(side), fit.on(side).degrees))
    expected = np.outer(*reach) * (counts.sum() / reach.rows.sum() / reach.columns.sum())
    lift = np.divide(counts, expected, out=np.ones(counts.shape), where=expected > 0)
    key = Axis(f"{'weight' if network.weighted else 'edges'}, against chance", ticks=_LIFTS)
    heatmap = Heatmap(lift.clip(1 / 8, 8), Shading(LIFT, 1 / 8, 8, power=0), key)
    chart = _cells(title, heatmap, Pair.by_side(lambda side: f"{fit.noun(side)} community"))
    chart.x = chart.x._replace(ticks=_numbered(orders.columns))
    chart.y = chart.y._replace(ticks=_numbered(orders.rows))
    chart.marks += _notes(lift, "{:.1f}", lift > 3.5)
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
    chart.x = chart.x._replace(ticks=names)
    chart.y = chart.y._replace(ticks=names)
    chart.marks += _notes(scores, "{:.2f}", scores > 0.6)
    return chart


def _title(network: Network, index: int | None) -> str:
    if index is None:
        return "All layers" if axis_lengths(network).layers > 1 else "The whole network"
    if check_count("index", index, 0) >= (n_layers := axis_lengths(network).layers):
        raise ValueError(f"index is {index}, but the network's layers go up to {n_layers - 1}.")
    return f"Layer {network.layer_names[index]}"[:60]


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


def _numbered(order: HostArray) -> dict[float, str]:
    step = -(-len(order) // _MOST_TICKS)
    return {place: str(order[place]) for place in range(0, len(order), step)}


def _bins(labels: HostArray, degrees: HostArray) -> HostArray:
    """Each node's bin, in the order of community and then of falling degree."""
    ranks = np.empty(len(labels), np.int64)
    ranks[np.lexsort((-degrees, labels))] = np.arange(len(labels))
    return ranks * min(len(labels), _MOST_BINS) // len(labels)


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
