"""`coblock predict`."""

from pathlib import Path
from typing import Any

import click
import numpy as np
import pyarrow as pa

from coblock._base.types import Pair, Side
from coblock._cli.earlier import as_in_the_fit
from coblock._cli.labels import print_csv
from coblock._cli.results import what_was_read
from coblock._cli.side_information import read_tables
from coblock._cli.watch import telling, watching
from coblock._estimators.base import Placed, communities_of_leaves, one_below_another
from coblock._estimators.coblock.estimator import CoBlock, by_layer, placing
from coblock._estimators.coblock.results.placement import Placement
from coblock._estimators.coblock.results.prediction import MismatchError
from coblock._estimators.saving import restore
from coblock._network.network import Network, node_names
from coblock._read.options import Options
from coblock._read.read import read
from coblock._stages.nodes import Nodes


def run(
    saved: Path,
    inputs: tuple[str, ...],
    side: str | None,
    is_by_layer: bool,
    row_attributes: str | None,
    column_attributes: str | None,
    backend: str,
    **reading: Any,
) -> None:
    model = restore(saved, [CoBlock], "Only a CoBlock can place nodes: fit without --method.")
    model.backend = backend
    reading, notes = as_in_the_fit(saved, inputs, reading)
    tables, refusals = [], []
    with watching() as record:
        with telling():
            network = read(list(inputs), **reading, backend=backend)
            options = Options(encoding=reading["encoding"], decimal=reading["decimal"])
            network, given = read_tables(network, Pair(row_attributes, column_attributes), options)
        for own in (own for own in Side if side in (None, own.singular)):
            try:
                tables.append((_by_layer if is_by_layer else _overall)(model, network, own, given))
            except MismatchError as error:
                refusals.append(f"The {own} cannot be placed. {error}")
    if not tables:
        raise ValueError(refusals[0])
    notes += print_csv(one_below_another(tables))
    warnings = [f"Warning: {text}" for text in (*refusals, *record.warnings)]
    click.echo("\n".join([*what_was_read(network, [*network.notes, *notes]), *warnings]), err=True)


def _overall(model: CoBlock, network: Network, side: Side, attributes: Pair[Any]) -> pa.Table:
    communities = communities_of_leaves(model, side)

    def placed(found: Placement) -> Placed:
        labels = found.probabilities.argmax(1)
        odds = np.where(communities == labels[:, None], found.fine_odds(), -np.inf)
        return Placed(
            names=node_names(network).on(side),
            labels=labels,
            degrees=found.backend.to_numpy(Nodes(network, side, found.backend).degrees),
            probabilities=found.probabilities,
            isolated=found.isolated,
            fine_labels=odds.argmax(1),
        )

    return placing(model, network, side, attributes, placed).table(side)


def _by_layer(model: CoBlock, network: Network, side: Side, attributes: Pair[Any]) -> pa.Table:
    """A line for each node and each layer in which it has an edge."""
    labels = by_layer(model, network, side, attributes=attributes).T
    nodes, layers = np.nonzero(labels >= 0)
    return pa.table(
        {
            "side": pa.repeat(side.singular, len(nodes)),
            "node": pa.array(node_names(network).on(side)).take(nodes),
            "layer": pa.array(network.layer_names).take(layers),
            "community": labels[nodes, layers],
        }
    )
