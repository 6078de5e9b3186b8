"""Heat maps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm, PowerNorm
from matplotlib.ticker import MaxNLocator

from coblock import metrics
from coblock._base.checks import check_side
from coblock._base.types import HostArray, Pair, Side, SideName
from coblock._estimators.base import fitted
from coblock._network.binning import count_between
from coblock._network.network import Network
from coblock.plot._style import axes_or_new, check_same_nodes, chosen_layers, labels_for

_MOST_BINS = 200
# Pale where edges are scarce, as most pairs are, so that the pairs that keep together stand out.
_LIFT = LinearSegmentedColormap.from_list(
    "lift", ["#F3CE8E", "#FAEBD0", "white", "#56A0D3", "#08407A"]
)


def layer(
    network: Network, model: Any, index: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """A layer, or all of them, with nodes ordered by community and then by falling degree."""
    ax = axes_or_new(ax)
    labels = labels_for(network, model)
    layers = chosen_layers(network, index, ax)
    bins = []
    for side, own, axis in zip(Side, labels, (ax.yaxis, ax.xaxis), strict=True):
        ranks = np.empty(len(own), np.int64)
        ranks[np.lexsort((-fitted(model, side, "degrees"), own))] = np.arange(len(own))
        bins.append(ranks * min(len(own), _MOST_BINS) // len(own))
        sizes = np.bincount(own)
        shown = np.flatnonzero(sizes >= len(own) / 30)
        axis.set_ticks((sizes.cumsum() - sizes / 2)[shown], shown.astype(str))
        axis.set_label_text(f"{side}, by community")
        for bound in sizes.cumsum()[:-1]:
            (ax.axhline if side == "rows" else ax.axvline)(bound, color="#D55E00", linewidth=0.6)
    cells = np.outer(*map(np.bincount, bins)) * len(layers)
    density = count_between(network, layers, *bins) / cells
    image = ax.imshow(
        density,
        cmap="Blues",
        norm=PowerNorm(0.6, 0, np.quantile(density, 0.995) or density.max() or 1),
        extent=(0, len(labels.columns), len(labels.rows), 0),
        aspect="auto",
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax, label="share of pairs with an edge")
    return ax


def blocks(
    network: Network, model: Any, index: int | None = None, *, ax: Axes | None = None
) -> Axes:
    """Edges between communities, as a multiple of what their sizes and degrees would give."""
    ax = axes_or_new(ax)
    labels = labels_for(network, model)
    counts = count_between(network, chosen_layers(network, index, ax), *labels, weighted=True)
    reach = Pair.by_side(lambda side: np.bincount(labels.on(side), fitted(model, side, "degrees")))
    expected = np.outer(*reach) * (counts.sum() / reach.rows.sum() / reach.columns.sum())
    lift = np.divide(counts, expected, out=np.ones(counts.shape), where=expected > 0)
    image = ax.imshow(lift.clip(1 / 8, 8), cmap=_LIFT, norm=LogNorm(1 / 8, 8), aspect="auto")
    bar = ax.figure.colorbar(
        image, ax=ax, label=f"{'weight' if network.weighted else 'edges'}, against chance"
    )
    bar.set_ticks([1 / 8, 1 / 2, 1, 2, 8], labels=["⅛ or less", "½", "as many", "2×", "8× or more"])
    bar.minorticks_off()
    _annotate(ax, lift, "{:.1f}", lift > 3.5)
    return _numbered(ax, "column community", "row community")


def sending_receiving(model: Any, *, ax: Axes | None = None) -> Axes:
    """For a directed network: the number of nodes with each sending and receiving community."""
    check_same_nodes(model)
    ax = axes_or_new(ax)
    sending, receiving = (fitted(model, side, "labels") for side in Side)
    counts = np.zeros((sending.max() + 1, receiving.max() + 1))
    np.add.at(counts, (sending, receiving), 1)
    ax.figure.colorbar(ax.imshow(counts, cmap="Blues", vmin=0, aspect="auto"), ax=ax, label="nodes")
    _annotate(ax, counts, "{:.0f}", counts > 0.6 * counts.max())
    ax.set_title(f"Sending against receiving (ARI {metrics.ari(sending, receiving):.2f})")
    return _numbered(ax, "receiving community", "sending community")


def agreement(
    models: Mapping[str, Any], side: SideName = "rows", *, ax: Axes | None = None
) -> Axes:
    """The NMI between the labels of fitted models, given by name."""
    ax = axes_or_new(ax)
    labels = [fitted(model, check_side(side), "labels") for model in models.values()]
    scores = np.array([[metrics.nmi(one, other) for one in labels] for other in labels])
    ax.figure.colorbar(
        ax.imshow(scores, cmap="Blues", vmin=0, vmax=1, aspect="auto"), ax=ax, label="NMI"
    )
    _annotate(ax, scores, "{:.2f}", scores > 0.6)
    ax.set_xticks(range(len(models)), list(models), rotation=45, ha="right", parse_math=False)
    ax.set_yticks(range(len(models)), list(models), parse_math=False)
    ax.set_title(f"Agreement on the {side}")
    return ax


def _annotate(ax: Axes, values: HostArray, form: str, is_dark: HostArray) -> None:
    if max(values.shape) <= 8:
        for (i, j), value in np.ndenumerate(values):
            colour = "white" if is_dark[i, j] else "black"
            ax.text(j, i, form.format(value), ha="center", va="center", color=colour, size="small")


def _numbered(ax: Axes, x_label: str, y_label: str) -> Axes:
    ax.set(xlabel=x_label, ylabel=y_label)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return ax
