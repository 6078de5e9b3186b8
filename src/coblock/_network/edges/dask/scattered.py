"""Sums whose shards stay on Dask workers. Only thin blocks travel."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from coblock._backends import Backend, Recast, Sums, host_backend
from coblock._backends.codes import Block
from coblock._backends.groups import Groups, Shape, count_edges
from coblock._backends.protocol import Shard, Visitor
from coblock._backends.shards import ShardedSums, pooled, runs_of
from coblock._base.types import Array, HostArray, Side
from coblock._network.edges.dask.shares import Job, Summing, Visiting, describe_backend
from coblock._network.edges.dask.workers import WorkerPool
from coblock._network.edges.protocol import Edges

R = TypeVar("R")


class _RemoteSums(ShardedSums):
    def __init__(self, edges: Scattered, side: Side, job: Job, recast: Recast | None) -> None:
        shards = edges.shards(side)
        self.shape, self.runs = pooled(shards[0].shape, runs_of(shards), recast)
        self._ask = partial(edges.pool.ask, job)
        self._order = partial(Summing, uuid.uuid4().hex, side, recast)

    def total(self, method: str, *arguments: Any) -> Array:
        return np.require(self._ask(self._order(method, arguments)), requirements=["C", "A", "W"])

    def scores(self, owner_block: Block, tables: Array) -> Array:
        return self.total("scores", owner_block, tables)


@dataclass(frozen=True, eq=False)
class Scattered:
    """Edges whose sums are done by workers. All else is asked of the `local` ones."""

    local: Edges
    pool: WorkerPool
    is_binary: bool = False
    _jobs: WeakKeyDictionary[Backend, Job] = field(default_factory=WeakKeyDictionary)

    @classmethod
    def of(cls, edges: Edges, client: Any) -> Scattered:
        return cls(edges, WorkerPool(client, edges.shards))

    @property
    def weight_range(self) -> tuple[float, float] | None:
        return self.local.weight_range

    @property
    def shape(self) -> Shape:
        return self.local.shape

    @property
    def runs(self) -> HostArray:
        return self.local.runs

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        """The solver's dense algebra runs on this process's CPU, under the workers' name."""
        driver = host_backend(backend, count_edges(self.runs))
        self._jobs[driver] = remote = self._new_job(backend)
        try:
            names, are_hosts = zip(*self.pool.ask(remote, describe_backend), strict=True)
            driver.name, driver.has_host_passes = "+".join(sorted(set(names))), all(are_hosts)
            with driver.active():
                return job(driver)
        finally:
            self.pool.finish(remote)

    def sums(self, side: Side, backend: Backend, recast: Recast | None = None) -> Sums:
        if self.is_binary:
            recast = _Unweighted(recast.factors, recast.pools) if recast else _Unweighted()
        return _RemoteSums(self, side, self._job_of(backend), recast)

    def visit(
        self, visitor: Visitor[R], backend: Backend | None = None, side: Side = Side.COLUMNS
    ) -> list[R]:
        if self.is_binary:
            visitor = partial(_visit_unweighted, visitor)
        return self.pool.ask(self._job_of(backend), Visiting(visitor, side))

    def shards(self, side: Side) -> Sequence[Shard]:
        return self.local.shards(side)

    def layer(self, index: int) -> Iterable[Groups]:
        return self.local.layer(index)

    def binarized(self) -> Scattered:
        return replace(self, local=self.local.binarized(), is_binary=True)

    def bare(self) -> Edges:
        return self.local.bare()

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _identity, (self.local,)  # a pickle holds the edges, not the cluster

    def _new_job(self, backend: str) -> Job:
        return Job(uuid.uuid4().hex, backend, count_edges(self.runs))

    def _job_of(self, driver: Backend | None) -> Job:
        """Outside a job, workers use their CPUs."""
        return (driver and self._jobs.get(driver)) or Job("", "auto", 0)


class _Unweighted(NamedTuple):
    """A `Recast`."""

    factors: HostArray | None = None
    pools: HostArray | None = None
    powers: None = None


def _visit_unweighted(visitor: Visitor[R], groups: Groups, backend: Backend) -> R:
    return visitor(replace(groups, weights=None), backend)


def _identity(edges: Edges) -> Edges:
    return edges
