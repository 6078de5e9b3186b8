"""Where a network's edges live."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from coblock._backends import Backend, Sums, get_backend, host_backend, run
from coblock._backends.sharded import Shard, StreamedShards
from coblock._groups import Groups, Reweight
from coblock._types import HostArray, Side

R = TypeVar("R")


class Edges(Protocol):
    @property
    def shape(self) -> tuple[int, int, int]: ...

    @property
    def runs(self) -> HostArray:
        """The runs of all groups that rows own."""

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        """Do a job on these edges, on the back end of that name."""

    def sums(self, side: Side, backend: Backend, reweight: Reweight | None = None) -> Sums:
        """The sums over the groups whose *members* are the nodes of `side`."""

    def shards(self, side: Side) -> Sequence[Shard]:
        """The same groups, on the host."""

    def layer(self, index: int) -> Iterable[Groups]:
        """One layer's groups, owned by rows, on the host."""

    def binarized(self) -> Edges: ...


class InMemory:
    """Groups owned by rows, and those of the back end last used, which a second fit reuses."""

    def __init__(self, groups: Groups, home: Backend) -> None:
        self.groups, self.home = groups, home
        self._placed: dict[tuple[str, Side], Groups] = {}

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.groups.shape

    @property
    def runs(self) -> HostArray:
        return self.groups.runs

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        return run(job, backend, self.groups.n_edges, is_on_device=not self.home.is_host)

    def sums(self, side: Side, backend: Backend, reweight: Reweight | None = None) -> Sums:
        held = sum(kept.nbytes for key, kept in self._placed.items() if key[0] == backend.name)
        is_weighted = reweight is not None or self.groups.weights is not None
        if self.home.is_host and (limit := backend.shard_edges(self.runs, is_weighted, held)):
            return StreamedShards(backend, self.shards(side), reweight, limit)
        return backend.sums(self.placed(side, backend).reweighted(reweight, backend))

    def shards(self, side: Side) -> list[Groups]:
        return [self.placed(side, host_backend("auto", self.groups.n_edges))]

    def placed(self, side: Side, backend: Backend) -> Groups:
        """The groups whose members are the nodes of `side`, in `backend`'s arrays."""
        if (groups := self._placed.get((backend.name, side))) is None:
            self._placed = {
                key: kept for key, kept in self._placed.items() if key[0] == backend.name
            }
            if side == "rows":
                groups = backend.transpose(self.placed("columns", backend))
            else:
                groups = self.groups.moved(backend.asarray)
            self._placed[backend.name, side] = groups
        return groups

    def layer(self, index: int) -> list[Groups]:
        return [self.groups.layer(index).moved(self.home.to_numpy)]

    def binarized(self) -> InMemory:
        return InMemory(replace(self.groups, weights=None), self.home)

    def __reduce__(self) -> tuple[Any, ...]:
        return _on_host, (self.groups.moved(self.home.to_numpy),)


def no_weights(groups: Groups, backend: Backend) -> None:
    return None


def _on_host(groups: Groups) -> InMemory:
    return InMemory(groups, get_backend("numpy"))
