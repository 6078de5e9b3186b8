"""A worker's share of the edges, and the work that it does on them.

The prepared edges stay in a worker plugin, where Dask does not spill them. The scheduler sees a
`Handle` in their place, which reports their size. Releasing the handle frees them.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from distributed import WorkerPlugin, get_worker, warn

from coblock._backends import Backend, HostBackend, Reweighting, Sums
from coblock._backends.choice import Runner
from coblock._backends.codes import Coded
from coblock._backends.groups import (
    COUNT,
    LAYER,
    SIZE,
    Groups,
    count_edges,
    edges_by_layer,
    offsets,
)
from coblock._backends.protocol import Visitor
from coblock._backends.shards import Stretch, runs_of
from coblock._backends.sums import Shard
from coblock._base.types import HostArray, Pair, Side
from coblock._network.edges.source import Source

_MOST_JOBS = 8  # that a share stays prepared for, if their clients never say that they are done
_UNEVEN = 0.1  # of a share, by which a cut may move to the end of a layer
_LIVE_BLOCKS = 6  # arguments, results and their padded copies


class ShareMissingError(LookupError):
    """The cluster has moved a handle to another worker, or dropped it."""


class Share(NamedTuple):
    """What one worker holds."""

    sides: Pair[Sequence[Any]]  # shards whose members are that side's nodes
    is_whole: bool  # whether both are the same whole layers, which a device then holds just once

    def to_send(self) -> Share:
        """The share as it is sent: the groups if they are in memory, or else their location."""

        def sent(parts: Sequence[Stretch]) -> Sequence[Shard]:
            return [part.load() if isinstance(part.shard, Groups) else part for part in parts]

        return Share(self.sides.map(sent), self.is_whole)


def even_shares(sides: Pair[Sequence[Shard]], n_shares: int) -> list[Share]:
    """Cut the edges into about equal shares: between layers if near, or else between groups."""
    runs = sides.map(runs_of)
    sizes = edges_by_layer(runs.rows)
    ends = offsets(sizes)
    even = ends[-1] * np.arange(n_shares + 1) // n_shares
    nearest = ends[abs(ends - even[:, None]).argmin(1)]
    cuts = np.where(abs(nearest - even) <= _UNEVEN * ends[-1] / n_shares, nearest, even).tolist()

    def by_layer(shard_runs: HostArray, start: int, stop: int) -> HostArray:
        within = np.diff(offsets(shard_runs[:, SIZE] * shard_runs[:, COUNT]).clip(start, stop))
        return np.bincount(shard_runs[:, LAYER], within)

    def share(start: int, stop: int) -> Share:
        rows, columns = (by_layer(shard_runs, start, stop) for shard_runs in runs)
        is_whole = bool(((rows == columns) & ((rows == 0) | (rows == sizes))).all())
        return Share(sides.map(lambda shards: _stretches(shards, start, stop)), is_whole)

    return list(map(share, cuts, cuts[1:]))


def _stretches(shards: Sequence[Shard], start: int, stop: int) -> list[Stretch]:
    ends = offsets(np.array([count_edges(shard.runs) for shard in shards])).tolist()
    return [
        Stretch(shard, max(start - first, 0), min(stop, last) - first)
        for shard, first, last in zip(shards, ends, ends[1:], strict=False)
        if max(start, first) < min(stop, last)
    ] or [Stretch(shards[0], 0, 0)]


@dataclass(frozen=True, eq=False)
class Payload:
    """Keeps Dask from searching a value for further tasks."""

    content: Any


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
    """A request to call one method of `Sums` on a worker's share."""

    token: str  # of the sums, which stay prepared within a job
    side: Side
    reweighting: Reweighting | None
    method: str
    arguments: tuple[Any, ...]

    def __call__(self, sources: Pair[Source], prepared: dict[str, Sums], backend: Backend) -> Any:
        source, side = sources.on(self.side), self.side
        if sources.rows is not sources.columns:
            # Each order of the groups is then a network of its own, whose members are its columns.
            is_of_owners = self.method == "scores"
            source = sources.on(side.other) if is_of_owners else source
            side = Side.ROWS if is_of_owners else Side.COLUMNS
        blocks = [a for a in self.arguments if isinstance(a, np.ndarray | Coded)]
        row_bytes = max([64, *(block.shape[-1] * block.dtype.itemsize for block in blocks)])
        backend.reserve(_LIVE_BLOCKS * row_bytes * max(source.given[0].shape[1:]), row_bytes)
        if (key := self.token + side) not in prepared:
            prepared[key] = source.sums(side, backend, self.reweighting)
        placed = [backend.asarray(a) if isinstance(a, np.ndarray) else a for a in self.arguments]
        return backend.to_numpy(getattr(prepared[key], self.method)(*placed))


@dataclass(frozen=True, eq=False)
class Visiting:
    visitor: Visitor[Any]
    side: Side

    def __call__(
        self, sources: Pair[Source], prepared: dict[str, Sums], backend: Backend
    ) -> list[Any]:
        side = self.side if sources.rows is sources.columns else Side.COLUMNS
        return sources.on(self.side).visit(self.visitor, backend, side)


def describe_backend(
    sources: Pair[Source], prepared: dict[str, Sums], backend: Backend
) -> list[tuple[str, bool]]:
    return [(backend.name, backend.is_host)]


class _CachedShare:
    """A share, and what each job has prepared from it."""

    def __init__(self, share: Share) -> None:
        if share.is_whole:
            self._sources = Pair(*[Source(share.sides.columns, share.sides.rows)] * 2)
        else:
            self._sources = share.sides.map(Source)
        self._jobs: dict[Job, tuple[Runner, dict[str, Sums]]] = {}
        self._lock = threading.RLock()

    def work(self, job: Job, order: Any) -> Any:
        with self._lock:
            runner, prepared = self._jobs.get(job) or self._begin(job)

            def carry_out(backend: Backend) -> Any:
                if isinstance(backend, HostBackend):
                    backend.n_threads = get_worker().state.nthreads
                return order(self._sources, prepared, backend)

            return runner(carry_out)

    def finish(self, job: Job) -> None:
        with self._lock:
            if job in self._jobs:
                runner, prepared = self._jobs.pop(job)
                prepared.clear()
                runner.backend.release()

    def _begin(self, job: Job) -> tuple[Runner, dict[str, Sums]]:
        sources, prepared = self._sources, dict[str, Sums]()

        def forget() -> None:
            prepared.clear()
            sources.map(Source.forget)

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
    worker, share = get_worker(), payload.content
    shards = [*share.sides.rows, *share.sides.columns]
    root = getattr(getattr(shards[0], "shard", None), "root", None)
    if root is not None and not root.is_dir():
        raise FileNotFoundError(
            f"The worker {worker.address} does not see the store {str(root)!r}. Put it on a path "
            "that all workers share, or scatter a network that is in memory."
        )
    key = str(worker.get_current_task())
    _cache()[key] = _CachedShare(share)
    return Handle(key, sum(shard.nbytes for shard in shards if isinstance(shard, Groups)))


def deliver(payload: Payload) -> Payload:
    """Put a request on one worker, from which the others fetch it."""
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
