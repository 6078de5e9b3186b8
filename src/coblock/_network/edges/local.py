"""The two kinds of `Edges` within this process: in memory, and in a store."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from coblock._backends import Backend, host_backend
from coblock._backends.groups import LAYER, Groups, weight_range
from coblock._base.types import Pair
from coblock._network.edges.source import Source
from coblock._store.shards import StoredShard


class InMemory(Source):
    """Groups that the rows own, in the arrays of `home`: on the host or on a device."""

    def __init__(self, groups: Groups, home: Backend) -> None:
        super().__init__([groups], cpu=home.name)
        self.groups, self._home = groups, home

    @property
    def home(self) -> Backend:
        return self._home

    @cached_property
    def weight_range(self) -> tuple[float, float] | None:
        with self.home.active():
            return weight_range(self.groups, self.home.xp)

    def layer(self, index: int) -> list[Groups]:
        return [self.groups.layer(index).moved(self.home.to_numpy)]

    def binarized(self) -> InMemory:
        return InMemory(replace(self.groups, weights=None), self.home)

    def bare(self) -> InMemory:
        return InMemory(self.groups, self.home)

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_host, (self.groups.moved(self.home.to_numpy), self.cpu)


class Stored(Source):
    """Shards that stay on disk. For each side, their members are that side's nodes."""

    def __init__(
        self,
        by_side: Pair[Sequence[StoredShard]],
        weight_range: tuple[float, float] | None,
        cpu: str = "auto",
    ) -> None:
        super().__init__(by_side.columns, by_side.rows, cpu)
        self.by_side, self.weight_range = by_side, weight_range

    def layer(self, index: int) -> Iterator[Groups]:
        first, *others = self.by_side.columns
        for shard in [first, *(other for other in others if index in other.runs[:, LAYER])]:
            yield shard.load().layer(index)

    def binarized(self) -> Stored:
        def plain(shard: StoredShard) -> StoredShard:
            return replace(shard, files={k: v for k, v in shard.files.items() if k != "weights"})

        return Stored(self.by_side.map(lambda shards: list(map(plain, shards))), None, self.cpu)

    def bare(self) -> Stored:
        return Stored(self.by_side, self.weight_range, self.cpu)

    def __reduce__(self) -> tuple[Any, ...]:
        return Stored, (self.by_side, self.weight_range, self.cpu)  # without what a device holds


def _on_host(groups: Groups, cpu: str) -> InMemory:
    return InMemory(groups, host_backend(cpu))
