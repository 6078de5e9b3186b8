"""The types that all packages share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import StrEnum
from typing import Any, Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = Any
"""An array of a back end: NumPy's on a CPU, CuPy's on a GPU."""

HostArray: TypeAlias = NDArray[Any]
"""A NumPy array, whatever the back end."""

RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None

SideName: TypeAlias = Literal["rows", "columns"]
"""A side as users spell it."""

T = TypeVar("T")
R = TypeVar("R")


class Side(StrEnum):
    """One end of the edges. In a message it reads "rows" or "columns"."""

    ROWS = "rows"
    COLUMNS = "columns"

    @property
    def other(self) -> Side:
        return Side.COLUMNS if self is Side.ROWS else Side.ROWS

    @property
    def singular(self) -> str:
        """The form in `row_labels_` and in "3 column communities"."""
        return self.removesuffix("s")


class Pair(NamedTuple, Generic[T]):
    """One value for the rows and one for the columns."""

    rows: T
    columns: T

    @staticmethod
    def by_side(make: Callable[[Side], R]) -> Pair[R]:
        return Pair(make(Side.ROWS), make(Side.COLUMNS))

    def on(self, side: Side) -> T:
        return self.rows if side == "rows" else self.columns

    def with_(self, side: Side, value: T) -> Pair[T]:
        return Pair(value, self.columns) if side is Side.ROWS else Pair(self.rows, value)

    def items(self) -> Iterator[tuple[Side, T]]:
        return zip(Side, self, strict=True)

    def map(self, function: Callable[[T], R]) -> Pair[R]:
        return Pair(function(self.rows), function(self.columns))


class Axes(NamedTuple, Generic[T]):
    """One value for each of a network's three axes, such as their lengths or their names."""

    layers: T
    rows: T
    columns: T

    @property
    def sides(self) -> Pair[T]:
        return Pair(self.rows, self.columns)

    def map(self, function: Callable[[T], R]) -> Axes[R]:
        return Axes(function(self.layers), function(self.rows), function(self.columns))


Names: TypeAlias = Axes[HostArray | None]
"""The names along each axis; None where its entries are just numbered."""

UNNAMED: Names = Axes(None, None, None)

UNTITLED = Pair("rows", "columns")
"""The sides' default titles, for an input that has no words for them such as "aircraft"."""

NOTHING_GIVEN: Pair[Any] = Pair(None, None)
