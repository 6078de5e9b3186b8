"""What the plots share. The colours are Okabe and Ito's, which the colour-blind can tell apart."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from coblock._base.checks import check_count
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.base import fitted
from coblock._network.network import Network, axis_lengths

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
MARKERS = "o^sDvP"  # tell apart the communities that share a colour


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def look(community: int) -> dict[str, Any]:
    lap, colour = divmod(community, len(COLOURS))
    return {"color": COLOURS[colour], "marker": MARKERS[lap % len(MARKERS)]}


def labels_for(network: Network, model: Any) -> Pair[HostArray]:
    rows, columns = (fitted(model, side, "labels") for side in Side)
    if (len(rows), len(columns)) != axis_lengths(network).sides:
        raise ValueError(
            f"The model has {len(rows)} rows and {len(columns)} columns, but the network's shape "
            f"is {network.shape}. Pass the network that it was fitted on."
        )
    return Pair(rows, columns)


def chosen_layers(network: Network, index: int | None, ax: Axes) -> range:
    """One layer or all, named in the title."""
    layers = range(axis_lengths(network).layers)
    if index is None:
        ax.set_title("All layers")
        return layers
    if check_count("index", index, 0) not in layers:
        raise ValueError(f"index is {index}, but the network's layers go up to {layers[-1]}.")
    ax.set_title(f"Layer {network.layer_names[index]}"[:60], parse_math=False)
    return layers[index : index + 1]


def check_same_nodes(model: Any) -> None:
    if not np.array_equal(fitted(model, Side.ROWS, "names"), fitted(model, Side.COLUMNS, "names")):
        raise ValueError(
            "The model's rows and columns are different nodes. Fit a directed network."
        )
