"""Edges that stay in a store."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from coblock._backends import Backend, Sums, get_backend
from coblock._backends.groups import LAYER, Groups, Shape
from coblock._backends.protocol import Recast, Visitor
from coblock._backends.shards import visit_parts
from coblock._base.types import HostArray, Pair, Side
from coblock._network.edges.source import Source
from coblock._store.shards import StoredShard

R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Stored:
    by_side: Pair[Sequence[StoredShard]]
    weight_range: tuple[float, float] | None

    @property
    def shape(self) -> Shape:
        return self.by_side.columns[0].shape

    @property
    def runs(self) -> HostArray:
        return self._source.runs

    @cached_property
    def _source(self) -> Source:
        return Source(self.by_side.columns, self.by_side.rows)

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        return self._source.run(job, backend)

    def sums(self, side: Side, backend: Backend, recast: Recast | None = None) -> Sums:
        return self._source.sums(side, backend, recast)

    def visit(
        self, visitor: Visitor[R], backend: Backend | None = None, side: Side = Side.COLUMNS
    ) -> list[R]:
        if backend is not None:
            return self._source.visit(visitor, backend, side)
        return visit_parts(get_backend("numpy"), self.by_side.columns, visitor)

    def shards(self, side: Side) -> Sequence[StoredShard]:
        return self.by_side.on(side)

    def layer(self, index: int) -> Iterator[Groups]:
        first, *others = self.by_side.columns
        for shard in [first, *(other for other in others if index in other.runs[:, LAYER])]:
            yield shard.load().layer(index)

    def binarized(self) -> Stored:
        def plain(shard: StoredShard) -> StoredShard:
            return replace(shard, files={k: v for k, v in shard.files.items() if k != "weights"})

        return Stored(self.by_side.map(lambda shards: list(map(plain, shards))), None)

    def bare(self) -> Stored:
        return replace(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Stored, (self.by_side, self.weight_range)  # without what a device holds
