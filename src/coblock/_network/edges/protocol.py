"""What is asked of a network's edges, wherever they live."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol, TypeVar

from coblock._backends import Backend, Sums
from coblock._backends.groups import Groups, Shape
from coblock._backends.protocol import Recast, Shard, Visitor
from coblock._base.types import HostArray, Side

R = TypeVar("R")


class Sizes(NamedTuple):
    """How many edges a side's nodes have in each layer, by the groups that they own."""

    sums: Sums  # over `Groups.of_runs`
    by_run: HostArray

    def mixed(self, mixes: HostArray) -> HostArray:
        """(n, b): those numbers, times an (L, 1, b) table."""
        return self.sums.scores(self.by_run[:, None].astype(mixes.dtype), mixes)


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

    def sizes(self, side: Side, backend: Backend) -> Sizes | None:
        """None unless they are a shorter way to the side's degrees by layer."""

    def visit(self, visitor: Visitor[R], backend: Backend | None = None) -> list[R]:
        """The results for all groups that rows own, a part at a time.

        Within a job they are made on its `backend`, and otherwise where the edges live.
        """

    def shards(self, side: Side) -> Sequence[Shard]:
        """The same groups, on the host."""

    def layer(self, index: int) -> Iterable[Groups]:
        """One layer's groups, owned by rows, on the host."""

    def binarized(self) -> Edges: ...

    def bare(self) -> Edges:
        """The same edges, without what back ends and workers keep of them."""
