"""What is asked of a network's edges, wherever they live."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

from coblock._backends import Backend, Sums
from coblock._backends.groups import Groups, Shape
from coblock._backends.protocol import Recast, Shard, Visitor
from coblock._base.types import HostArray, Side

R = TypeVar("R")


class Edges(Protocol):
    @property
    def shape(self) -> Shape: ...

    @property
    def runs(self) -> HostArray:
        """The runs of all groups that rows own."""

    @property
    def weight_range(self) -> tuple[float, float] | None:
        """The least and the largest weight; None if all are 1."""

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        """Do a job on these edges, on the back end of that name."""

    def sums(self, side: Side, backend: Backend, recast: Recast | None = None) -> Sums:
        """The sums over the groups whose *members* are the nodes of `side`."""

    def visit(
        self, visitor: Visitor[R], backend: Backend | None = None, side: Side = Side.COLUMNS
    ) -> list[R]:
        """The results for all groups that rows own, a part at a time.

        Within a job they are made on its `backend`, and otherwise where the edges live. Only a
        job may ask for the `side` of the rows, whose groups the columns own.
        """

    def shards(self, side: Side) -> Sequence[Shard]:
        """The same groups, on the host."""

    def layer(self, index: int) -> Iterable[Groups]:
        """One layer's groups, owned by rows, on the host."""

    def binarized(self) -> Edges: ...

    def bare(self) -> Edges:
        """The same edges, without what back ends and workers keep of them."""
