"""`coblock fit`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from coblock._backends import get_backend
from coblock._base.checks import as_pair
from coblock._base.progress import announce
from coblock._base.types import Pair
from coblock._cli import results
from coblock._cli.labels import print_csv
from coblock._cli.quality import quality_of
from coblock._cli.watch import telling, watching
from coblock._estimators import spectral
from coblock._estimators.base import labels_table
from coblock._read.options import Options
from coblock._read.read import read
from coblock.distributed import scatter


def run(
    inputs: tuple[str, ...],
    n_clusters: Any,
    max_clusters: Any,
    method: str,
    known: str | None,
    row_attributes: str | None,
    column_attributes: str | None,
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
    files = Pair(row_attributes, column_attributes)
    is_guided = any(path is not None for path in (known, *files))
    if is_guided and method != "CoBlock":
        raise click.UsageError(f"{method} takes no labels or attributes. Leave out --method.")
    if output is not None:
        results.check_folder(output, overwrite)
    model = _estimator(method)(**settings)
    with watching() as record, ExitStack() as stack:
        if scheduler is None:
            get_backend(backend)  # a missing GPU is better told before a long read
        with telling():  # a doubtful reading is worth stopping a long fit for
            network = read(list(inputs), **reading, backend=backend)
            attributes, arguments = results.NO_ATTRIBUTES, {}
            if is_guided:
                from coblock._cli.guides import read_guides

                options = Options(encoding=reading["encoding"], decimal=reading["decimal"])
                guided = read_guides(network, known, files, options)
                network, attributes, arguments = guided.network, guided.attributes, guided.arguments
        if scheduler is not None:
            network = scatter(network, stack.enter_context(_connect(scheduler)))
        model.fit(network, **arguments)
        announce("judging")
        quality = quality_of(network, model, is_thorough=output is not None)
    given = {
        "inputs": list(inputs),
        "known": known,
        "row_attributes": row_attributes,
        "column_attributes": column_attributes,
        "scheduler": scheduler,
    }
    summary = results.summarize(network, model, record, given | reading, quality)
    if output is None:
        summary["notes"] += print_csv(labels_table(model))
    else:
        results.write_folder(output, network, model, summary, attributes, overwrite)
    click.echo(results.in_words(network, model, summary, output), err=True)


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
