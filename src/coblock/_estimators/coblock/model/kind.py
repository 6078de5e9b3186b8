"""Whether a node has one label, or one on each side."""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from typing import TypeVar

from coblock._base.types import Pair, Side
from coblock._network.network import Network

T = TypeVar("T")


class Kind(Enum):
    """What row i has to do with column i."""

    BIPARTITE = auto()  # nothing
    PAIRED = auto()  # it is the same node, with a label as a sender and one as a receiver
    DIRECTED = auto()  # it is the same node, with one label
    UNDIRECTED = auto()  # and every tie is listed from both ends

    @staticmethod
    def of(network: Network) -> Kind:
        """What a search starts with. It may find that a DIRECTED network is better PAIRED."""
        if network.symmetric:
            return Kind.UNDIRECTED
        return Kind.DIRECTED if network.directed else Kind.BIPARTITE

    @property
    def has_one_label(self) -> bool:
        return self in (Kind.DIRECTED, Kind.UNDIRECTED)

    @property
    def sides(self) -> tuple[Side, ...]:
        """The sides that have labels of their own."""
        return (Side.ROWS,) if self.has_one_label else tuple(Side)

    def views(self, side: Side) -> tuple[Side, ...]:
        """The sides whose edges tell of that side's labels."""
        return tuple(Side) if self is Kind.DIRECTED else (side,)

    def by_side(self, make: Callable[[Side], T]) -> Pair[T]:
        """Something of each side's labels, made once if the sides share them."""
        rows = make(Side.ROWS)
        return Pair(rows, rows if self.has_one_label else make(Side.COLUMNS))

    def updated(self, pair: Pair[T], side: Side, value: T) -> Pair[T]:
        return Pair(value, value) if self.has_one_label else pair.with_(side, value)
