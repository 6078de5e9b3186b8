"""The commands, their options and their help. Each imports the module of its name to do the work.

Nothing slow is imported here, so help and mistakes in options are answered at once.
"""

from pathlib import Path
from typing import Any

import click

from coblock._cli import options

METHODS = ("CoBlock", "NcDSoS", "DSoG", "NcSoS", "SoG", "NcSum", "Sum")
_MAX_CONVERTED = 10**13  # the usual limit on bytes guards memory, which converting does not fill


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
    "--min-cluster-size",
    metavar="N|NR,NC",
    callback=options.parse_counts,
    help="The fewest nodes that a community of CoBlock's may have.",
)
@click.option(
    "--layer-activity",
    type=click.Choice(["auto", "signal", "ignore"]),
    help="Whether the layers that a node is active in say what its community is. Default: auto.",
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
    help="Refit the model that `fit -o DIR` saved, keeping its options and its numbers.",
)
@click.option(
    "--method",
    type=click.Choice(METHODS, case_sensitive=False),
    default=METHODS[0],
    metavar="NAME",
    help=f"{METHODS[0]} (the default), {', '.join(METHODS[1:])}.",
)
@click.option("--known", metavar="FILE", help="Labels that hold: node, community, perhaps side.")
@click.option("--row-attributes", metavar="FILE", help="A table: rows' names, then attributes.")
@click.option("--column-attributes", metavar="FILE", help="The same for the columns.")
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
@click.option("--side", type=click.Choice(["row", "column"]), help="Default: both.")
@click.option("--by-layer", is_flag=True, help="Give a label for each layer that a node is in.")
@options.backend_option
@options.input_options()
def predict(**arguments: Any) -> None:
    """Place the nodes of INPUT with the model that `fit -o DIR` saved, and print labels as CSV.

    INPUT is read with the options of that fit, but for those that are given here. DIR may also be
    a model's file.
    """
    from coblock._cli.predict import run

    run(**arguments)


@click.command(short_help="Show how an input is read.")
@options.input_options()
def info(**arguments: Any) -> None:
    """Show how INPUT is read, and what the network in it is like."""
    from coblock._cli.info import run

    run(**arguments)


@click.command(short_help="Compare two labelings.")
@click.argument("true")
@click.argument("found")
@click.option(
    "--side",
    type=click.Choice(["row", "column"]),
    default="row",
    help="The side that a file without a 'side' column is about. Default: row.",
)
@click.option("--encoding", metavar="NAME", help="A code page, such as cp1252.")
def score(**arguments: Any) -> None:
    """Compare the labels in FOUND with those in TRUE, node by node, and print four metrics as CSV.

    Each is a CSV, Parquet or Excel file with the columns node and community (or label), and perhaps
    side, as `coblock fit` writes them.
    """
    from coblock._cli.score import run

    run(**arguments)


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
@click.option("-o", "--output", type=Path, help="A .csv or .csv.gz file, or a store: name.store.")
@click.option("--truth", type=Path, help="A CSV file for the true communities.")
@options.overwrite_option
def sample(**arguments: Any) -> None:
    """Draw a network as the paper's experiments do. Without -o, its edges go to standard output."""
    from coblock._cli.sample import run

    run(**arguments)


@click.command(short_help="Turn inputs of any size into a store.")
@click.option(
    "-o", "--output", metavar="STORE", type=Path, required=True, help="The folder to write."
)
@options.overwrite_option
@options.input_options(max_bytes=_MAX_CONVERTED)
def convert(**arguments: Any) -> None:
    """Write INPUT as a store, which `fit` reads from disk a shard at a time.

    Edge tables may be larger than memory; only the names of the nodes must fit in it.
    """
    from coblock._cli.convert import run

    run(**arguments)


@click.command(short_help="Check the installation and the back ends.")
def doctor() -> None:
    """Try each back end, and print the outcome in a form to paste into a bug report."""
    from coblock._cli.doctor import run

    run()
