"""Sums whose shards stay on Dask workers. Only thin blocks travel."""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from coblock._backends import Backend, Sums, get_backend, host_backend
from coblock._backends.groups import Groups, Shape, count_edges
from coblock._backends.protocol import Recast
from coblock._backends.shards import Shard, ShardedSums, Visitor, add_up, layout
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._network.edges.protocol import Edges
from coblock._network.edges.shares import Opaque, Request, Share, Stretch, even_shares

R = TypeVar("R")


def _place(client: Any, worker: Any, share: list[Stretch]) -> Any:
    """A future of a share. Dask can make a store's anew; groups in memory are sent just once."""
    if isinstance(share[0].shard, Groups):
        return client.scatter(Share([part.load() for part in share]), workers=[worker], hash=False)
    return client.submit(Share, share, **_preferably_on(worker))


def _preferably_on(worker: Any) -> dict[str, Any]:
    return {"workers": [worker], "allow_other_workers": True, "pure": False}


class _RemoteSums(ShardedSums):
    def __init__(self, edges: Scattered, side: Side, request: Request) -> None:
        self.shape, self.runs = layout(edges.shards(side), request.recast)
        self._edges = edges
        self._side = side
        self._request = request

    def total(self, method: str, *arguments: Any) -> Array:
        task = self._request, method, Opaque(arguments)
        return add_up(np.array, self._edges.ask_shares(self._side, Share.work, *task))


@dataclass(frozen=True, eq=False)
class Scattered:
    """Edges whose sums are done by workers. All else is asked of the `local` ones."""

    local: Edges
    client: Any
    workers: list[Any]
    shares: Pair[list[Any]]
    is_binary: bool = False

    @classmethod
    def of(cls, edges: Edges, client: Any, workers: list[Any]) -> Scattered:
        def place(side: Side) -> list[Any]:
            shares = even_shares(edges.shards(side), len(workers))
            return list(map(partial(_place, client), workers, shares))

        return cls(edges, client, workers, Pair.by_side(place))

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
        alive = set(self.client.nthreads())  # newcomers take the places of workers that are gone
        newcomers = iter(sorted(alive - set(self.workers)))
        self.workers[:] = [w if w in alive else next(newcomers, w) for w in self.workers]
        size = count_edges(self.runs)
        driver = host_backend(backend, size)
        asked = [
            self.client.submit(_name_of, backend, size, **_preferably_on(w)) for w in self.workers
        ]
        driver.name = "+".join(sorted(set(self.client.gather(asked))))
        driver.asked_for = backend
        with driver.active():
            return job(driver)

    def sums(self, side: Side, backend: Backend, recast: Recast | None = None) -> Sums:
        if self.is_binary:
            recast = _Unweighted(recast)
        request = Request(uuid.uuid4().hex, backend.asked_for, count_edges(self.runs), recast)
        return _RemoteSums(self, side, request)

    def visit(self, visitor: Visitor[R]) -> list[R]:
        if self.is_binary:
            visitor = partial(_visit_unweighted, visitor)
        found = self.ask_shares(Side.COLUMNS, Share.visit, Opaque((visitor,)))
        return [result for results in found for result in results]

    def ask_shares(self, side: Side, method: Callable[..., R], *arguments: Any) -> list[R]:
        """Call a method of each of a side's shares, on the worker that holds it."""
        try:
            with warnings.catch_warnings():
                # Blocks go with the tasks, so the scheduler still has them if a worker dies.
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = [
                    self.client.submit(method, share, *arguments, **_preferably_on(worker))
                    for worker, share in zip(self.workers, self.shares.on(side), strict=True)
                ]
            return self.client.gather(futures)
        except CancelledError as error:
            raise RuntimeError(
                "A worker was lost, and with it edges that were scattered from memory. Scatter "
                "again, or save a store and scatter that, which survives such a loss."
            ) from error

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
    then: Recast | None

    @property
    def pools(self) -> HostArray | None:
        return None if self.then is None else self.then.pools

    def weights(self, groups: Groups, backend: Backend) -> Array | None:
        return self.then and self.then.weights(replace(groups, weights=None), backend)


def _visit_unweighted(visitor: Visitor[R], groups: Groups, backend: Backend) -> R:
    return visitor(replace(groups, weights=None), backend)


def _name_of(backend: str, size: int) -> str:
    return get_backend(backend, size).name


def _identity(edges: Edges) -> Edges:
    return edges
