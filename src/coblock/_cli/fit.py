"""`coblock fit`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from coblock._backends.choice import check_device, host_backend
from coblock._base.checks import as_pair
from coblock._base.progress import announce
from coblock._base.types import NO_ATTRIBUTES, Pair
from coblock._cli import results
from coblock._cli.earlier import as_in_the_fit
from coblock._cli.labels import print_csv
from coblock._cli.quality import quality_of
from coblock._cli.watch import telling, watching
from coblock._estimators import spectral
from coblock._estimators.base import labels_table
from coblock._estimators.saving import restore
from coblock._read.options import Options
from coblock._read.read import read
from coblock.distributed import scatter


def run(
    inputs: tuple[str, ...],
    n_clusters: Any,
    max_clusters: Any,
    min_cluster_size: Any,
    layer_activity: str | None,
    layer_weights: dict[str, float] | None,
    n_init: int | None,
    start: Path | None,
    method: str,
    known: str | None,
    row_attributes: str | None,
    column_attributes: str | None,
    backend: str,
    seed: int,
    output: Path | None,
    graphml: bool,
    overwrite: bool,
    scheduler: str | None,
    **reading: Any,
) -> None:
    asked = {
        "n_clusters": n_clusters,
        "max_clusters": max_clusters,
        "min_cluster_size": min_cluster_size,
        "layer_activity": layer_activity,
        "layer_weights": layer_weights,
        "n_init": n_init,
    }
    model = _estimator(method, start, {name: own for name, own in asked.items() if own is not None})
    model.backend, model.random_state = backend, seed
    files = Pair(row_attributes, column_attributes)
    has_side_information = any(path is not None for path in (known, *files))
    if has_side_information and method != "CoBlock":
        raise click.UsageError(f"{method} takes no labels or attributes. Leave out --method.")
    if output is not None:
        results.check_folder(output, overwrite, has_graph=graphml)
    elif graphml:
        raise click.UsageError("--graphml adds a file to the folder of -o. Give -o DIR too.")
    reading, notes = (reading, []) if start is None else as_in_the_fit(start, inputs, reading)
    with watching() as record, ExitStack() as stack:
        # With a scheduler, any devices are the workers'.
        local = backend if scheduler is None else host_backend(backend).name
        check_device(local)  # a missing GPU is better told before a long read
        with telling():  # a doubtful reading is worth stopping a long fit for
            network = read(list(inputs), **reading, backend=local)
            attributes, arguments = NO_ATTRIBUTES, {}
            if has_side_information:
                from coblock._cli.side_information import read_side_information

                options = Options(encoding=reading["encoding"], decimal=reading["decimal"])
                found = read_side_information(network, known, files, options)
                network, attributes, arguments = found.network, found.attributes, found.arguments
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
        "graphml": graphml,
        "scheduler": scheduler,
        "start": None if start is None else str(start),
    }
    summary = results.summarize(network, model, record, given | reading, quality)
    summary["notes"] += notes
    if output is None:
        summary["notes"] += print_csv(labels_table(model))
    else:
        results.write_folder(output, network, model, summary, attributes, overwrite)
    click.echo(results.in_words(network, model, summary, output), err=True)


def _estimator(method: str, start: Path | None, settings: dict[str, Any]) -> Any:
    if method != "CoBlock":
        if "auto" in as_pair("-k", settings.get("n_clusters", "auto")):
            raise click.UsageError(
                f"{method} needs the number of communities: give -k K or -k KR,KC."
            )
        if others := [*settings.keys() - {"n_clusters"}, *["start"] * (start is not None)]:
            flag = min(others).replace("_", "-")
            raise click.UsageError(f"{method} takes no --{flag}. Leave out that or --method.")
        return getattr(spectral, method)(**settings)
    from coblock._estimators.coblock.estimator import CoBlock  # it needs SciPy's slow imports

    model = CoBlock()
    if start is not None:
        model = restore(start, [CoBlock], "Only a CoBlock can be refitted: leave out --start.")
    vars(model).update(settings, warm_start=start is not None)
    if "max_clusters" in settings and "auto" not in as_pair("-k", model.n_clusters):
        raise click.UsageError("--max-clusters limits the choice of K, so it cannot go with -k.")
    return model


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            '--scheduler needs Dask. In coblock\'s folder, run pip install ".[dask]".'
        ) from None
    return Client(address, timeout=10)
