"""A worker's share of the edges, and the work that it does on them.

What is prepared from a share stays in a plugin, where Dask does not spill it. The scheduler sees a
`Handle` in its place, which weighs as much, and whose release lets go of it.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from distributed import WorkerPlugin, get_worker, warn

from coblock._backends import Backend, Recast, Sums
from coblock._backends.choice import Runner
from coblock._backends.groups import Groups, count_edges, offsets
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.protocol import Shard, Visitor
from coblock._backends.shards import Stretch
from coblock._base.types import Side
from coblock._network.edges.source import Source

_MOST_JOBS = 8  # that a share stays prepared for, if their clients never say that they are done
_LIVE_BLOCKS = 6  # arguments, results and their padded copies


class ShareMissingError(LookupError):
    """The cluster has moved a handle, or dropped it."""


def even_shares(shards: Sequence[Shard], n_shares: int) -> list[list[Stretch]]:
    """Stretches of equally many edges, cut between groups, wherever layers and shards end."""
    ends = offsets(np.array([count_edges(shard.runs) for shard in shards])).tolist()
    shares = []
    for index in range(n_shares):
        start = ends[-1] * index // n_shares
        stop = ends[-1] * (index + 1) // n_shares
        stretches = [
            Stretch(shard, max(start - first, 0), min(stop, last) - first)
            for shard, first, last in zip(shards, ends, ends[1:], strict=False)
            if max(start, first) < min(stop, last)
        ]
        shares.append(stretches or [Stretch(shards[0], 0, 0)])
    return shares


@dataclass(frozen=True, eq=False)
class Payload:
    """Keeps Dask from searching a value for further tasks."""

    content: Any

    @staticmethod
    def of_share(share: Sequence[Stretch]) -> Payload:
        """Groups in memory travel. Of a store, only their place does."""
        return Payload([part.load() if isinstance(part.shard, Groups) else part for part in share])


@dataclass(frozen=True)
class Handle:
    key: str
    n_bytes: int

    def __sizeof__(self) -> int:
        return self.n_bytes


class Job(NamedTuple):
    token: str
    backend: str
    size: int  # of the whole network


@dataclass(frozen=True, eq=False)
class Summing:
    """An order to call a method of `Sums`."""

    token: str  # of the sums, which stay prepared within a job
    recast: Recast | None
    method: str
    arguments: tuple[Any, ...]

    def __call__(self, source: Source, prepared: dict[str, Sums], backend: Backend) -> Any:
        blocks = [a for a in self.arguments if isinstance(a, np.ndarray)]
        row_bytes = max([64, *(block.shape[-1] * block.itemsize for block in blocks)])
        backend.reserve(_LIVE_BLOCKS * row_bytes * max(source.given[0].shape[1:]), row_bytes)
        if self.token not in prepared:
            prepared[self.token] = source.sums(Side.COLUMNS, backend, self.recast)
        placed = [backend.asarray(a) if isinstance(a, np.ndarray) else a for a in self.arguments]
        return backend.to_numpy(getattr(prepared[self.token], self.method)(*placed))


@dataclass(frozen=True, eq=False)
class Visiting:
    visitor: Visitor[Any]

    def __call__(self, source: Source, prepared: dict[str, Sums], backend: Backend) -> list[Any]:
        return source.visit(self.visitor, backend)


def name_backend(source: Source, prepared: dict[str, Sums], backend: Backend) -> list[str]:
    return [backend.name]


class _CachedShare:
    """A share, and what each job has prepared from it."""

    def __init__(self, shards: Sequence[Shard]) -> None:
        self._source = Source(shards, sides=[Side.COLUMNS])
        self._jobs: dict[Job, tuple[Runner, dict[str, Sums]]] = {}
        self._lock = threading.RLock()

    def work(self, job: Job, order: Any) -> Any:
        with self._lock:
            runner, prepared = self._jobs.get(job) or self._begin(job)

            def carry_out(backend: Backend) -> Any:
                if isinstance(backend, NumpyBackend):
                    backend.n_threads = get_worker().state.nthreads
                return order(self._source, prepared, backend)

            return runner(carry_out)

    def finish(self, job: Job) -> None:
        with self._lock:
            if job in self._jobs:
                runner, prepared = self._jobs.pop(job)
                prepared.clear()
                runner.backend.release()

    def _begin(self, job: Job) -> tuple[Runner, dict[str, Sums]]:
        source, prepared = self._source, dict[str, Sums]()

        def forget() -> None:
            prepared.clear()
            source.forget()

        if len(self._jobs) == _MOST_JOBS:
            self.finish(next(iter(self._jobs)))
        self._jobs[job] = Runner(job.backend, job.size, forget=forget, tell=warn), prepared
        return self._jobs[job]


class WorkerCache(WorkerPlugin):
    name = "coblock"
    idempotent = True

    def setup(self, worker: Any) -> None:
        self.by_key: dict[str, _CachedShare] = {}

    def transition(self, key: Any, start: str, finish: str, **_: Any) -> None:
        if finish in ("released", "forgotten"):
            self.by_key.pop(key, None)


# The tasks.


def adopt(payload: Payload) -> Handle:
    worker, shards = get_worker(), payload.content
    root = getattr(getattr(shards[0], "shard", None), "root", None)
    if root is not None and not root.is_dir():
        raise FileNotFoundError(
            f"The worker {worker.address} does not see the store {str(root)!r}. Put it on a path "
            "that all workers share, or scatter a network that is in memory."
        )
    key = str(worker.get_current_task())
    _cache()[key] = _CachedShare(shards)
    return Handle(key, sum(shard.nbytes for shard in shards if isinstance(shard, Groups)))


def deliver(payload: Payload) -> Payload:
    """Puts an order on one worker, from which the others fetch it."""
    return payload


def work(handle: Handle, payload: Payload) -> Any:
    if (share := _cache().get(handle.key)) is None:
        raise ShareMissingError(handle.key)
    return share.work(*payload.content)


def finish(payload: Payload) -> None:
    for share in list(_cache().values()):
        share.finish(payload.content)


def _cache() -> dict[str, _CachedShare]:
    return cast(WorkerCache, get_worker().plugins[WorkerCache.name]).by_key
