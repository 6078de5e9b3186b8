"""Sums over groups that are held in several parts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import methodcaller
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from coblock._backends.groups import LAYER, Groups, Shape
from coblock._backends.protocol import Backend, Damping, Recast, Sums
from coblock._base.types import Array, HostArray

R = TypeVar("R")

Visitor: TypeAlias = Callable[[Groups, Backend], R]
"""Makes a small result on the host from some groups. It may be sent to another process."""


class Shard(Protocol):
    """Some whole groups, which may have to be fetched before use."""

    @property
    def shape(self) -> Shape: ...

    @property
    def runs(self) -> HostArray: ...

    def load(self) -> Groups: ...


class ShardedSums(ABC):
    """`Sums` whose every result is the total of its shards' results."""

    shape: Shape
    runs: HostArray

    @abstractmethod
    def total(self, method: str, *arguments: Any) -> Array:
        """Call a method of `Sums` on each shard, and add the results in a fixed order."""

    def degrees(self, power: int, alone: bool) -> Array:
        return self.total("degrees", power, alone)

    def gram(self) -> Array:
        return self.total("gram")

    def gram_product(self, block: Array, damping: Damping | None) -> Array:
        return self.total("gram_product", block, damping)

    def scores(self, owner_block: Array, tables: Array) -> Array:
        return self.total("scores", owner_block, tables)

    def mass(self, owner_block: Array, member_block: Array) -> Array:
        return self.total("mass", owner_block, member_block)


class PreparedParts(ShardedSums):
    """Parts that are all ready on one back end, worked on `at_once` at a time."""

    def __init__(self, backend: Backend, parts: Sequence[Sums], at_once: int = 1) -> None:
        self.shape = parts[0].shape
        self.runs = np.concatenate([part.runs for part in parts])
        self._backend = backend
        self._parts = parts
        self._at_once = at_once

    def total(self, method: str, *arguments: Any) -> Array:
        call = methodcaller(method, *arguments)
        step = 1 if method == "gram" else self._at_once  # one n x n matrix at a time
        shares = [self._parts[start::step] for start in range(min(step, len(self._parts)))]
        totals = self._backend.map(lambda share: add_up(call, share), shares)
        return add_up(lambda total: total, totals)


def add_up(function: Callable[[Any], Array], items: Sequence[Any]) -> Array:
    """The sum of `function`'s fresh arrays, with no more than two of them alive at once."""
    total = function(items[0])
    for item in items[1:]:
        total += function(item)
    return total


class StreamedShards(ShardedSums):
    """Shards that are brought to the back end `limit` edges at a time, anew for every pass."""

    def __init__(
        self,
        backend: Backend,
        shards: Sequence[Shard],
        recast: Recast | None,
        limit: int | None,
    ) -> None:
        self.shape, self.runs = layout(shards, recast)
        self._backend = backend
        self._shards = shards
        self._recast = recast
        self._limit = limit

    def total(self, method: str, *arguments: Any) -> Array:
        call = methodcaller(method, *arguments)

        def of_shard(shard: Shard) -> Array:
            parts = [shard.load()] if self._limit is None else shard.load().parts(self._limit)
            return add_up(lambda part: call(prepared(self._backend, part, self._recast)), parts)

        return add_up(of_shard, self._shards)


def sums_of_shards(backend: Backend, shards: Sequence[Shard], recast: Recast | None) -> Sums:
    """Sums over shards on the host. A GPU keeps them if it has room; a CPU reads them in place."""
    runs = np.concatenate([shard.runs for shard in shards])
    is_weighted = recast is not None or any(s.load().weights is not None for s in shards)
    limit = backend.shard_edges(runs, is_weighted)
    if limit is None and (len(shards) == 1 or not backend.is_host):
        return PreparedParts(backend, [prepared(backend, s.load(), recast) for s in shards])
    return StreamedShards(backend, shards, recast, limit)


def layout(shards: Sequence[Shard], recast: Recast | None) -> tuple[Shape, HostArray]:
    """The shape and the runs of some shards together, once recast."""
    shape = shards[0].shape
    runs = np.concatenate([shard.runs for shard in shards])
    if recast is None or recast.pools is None:
        return shape, runs
    runs[:, LAYER] = recast.pools[runs[:, LAYER]]
    return shape._replace(n_layers=int(recast.pools[-1]) + 1), runs


def prepared(backend: Backend, groups: Groups, recast: Recast | None) -> Sums:
    """The sums over groups, brought to the back end and recast there."""
    groups = groups.moved(backend.asarray)
    if recast is not None:
        shape, runs = layout([groups], recast)
        groups = replace(groups, shape=shape, runs=runs, weights=recast.weights(groups, backend))
    return backend.sums(groups)


def visit_parts(backend: Backend, shards: Sequence[Shard], visitor: Visitor[R]) -> list[R]:
    """Show all edges to `visitor`, a bounded part at a time. The shards are `backend`'s."""
    results = []
    for shard in shards:
        groups = shard.load()
        parts = groups.parts(backend.batch_size(groups.n_edges)) if groups.n_edges else []
        results += backend.map(lambda part: visitor(part, backend), parts)
    return results
