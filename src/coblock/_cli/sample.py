"""`coblock sample`."""

import gzip
import sys
from functools import partial
from pathlib import Path
from typing import IO, Any

import click
import numpy as np
import pyarrow as pa
import pyarrow.csv

from coblock._base.atomic import check_free, publish, staging
from coblock._cli.labels import write_csv
from coblock._cli.watch import watching
from coblock._network.network import Network, axis_lengths, describe, open_store
from coblock._sampling.draws import paper_model
from coblock._sampling.model import Model
from coblock._sampling.storing import sample_to_store


def run(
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
    if output is not None and output == truth:
        raise click.UsageError("-o and --truth name the same file.")
    is_store = output is not None and output.suffix in ("", ".store", ".coblock")
    if output is not None and not is_store and not output.name.endswith((".csv", ".csv.gz")):
        raise click.UsageError("-o takes a .csv or .csv.gz file, or a store such as name.store.")
    check_free(*filter(None, (None if is_store else output, truth)), overwrite=overwrite)
    model = paper_model(rows, columns, layers, n_clusters, rho, seed)
    with watching():
        if output is not None and is_store:
            sample_to_store(model, output, overwrite, backend)
            network = open_store(output, check_all=False)
        else:
            _write_table(network := model.draw(backend), output)
    if truth is not None:
        _write_truth(model, truth)
    click.echo(f"Drew {describe(network)} with seed {seed}.", err=True)


def _write_table(network: Network, path: Path | None) -> None:
    if path is None:
        _write_edges(network, sys.stdout.buffer)
        return
    with staging(path) as staged:
        opener: Any = partial(gzip.open, compresslevel=1) if path.suffix == ".gz" else open
        with opener(staged / path.name, "wb") as stream:
            _write_edges(network, stream)
        publish(staged / path.name, path)


def _write_edges(network: Network, stream: IO[bytes]) -> None:
    stream.write(b"layer,row,column\n")
    for index in range(axis_lengths(network).layers):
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
        with (staged / path.name).open("w", encoding="utf-8", newline="") as stream:
            write_csv(pa.concat_tables(sides), stream)
        publish(staged / path.name, path)
