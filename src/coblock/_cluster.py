"""Sums whose shards stay on Dask workers. Only thin blocks travel."""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from coblock._backends import Backend, Sums, get_backend, host_backend
from coblock._backends.numpy import NumpyBackend
from coblock._backends.sharded import Shard, ShardedSums, add_up, sums_of_shards
from coblock._edges import Edges
from coblock._groups import Groups, Reweight, count_edges, offsets
from coblock._network import Network, as_network
from coblock._store.opening import open_store
from coblock._types import SIDES, Array, HostArray, Side

R = TypeVar("R")


def scatter(network: Any, client: Any) -> Network:
    """Spread a network, or the store at a path, over the workers of a `distributed.Client`.

    Every estimator's `fit` takes the result. Each worker holds an equal share of the edges and
    runs the back end that the estimator names. Workers read a store themselves, so they need it
    at the same path, and another takes over the share of one that dies.
    """
    if isinstance(network, str | PathLike):
        network = open_store(Path(network), check_all=False)
    network = as_network(network, "auto")
    if not hasattr(client, "scheduler_info"):
        raise TypeError(f"client must be a distributed.Client, but got {type(client).__name__}.")
    if not (workers := sorted(client.nthreads())):
        raise RuntimeError(
            "The cluster has no workers. Start some, and call client.wait_for_workers."
        )
    edges = network._edges
    shares = {
        side: list(map(partial(_place, client), workers, _shares(edges.shards(side), len(workers))))
        for side in SIDES
    }
    return replace(network, _edges=Scattered(edges, client, workers, shares))


@dataclass(frozen=True, eq=False)
class _Stretch:
    """The groups of a shard that begin from edge `start` up to edge `stop`."""

    shard: Shard
    start: int
    stop: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.shard.shape

    @property
    def runs(self) -> HostArray:
        return self.load().runs

    def load(self) -> Groups:
        groups = self.shard.load()
        return groups.between(*groups.groups_at(np.array([self.start, self.stop])).tolist())


def _shares(shards: Sequence[Shard], n_shares: int) -> list[list[_Stretch]]:
    """Stretches of equally many edges, cut between groups, wherever layers and shards end."""
    ends = offsets(np.array([count_edges(shard.runs) for shard in shards])).tolist()
    shares = []
    for index in range(n_shares):
        start, stop = ends[-1] * index // n_shares, ends[-1] * (index + 1) // n_shares
        stretches = [
            _Stretch(shard, max(start - first, 0), min(stop, last) - first)
            for shard, first, last in zip(shards, ends, ends[1:], strict=False)
            if max(start, first) < min(stop, last)
        ]
        shares.append(stretches or [_Stretch(shards[0], 0, 0)])
    return shares


@dataclass(eq=False)
class _Share:
    """A worker's shards, and the sums that it last prepared from them."""

    shards: list[Any]
    _prepared: dict[str, tuple[Backend, Sums]] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Share, (self.shards,)

    def work(self, request: _Request, method: str, arguments: Any) -> HostArray:
        if (prepared := self._prepared.get(request.token)) is None:
            self._prepared.clear()
            backend = _worker_backend(request.backend, request.size)
            backend.reserve(4 * 8 * 16 * max(self.shards[0].shape[1:]), 16)
            with backend.active():
                prepared = backend, sums_of_shards(backend, self.shards, request.reweight)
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


def _place(client: Any, worker: Any, share: list[_Stretch]) -> Any:
    """A future of a share. Dask can make a store's anew; groups in memory are sent just once."""
    if isinstance(share[0].shard, Groups):
        return client.scatter(_Share([part.load() for part in share]), workers=[worker], hash=False)
    return client.submit(_Share, share, **_preferably_on(worker))


def _preferably_on(worker: Any) -> dict[str, Any]:
    return {"workers": [worker], "allow_other_workers": True, "pure": False}


@dataclass(frozen=True, eq=False)
class _Request:
    token: str
    backend: str
    size: int
    reweight: Reweight | None


class _Opaque:
    """Keeps Dask from searching a task's arguments for further tasks."""

    def __init__(self, values: tuple[Any, ...]) -> None:
        self.values = values


class _RemoteSums(ShardedSums):
    def __init__(self, edges: Scattered, side: Side, request: _Request) -> None:
        shards = edges.shards(side)
        self.shape, self.runs = shards[0].shape, np.concatenate([shard.runs for shard in shards])
        self._edges, self._shares, self._request = edges, edges.shares[side], request

    def total(self, method: str, *arguments: Any) -> Array:
        client = self._edges.client
        try:
            with warnings.catch_warnings():
                # Blocks go with the tasks, so the scheduler still has them if a worker dies.
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = [
                    client.submit(
                        _Share.work,
                        share,
                        self._request,
                        method,
                        _Opaque(arguments),
                        **_preferably_on(worker),
                    )
                    for worker, share in zip(self._edges.workers, self._shares, strict=True)
                ]
            return add_up(np.array, client.gather(futures))
        except CancelledError as error:
            raise RuntimeError(
                "A worker was lost, and with it edges that were scattered from memory. Scatter "
                "again, or save a store and scatter that, which survives such a loss."
            ) from error


@dataclass(frozen=True, eq=False)
class Scattered:
    """Edges whose sums are done by workers. All else is asked of the `local` ones."""

    local: Edges
    client: Any
    workers: list[Any]
    shares: dict[Side, list[Any]]
    is_binary: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.local.shape

    @property
    def runs(self) -> HostArray:
        return self.local.runs

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        """The solver's dense algebra runs on this process's CPU, under the workers' name."""
        alive = set(self.client.nthreads())  # newcomers take the places of workers that are gone
        newcomers = iter(sorted(alive - set(self.workers)))
        self.workers[:] = [w if w in alive else next(newcomers, w) for w in self.workers]
        size = count_edges(self.runs)
        driver = host_backend(backend, size)
        asked = [
            self.client.submit(_name_of, backend, size, **_preferably_on(w)) for w in self.workers
        ]
        driver.name, driver.asked_for = "+".join(sorted(set(self.client.gather(asked)))), backend
        with driver.active():
            return job(driver)

    def sums(self, side: Side, backend: Backend, reweight: Reweight | None = None) -> Sums:
        if self.is_binary:
            reweight = _Unweighted(reweight)
        request = _Request(uuid.uuid4().hex, backend.asked_for, count_edges(self.runs), reweight)
        return _RemoteSums(self, side, request)

    def shards(self, side: Side) -> Sequence[Shard]:
        return self.local.shards(side)

    def layer(self, index: int) -> Iterable[Groups]:
        return self.local.layer(index)

    def binarized(self) -> Scattered:
        return replace(self, local=self.local.binarized(), is_binary=True)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _identity, (self.local,)  # a pickle holds the edges, not the cluster


@dataclass(frozen=True)
class _Unweighted:
    then: Reweight | None

    def __call__(self, groups: Groups, backend: Backend) -> Array | None:
        return replace(groups, weights=None).reweighted(self.then, backend).weights


def _name_of(backend: str, size: int) -> str:
    return get_backend(backend, size).name


def _identity(edges: Edges) -> Edges:
    return edges
