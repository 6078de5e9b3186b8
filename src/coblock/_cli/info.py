"""`coblock info`."""

from typing import Any

import click
import numpy as np

import coblock
from coblock._backends import Backend
from coblock._cli import options
from coblock._cli.watch import watching
from coblock._gram import Nodes
from coblock._groups import edges_by_layer
from coblock._network import describe, run_on
from coblock._text import counted, listed
from coblock._types import SIDES, HostArray

_MOST_LAYERS = 30


@click.command(short_help="Show how an input is read.")
@options.input_options()
def info(inputs: tuple[str, ...], **reading: Any) -> None:
    """Show how INPUT is read, and what the network in it is like."""

    def measure(backend: Backend) -> list[HostArray]:
        return [backend.to_numpy(Nodes(network, side, backend).degrees) for side in SIDES]

    with watching():
        network = coblock.read(list(inputs), **reading)
        degrees = run_on(network, measure, "auto") if network.n_edges else []
    click.echo("\n  ".join([describe(network), *network.notes]))
    for side, names, values in zip(
        SIDES, (network.row_names, network.column_names), degrees, strict=False
    ):
        click.echo(
            f"{side.capitalize()}: {listed(names, 3)}\n"
            f"  {'total weight' if network.weighted else 'degree'} from {values.min():g} to "
            f"{values.max():g}, median {np.median(values):g}; {(values == 0).sum():,} without edges"
        )
    click.echo("Layers:")
    for name, count in zip(
        network.layer_names[:_MOST_LAYERS],
        edges_by_layer(network._edges.runs, network.shape[0]),
        strict=False,
    ):
        click.echo(f"  {str(name)!r}: {counted(count, 'edge')}")
    if network.shape[0] > _MOST_LAYERS:
        click.echo(f"  and {network.shape[0] - _MOST_LAYERS:,} more")
