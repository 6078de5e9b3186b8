"""Options that several commands share."""

import re
from collections.abc import Callable
from typing import Any

import click

from coblock._read.limits import FORMATS, MAX_BYTES, MAX_NODES, PERIODS

Command = Callable[..., None]

_LAYER_WEIGHT = r"(?>(.+?)= *((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?) *(?:,|$))"


def parse_counts(ctx: click.Context, option: click.Parameter, text: str | None) -> Any:
    """Parse numbers such as "3", "2,3" or "4,auto". "auto" and None are passed through."""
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
    """Parse weights such as "buy=2,view=0.5". A layer's name may contain commas."""
    weights: dict[str, float] = {}
    for text in texts:
        if not re.fullmatch(f"(?:{_LAYER_WEIGHT})+", text):
            raise click.BadParameter(
                f"expected NAME=WEIGHT, such as buy=2,view=0.5, but got {text!r}."
            )
        weights |= {name.strip(): float(weight) for name, weight in re.findall(_LAYER_WEIGHT, text)}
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
    help="What does the work: native (the CPU), numpy (the CPU, without compiled code), or cupy "
    "(a GPU; cupy:1 is the second). By default the size of the job decides.",
)
seed_option = click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="The seed of the random choices. The same one gives the same result. Default: 0.",
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace earlier output.")
encoding_option = click.option(
    "--encoding", metavar="NAME", help="The encoding of text that is not Unicode, such as cp1251."
)
row_attributes_option = click.option(
    "--row-attributes",
    metavar="FILE",
    help="A table with the rows' names and what else is known of them, such as age or region. It "
    "helps to place rows that have few edges.",
)
column_attributes_option = click.option(
    "--column-attributes", metavar="FILE", help="Such a table for the columns."
)


def _flag(name: str, help: str) -> Callable[[Command], Command]:
    """A flag, or a pair of opposite ones that are None if neither is given."""
    return click.option(name, is_flag=True, default=None if "/" in name else False, help=help)


_INPUT_OPTIONS = [
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True),
    _repeatable(
        "--layer",
        "COL",
        "The table's column that says which layer an edge is in, by name or by position from 1. If "
        "you give several, each combination of their values is a layer.",
    ),
    click.option(
        "--row",
        metavar="COL",
        help="The column with the first end of each edge, such as the customer or sender.",
    ),
    click.option(
        "--column",
        metavar="COL",
        help="The column with the second end, such as the product or receiver.",
    ),
    _repeatable("--weight", "COL", "The column of weights. If you give several, each is a layer."),
    _flag(
        "--directed/--bipartite",
        "Whether both ends of the edges are nodes of one kind, or of two kinds.",
    ),
    _flag("--undirected", "Each tie is listed once, and goes both ways."),
    _flag("--count-repeats", "Weigh each edge by how often it is listed."),
    _flag("--signed", "Allow negative weights, by putting those edges in layers of their own."),
    click.option(
        "--every",
        type=click.Choice(PERIODS),
        help="If --layer holds times, make a layer for each such period.",
    ),
    _flag("--day-first/--month-first", "Whether 1/2/2024 is in February or in January."),
    _flag("--binary", "Leave the weights out, so that all edges count alike."),
    _flag("--drop-missing", "Leave out the lines that lack a name or a weight, and count them."),
    click.option(
        "--format",
        type=click.Choice(FORMATS),
        help="Whether a table lists edges, is a matrix, or lists each node's neighbours.",
    ),
    _flag("--header/--no-header", "Whether a table's first line names its columns."),
    click.option(
        "--delimiter",
        metavar="TEXT",
        callback=_parse_delimiter,
        help="What stands between a table's columns: any text, or the word tab or space.",
    ),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The decimal mark of the numbers."
    ),
    encoding_option,
    _repeatable("--sheet", "NAME", "A sheet to read from a workbook. Default: all, as layers."),
    _repeatable("--variable", "NAME", "An array to read from a .mat, .npz, .rda or .h5ad file."),
    click.option(
        "--layer-axis",
        type=click.IntRange(0, 2),
        help="Which axis of a 3-D array runs over the layers.",
    ),
    click.option(
        "--max-nodes",
        default=MAX_NODES,
        show_default=True,
        help="Refuse an input with more nodes on a side than this.",
    ),
]


def input_options(max_bytes: int = MAX_BYTES) -> Callable[[Command], Command]:
    """Add INPUT... and the options of `coblock.read`, under the names of its keywords."""
    limit = click.option(
        "--max-bytes",
        default=max_bytes,
        show_default=True,
        help="Refuse an input that unpacks to more bytes than this.",
    )

    def add(command: Command) -> Command:
        for option in reversed([*_INPUT_OPTIONS, limit]):
            command = option(command)
        return command

    return add
