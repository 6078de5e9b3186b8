"""The options of `read`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from coblock._base.checks import check_choice, check_count
from coblock._read.limits import FORMATS, MAX_BYTES, MAX_NODES, PERIODS

Name: TypeAlias = str | int
Names: TypeAlias = Name | Sequence[Name] | None

NONE = '""'
ID_NAME = re.compile(r"(?i:(^|[\W_])(id|key|code|zip|sku)$)|[a-z](Id|ID)$")  # of a column
ROLES = ("layer", "row", "column", "weight")


def flag(name: str, value: str = "...") -> str:
    """An option in both of its forms, for the command and for Python."""
    if value == NONE:  # PowerShell would drop an empty argument
        return f'--{name}= ({name}="" in Python)'
    return f"--{name.replace('_', '-')} {value} ({name}= in Python)".replace("  ", " ")


AS_NO_EDGE = f"Count it as no edge with {flag('drop_missing', '')}."
SIGNED = f"For a positive and a negative layer, use {flag('signed', '')}."


def several(given: Names, known: Sequence[str] = ()) -> list[Name]:
    """Split an option into names at commas, except within a name that is `known`."""
    names: list[Name] = []
    folded = {name.casefold() for name in known}
    for name in given if isinstance(given, Sequence) and not isinstance(given, str) else [given]:
        if isinstance(name, str) and name.strip().casefold() not in folded:
            names += [part.strip() for part in name.split(",")]
        elif name is not None:
            names.append(name)
    return [name for name in dict.fromkeys(names) if name != ""]


@dataclass(frozen=True)
class Options:
    """The arguments of `read`."""

    layer: Names = None
    row: Name | None = None
    column: Name | None = None
    weight: Names = None
    directed: bool | None = None
    undirected: bool = False
    binary: bool = False
    count_repeats: bool = False
    signed: bool = False
    every: str | None = None
    day_first: bool | None = None
    format: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    drop_missing: bool = False
    sheet: Names = None
    variable: Names = None
    layer_axis: int | None = None
    max_bytes: int = MAX_BYTES
    max_nodes: int = MAX_NODES

    def __post_init__(self) -> None:
        check_count("max_bytes", self.max_bytes)
        check_count("max_nodes", self.max_nodes)
        for name, choices in (("format", FORMATS), ("decimal", (".", ",")), ("every", PERIODS)):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if self.layer_axis not in (None, 0, 1, 2):
            raise ValueError(f"layer_axis must be 0, 1 or 2, but got {self.layer_axis!r}.")
        if (mark := self.delimiter) is not None and (not mark or set(mark) & set('"\r\n')):
            raise ValueError(f"delimiter must be text without quotes or line ends, not {mark!r}.")
        for clashes, one, other in (
            (self.undirected and self.directed is False, "--undirected", "--bipartite"),
            (self.count_repeats and self.binary, "--count-repeats", "--binary"),
            (self.count_repeats and several(self.weight), "--count-repeats", "--weight"),
            (self.count_repeats and self.signed, "--count-repeats", "--signed"),
            (self.signed and self.weight == "", "--signed", "--weight="),
            (self.every and self.layer == "", "--every", "--layer="),
        ):
            if clashes:
                raise ValueError(f"{one} and {other} contradict each other. Leave one of them out.")

    @property
    def named_columns(self) -> dict[str, Names]:
        return {role: getattr(self, role) for role in ROLES if several(getattr(self, role))}

    def rules_out(self, role: str) -> bool:
        """True if the user has said that no column plays a role."""
        return getattr(self, role) == "" or (role == "weight" and self.count_repeats)
