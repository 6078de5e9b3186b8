"""The roles of an edge table's columns, as far as names and options settle them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from coblock._base.messages import listed
from coblock._base.types import UNTITLED, Pair, Side
from coblock._read.context import ReadContext, ReadError
from coblock._read.options import ROLES, Name, Options, flag, several

Found = dict[str, tuple[int, ...]]
"""The positions of the columns that play each role."""

_COMMON = {
    "layer": "layer type relation channel",
    "row": "source from row src sender node1 fromnode nodefrom vertex1 ego",
    "column": "target to column col dst receiver node2 tonode nodeto vertex2 alter",
    "weight": "weight weights count value edgeweight",
}
# Each of these counts only if it names both ends: elsewhere an `event` need not be a layer.
_DIALECTS = (
    {
        "layer": "event eventtype action behavior behaviour behaviortype",
        "row": "user customer",
        "column": "item product movie",
        "weight": "rating quantity",
    },
    {"layer": "predicate", "row": "head subject", "column": "tail object", "weight": ""},
)
_DIRECTIONS = {"directed", "undirected"}


class Roles(NamedTuple):
    row: int
    column: int
    layer: tuple[int, ...] = ()  # several combine
    weight: tuple[int, ...] = ()  # several are a layer each
    direction: tuple[int, ...] = ()  # Gephi's `Type`
    target_layer: tuple[int, ...] = ()  # in an extended list, whose edges may join two layers

    @classmethod
    def of(cls, found: Found) -> Roles:
        others = (found.get(role, ()) for role in cls._fields[2:])
        return cls(found["row"][0], found["column"][0], *others)

    def on(self, role: str) -> tuple[int, ...]:
        columns = getattr(self, role)
        return columns if isinstance(columns, tuple) else (columns,)

    @property
    def used(self) -> list[int]:
        return [index for role in self._fields for index in self.on(role)]


@lru_cache(2**12)
def simplified(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _usual(words: str, names: Sequence[str]) -> list[int]:
    """The columns that have the first of some words, perhaps with "id" after it."""
    simple = [simplified(name) for name in names]
    for usual in (word + ending for word in words.split() for ending in ("", "id")):
        if usual in simple:
            return [index for index, name in enumerate(simple) if name == usual]
    return []


def _named(name: Name, names: Sequence[str]) -> list[int]:
    for fold in (str, str.casefold):
        if found := [i for i, other in enumerate(names) if fold(other) == fold(str(name).strip())]:
            return found
    return []


def _has_ends(words: dict[str, str], cells: Sequence[str], options: Options) -> bool:
    def has(role: str) -> bool:
        given = getattr(options, role)
        is_named = given not in (None, "") and not str(given).isdecimal()
        return bool(_named(given, cells) if is_named else _usual(words[role], cells))

    return has("row") and has("column")


def is_header(cells: Sequence[str], options: Options, *, in_any_dialect: bool = True) -> bool:
    """True if `cells` name both ends of an edge, as the user did or in a usual way."""
    dialects = (_COMMON, *_DIALECTS) if in_any_dialect else (_COMMON,)
    return any(_has_ends(words, cells, options) for words in dialects)


def is_usual_name(cell: str) -> bool:
    return any(_usual(" ".join(words.values()), [cell]) for words in (_COMMON, *_DIALECTS))


def given_roles(source: str, names: Sequence[str], options: Options, *, header: bool) -> Found:
    """The roles that the options give, by name or by position from 1."""

    def position(role: str, name: Name) -> int:
        found = _named(name, names) if header else []
        if not found and re.fullmatch("[0-9]{1,9}", str(name)) and 1 <= int(name) <= len(names):
            found = [int(name) - 1]
        if not found:
            way = f"Its columns are {listed(names, 30)}; give one of these, or"
            way = way if header else "It has no header; give"
            raise ReadError(
                f"{source} has no column {name!r} for the {role}. {way} a position from 1 to "
                f"{len(names)}, with {flag(role)}."
            )
        return _only(source, names, role, found)

    roles = {}
    for role, given in options.named_columns.items():
        chosen = several(given, names) if role in ("layer", "weight") else [given]
        roles[role] = tuple(dict.fromkeys(position(role, name) for name in chosen))  # type: ignore[arg-type]
    if len(set().union(*roles.values())) < sum(map(len, roles.values())):
        raise ValueError(f"One column of {source} is given two roles. Name another for each.")
    return roles


def named_roles(
    source: str, names: Sequence[str], rows: Sequence[Sequence[str]], options: Options
) -> Found:
    """The roles that the options give, and then those of usual names. `rows` are the first ones."""
    roles = given_roles(source, names, options, header=True)
    free = list(names)
    for index in (index for columns in roles.values() for index in columns):
        free[index] = ""
    for index in _usual("type", free)[:1]:
        if set() < {cells[index].casefold() for cells in rows if cells[index:]} <= _DIRECTIONS:
            roles["direction"], free[index] = (index,), ""
    ends = (*_usual("layerfrom", free)[:1], *_usual("layerto", free)[:1])
    if len(ends) == 2 and not roles.keys() & {"layer", "row"} and not options.rules_out("layer"):
        first, second = ends
        # If no edge stays within a layer, the two name the kinds of its ends.
        is_within = any(cells[first] == cells[second] for cells in rows if cells[max(ends) :])
        roles |= {"layer": (first,), "target_layer": (second,)} if is_within else {"layer": ends}
    dialect = dict.fromkeys(ROLES, "")
    if not {"row", "column"} <= roles.keys() and not _has_ends(_COMMON, names, options):
        dialect = next((words for words in _DIALECTS if _has_ends(words, names, options)), dialect)
    for role in ROLES:
        found = _usual(f"{dialect[role]} {_COMMON[role]}", free)
        found = found or _named("Freq", free) * (role == "weight" and "Freq" in free)  # of R
        if found and role not in roles and not options.rules_out(role):
            roles[role] = (_only(source, names, role, found),)
    return roles


def likely_roles(names: Sequence[str]) -> Found:
    """The roles that names suggest in any dialect, for the advice in a refusal."""
    words = {role: " ".join(dialect[role] for dialect in (_COMMON, *_DIALECTS)) for role in ROLES}
    return {role: tuple(found[:1]) for role in ROLES if (found := _usual(words[role], names))}


def _only(source: str, names: Sequence[str], role: str, found: list[int]) -> int:
    if len(found) > 1:
        raise ReadError(
            f"{source} has {len(found)} columns called {names[found[0]]!r}. Say which is the "
            f"{role} by its position, with {flag(role, str(found[0] + 1))}."
        )
    return found[0]


def shown(names: Sequence[str] | None, index: int) -> str:
    return f"field {index + 1}" if names is None else repr(names[index][:60])


def report(
    source: str, roles: Roles, names: Sequence[str] | None, width: int, context: ReadContext
) -> None:
    """Add a note of which column was read in which role, and take the sides' titles from it."""
    used = ", ".join(
        f"{role.replace('_', ' ')} = " + " and ".join(shown(names, i) for i in roles.on(role))
        for role in (*ROLES, "direction", "target_layer")
        if roles.on(role)
    )
    unused = [shown(names, index) for index in range(width) if index not in roles.used]
    text = f"an edge table{' without a header' if names is None else ''}, with {used}"
    if unused:
        text += f"; not used: {', '.join(unused[:8])}{', ...' if unused[8:] else ''}"
    context.remark(source, text + ".")
    context.heed(*ROLES)
    if names is not None and not context.columns:
        context.columns = {role: [names[i] for i in at] for role in ROLES if (at := roles.on(role))}
    if names is not None and context.titles == UNTITLED:
        context.titles = Pair.by_side(lambda side: _title(names[roles.on(side.singular)[0]], side))


def _title(name: str, side: Side) -> str:
    """A column's name, unless it says no more than "source" does."""
    is_telling = re.search(r"[^\W\d]", name) and not _usual(" ".join(_COMMON.values()), [name])
    return name[:40] if is_telling else UNTITLED.on(side)
