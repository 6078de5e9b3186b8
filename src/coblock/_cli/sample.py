"""`coblock sample`."""

import gzip
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import click
import numpy as np
import pyarrow as pa
import pyarrow.csv

from coblock._atomic import check_free, publish, staging
from coblock._cli import options
from coblock._io.labels import write_csv
from coblock._network import Network, describe
from coblock._sampling import Model, paper_model


@click.command(short_help="Draw a network with known communities.")
@click.option("--rows", default=200, show_default=True, help="The number of row nodes.")
@click.option("--columns", default=300, show_default=True, help="The number of column nodes.")
@click.option("--layers", default=50, show_default=True, help="The number of layers.")
@click.option(
    "-k",
    "n_clusters",
    default="2,3",
    show_default=True,
    metavar="K|KR,KC",
    callback=options.parse_counts,
    help="How many communities.",
)
@click.option("--rho", default=0.1, show_default=True, help="About rho / 8 of all cells are edges.")
@options.backend_option
@options.seed_option
@click.option("-o", "--output", type=Path, help="A .csv or .csv.gz file for the edges.")
@click.option("--truth", type=Path, help="A CSV file for the true communities.")
@options.overwrite_option
def sample(
    rows: int,
    columns: int,
    layers: int,
    n_clusters: Any,
    rho: float,
    backend: str,
    seed: int,
    output: Path | None,
    truth: Path | None,
    overwrite: bool,
) -> None:
    """Draw a network as the paper's experiments do. Without -o, its edges go to standard output."""
    if output is not None and output == truth:
        raise click.UsageError("-o and --truth name the same file.")
    check_free(*filter(None, (output, truth)), overwrite=overwrite)
    model = paper_model(rows, columns, layers, n_clusters, rho, seed)
    network = model.draw(backend)
    if output is None:
        _write_edges(network, sys.stdout.buffer)
    else:
        with staging(output) as staged:
            with ExitStack() as stack:
                stream: Any = stack.enter_context((staged / output.name).open("wb"))
                if output.suffix == ".gz":
                    stream = stack.enter_context(
                        gzip.GzipFile(fileobj=stream, compresslevel=1, mtime=0)
                    )
                _write_edges(network, stream)
            publish(staged / output.name, output)
    if truth is not None:
        _write_truth(model, truth)
    click.echo(f"Drew {describe(network)} with seed {seed}.", err=True)


def _write_edges(network: Network, stream: IO[bytes]) -> None:
    stream.write(b"layer,row,column\n")
    for index in range(network.shape[0]):
        rows, columns = network.layer(index).tocoo().coords
        table = pa.table({"layer": np.full(len(rows), index), "row": rows, "column": columns})
        pyarrow.csv.write_csv(table, stream, pyarrow.csv.WriteOptions(include_header=False))


def _write_truth(model: Model, path: Path) -> None:
    sides = [
        pa.table(
            {
                "side": pa.repeat(side, len(labels)),
                "node": np.arange(len(labels)),
                "community": labels,
            }
        )
        for side, labels in (("row", model.rows.labels), ("column", model.columns.labels))
    ]
    with staging(path) as staged:
        with (staged / path.name).open("w", newline="") as stream:
            write_csv(pa.concat_tables(sides), stream)
        publish(staged / path.name, path)
