"""`coblock convert`."""

from pathlib import Path
from typing import Any

import click

from coblock._cli import options
from coblock._cli.watch import watching
from coblock._network.network import describe, open_store
from coblock._read import conversion
from coblock._read.options import Options
from coblock._read.reading import Reading

_MAX_BYTES = 10**13  # the usual limit guards memory, which converting does not fill


@click.command(short_help="Turn inputs of any size into a store.")
@click.option(
    "-o", "--output", metavar="STORE", type=Path, required=True, help="The folder to write."
)
@options.overwrite_option
@options.input_options(max_bytes=_MAX_BYTES)
def convert(inputs: tuple[str, ...], output: Path, overwrite: bool, **reading: Any) -> None:
    """Write INPUT as a store, which `fit` reads from disk a shard at a time.

    Edge tables may be larger than memory; only the names of the nodes must fit in it.
    """
    with watching():
        conversion.convert(list(inputs), Reading(Options(**reading)), output, overwrite)
    network = open_store(output, check_all=False)
    click.echo("\n  ".join([f"Wrote {describe(network)} to {output}.", *network.notes]), err=True)
