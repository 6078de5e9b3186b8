"""`coblock fit`: check the options, and show the progress of reading, fitting and writing."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

from coblock._backends.choice import check_device, host_backend
from coblock._base.checks import as_pair
from coblock._base.progress import announce
from coblock._base.types import NOTHING_GIVEN, Pair
from coblock._cli.earlier import as_in_the_fit, earlier_fit
from coblock._cli.watch import is_broken_pipe, telling, watching
from coblock._fit.fit import BlockFit, Fit
from coblock._fit.table import labels_table
from coblock._read.read import read
from coblock._report.csv_file import print_csv
from coblock._report.folder import check_folder, file_names, rescue, write_folder
from coblock._report.summary import in_words, summarize
from coblock._report.verdict import quality_of
from coblock._spectral import fit_spectral
from coblock.distributed import scatter

_SETTINGS = "n_clusters max_clusters min_cluster_size layer_activity layer_weights n_init"
_RECORDED = "inputs known row_attributes column_attributes graphml scheduler start"


def run(
    method: str, backend: str, seed: int, output: Path | None, overwrite: bool, **rest: Any
) -> None:
    """`rest` has the options named in `_SETTINGS` and `_RECORDED`, and those of `read`."""
    asked = {name: value for name in _SETTINGS.split() if (value := rest.pop(name)) is not None}
    options = {name: rest.pop(name) for name in _RECORDED.split()}
    inputs, known, row_file, column_file, has_graph, scheduler, start = options.values()
    earlier, settings = _check_settings(method, start, asked)
    settings |= {"backend": backend, "random_state": seed}
    has_side_information = (known, row_file, column_file) != (None, None, None)
    if has_side_information and method != "CoBlock":
        raise click.UsageError(f"{method} takes no labels or attributes. Leave out --method.")
    if output is not None:
        check_folder(output, overwrite, has_graph=has_graph)
    elif has_graph:
        raise click.UsageError("--graphml adds a file to the folder of -o. Give -o DIR too.")
    reading, notes = (rest, []) if start is None else as_in_the_fit(start, inputs, rest)
    options |= {"start": start and str(start), **reading}
    with ExitStack() as stack:  # the report needs the Dask client too
        with watching() as record:
            # With a scheduler, any devices are the workers'.
            local = backend if scheduler is None else host_backend(backend).name
            check_device(local)  # a missing GPU is better told before a long read
            with telling():  # a warning about the input is worth stopping a long fit for
                network = read(list(inputs), **reading, backend=local)
                labels = attributes = NOTHING_GIVEN
                if has_side_information:
                    from coblock._read.nodes.side_information import read_given

                    files = Pair(row_file, column_file)
                    network, labels, attributes = read_given(network, known, files, reading, local)
            if scheduler is not None:
                network = scatter(network, stack.enter_context(_connect(scheduler)))
            if method == "CoBlock":
                from coblock._blockmodel.fitting import fit_coblock  # the others need none of it

                fit: Fit = fit_coblock(network, settings, labels, attributes, earlier)
            else:
                fit = fit_spectral(network, method, settings)
            announce("judging")
            with _rescuing(fit):
                quality = quality_of(network, fit, is_thorough=output is not None)
        with _rescuing(fit):
            summary = summarize(network, fit, options, quality, *record)
            summary["notes"] += notes
            if output is None:
                summary["notes"] += print_csv(labels_table(fit))
            else:
                write_folder(output, network, fit, summary, attributes, overwrite)
        click.echo(in_words(network, fit, summary), err=True)
    if output is not None:
        *others, page = file_names(has_graph=has_graph)
        click.echo(f"Wrote {', '.join(others)} and a report to look at: {output / page}", err=True)


def _check_settings(
    method: str, start: Path | None, asked: dict[str, Any]
) -> tuple[BlockFit | None, dict[str, Any]]:
    """Return the fit to start from, and the settings, of which that fit's are the defaults."""
    if method != "CoBlock":
        if "auto" in as_pair("-k", asked.get("n_clusters", "auto")):
            raise click.UsageError(
                f"{method} needs the number of communities: give -k K or -k KR,KC."
            )
        if others := [*asked.keys() - {"n_clusters"}, *["start"] * (start is not None)]:
            flag = min(others).replace("_", "-")
            raise click.UsageError(f"{method} takes no --{flag}. Leave out that or --method.")
        return None, asked
    earlier, settings = None, asked
    if start is not None:
        earlier = earlier_fit(start, "Only a CoBlock can be refitted: leave out --start.")
        settings = {**earlier.settings, **asked, "warm_start": True}
    if "max_clusters" in asked and "auto" not in as_pair("-k", settings.get("n_clusters", "auto")):
        raise click.UsageError("--max-clusters limits the choice of K, so it cannot go with -k.")
    return earlier, settings


@contextmanager
def _rescuing(fit: Fit) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_broken_pipe(error):
            raise
        raise click.ClickException(f"{str(error) or type(error).__name__} {rescue(fit)}") from None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            '--scheduler needs Dask. In coblock\'s folder, run pip install ".[dask]".'
        ) from None
    return Client(address, timeout=10)
