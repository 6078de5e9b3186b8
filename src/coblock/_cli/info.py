"""`coblock info`."""

from typing import Any

import click
import numpy as np

from coblock._backends import Backend
from coblock._base.messages import counted, listed
from coblock._base.types import HostArray, Side
from coblock._cli.results import UNDIRECTED
from coblock._cli.watch import telling, watching
from coblock._cli.wording import described, edge_counts, edge_word
from coblock._network.network import (
    axis_lengths,
    node_names,
    run_on,
)
from coblock._read.read import read
from coblock._stages.nodes import Nodes

_MOST_LAYERS = 30


def run(inputs: tuple[str, ...], **reading: Any) -> None:

    def measure(backend: Backend) -> list[HostArray]:
        return [backend.to_numpy(Nodes(network, side, backend).degrees) for side in Side]

    with watching(), telling():
        network = read(list(inputs), **reading)
        degrees = run_on(network, measure, "auto") if network.n_edges else []
    click.echo("\n  ".join([described(network), *network.notes, *[UNDIRECTED] * network.symmetric]))
    titles = ["Nodes"] if network.symmetric else [side.capitalize() for side in Side]
    for title, names, values in zip(titles, node_names(network), degrees, strict=False):
        click.echo(
            f"{title}: {listed(names, 3)}\n"
            f"  {'total weight' if network.weighted else 'degree'} from {values.min():g} to "
            f"{values.max():g}, median {np.median(values):g}; {(values == 0).sum():,} without edges"
        )
    click.echo("Layers:")
    n_layers = axis_lengths(network).layers
    counts = edge_counts(network)
    for name, count in zip(network.layer_names[:_MOST_LAYERS], counts, strict=False):
        click.echo(f"  {str(name)!r}: {counted(count, edge_word(network))}")
    if n_layers > _MOST_LAYERS:
        click.echo(f"  and {n_layers - _MOST_LAYERS:,} more")
