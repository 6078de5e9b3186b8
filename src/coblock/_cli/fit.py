"""`coblock fit`: check the options, and show the progress of reading, fitting and writing."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click

from coblock._backends.choice import check_device, host_backend
from coblock._base.checks import as_pair
from coblock._base.progress import announce
from coblock._base.types import NOTHING_GIVEN, Pair
from coblock._cli.earlier import as_in_the_fit, earlier_fit, with_earlier_files, without_gone_layers
from coblock._cli.watch import is_broken_pipe, telling, watching
from coblock._fit.fit import BlockFit, Fit
from coblock._fit.table import labels_table
from coblock._network.network import Network
from coblock._read.nodes.attributes import NO_TABLES, NodeTable
from coblock._read.read import read
from coblock._report.csv_file import print_csv
from coblock._report.folder import check_folder, file_names, rescue, write_folder
from coblock._report.record import in_words, summarize
from coblock._report.verdict import quality_of
from coblock._spectral import fit_spectral
from coblock.distributed import scatter

_SETTINGS = "n_clusters max_clusters min_cluster_size layer_activity layer_weights n_init"
_FILES = "known row_attributes column_attributes"
_DESCRIPTIONS = "describe_rows describe_columns"
_RECORDED = f"inputs {_FILES} {_DESCRIPTIONS} graphml scheduler start"


def run(
    method: str,
    backend: str,
    seed: int,
    output: Path | None,
    overwrite: bool,
    check: bool | None,
    **rest: Any,
) -> None:
    """`rest` has the options named in `_SETTINGS` and `_RECORDED`, and those of `read`."""
    asked = {name: value for name in _SETTINGS.split() if (value := rest.pop(name)) is not None}
    options = {name: rest.pop(name) for name in _RECORDED.split()}
    inputs, *_, has_graph, scheduler, start = options.values()
    earlier, settings = _check_settings(method, start, asked)
    settings |= {"backend": backend, "random_state": seed}
    if any(options[name] is not None for name in _FILES.split()) and method != "CoBlock":
        raise click.UsageError(
            f"{method} takes no labels or attributes. Leave out --method, or use "
            "--describe-rows and --describe-columns."
        )
    if output is not None:
        check_folder(output, overwrite, has_graph=has_graph)
    elif has_graph:
        raise click.UsageError("--graphml adds a file to the folder of -o. Give -o DIR too.")
    elif any(options[name] is not None for name in _DESCRIPTIONS.split()):
        raise click.UsageError("Descriptions are for the report of -o. Give -o DIR too.")
    reading, notes = (rest, []) if start is None else as_in_the_fit(start, inputs, rest)
    options |= {"start": start and str(start), **reading}
    with ExitStack() as stack:  # the report needs the Dask client too
        with watching() as record:
            # With a scheduler, any devices are the workers'.
            local = backend if scheduler is None else host_backend(backend).name
            check_device(local)  # a missing GPU is better told before a long read
            with telling():  # a warning about the input is worth stopping a long fit for
                network = read(list(inputs), **reading, backend=local)
                read_files = partial(_with_files, network, reading, local)
                network, labels, tables = with_earlier_files(
                    start, _FILES, options, notes, read_files
                )
                descriptions = NO_TABLES
                if output is not None:
                    describe = partial(_descriptions, network, reading, local)
                    descriptions = with_earlier_files(
                        start, _DESCRIPTIONS, options, notes, describe
                    )
            if (
                earlier
                and "layer_weights" not in asked
                and settings.get("layer_weights") is not None
            ):
                settings["layer_weights"], gone = without_gone_layers(earlier, network)
                notes += gone
            if scheduler is not None:
                network = scatter(network, stack.enter_context(_connect(scheduler)))
            given = []  # the labels and attributes, if the method takes any
            if method == "CoBlock":  # the others need none of these modules
                from coblock._blockmodel.fitting import fit_coblock
                from coblock._blockmodel.settings import check_side_information

                given.append(check_side_information(network, labels, tables))
                fit: Fit = fit_coblock(network, settings, given[0], earlier)
            else:
                fit = fit_spectral(network, method, settings)
            with _rescuing(fit):
                checked = None
                if check or (check is None and output is not None):
                    from coblock._check.check import check_fit

                    checked = check_fit(fit, network, *given)
                announce("judging")
                quality = quality_of(
                    network, fit, checked, is_thorough=output is not None or bool(check)
                )
        with _rescuing(fit):
            summary = summarize(network, fit, checked, options, quality, *record)
            summary["notes"] += notes
            if output is None:
                summary["notes"] += print_csv(labels_table(fit, checked))
            else:
                tables = Pair(*map(NodeTable.over, descriptions, tables))
                write_folder(output, network, fit, checked, summary, tables, overwrite)
        click.echo(in_words(network, fit, summary), err=True)
    if output is not None:
        *others, page = file_names(has_graph=has_graph)
        click.echo(f"Wrote {', '.join(others)} and a report to look at: {output / page}", err=True)


def _with_files(
    network: Network, reading: dict[str, Any], backend: str, files: dict[str, str | None]
) -> tuple[Network, Pair[Any], Pair[Any]]:
    """Read any known labels and attributes. The network may gain nodes that only they name."""
    known, *tables = files.values()
    if known is None and tables == [None, None]:
        return network, NOTHING_GIVEN, NO_TABLES
    from coblock._read.nodes.side_information import read_given

    return read_given(network, known, Pair(*tables), reading, backend)


def _descriptions(
    network: Network, reading: dict[str, Any], backend: str, files: dict[str, str | None]
) -> Pair[NodeTable]:
    from coblock._read.nodes.side_information import read_descriptions

    return read_descriptions(network, Pair(*files.values()), reading, backend)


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
