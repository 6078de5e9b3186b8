"""A Dask worker's share of the edges, and the work that it does on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coblock._backends import Backend, Sums, get_backend
from coblock._backends.groups import Groups, Shape, count_edges, offsets
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.protocol import Recast
from coblock._backends.shards import Shard, sums_of_shards, visit_parts
from coblock._base.types import HostArray


@dataclass(frozen=True, eq=False)
class Stretch:
    """The groups of a shard that begin from edge `start` up to edge `stop`."""

    shard: Shard
    start: int
    stop: int

    @property
    def shape(self) -> Shape:
        return self.shard.shape

    @property
    def runs(self) -> HostArray:
        return self.load().runs

    def load(self) -> Groups:
        groups = self.shard.load()
        return groups.between(*groups.groups_at(np.array([self.start, self.stop])).tolist())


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


@dataclass(eq=False)
class Share:
    """A worker's shards, and the sums that it last prepared from them."""

    shards: list[Any]
    _prepared: dict[str, tuple[Backend, Sums]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Share, (self.shards,)

    def visit(self, arguments: Opaque) -> list[Any]:
        return visit_parts(_worker_backend("numpy", 0), self.shards, *arguments.values)

    def work(self, request: Request, method: str, arguments: Any) -> HostArray:
        if (prepared := self._prepared.get(request.token)) is None:
            self._prepared.clear()
            backend = _worker_backend(request.backend, request.size)
            backend.reserve(4 * 8 * 16 * max(self.shards[0].shape[1:]), 16)
            with backend.active():
                prepared = backend, sums_of_shards(backend, self.shards, request.recast)
            self._prepared[request.token] = prepared
        backend, sums = prepared
        with backend.active():
            placed = [
                backend.asarray(a) if isinstance(a, np.ndarray) else a for a in arguments.values
            ]
            return backend.to_numpy(getattr(sums, method)(*placed))


def _worker_backend(name: str, size: int) -> Backend:
    from distributed import get_worker

    backend = get_backend(name, size)
    if isinstance(backend, NumpyBackend):
        backend.n_threads = get_worker().state.nthreads
    return backend


@dataclass(frozen=True, eq=False)
class Request:
    token: str
    backend: str
    size: int
    recast: Recast | None


class Opaque:
    """Keeps Dask from searching a task's arguments for further tasks."""

    def __init__(self, values: tuple[Any, ...]) -> None:
        self.values = values
