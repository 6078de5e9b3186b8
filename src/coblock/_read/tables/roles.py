"""Which column of an edge table is the layer, the row, the column and the weight."""

import re
from collections.abc import Sequence

from coblock._base.messages import listed
from coblock._read.options import flag
from coblock._read.reading import Reading
from coblock._read.tables.notation import is_number

Roles = dict[str, int]
"""Positions of columns by role. "row" and "column" are always there."""

_USUAL = {
    "layer": ("layer", "type", "relation", "channel"),
    "row": ("source", "from", "row", "src", "sender", "node1", "fromnode"),
    "column": ("target", "to", "column", "col", "dst", "receiver", "node2", "tonode"),
    "weight": ("weight", "weights", "count", "value"),
}


def _simplified(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _usual(role: str, names: Sequence[str]) -> list[int]:
    """The columns that have the most usual of a role's names, perhaps with "id" after it."""
    simple = [_simplified(name) for name in names]
    for usual in (name + ending for name in _USUAL[role] for ending in ("", "id")):
        if usual in simple:
            return [index for index, name in enumerate(simple) if name == usual]
    return []


def _named(name: str | int, names: Sequence[str]) -> list[int]:
    for fold in (str, str.casefold):
        if found := [i for i, other in enumerate(names) if fold(other) == fold(str(name).strip())]:
            return found
    return []


def is_header(cells: Sequence[str], reading: Reading) -> bool:
    """Whether `cells` name both ends of an edge, as the user did or in the usual way."""
    given = reading.options.named_columns
    return all(
        _named(given[role], cells)
        if not str(given.get(role, 1)).isdecimal()
        else _usual(role, cells)
        for role in ("row", "column")
    )


def roles_by_name(
    source: str, names: Sequence[str], reading: Reading, *, header: bool = True
) -> Roles:
    """Roles from the options, which may count columns from 1, and then from the usual names."""
    roles = {}
    given = reading.options.named_columns
    for role, name in given.items():
        found = _named(name, names) if header else []
        if not found and str(name).isdecimal() and 1 <= int(name) <= len(names):
            found = [int(name) - 1]
        if not found:
            raise ValueError(
                f"{source} has no column {name!r} for the {role}. Its columns are "
                f"{listed(names, 30)}; give one of these, or a position from 1, with {flag(role)}."
            )
        roles[role] = _only(source, names, role, found)
    if len(set(roles.values())) < len(roles):
        raise ValueError(f"One column of {source} is given two roles. Name another for each.")
    for role in _USUAL if header else ():
        found = [index for index in _usual(role, names) if index not in roles.values()]
        if getattr(reading.options, role) is None and found:
            roles[role] = _only(source, names, role, found)
    if not {"row", "column"} <= roles.keys():
        raise unclear(source, names)
    return roles


def _only(source: str, names: Sequence[str], role: str, found: list[int]) -> int:
    if len(found) > 1:
        raise ValueError(
            f"{source} has {len(found)} columns called {names[found[0]]!r}. Say which is the "
            f"{role} by its position, with {flag(role, str(found[0] + 1))}."
        )
    return found[0]


def unclear(source: str, names: Sequence[str]) -> ValueError:
    return ValueError(
        f"{source}: it is not clear which columns hold the edges. The columns are "
        f"{listed(names, 30)}. Give their names, or positions from 1, with --row and --column, and "
        "if there are any --layer and --weight (row=, column=, layer= and weight= in Python). "
        f"For a matrix with a row for each node, use {flag('format', 'matrix')}."
    )


def roles_by_position(source: str, rows: Sequence[Sequence[str]], *, one_layer: bool) -> Roles:
    """Roles in a table without a header, where its first rows leave little doubt."""
    columns = list(zip(*rows, strict=False))
    is_numeric = [all(is_number(cell) for cell in column if cell) for column in columns]
    variety = [len(set(column)) for column in columns]
    order: tuple[str, ...] = ()
    if len(columns) == 2:
        order = ("row", "column")
    elif len(columns) == 3 and is_numeric[2]:
        is_whole = all(cell.isdecimal() for cell in columns[2] if cell)
        if one_layer or not is_whole or not is_numeric[1] or set(columns[2]) == {"1"}:
            order = ("row", "column", "weight")
        elif variety[0] <= min(variety[1:]):
            order = ("layer", "row", "column")
    elif len(columns) == 3 or (len(columns) == 4 and is_numeric[3]):
        if variety[0] <= min(variety[1:3]):
            order = ("layer", "row", "column", "weight")
        elif variety[2] < min(variety[:2]):
            order = ("row", "column", "layer", "weight")
    if not order:
        raise unclear(source, rows[0])
    return dict(zip(order, range(len(columns)), strict=False))


def report(
    source: str, roles: Roles, names: Sequence[str] | None, width: int, reading: Reading
) -> None:
    """Say what was read as what."""
    shown = [f"field {i + 1}" if names is None else repr(names[i]) for i in range(width)]
    used = ", ".join(f"{role} = {shown[roles[role]]}" for role in _USUAL if role in roles)
    unused = [name for index, name in enumerate(shown) if index not in roles.values()]
    text = f"an edge table{' without a header' if names is None else ''}, with {used}"
    if unused:
        text += f"; not used: {', '.join(unused[:8])}{', ...' if unused[8:] else ''}"
    reading.remark(source, text + ".")
