"""Sums whose shards stay on Dask workers. Only the narrow blocks of a pass are sent."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from coblock._backends import Backend, Reweighting, Sums, host_backend
from coblock._backends.codes import Block
from coblock._backends.groups import Groups, Shape, count_edges
from coblock._backends.protocol import Visitor
from coblock._backends.shards import ShardedSums, pooled, runs_of
from coblock._backends.sums import Shard
from coblock._base.types import Array, HostArray, Side
from coblock._network.edges.dask.shares import Job, Summing, Visiting, describe_backend
from coblock._network.edges.dask.workers import WorkerPool
from coblock._network.edges.protocol import Edges
from coblock._network.scaling import EdgeScaling

R = TypeVar("R")


class _RemoteSums(ShardedSums):
    def __init__(
        self, edges: Scattered, side: Side, job: Job, reweighting: Reweighting | None
    ) -> None:
        shards = edges.shards(side)
        self.shape, self.runs = pooled(shards[0].shape, runs_of(shards), reweighting)
        self._ask = partial(edges.pool.ask, job)
        self._order = partial(Summing, uuid.uuid4().hex, side, reweighting)

    def total(self, method: str, *arguments: Any) -> Array:
        return np.require(self._ask(self._order(method, arguments)), requirements=["C", "A", "W"])

    def scores(self, owner_block: Block, tables: Array) -> Array:
        return self.total("scores", owner_block, tables)


@dataclass(frozen=True, eq=False)
class Scattered:
    """Edges whose passes run on workers. Everything else is asked of the `local` edges."""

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

    @property
    def cpu(self) -> str:
        return self.local.cpu

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        """Run a job whose dense algebra is on this process's CPU.

        It reports the workers' back end.
        """
        driver = host_backend(backend, count_edges(self.runs))
        self._jobs[driver] = remote = self._new_job(backend)
        try:
            names, are_hosts = zip(*self.pool.ask(remote, describe_backend), strict=True)
            driver.name, driver.has_host_passes = "+".join(sorted(set(names))), all(are_hosts)
            with driver.active():
                return job(driver)
        finally:
            self.pool.finish(remote)

    def sums(self, side: Side, backend: Backend, reweighting: Reweighting | None = None) -> Sums:
        if self.is_binary:
            given = reweighting or EdgeScaling(None)
            reweighting = EdgeScaling(None, given.factors, pools=given.pools)
        return _RemoteSums(self, side, self._job_of(backend), reweighting)

    def visit(
        self, visitor: Visitor[R], backend: Backend | None = None, side: Side = Side.COLUMNS
    ) -> list[R]:
        if self.is_binary:
            visitor = partial(_visit_unweighted, visitor)
        return self.pool.ask(self._job_of(backend), Visiting(visitor, side))

    def shards(self, side: Side, host: Backend | None = None) -> Sequence[Shard]:
        return self.local.shards(side, host)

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
        """The remote job of a driver. Outside a job, workers use their CPUs."""
        return (driver and self._jobs.get(driver)) or Job("", self.cpu, 0)


def _visit_unweighted(visitor: Visitor[R], groups: Groups, backend: Backend) -> R:
    return visitor(replace(groups, weights=None), backend)


def _identity(edges: Edges) -> Edges:
    return edges
