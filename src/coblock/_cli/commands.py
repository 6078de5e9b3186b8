"""The commands, their options and their help.

Each command imports what it needs only when it runs, so help and usage errors come at once.
"""

from functools import partial
from pathlib import Path
from typing import Any

import click

from coblock._cli import options
from coblock._cli.watch import telling, watching

METHODS = ("CoBlock", "NcDSoS", "DSoG", "NcSoS", "SoG", "NcSum", "Sum")
_MAX_CONVERTED = 10**13  # the usual limit on bytes guards memory, which converting does not fill


@click.command(short_help="Find the communities of a network.")
@click.option(
    "-k",
    "n_clusters",
    metavar="K|KR,KC",
    callback=options.parse_counts,
    help="How many communities to find: 3 on both sides, or 2,3 for rows and columns. By default "
    "CoBlock chooses, and with 4,auto it chooses for the columns only.",
)
@click.option(
    "--max-clusters",
    metavar="K|KR,KC",
    callback=options.parse_counts,
    help="The most communities that CoBlock may choose on a side. Default: 20.",
)
@click.option(
    "--min-cluster-size",
    metavar="N|NR,NC",
    callback=options.parse_counts,
    help="The fewest nodes that a community may have. A smaller one joins the most similar.",
)
@click.option(
    "--layer-activity",
    type=click.Choice(["auto", "signal", "ignore"]),
    help="With signal, nodes are also grouped by which layers they are busy in; with ignore, only "
    "by their edges within each layer. By default CoBlock chooses.",
)
@click.option(
    "--layer-weights",
    metavar="NAME=W,...",
    multiple=True,
    callback=options.parse_layer_weights,
    help="How much the named layers count, such as buy=2,view=0.5. The others count 1.",
)
@click.option(
    "--n-init",
    type=click.IntRange(1),
    metavar="N",
    help="Fit so many times, keep the best result, and say how well the others agree with it.",
)
@click.option(
    "--start",
    metavar="DIR",
    type=Path,
    help="Start from the communities that `fit -o DIR` saved. Those that last keep their numbers, "
    "and the options of that fit are the defaults.",
)
@click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    default=METHODS[0],
    metavar="NAME",
    help=f"{METHODS[0]} (the default), or one of the paper's methods, which need -k: "
    f"{', '.join(METHODS[1:])}.",
)
@click.option(
    "--known",
    metavar="FILE",
    help="A table of nodes whose community you know, with the columns node, community and perhaps "
    "side. They stay there, and help to place the others.",
)
@options.row_attributes_option
@options.column_attributes_option
@click.option(
    "--describe-rows",
    metavar="FILE",
    help="A table like that of --row-attributes, which only describes the communities in the "
    "report of -o. Its column name or label is shown in place of ids.",
)
@click.option("--describe-columns", metavar="FILE", help="Such a table for the columns.")
@options.backend_option
@options.seed_option
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    type=Path,
    help="The folder to write the labels, the model and a report to.",
)
@click.option(
    "--check/--no-check",
    default=None,
    help="Refit without some pairs of nodes, to test the communities against chance and to see how "
    "stable they are. This takes a few more fits. By default it is done with -o.",
)
@click.option(
    "--graphml",
    is_flag=True,
    help="Also write the network with its labels there, for Gephi or Cytoscape.",
)
@options.overwrite_option
@click.option("--scheduler", metavar="ADDRESS", help="Spread the work over this Dask cluster.")
@options.input_options()
def fit(**arguments: Any) -> None:
    """Find the communities of the network in INPUT: files, a folder, or - for standard input.

    Without -o, the labels go to standard output as CSV. A summary goes to standard error.
    """
    from coblock._cli.fit import run

    run(**arguments)


@click.command(short_help="Place nodes with a saved model.")
@click.argument("saved", metavar="DIR", type=Path)
@click.option(
    "--side", type=click.Choice(["row", "column"]), help="Place these nodes only. Default: both."
)
@click.option(
    "--by-layer",
    "is_by_layer",
    is_flag=True,
    help="Give a node's community in each layer that it has edges in, to see who moves.",
)
@options.row_attributes_option
@options.column_attributes_option
@options.backend_option
@options.input_options()
def predict(**arguments: Any) -> None:
    """Place the nodes of INPUT with the model that `fit -o DIR` saved, and print labels as CSV.

    INPUT is read with the options of that fit, except for those that you give here. If the fit had
    attributes, give them here too. DIR may also be a model's file.
    """
    from coblock._cli.predict import run

    run(**arguments)


