"""`coblock fit`."""

import io
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from coblock._backends import get_backend
from coblock._base.checks import as_pair
from coblock._cli import results
from coblock._cli.labels import write_csv
from coblock._cli.watch import telling, watching
from coblock._estimators import spectral
from coblock._estimators.base import labels_table
from coblock._read.read import read
from coblock.distributed import scatter


def run(
    inputs: tuple[str, ...],
    n_clusters: Any,
    max_clusters: Any,
    method: str,
    backend: str,
    seed: int,
    output: Path | None,
    overwrite: bool,
    scheduler: str | None,
    **reading: Any,
) -> None:
    settings = {"n_clusters": n_clusters or "auto", "backend": backend, "random_state": seed}
    chooses = "auto" in as_pair("-k", settings["n_clusters"])
    if method != "CoBlock" and chooses:
        raise click.UsageError(f"{method} needs the number of communities: give -k K or -k KR,KC.")
    if max_clusters is not None:
        if not chooses:
            raise click.UsageError(
                "--max-clusters limits the choice of K, so it cannot go with -k."
            )
        settings["max_clusters"] = max_clusters
    if output is not None:
        results.check_folder(output, overwrite)
    model = _estimator(method)(**settings)
    with watching() as record, ExitStack() as stack:
        if scheduler is None:
            get_backend(backend)  # a missing GPU is better told before a long read
        with telling():  # a doubtful reading is worth stopping a long fit for
            network = read(list(inputs), **reading, backend=backend)
        if scheduler is not None:
            network = scatter(network, stack.enter_context(_connect(scheduler)))
        model.fit(network)
    notes = network.notes
    if output is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        notes += write_csv(labels_table(model), sys.stdout)
    else:
        given = {"inputs": list(inputs), "scheduler": scheduler, **reading}
        summary = results.summarize(network, model, record, given)
        results.write_folder(output, network, model, summary, overwrite)
        notes = summary["notes"]
    click.echo(results.in_words(network, model, record, notes, output), err=True)


def _estimator(method: str) -> Any:
    if method != "CoBlock":
        return getattr(spectral, method)
    from coblock._estimators.coblock.estimator import CoBlock  # it needs SciPy's slow imports

    return CoBlock


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            '--scheduler needs Dask. In coblock\'s folder, run pip install ".[dask]".'
        ) from None
    return Client(address, timeout=10)
