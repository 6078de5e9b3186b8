"""`coblock convert`."""

from pathlib import Path
from typing import Any

import click

from coblock._cli.watch import telling, watching
from coblock._network.network import describe, open_store
from coblock._read import conversion
from coblock._read.context import Reading
from coblock._read.options import Options


def run(inputs: tuple[str, ...], output: Path, overwrite: bool, **reading: Any) -> None:
    with watching(), telling():
        conversion.convert(list(inputs), Reading(Options(**reading)), output, overwrite)
    network = open_store(output, check_all=False)
    click.echo("\n  ".join([f"Wrote {describe(network)} to {output}.", *network.notes]), err=True)
