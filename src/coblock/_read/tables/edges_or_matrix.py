"""The interpretation of a delimited table: edges or a matrix, its header, and its columns' roles.

Options come first, then usual names, then the evidence of the cells. If two interpretations remain,
the table is refused. `formats/frames.py` makes the first of these choices for data frames.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, zip_longest
from typing import Any, NamedTuple

from coblock._base.messages import counted, listed
from coblock._read.advice import MOST_OFFERS, Offer, UnclearError
from coblock._read.context import ReadContext
from coblock._read.options import ID_NAME, Options, several
from coblock._read.tables import grids
from coblock._read.tables.fields import Field
from coblock._read.tables.grids import Grid
from coblock._read.tables.headers import is_header_by_evidence
from coblock._read.tables.notation import is_missing
from coblock._read.tables.roles_by_content import Grade, graded, plausible
from coblock._read.tables.roles_by_name import (
    Roles,
    given_roles,
    is_header,
    likely_roles,
    named_roles,
    shown,
)
from coblock._read.tables.table import Table

_UNCLEAR = "it is not clear which columns hold the edges."
_BY_HAND = (
    "Which are the two ends? --row and --column, and any --layer and --weight, take names or "
    "positions from 1. In Python these are keywords, such as row=1 and header=False."
)
_ID = re.compile(rf"{ID_NAME.pattern}|(or|er|em|ct|ie)id$|[a-z](No|Code)$")
_SHOWN_ROWS, _MOST_LISTED = 2, 24


class EdgeTable(NamedTuple):
    roles: Roles
    names: list[str] | None  # the header's


def decide(table: Table, others: Iterable[Offer], *, one_layer: bool) -> Grid | EdgeTable:
    """Interpret a table, or refuse it with offers that include `others`.

    With `one_layer`, the table is known to be one layer of several.
    """
    options, source = table.context.options, table.file.name
    table.context.heed("format", "header")
    if options.format == "matrix":
        return _matrix(table)
    first = table.head[0].cells
    is_open = options.format is None and options.header is not False and not options.named_columns
    if is_open and not is_header(first, options, in_any_dialect=False):
        rows = table.squared()
        grid, fields = grids.find_grid(rows, has_header=True)
        # A matrix may have columns called `head` and `tail`.
        is_named = fields[0].is_text and not fields[0].is_date
        if grids.is_evident(rows[0], grid, fields) and (is_named or not table.has_known_header):
            return grid

    header = _has_header(table)
    found = [_Interpretations(table, x, one_layer) for x in (True, False) if header in (x, None)]
    if len(found) == 1 and (roles := found[0].answer()) is not None:
        return EdgeTable(roles, found[0].names)
    turns = zip_longest(*(option.offers(says_header=len(found) > 1) for option in found))
    ways = [offer for turn in turns for offer in turn if offer]
    others = [*(_as_matrix(table) if is_open and (table.width < 5 or not ways) else ()), *others]
    doubt = _UNCLEAR
    if len(found) > 1:
        doubt = f"line {table.head[0].line} may be a header, or an edge like the rest."
    offers = [*ways[: MOST_OFFERS - len(others)], *others]
    raise _unclear(source, doubt, offers, found[-1].fields, found[-1].names)


def typed_roles(
    source: str, names: list[str], rows: Sequence[Sequence[str]], context: ReadContext
) -> Roles:
    """The roles in a table that surely has column names. `rows` are its first rows, as text."""
    options = context.options
    if {"row", "column"} <= (found := named_roles(source, names, rows, options)).keys():
        return Roles.of(found)
    fields = Field.all_of(rows, len(names))
    suggested = _suggested(source, fields, names, options)
    offers = [offer_of_edges(roles, names, rows, options) for roles in suggested]
    raise _unclear(source, _UNCLEAR, offers, fields, names)


def _has_header(table: Table) -> bool | None:
    options = table.context.options
    if options.header is not None:
        return options.header
    given = (name for given in options.named_columns.values() for name in several(given))
    if table.has_known_header or not all(str(name).isdecimal() for name in given):
        return True
    first, *others = table.squared()
    if len(table.head[0].cells) == table.width - 1 and not first[0]:
        return True
    return is_header_by_evidence(first, Field.all_of(others, table.width))


def _matrix(table: Table) -> Grid:
    options, rows = table.context.options, table.squared()
    header = grids.has_header(rows) if options.header is None else options.header
    if header is None:
        doubt = f"line {table.head[0].line} may name the columns, or be a row like the rest."
        both = (grids.find_grid(rows, has_header=has_header)[0] for has_header in (True, False))
        raise _unclear(table.file.name, doubt, [_offer_of_matrix(g, rows, options) for g in both])
    return grids.find_grid(rows, has_header=header)[0]


def _as_matrix(table: Table) -> Iterator[Offer]:
    rows = table.squared()
    grid, fields = grids.find_grid(rows, has_header=grids.has_header(rows) is not False)
    names = {tuple(cells[: grid.n_labels]) for cells in rows}
    is_whole = grid.n_labels + len(grid.values) == table.width and len(names) in (1, len(rows))
    if is_whole and len(grid.values) > 1 and not any(fields[i].is_epoch for i in grid.values):
        yield _offer_of_matrix(grid, rows, table.context.options)


class _Interpretations:
    """The ways to read a table as edges: all with a header, or all without one."""

    def __init__(self, table: Table, has_header: bool, one_layer: bool) -> None:
        self._table = table
        self._options = options = table.context.options
        self._one_layer = one_layer
        first, *others = (row.cells for row in table.head)
        if has_header:
            self.names: list[str] | None = table.squared()[0] if table.lacks_corner else first
            self._rows = others
            self._found = named_roles(table.file.name, self.names, others, options)
        else:
            self.names = None
            self._rows = [first, *others]
            self._found = given_roles(table.file.name, [""] * table.width, options, header=False)
        is_free = table.width - 1 not in chain(*self._found.values())
        is_free &= self.names is None or len(self.names) == table.width
        if table.has_some_weights and is_free and not options.rules_out("weight"):
            self._found.setdefault("weight", (table.width - 1,))

    @cached_property
    def fields(self) -> list[Field]:
        width = self._table.width if self.names is None else len(self.names)
        return Field.all_of(self._rows, width, self._table.later_rows())

    def answer(self) -> Roles | None:
        if {"row", "column"} <= self._found.keys():
            return Roles.of(self._found)
        if self.names is not None:
            return None  # names that are not the usual ones may mean anything
        fields = self.fields
        is_grid = len(fields) > 2 and len(self._rows) > 3 and all(f.is_numeric for f in fields)
        if is_grid and all(field.share_of_zeros >= 0.25 for field in fields):
            return None
        grades = graded(fields, self._found, self._options, one_layer=self._one_layer)
        kept = [roles for roles, grade in grades.items() if grade > Grade.POSSIBLE]
        return kept[0] if len(kept) == 1 and Grade.LIKELY in grades.values() else None

    def offers(self, *, says_header: bool) -> Iterator[Offer]:
        options, source = self._options, self._table.file.name
        if {"row", "column"} <= self._found.keys():
            candidates = [Roles.of(self._found)]
        elif self.names is None:
            candidates = plausible(self.fields, self._found, options, one_layer=self._one_layer)
        else:
            candidates = _suggested(source, self.fields, self.names, options)
        header = {"header": self.names is not None}
        for roles in candidates:
            offer = offer_of_edges(roles, self.names, self._rows, options)
            yield offer._replace(options=offer.options | header) if says_header else offer


def _suggested(source: str, fields: list[Field], names: list[str], options: Options) -> list[Roles]:
    """Roles for a header with unknown names: by those that it has of ids, or else by the cells."""
    given = given_roles(source, names, options, header=True)
    taken = {index for columns in given.values() for index in columns}
    fields = list(fields)
    for at in range(len(fields))[::-1] if 2 < len(fields) <= _MOST_LISTED else ():
        if at not in taken and (not names[at] or any(map(fields[at].renames, fields[:at]))):
            fields[at] = Field([""])  # an index, or a further name of a thing that has an id
    free = [at for at, field in enumerate(fields) if field.is_filled and at not in taken]
    likely = likely_roles(names).items()
    hints = {role: at for role, at in likely if at[0] in free and not options.rules_out(role)}
    ids = [at for at in free if _ID.search(names[at]) and not fields[at].is_index]
    if len(ids) == 2 and not given.keys() & {"row", "column"}:
        amounts = tuple(at for at in free if at not in ids and fields[at].is_fractional)
        found = {"weight": amounts * (len(amounts) == 1 and not options.rules_out("weight"))}
        return [Roles.of(found | hints | given | {"row": (ids[0],), "column": (ids[1],)})]
    ways = (plausible(fields, fixed, options, one_layer=False) for fixed in (hints | given, given))
    return [] if ids[2:] else list(dict.fromkeys(chain(*ways)))


def offer_of_edges(
    roles: Roles, names: Sequence[str] | None, rows: Sequence[Sequence[str]], options: Options
) -> Offer:
    """The flags that select some roles, with a preview. `names` are the header's, if any."""

    def as_flag(index: int) -> str:
        name = "" if names is None else names[index]
        is_plain = name.isprintable() and not name.startswith("-") and len(name) < 60
        is_unique = names is not None and name != "" and names.count(name) == 1
        return name if is_plain and is_unique else str(index + 1)

    flags: dict[str, Any] = {}
    unused = [name for index, name in enumerate(names or ()) if index not in roles.used]
    for role in ("row", "column", "layer", "weight"):
        if role in options.named_columns or options.rules_out(role):
            continue
        if chosen := list(map(as_flag, roles.on(role))):
            flags[role] = chosen if chosen[1:] else chosen[0]
        elif role in likely_roles(unused):
            flags[role] = ""
    weights = [cells[index] for cells in rows for index in roles.weight if cells[index:]]
    needs = {"drop_missing": any(map(is_missing, weights))}
    needs["signed"] = any(weight.startswith("-") for weight in weights)
    flags |= {name: True for name in needs if needs[name] and not getattr(options, name)}

    def edge(cells: Sequence[str]) -> str:
        row, column, layer, weight = (
            " / ".join(repr(cells[i][:24]) for i in roles.on(role)) for role in Roles._fields[:4]
        )
        more = f" in {layer}" * bool(layer) + f" weighs {weight}" * bool(weight)
        return f"{row} to {column}{more}"

    whole = [cells for cells in rows[:9] if len(cells) > max(roles.used)]
    return Offer(flags, "; ".join(map(edge, whole[:_SHOWN_ROWS])))


def _offer_of_matrix(grid: Grid, rows: Sequence[Sequence[str]], options: Options) -> Offer:
    wanted = {"format": "matrix", "header": grid.n_headers > 0}
    flags = {name: value for name, value in wanted.items() if getattr(options, name) is None}
    cells = rows[min(grid.n_headers + grid.n_skipped, len(rows) - 1)]
    name = " ".join(cells[: grid.n_labels])[:24] or "1"
    values = " ".join(cells[index][:12] or "0" for index in grid.values[:6])
    return Offer(flags, f"a matrix of {len(grid.values):,} columns; row {name!r} starts {values}")


def _unclear(
    source: str, doubt: str, offers: list[Offer], fields: Sequence[Field] = (), names: Any = None
) -> UnclearError:
    """The refusal lists the columns, so that the user can choose without opening the file."""
    lines = [
        f"  {shown(names, at)}: {field.variety:,} distinct, such as {listed([*field.counts][:3])}"
        for at, field in enumerate(fields[:_MOST_LISTED])
    ]
    if lines:
        lines.insert(0, f"Its first rows have {counted(len(fields), 'column')}:")
    return UnclearError(f"{source}: {doubt}", offers, "\n".join([*lines, _BY_HAND]))