@click.command(short_help="Show how an input is read.")
@options.input_options()
def info(inputs: tuple[str, ...], **input_options: Any) -> None:
    """Show which parts of INPUT are read as what, and count its nodes, layers and edges."""
    from coblock._read.read import read
    from coblock._report.wording import overview

    with watching(), telling():
        lines = list(overview(read(list(inputs), **input_options)))
    click.echo("\n".join(lines))


@click.command(short_help="Compare two labelings.")
@click.argument("true")
@click.argument("found")
@click.option(
    "--side",
    type=click.Choice(["row", "column"]),
    default="row",
    help="The side that a file without a 'side' column is about. Default: row.",
)
@options.encoding_option
def score(**arguments: Any) -> None:
    """Compare the labels in FOUND with those in TRUE, node by node, and print four metrics as CSV.

    Each is a CSV, Parquet or Excel file with the columns node and community (or label), and perhaps
    side, as `coblock fit` writes them.
    """
    from coblock._report.comparison import comparison

    click.echo("\n".join(comparison(**arguments, tell=partial(click.echo, err=True))))


@click.command(short_help="Draw a network with known communities.")
@click.option("--rows", "n_rows", default=200, show_default=True, help="How many rows.")
@click.option("--columns", "n_columns", default=300, show_default=True, help="How many columns.")
@click.option("--layers", "n_layers", default=50, show_default=True, help="How many layers.")
@click.option(
    "-k",
    "n_clusters",
    default="2,3",
    show_default=True,
    metavar="K|KR,KC",
    callback=options.parse_counts,
    help="How many communities the rows and the columns have.",
)
@click.option(
    "--rho", default=0.1, show_default=True, help="About rho / 8 of all pairs get an edge."
)
@options.backend_option
@options.seed_option
@click.option("-o", "--output", type=Path, help="The file to write: a .csv, .csv.gz or .store.")
@click.option("--truth", type=Path, help="A CSV file for the true communities.")
@options.overwrite_option
def sample(
    output: Path | None, truth: Path | None, overwrite: bool, backend: str, **sizes: Any
) -> None:
    """Draw a network as the paper's experiments do. Without -o, its edges go to standard output."""
    from coblock._network.network import describe
    from coblock._sampling.draws import paper_model
    from coblock._sampling.storing import sample_to_files

    if output is not None and output == truth:
        raise click.UsageError("-o and --truth name the same file.")
    is_store = output is not None and output.suffix in ("", ".store", ".coblock")
    if output is not None and not is_store and not output.name.endswith((".csv", ".csv.gz")):
        raise click.UsageError("-o takes a .csv or .csv.gz file, or a store such as name.store.")
    model = paper_model(**sizes)
    with watching():
        network = sample_to_files(model, output, truth, backend, is_store, overwrite)
    click.echo(f"Drew {describe(network)} with seed {sizes['seed']}.", err=True)


@click.command(short_help="Turn inputs of any size into a store.")
@click.option(
    "-o", "--output", metavar="STORE", type=Path, required=True, help="The folder to write."
)
@options.overwrite_option
@options.input_options(max_bytes=_MAX_CONVERTED)
def convert(inputs: tuple[str, ...], output: Path, overwrite: bool, **input_options: Any) -> None:
    """Write INPUT as a store, a folder that `fit` reads from disk a part at a time.

    Edge tables may be larger than memory; only the names of the nodes must fit in it.
    """
    from coblock._network.network import describe
    from coblock._read.read import to_store

    with watching(), telling():
        try:
            network = to_store(list(inputs), output, overwrite, **input_options)
        except OSError as error:
            if type(error) is not OSError or error.filename:
                raise
            raise OSError(f"{output} could not be written ({error}). Is the disk full?") from None
    click.echo("\n  ".join([f"Wrote {describe(network)} to {output}.", *network.notes]), err=True)


@click.command(short_help="Check the installation and the back ends.")
def doctor() -> None:
    """Try each back end, and print the outcome in a form to paste into a bug report."""
    from coblock._report.diagnosis import diagnosis

    for line in diagnosis():
        click.echo(line)
