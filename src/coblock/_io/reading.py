"""One act of reading: what the user asked for, what it yields, and what it has to report."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._checks import check_choice, check_count
from coblock._text import counted, in_bytes, listed
from coblock._types import HostArray

MAX_BYTES = 32 * 10**9
MAX_NODES = 50 * 10**6
FORMATS = ("edges", "matrix")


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


@dataclass(frozen=True, eq=False)
class Piece:
    """Some of a network's edges, by id, with any nodes and layers that exist without edges."""

    rows: pa.ChunkedArray
    columns: pa.ChunkedArray
    layers: pa.ChunkedArray | str  # one id for each edge, or one name for all
    weights: HostArray | None = None
    row_ids: pa.ChunkedArray | None = None
    column_ids: pa.ChunkedArray | None = None
    layer_ids: pa.ChunkedArray | None = None
    directed: bool | None = None  # whether rows and columns are the same nodes, if the format says

    def mirrored(self) -> Piece:
        """With each tie between two nodes in both directions. `layers` is one name."""
        back = pc.not_equal(self.rows, self.columns)
        rows = pa.chunked_array(self.rows.chunks + self.columns.filter(back).chunks, self.rows.type)
        columns = pa.chunked_array(self.columns.chunks + self.rows.filter(back).chunks, rows.type)
        weights = self.weights
        if weights is not None:
            weights = np.concatenate([weights, weights[back.to_numpy()]])
        return replace(self, rows=rows, columns=columns, weights=weights, directed=True)


def column_of(values: Any, kind: pa.DataType | None = None) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(values, kind)])


@dataclass
class Reading:
    options: Options
    _remarks: dict[str, dict[str, str]] = field(default_factory=dict)
    _counts: Counter[tuple[str, str]] = field(default_factory=Counter)
    _unpacked: int = 0

    def remark(self, source: str, text: str) -> None:
        """Say something of one input. Inputs of which the same is said share a note."""
        names = self._remarks.setdefault(text, {})
        names[source] = PurePath(source).name or source

    def count(self, template: str, noun: str, count: int = 1) -> None:
        """Add to a total for all inputs, as in ("Skipped {}.", "blank line")."""
        if count:
            self._counts[template, noun] += count

    @property
    def notes(self) -> tuple[str, ...]:
        remarks = [
            f"{listed([*names.values()], 3)}: {text}" for text, names in self._remarks.items()
        ]
        totals = [text.format(counted(n, noun)) for (text, noun), n in self._counts.items()]
        return (*remarks, *totals)

    def unpack(self, source: str, n_bytes: int) -> None:
        """Account for bytes that come out of a compressed input."""
        self.check_bytes(source, self._unpacked + n_bytes)
        self._unpacked += n_bytes

    def check_bytes(self, source: str, n_bytes: int) -> None:
        if n_bytes > self.options.max_bytes:
            raise ValueError(
                f"{source} unpacks to more than the limit of {in_bytes(self.options.max_bytes)}. "
                f"If that is expected, raise it with {flag('max_bytes')}."
            )

    def check_nodes(self, source: str, *counts: int) -> None:
        if max(counts) > self.options.max_nodes:
            raise ValueError(
                f"{source} has {max(counts):,} nodes or layers along one axis, more than the limit "
                f"of {self.options.max_nodes:,}. If that is expected, raise it with "
                f"{flag('max_nodes')}."
            )
