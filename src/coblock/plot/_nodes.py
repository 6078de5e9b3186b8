"""Pictures of the nodes."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from sklearn.manifold import smacof

from coblock._base.checks import check_side
from coblock._base.types import HostArray, Side, SideName
from coblock._estimators.base import fitted
from coblock._network.binning import count_between
from coblock._network.network import Network, axis_lengths
from coblock.plot._style import COLOURS, axes_or_new, labels_for, look

MOST_DRAWN = 600
"""The most nodes that `network` draws."""

_MOST_POINTS = 4000


def embedding(model: Any, side: SideName = "rows", *, ax: Axes | None = None) -> Axes:
    """One side's spectral embedding along its two main axes, by community."""
    points, labels = (fitted(model, check_side(side), name) for name in ("embedding", "labels"))
    ax = axes_or_new(ax)
    known = np.flatnonzero(points.any(1))
    shown = np.random.default_rng(0).permutation(known)[:_MOST_POINTS]
    points, labels = points[shown], labels[shown]
    if len(shown):
        points = points[:, : max(2, labels.max() + 1)]  # any further axes are noise
        points = np.pad(points - points.mean(0), [(0, 0), (0, 1)])
        points = points @ np.linalg.eigh(points.T @ points)[1][:, :-3:-1]
        _scatter(ax, points, labels, size=float(np.clip(6000 / len(shown), 4, 40)))
    sample = f" ({len(shown):,} of {len(known):,})" if len(shown) < len(known) else ""
    ax.set(title=f"Embedding of the {side}{sample}", xlabel="first axis", ylabel="second axis")
    return ax


def degrees(model: Any, *, ax: Axes | None = None) -> Axes:
    """Histograms of both sides' degrees, or total weights, for the nodes that have edges."""
    ax = axes_or_new(ax)
    sides = [fitted(model, side, "degrees") for side in Side]
    sides = [values[values > 0] for values in sides]
    low = min(map(np.min, sides))
    high = max(map(np.max, sides))
    is_wide = high > 50 * np.median(np.concatenate(sides))
    bins = np.geomspace(low, high, 31) if is_wide else np.histogram_bin_edges([low, high], 30)
    if all((values % 1 == 0).all() for values in sides):  # whole bins for whole numbers
        step = np.ceil((high - low + 1) / 30)
        bins = (
            np.unique(np.ceil([*bins[:-1], high + 1]))
            if is_wide
            else np.arange(low, high + step + 1, step)
        ) - 0.5
    for side, values, colour, line in zip(Side, sides, COLOURS, ("-", "--"), strict=False):
        ax.stairs(
            np.histogram(values, bins)[0] / len(values),
            bins,
            label=side,
            color=colour,
            linestyle=line,
            linewidth=1.5,
        )
    ax.set(
        title="Degrees",
        xlabel="degree",
        ylabel="share of the nodes",
        xscale="log" if is_wide else "linear",
    )
    ax.legend(frameon=False)
    return ax


def network(
    network: Network, model: Any, side: SideName = "rows", *, ax: Axes | None = None
) -> Axes:
    """A drawing of a small network with all layers together, coloured by community.

    In a directed network `side` chooses sending or receiving communities. In a bipartite one
    the columns are hollow.
    """
    n_layers, n_rows, n_columns = network.shape
    labels = labels_for(network, model)
    if (n_nodes := count_nodes(network)) > MOST_DRAWN:
        raise ValueError(
            f"{n_nodes:,} nodes are too many to draw (at most {MOST_DRAWN}). Use plot.layer."
        )
    ax = axes_or_new(ax)
    ties = count_between(network, range(n_layers), np.arange(n_rows), np.arange(n_columns))
    if not network.directed:
        ties = np.pad(ties, [(0, n_columns), (n_rows, 0)])
    ties = ties + ties.T
    places = _layout(ties)
    pairs = np.argwhere(np.triu(ties, 1))
    opacity = np.clip(4 / np.sqrt(len(pairs) + 1), 0.03, 0.5)
    ax.add_collection(
        LineCollection(list(places[pairs]), colors="black", alpha=opacity, linewidths=0.5, zorder=0)
    )
    size = float(np.clip(5000 / n_nodes, 14, 70))
    _scatter(
        ax, places[:n_rows], labels.on(check_side(side)) if network.directed else labels.rows, size
    )
    if network.directed:
        role = "Sending" if side == "rows" else "Receiving"
        ax.set_title("Communities" if np.array_equal(*labels) else f"{role} communities")
    else:
        _scatter(ax, places[n_rows:], labels.columns, size, is_hollow=True)
        ax.set_title("Rows (filled) and columns (hollow)")
    ax.set_axis_off()
    return ax


def count_nodes(network: Network) -> int:
    n_rows, n_columns = axis_lengths(network).sides
    return n_rows if network.directed else n_rows + n_columns


def _layout(ties: HostArray) -> HostArray:
    """Places whose distances follow the network's, where repeated ties are short."""
    lengths = np.divide(1, ties, out=np.zeros(ties.shape), where=ties > 0)
    distances = sp.csgraph.shortest_path(sp.csr_array(lengths), directed=False)
    distances[np.isinf(distances)] = 1.2 * distances[np.isfinite(distances)].max() or 1
    if len(ties) < 3:
        return np.eye(len(ties), 2)
    return smacof(distances, n_init=2, max_iter=200, eps=1e-5, random_state=0)[0]


def _scatter(
    ax: Axes, points: HostArray, labels: HostArray, size: float, *, is_hollow: bool = False
) -> None:
    communities = np.unique(labels).tolist()
    for community in communities:
        style = look(community)
        own = points[labels == community]
        if is_hollow:
            style = {"marker": style["marker"], "facecolors": "white", "edgecolors": style["color"]}
        ax.scatter(
            own[:, 0],
            own[:, 1],
            s=size,
            linewidths=1.0 * is_hollow,
            label=None if is_hollow else str(community),
            **style,
        )
    if not is_hollow and len(communities) <= 24:
        ax.legend(
            title="community",
            frameon=False,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=1 + (len(communities) > 10),
            fontsize="small",
            markerscale=np.sqrt(30 / size),
            columnspacing=0.3,
            handletextpad=0.1,
        )
