"""Edges in memory, on the host or on a device."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from coblock._backends import Backend, Sums, get_backend
from coblock._backends.groups import Groups, Shape, weight_range
from coblock._backends.protocol import Recast, Shard, Visitor
from coblock._backends.shards import visit_parts
from coblock._base.types import HostArray, Side
from coblock._network.edges.source import Source

R = TypeVar("R")


class InMemory:
    def __init__(self, groups: Groups, home: Backend) -> None:
        self.groups = groups  # owned by rows
        self.home = home
        self._source = Source([groups])

    @property
    def shape(self) -> Shape:
        return self.groups.shape

    @property
    def runs(self) -> HostArray:
        return self.groups.runs

    @cached_property
    def weight_range(self) -> tuple[float, float] | None:
        with self.home.active():
            return weight_range(self.groups, self.home.xp)

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        return self._source.run(job, backend)

    def sums(self, side: Side, backend: Backend, recast: Recast | None = None) -> Sums:
        return self._source.sums(side, backend, recast)

    def visit(
        self, visitor: Visitor[R], backend: Backend | None = None, side: Side = Side.COLUMNS
    ) -> list[R]:
        if backend is not None:
            return self._source.visit(visitor, backend, side)
        with self.home.active():
            return visit_parts(self.home, [self.groups], visitor)

    def shards(self, side: Side) -> Sequence[Shard]:
        return self._source.shards(side)

    def layer(self, index: int) -> list[Groups]:
        return [self.groups.layer(index).moved(self.home.to_numpy)]

    def binarized(self) -> InMemory:
        return InMemory(replace(self.groups, weights=None), self.home)

    def bare(self) -> InMemory:
        return InMemory(self.groups, self.home)

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_host, (self.groups.moved(self.home.to_numpy),)


def _on_host(groups: Groups) -> InMemory:
    return InMemory(groups, get_backend("numpy"))
