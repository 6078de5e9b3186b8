"""Writing a drawn network and its true labels, for `coblock sample`."""

import gzip
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from coblock._backends import Backend, host_backend, run
from coblock._base.atomic import check_free, publish, staging
from coblock._base.types import UNNAMED
from coblock._network.network import Network, open_store
from coblock._sampling.model import Model
from coblock._store.spill import Batch
from coblock._store.writing import writing


def sample_to_files(
    model: Model,
    output: Path | None,
    truth: Path | None,
    backend: str,
    is_store: bool,
    overwrite: bool,
) -> Network:
    """Draw a network into a store, a CSV file or standard output, and its labels into `truth`."""
    check_free(*filter(None, (None if is_store else output, truth)), overwrite=overwrite)

    if output is not None and is_store:
        sample_to_store(model, output, overwrite, backend)
        network = open_store(output, check_all=False)
    else:
        network = model.draw(backend)
        layers = (network.layer(index).tocoo().coords for index in range(network.shape[0]))
        edges = ([np.full(len(ends[0]), index), *ends] for index, ends in enumerate(layers))
        _write_csv(["layer", "row", "column"], edges, output)
    if truth is not None:
        sides = ("row", model.rows.labels), ("column", model.columns.labels)
        labels = ([pa.repeat(side, len(z)), np.arange(len(z)), z] for side, z in sides)
        _write_csv(["side", "node", "community"], labels, truth)
    return network


def sample_to_store(model: Model, path: Path, overwrite: bool, backend: str) -> None:
    """Draw straight into a store, so that the network is never in memory at once."""
    n_edges = float(model.candidates.sum())

    def draw(drawer: Backend) -> None:
        batches = (
            Batch(*coding.unpack(drawer.to_numpy(keys)), None)
            for coding, keys in model.keys(drawer)
        )
        with writing(path, overwrite) as writer:
            writer.add_edges(batches, model.shape, n_edges, host_backend(backend, n_edges))
            writer.commit(UNNAMED, False, ())

    run(draw, backend, n_edges)


def _write_csv(header: list[str], parts: Iterable[list[Any]], path: Path | None) -> None:
    def write(stream: IO[bytes]) -> None:
        stream.write(f"{','.join(header)}\n".encode())
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        for columns in parts:
            pyarrow.csv.write_csv(pa.table(columns, header), stream, options)

    if path is None:
        write(sys.stdout.buffer)
        return
    with staging(path) as staged:
        opener: Any = partial(gzip.open, compresslevel=1) if path.suffix == ".gz" else open
        with opener(staged / path.name, "wb") as stream:
            write(stream)
        publish(staged / path.name, path)
