"""Edges in memory, on the host or on a card."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

from coblock._backends import Backend, Sums, get_backend, host_backend, run
from coblock._backends.groups import Groups, Shape, weight_range
from coblock._backends.protocol import Recast
from coblock._backends.shards import StreamedShards, Visitor, prepared, visit_parts
from coblock._base.types import HostArray, Side

R = TypeVar("R")


class InMemory:
    """Groups owned by rows, and those of the back end last used, which a second fit reuses."""

    def __init__(self, groups: Groups, home: Backend) -> None:
        self.groups, self.home = groups, home
        self._placed: dict[str, dict[Side, Groups]] = {}  # by the back end's name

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
        return run(job, backend, self.groups.n_edges, is_on_device=not self.home.is_host)

    def sums(self, side: Side, backend: Backend, recast: Recast | None = None) -> Sums:
        held = sum(kept.nbytes for kept in self._placed.get(backend.name, {}).values())
        is_weighted = recast is not None or self.groups.weights is not None
        if self.home.is_host and (limit := backend.shard_edges(self.runs, is_weighted, held)):
            return StreamedShards(backend, self.shards(side), recast, limit)
        return prepared(backend, self.placed(side, backend), recast)

    def visit(self, visitor: Visitor[R]) -> list[R]:
        with self.home.active():
            return visit_parts(self.home, [self.groups], visitor)

    def shards(self, side: Side) -> list[Groups]:
        return [self.placed(side, host_backend("auto", self.groups.n_edges))]

    def placed(self, side: Side, backend: Backend) -> Groups:
        """The groups whose members are the nodes of `side`, in `backend`'s arrays."""
        kept = self._placed.get(backend.name, {})
        self._placed = {backend.name: kept}
        if side not in kept and side == Side.ROWS:
            kept[side] = backend.transpose(self.placed(Side.COLUMNS, backend))
        elif side not in kept:
            kept[side] = self.groups.moved(backend.asarray)
        return kept[side]

    def layer(self, index: int) -> list[Groups]:
        return [self.groups.layer(index).moved(self.home.to_numpy)]

    def binarized(self) -> InMemory:
        return InMemory(replace(self.groups, weights=None), self.home)

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_host, (self.groups.moved(self.home.to_numpy),)


def _on_host(groups: Groups) -> InMemory:
    return InMemory(groups, get_backend("numpy"))
