"""What the plots share. The colours are Okabe and Ito's, which the colour-blind can tell apart."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from coblock._checks import check_choice, check_count
from coblock._estimator import PREFIXES, side_of
from coblock._network import Network
from coblock._types import SIDES, HostArray, Side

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


def fitted(model: Any, side: Side, name: str) -> HostArray:
    check_is_fitted(model)
    check_choice("side", side, SIDES)
    return side_of(model, PREFIXES[SIDES.index(side)], name)


def labels_for(network: Network, model: Any) -> tuple[HostArray, HostArray]:
    rows, columns = (fitted(model, side, "labels") for side in SIDES)
    if (len(rows), len(columns)) != network.shape[1:]:
        raise ValueError(
            f"The model has {len(rows)} rows and {len(columns)} columns, but the network's shape "
            f"is {network.shape}. Pass the network that it was fitted on."
        )
    return rows, columns


def chosen_layers(network: Network, index: int | None, ax: Axes) -> range:
    """One layer or all, named in the title."""
    layers = range(network.shape[0])
    if index is None:
        ax.set_title("All layers")
        return layers
    if check_count("index", index, 0) not in layers:
        raise ValueError(f"index is {index}, but the network's layers go up to {layers[-1]}.")
    ax.set_title(f"Layer {network.layer_names[index]}"[:60], parse_math=False)
    return layers[index : index + 1]


def check_same_nodes(model: Any) -> None:
    if not np.array_equal(fitted(model, "rows", "names"), fitted(model, "columns", "names")):
        raise ValueError(
            "The model's rows and columns are different nodes. Fit a directed network."
        )
