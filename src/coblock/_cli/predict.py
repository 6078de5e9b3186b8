"""`coblock predict`."""

from pathlib import Path
from typing import Any

import click

from coblock._base.types import Pair, Side
from coblock._blockmodel.predict.alignment import MismatchError
from coblock._blockmodel.predict.movers import labels_by_layer
from coblock._blockmodel.predict.placement import predict
from coblock._cli.earlier import as_in_the_fit, earlier_fit
from coblock._cli.watch import telling, watching
from coblock._fit.table import side_table, stacked, table_by_layer
from coblock._read.nodes.side_information import read_tables
from coblock._read.read import read
from coblock._report.csv_file import print_csv
from coblock._report.wording import what_was_read


def run(
    saved: Path,
    inputs: tuple[str, ...],
    side: str | None,
    is_by_layer: bool,
    row_attributes: str | None,
    column_attributes: str | None,
    backend: str,
    **input_options: Any,
) -> None:
    fit = earlier_fit(saved, "Only a CoBlock can place nodes: fit without --method.")
    fit, files = fit.with_settings(backend=backend), Pair(row_attributes, column_attributes)
    input_options, notes = as_in_the_fit(saved, inputs, input_options)
    tables, refusals = [], []
    with watching() as record:
        with telling():
            network = read(list(inputs), **input_options, backend=backend)
            network, given = read_tables(network, files, input_options, backend)
        for chosen in (each for each in Side if side in (None, each.singular)):
            try:
                if is_by_layer:
                    labels = labels_by_layer(fit, network, chosen, given)
                    tables.append(table_by_layer(labels, network, chosen))
                else:
                    tables.append(side_table(predict(fit, network, chosen, given), chosen))
            except MismatchError as error:
                refusals.append(f"The {chosen} cannot be placed. {error}")
    if not tables:
        raise ValueError(refusals[0])
    notes += print_csv(stacked(tables))
    warnings = [f"Warning: {text}" for text in (*refusals, *record.warnings)]
    click.echo("\n".join([*what_was_read(network, [*network.notes, *notes]), *warnings]), err=True)
