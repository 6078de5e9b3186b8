"""Sums over groups that are held in several parts."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np

from coblock._backends.codes import Block
from coblock._backends.groups import LAYER, Groups, Shape
from coblock._backends.protocol import Backend, HostBackend, Visitor
from coblock._backends.sums import HostSums, Regularisation, Reweighting, Shard
from coblock._base.types import Array, HostArray

R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class Stretch:
    """A view of another shard's groups, from its edge `start` up to its edge `stop`.

    A group that straddles a bound belongs to the view that holds its last edge.
    """

    shard: Shard
    start: int
    stop: int

    @property
    def shape(self) -> Shape:
        return self.shard.shape

    @cached_property
    def runs(self) -> HostArray:
        return self.load().runs

    def load(self) -> Groups:
        groups = self.shard.load()
        return groups.between(*groups.groups_at(np.array([self.start, self.stop])).tolist())


class ShardedSums(ABC):
    """`GroupSums` whose every result is the total of its shards' results."""

    shape: Shape
    runs: HostArray

    @abstractmethod
    def total(self, method: str, *arguments: Any) -> Array:
        """Call a method on each shard, and add the results in a fixed order."""

    def degrees(self, power: int, alone: bool) -> Array:
        return self.total("degrees", power, alone)

    def gram(self) -> Array:
        return self.total("gram")

    def gram_product(self, block: Array, regularisation: Regularisation | None) -> Array:
        return self.total("gram_product", block, regularisation)

    def mass(self, owner_block: Block, member_block: Block) -> Array:
        return self.total("mass", owner_block, member_block)

    def owner_scores(self, member_block: Block, tables: Array) -> Array:
        return self.total("owner_scores", member_block, tables)


class TwoWaySums(ShardedSums):
    """`Sums` on a CPU, from the groups and their transpose. Each is made when first needed.

    Scores are gathered from the groups that the scored nodes own, so each score has one writer.
    """

    def __init__(
        self, shape: Shape, as_members: Callable[[], HostSums], as_owners: Callable[[], HostSums]
    ) -> None:
        self.shape = shape
        self._as_members = cache(as_members)
        self._as_owners = cache(as_owners)

    @property
    def runs(self) -> HostArray:  # type: ignore[override]
        return self._as_members().runs

    def total(self, method: str, *arguments: Any) -> Array:
        return getattr(self._as_members(), method)(*arguments)

    def scores(self, owner_block: Block, tables: Array) -> Array:
        return self._as_owners().owner_scores(owner_block, tables)


class PreparedParts(ShardedSums):
    """Sums over parts that are all in memory, of which `at_once` are worked on in parallel."""

    def __init__(self, backend: Backend, parts: Sequence[HostSums], at_once: int = 1) -> None:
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


class LoadedInTurn(ShardedSums):
    """Shards on the host, of which only one at a time is loaded, anew for every pass."""

    def __init__(
        self, backend: HostBackend, shards: Sequence[Shard], reweighting: Reweighting | None
    ) -> None:
        self.shape, self.runs = pooled(shards[0].shape, runs_of(shards), reweighting)
        self._backend = backend
        self._shards = shards
        self._reweighting = reweighting

    def total(self, method: str, *arguments: Any) -> Array:
        call = methodcaller(method, *arguments)
        return add_up(
            lambda shard: call(prepared(self._backend, shard.load(), self._reweighting)),
            self._shards,
        )


def runs_of(shards: Sequence[Shard]) -> HostArray:
    return np.concatenate([np.zeros((0, 3), np.int64), *(shard.runs for shard in shards)])


def pooled(
    shape: Shape, runs: HostArray, reweighting: Reweighting | None
) -> tuple[Shape, HostArray]:
    """The shape and the runs after a reweighting has pooled the layers."""
    if reweighting is None or reweighting.pools is None:
        return shape, runs
    runs = runs.copy()
    runs[:, LAYER] = reweighting.pools[runs[:, LAYER]]
    return shape._replace(n_layers=int(reweighting.pools[-1]) + 1), runs


def prepared(backend: HostBackend, groups: Groups, reweighting: Reweighting | None) -> HostSums:
    """Apply a reweighting to groups on a CPU, and prepare the passes over them."""
    if reweighting is not None:
        shape, runs = pooled(groups.shape, groups.runs, reweighting)
        factors = reweighting.factors
        weights = (
            None if factors is None else backend.edges.rescaled(groups, factors, reweighting.powers)
        )
        groups = replace(groups, shape=shape, runs=runs, weights=weights)
    return backend.host_sums(groups)


def visit_parts(backend: Backend, shards: Sequence[Shard], visitor: Visitor[R]) -> list[R]:
    """Call `visitor` on all edges, a bounded part at a time. The shards hold `backend`'s arrays."""
    results = []
    for shard in shards:
        groups = shard.load()
        parts = groups.parts(backend.batch_size(groups.n_edges)) if groups.n_edges else []
        results += backend.map(lambda part: visitor(part, backend), parts)
    return results
