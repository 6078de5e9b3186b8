"""The interface to a network's edges, wherever they are held."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

from coblock._backends import Backend, Sums
from coblock._backends.groups import Groups, Shape
from coblock._backends.protocol import Visitor
from coblock._backends.sums import Reweighting, Shard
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

    @property
    def cpu(self) -> str:
        """The name of the back end for work on the host outside a job."""

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        """Run a job on these edges, on the named back end."""

    def sums(self, side: Side, backend: Backend, reweighting: Reweighting | None = None) -> Sums:
        """The sums over the groups whose *members* are the nodes of `side`."""

    def visit(
        self, visitor: Visitor[R], backend: Backend | None = None, side: Side = Side.COLUMNS
    ) -> list[R]:
        """Call `visitor` on all groups that rows own, a part at a time, and return its results.

        Within a job it runs on that job's `backend`, and otherwise where the edges are held. Only a
        job may pass `Side.ROWS`, to visit the groups that columns own.
        """

    def shards(self, side: Side, host: Backend | None = None) -> Sequence[Shard]:
        """The groups whose members are the nodes of `side`, on the host. `host` transposes them."""

    def layer(self, index: int) -> Iterable[Groups]:
        """One layer's groups, owned by rows, on the host."""

    def binarized(self) -> Edges: ...

    def bare(self) -> Edges:
        """The same edges, without the copies that back ends and workers hold."""
