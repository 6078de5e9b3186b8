"""What the user asked of a reader."""

from __future__ import annotations

from dataclasses import dataclass

from coblock._base.checks import check_choice, check_count
from coblock._read.limits import FORMATS, MAX_BYTES, MAX_NODES


def flag(name: str, value: str = "...") -> str:
    """An option as the command and the function spell it."""
    return f"--{name.replace('_', '-')} {value} ({name}= in Python)".replace("  ", " ")


@dataclass(frozen=True)
class Options:
    """The arguments of `read`."""

    layer: str | int | None = None
    row: str | int | None = None
    column: str | int | None = None
    weight: str | int | None = None
    directed: bool | None = None
    binary: bool = False
    format: str | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    drop_missing: bool = False
    variable: str | None = None
    layer_axis: int | None = None
    max_bytes: int = MAX_BYTES
    max_nodes: int = MAX_NODES

    def __post_init__(self) -> None:
        check_count("max_bytes", self.max_bytes)
        check_count("max_nodes", self.max_nodes)
        if self.format is not None:
            check_choice("format", self.format, FORMATS)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        if self.layer_axis not in (None, 0, 1, 2):
            raise ValueError(f"layer_axis must be 0, 1 or 2, but got {self.layer_axis!r}.")
        if self.delimiter is not None and (
            len(self.delimiter) != 1 or self.delimiter in '"\r\n' or not self.delimiter.isascii()
        ):
            raise ValueError(f"delimiter must be one plain character, but got {self.delimiter!r}.")

    @property
    def named_columns(self) -> dict[str, str | int]:
        roles = {"layer": self.layer, "row": self.row, "column": self.column, "weight": self.weight}
        return {role: name for role, name in roles.items() if name not in (None, "")}
