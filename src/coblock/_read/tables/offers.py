"""The refusal of a table that can be read in several ways: each way's flags, and what it gives."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from coblock._base.messages import for_shell, listed
from coblock._read.options import Options
from coblock._read.tables.fields import Field
from coblock._read.tables.grids import Grid
from coblock._read.tables.roles import Roles, is_usual_name, shown

_MOST_OFFERS, _SHOWN_ROWS = 12, 2


class Offer(NamedTuple):
    flags: str
    preview: str


def of_edges(
    roles: Roles, names: Sequence[str] | None, rows: Sequence[Sequence[str]], options: Options
) -> Offer:
    """`names` are the header's, if there is one."""

    def spelt(index: int) -> str:
        name = "" if names is None else names[index]
        is_plain = name.isprintable() and not name.startswith("-") and len(name) < 60
        is_own = names is not None and name != "" and names.count(name) == 1
        return for_shell(name) if is_plain and is_own else str(index + 1)

    flags = []
    unused = [name for index, name in enumerate(names or ()) if index not in roles.used]
    for role in ("row", "column", "layer", "weight"):
        if role in options.named_columns or options.rules_out(role):
            continue
        flags += [f"--{role} {spelt(index)}" for index in roles.on(role)]
        if not roles.on(role) and any(map(is_usual_name, unused)):
            flags.append(f'--{role} ""')

    def edge(cells: Sequence[str]) -> str:
        row, column, layer, weight = (
            " / ".join(repr(cells[i][:24]) for i in roles.on(role)) for role in Roles._fields[:4]
        )
        return (
            f"{row} to {column}" + f" in {layer}" * bool(layer) + f" weighs {weight}" * bool(weight)
        )

    whole = [cells for cells in rows[:9] if len(cells) > max(roles.used)]
    return Offer(" ".join(flags), "; ".join(map(edge, whole[:_SHOWN_ROWS])))


def of_matrix(grid: Grid, rows: Sequence[Sequence[str]], options: Options) -> Offer:
    flags = ["--format matrix"] * (options.format is None)
    flags += [("--header" if grid.n_headers else "--no-header")] * (options.header is None)
    cells = rows[min(grid.n_headers + grid.n_skipped, len(rows) - 1)]
    name = " ".join(cells[: grid.n_labels])[:24] or "1"
    values = " ".join(cells[index][:12] or "0" for index in grid.values[:6])
    return Offer(
        " ".join(flags),
        f"a matrix of {len(grid.values):,} columns, whose row {name!r} starts {values}",
    )


def findings(fields: Sequence[Field], names: Sequence[str] | None) -> str:
    """What stands out in a table, in sentences."""
    found = [
        f"{shown(names, index)} looks like {'a time' if field.is_time else 'a running index'}"
        for index, field in enumerate(fields[:30])
        if field.is_time or field.is_index
    ]
    columns = "" if names is None else f" The columns are {listed(names, 30)}."
    return columns + (f" Note that {', and '.join(found[:3])}." if found else "")


def refusal(source: str, doubt: str, offers: Iterable[Offer]) -> ValueError:
    lines = [f"{source}: {doubt}"]
    if offers := list(dict.fromkeys(offers))[:_MOST_OFFERS]:
        lines[0] += " Add the flags of the right reading:"
        lines += [f"  {offer.flags}\n      {offer.preview}" for offer in offers]
    lines.append(
        "--row and --column, and any --layer and --weight, take names or positions from 1. In "
        "Python these are keywords, such as row=1 and header=False."
    )
    return ValueError("\n".join(lines))
