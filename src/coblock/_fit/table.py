"""The table of labels: `to_frame`, `labels.csv`, and the output of `coblock predict`."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from coblock._base.types import HostArray, Side
from coblock._fit.fit import Check, Fit, SideFit
from coblock._network.network import Network, node_names


class Labelled(NamedTuple):
    """One side's nodes with their communities, as predicted for another network."""

    names: HostArray
    labels: HostArray
    degrees: HostArray
    probabilities: HostArray
    isolated: HostArray
    fine_labels: HostArray


def labels_table(fit: Fit, check: Check | None = None) -> pa.Table:
    table = stacked([side_table(fit.on(side), side) for side in Side])
    if check is None:
        return table
    shares = np.append(check.row_stability, check.column_stability).round(6)
    return table.append_column("stability", pa.array(shares, mask=np.isnan(shares)))


def side_table(nodes: SideFit | Labelled, side: Side) -> pa.Table:
    n = len(nodes.labels)
    probability = pa.nulls(n, pa.float64())
    if nodes.probabilities is not None:
        probability = nodes.probabilities[np.arange(n), nodes.labels].astype(float).round(6)
    columns = {
        "side": pa.repeat(side.singular, n),
        "node": pa.array(nodes.names),
        "community": nodes.labels,
        "degree": nodes.degrees,
        "probability": probability,
        "isolated": nodes.isolated,
    }
    fine = {} if nodes.fine_labels is None else {"fine_community": nodes.fine_labels}
    return pa.table(columns | fine)


def table_by_layer(labels: HostArray, network: Network, side: Side) -> pa.Table:
    """A line for each node and each layer in which it has an edge, from (L, n) labels."""
    nodes, layers = np.nonzero(labels.T >= 0)
    return pa.table(
        {
            "side": pa.repeat(side.singular, len(nodes)),
            "node": pa.array(node_names(network).on(side)).take(nodes),
            "layer": pa.array(network.layer_names).take(layers),
            "community": labels[layers, nodes],
        }
    )


def stacked(tables: list[pa.Table]) -> pa.Table:
    """Concatenate the sides' tables. If their names differ in type, all names become text."""
    if len({table.schema for table in tables}) > 1:
        tables = [table.set_column(1, "node", table["node"].cast(pa.string())) for table in tables]
    return pa.concat_tables(tables)
