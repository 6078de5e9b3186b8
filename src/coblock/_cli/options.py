"""Options that several commands share."""

import re
from collections.abc import Callable
from typing import Any

import click

from coblock._read.limits import FORMATS, MAX_BYTES, MAX_NODES, PERIODS

Command = Callable[..., None]

_LAYER_WEIGHT = r"(?>(.+?)= *((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?) *(?:,|$))"


def parse_counts(ctx: click.Context, option: click.Parameter, text: str | None) -> Any:
    """Numbers of communities from such as "3", "2,3" or "4,auto"; "auto" and None pass through."""
    if text is None or text == "auto":
        return text
    parts = [part.strip() for part in text.split(",")]
    if len(parts) > 2 or not all(re.fullmatch(r"[1-9][0-9]*|auto", part) for part in parts):
        raise click.BadParameter(f"expected K or KR,KC, such as 3 or 2,3, but got {text!r}.")
    counts = [part if part == "auto" else int(part) for part in parts]
    return counts[0], counts[-1]


def parse_layer_weights(
    ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float] | None:
    """From such as "buy=2,view=0.5". A name may have commas in it."""
    weights: dict[str, float] = {}
    for text in texts:
        if not re.fullmatch(f"(?:{_LAYER_WEIGHT})+", text):
            raise click.BadParameter(
                f"expected NAME=WEIGHT, such as buy=2,view=0.5, but got {text!r}."
            )
        weights |= {name.strip(): float(own) for name, own in re.findall(_LAYER_WEIGHT, text)}
    return weights or None


def _parse_delimiter(ctx: click.Context, option: click.Parameter, text: str | None) -> str | None:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text or "", text)


def _repeatable(name: str, metavar: str, help: str) -> Callable[[Command], Command]:
    def as_given(ctx: click.Context, option: click.Parameter, values: tuple[str, ...]) -> Any:
        return list(values) if len(values) > 1 else values[0] if values else None

    return click.option(name, metavar=metavar, multiple=True, callback=as_given, help=help)


backend_option = click.option(
    "--backend",
    default="auto",
    metavar="NAME",
    help="auto (the default), numpy, native, cupy or cupy:N.",
)
seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, metavar="N", help="Default: 0."
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace earlier output.")

_INPUT_OPTIONS = [
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True),
    _repeatable("--layer", "COL", "The column of layers, by name or position. Several combine."),
    click.option("--row", metavar="COL", help="The column of row nodes, or senders."),
    click.option("--column", metavar="COL", help="The column of column nodes, or receivers."),
    _repeatable("--weight", "COL", "The column of weights. Several are a layer each."),
    click.option(
        "--directed/--bipartite", default=None, help="Are rows and columns the same nodes?"
    ),
    click.option("--undirected", is_flag=True, help="Each tie is listed once, and goes both ways."),
    click.option(
        "--count-repeats", is_flag=True, help="Weigh each edge by how often it is listed."
    ),
    click.option("--signed", is_flag=True, help="Make a positive and a negative layer of each."),
    click.option("--every", type=click.Choice(PERIODS), help="Group the times in --layer."),
    click.option(
        "--day-first/--month-first", default=None, help="The order in a date such as 1/2/2024."
    ),
    click.option("--binary", is_flag=True, help="Leave the weights out."),
    click.option("--drop-missing", is_flag=True, help="Drop rows with a missing id or weight."),
    click.option("--format", type=click.Choice(FORMATS), help="What a table holds."),
    click.option("--header/--no-header", default=None, help="Whether a table has a header."),
    click.option(
        "--delimiter", metavar="TEXT", callback=_parse_delimiter, help="Or 'tab', 'space'."
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", metavar="NAME", help="A code page, such as cp1252."),
    _repeatable("--sheet", "NAME", "The sheets to read from a workbook."),
    _repeatable("--variable", "NAME", "The arrays to read from a .mat, .npz, .rda or .h5ad file."),
    click.option("--layer-axis", type=click.IntRange(0, 2), help="A 3-D array's axis of layers."),
    click.option("--max-nodes", default=MAX_NODES, show_default=True, help="Most nodes on a side."),
]


def input_options(max_bytes: int = MAX_BYTES) -> Callable[[Command], Command]:
    """Add INPUT... and the options of `coblock.read`, under the names that it gives them."""
    limit = click.option(
        "--max-bytes", default=max_bytes, show_default=True, help="Most unpacked bytes."
    )

    def add(command: Command) -> Command:
        for option in reversed([*_INPUT_OPTIONS, limit]):
            command = option(command)
        return command

    return add
