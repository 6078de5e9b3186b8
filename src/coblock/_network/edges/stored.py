"""Edges that stay in a store."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from coblock._backends import Backend, Sums, get_backend, run
from coblock._backends.groups import LAYER, Groups, Shape, count_edges
from coblock._backends.protocol import Recast
from coblock._backends.shards import Visitor, sums_of_shards, visit_parts
from coblock._base.types import HostArray, Pair, Side
from coblock._store.shards import StoredShard

R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Stored:
    by_side: Pair[Sequence[StoredShard]]
    weight_range: tuple[float, float] | None

    @property
    def shape(self) -> Shape:
        return self.by_side.columns[0].shape

    @cached_property
    def runs(self) -> HostArray:
        return np.concatenate([shard.runs for shard in self.by_side.columns])

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        return run(job, backend, count_edges(self.runs))

    def sums(self, side: Side, backend: Backend, recast: Recast | None = None) -> Sums:
        return sums_of_shards(backend, self.by_side.on(side), recast)

    def visit(self, visitor: Visitor[R]) -> list[R]:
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
