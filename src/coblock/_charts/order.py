"""An order of each side's communities that follows its tree, and in which partners line up."""

from typing import Any

import numpy as np

from coblock._base.types import HostArray, Pair, Side
from coblock._charts.tree import leaves_in_order
from coblock._estimators.base import communities_of_leaves, fitted


def along_tree(model: Any, side: Side, wishes: HostArray | None = None) -> HostArray:
    """The communities from first to last, as near as may be to the places that they wish for."""
    labels = fitted(model, side, "labels")
    wishes = np.arange(labels.max() + 1) if wishes is None else wishes
    if not hasattr(model, "row_tree_"):
        return np.argsort(wishes, kind="stable")
    communities = communities_of_leaves(model, side)
    leaves = leaves_in_order(fitted(model, side, "tree"), wishes[communities])
    return np.array(list(dict.fromkeys(communities[leaves])))


def lined_up(model: Any) -> Pair[HostArray]:
    rows = along_tree(model, Side.ROWS)
    if np.array_equal(model.row_labels_, model.column_labels_):
        return Pair(rows, rows)
    orders = Pair(rows, rows)
    for side in (Side.COLUMNS, Side.ROWS, Side.COLUMNS, Side.ROWS):
        places = np.argsort(orders.on(side.other))
        orders = orders.with_(
            side, along_tree(model, side, places[fitted(model, side, "partners")])
        )
    return orders
