"""Whether a model is one that a chart can be made of."""

from typing import Any

from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.base import check_fitted, fitted
from coblock._network.network import Network, axis_lengths


def labels_for(network: Network, model: Any) -> Pair[HostArray]:
    rows, columns = (fitted(model, side, "labels") for side in Side)
    if (len(rows), len(columns)) != axis_lengths(network).sides:
        raise ValueError(
            f"The model has {len(rows)} rows and {len(columns)} columns, but the network's shape "
            f"is {network.shape}. Pass the network that it was fitted on."
        )
    return Pair(rows, columns)


def check_coblock(model: Any, lack: str) -> None:
    check_fitted(model)
    if not hasattr(model, "row_tree_"):
        raise TypeError(f"{type(model).__name__} {lack}. Pass a fitted CoBlock.")
