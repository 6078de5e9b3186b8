"""`coblock fit`."""

import io
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from coblock._backends import get_backend
from coblock._base.checks import as_pair
from coblock._cli import options, results
from coblock._cli.labels import write_csv
from coblock._cli.watch import watching
from coblock._estimators.base import labels_table
from coblock._estimators.coblock.estimator import CoBlock
from coblock._estimators.spectral import DSoG, NcDSoS, NcSoS, NcSum, SoG, Sum
from coblock._read.read import read
from coblock.distributed import scatter

ESTIMATORS: dict[str, Any] = {
    e.__name__: e for e in (CoBlock, NcDSoS, DSoG, NcSoS, SoG, NcSum, Sum)
}
METHODS = tuple(ESTIMATORS)


@click.command(short_help="Find the communities of a network.")
@click.option(
    "-k",
    "n_clusters",
    metavar="K|KR,KC",
    callback=options.parse_counts,
    help="How many communities. CoBlock chooses by default, and for a side given as auto.",
)
@click.option(
    "--max-clusters",
    metavar="K|KR,KC",
    callback=options.parse_counts,
    help="The most that CoBlock may choose. Default: 20.",
)
@click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    default=METHODS[0],
    metavar="NAME",
    help=f"{METHODS[0]} (the default), {', '.join(METHODS[1:])}.",
)
@options.backend_option
@options.seed_option
@click.option("-o", "--output", metavar="DIR", type=Path, help="Write labels and a report here.")
@options.overwrite_option
@click.option("--scheduler", metavar="ADDRESS", help="Spread the work over this Dask cluster.")
@options.input_options()
def fit(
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
    """Find the communities of the network in INPUT: files, a folder, or - for standard input.

    Without -o, the labels go to standard output as CSV. A summary goes to standard error.
    """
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
    if scheduler is None:
        get_backend(backend)  # a missing GPU is better told before a long read
    if output is not None:
        results.check_folder(output, overwrite)
    model = ESTIMATORS[method](**settings)
    with watching() as record, ExitStack() as stack:
        network = read(list(inputs), **reading, backend=backend)
        if scheduler is not None:
            network = scatter(network, stack.enter_context(_connect(scheduler)))
        model.fit(network)
    summary = results.summarize(
        network, model, record, {"inputs": list(inputs), "scheduler": scheduler, **reading}
    )
    if output is None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        summary["notes"] += write_csv(labels_table(model), sys.stdout)
    else:
        results.write_folder(output, network, model, summary, overwrite)
    click.echo(results.in_words(summary, output), err=True)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            '--scheduler needs Dask. In coblock\'s folder, run pip install ".[dask]".'
        ) from None
    return Client(address, timeout=10)
