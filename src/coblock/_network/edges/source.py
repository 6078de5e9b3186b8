"""Edges in this process, and what the back end last used has made of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

from coblock._backends import Backend, Recast, Sums, device_of, host_backend, run
from coblock._backends.groups import SIZE, Groups, count_edges
from coblock._backends.protocol import Held, Shard, Visitor
from coblock._backends.shards import LoadedInTurn, prepared, runs_of, visit_parts
from coblock._base.types import Side
from coblock._network.edges.protocol import Sizes

R = TypeVar("R")


class Source:
    """An `Origin`. The `given` shards are owned by rows, and any `turned` ones by columns.

    Without the latter, each shard is turned round on its own. That gives whole groups only if
    there is just one, so several must keep to `sides=[Side.COLUMNS]`.
    """

    def __init__(
        self,
        given: Sequence[Shard],
        turned: Sequence[Shard] | None = None,
        sides: Sequence[Side] = tuple(Side),
    ) -> None:
        self.given = given
        self.sides = sides
        self.runs = runs_of(given)
        self._turned = turned
        self._device = device_of(given[0].members) if isinstance(given[0], Groups) else None
        self._on_host: dict[str, dict[Side, Sequence[Shard]]] = {}  # by the back end's name
        self._held: Held | None = None

    @property
    def host(self) -> Backend:
        return host_backend("auto", count_edges(self.runs))

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        return run(job, backend, count_edges(self.runs), device=self._device, forget=self.forget)

    def forget(self) -> None:
        self._held = None

    def sums(self, side: Side, backend: Backend, recast: Recast | None = None) -> Sums:
        if held := self._hold(backend):
            return held.sums(side, backend, recast)
        shards = self.shards(side, backend)
        if len(shards) > 1:
            return LoadedInTurn(backend, shards, recast)
        return prepared(backend, shards[0].load(), recast)

    def sizes(self, side: Side, backend: Backend) -> Sizes | None:
        if not backend.is_host or len(shards := self.shards(side.other, backend)) > 1:
            return None
        groups = shards[0].load()
        if not groups.n_edges or groups.weights is not None:
            return None
        return Sizes(backend.sums(groups.of_runs()), groups.runs[:, SIZE])

    def visit(self, visitor: Visitor[R], backend: Backend) -> list[R]:
        if held := self._hold(backend):
            return held.visit(visitor, backend)
        return visit_parts(backend, self.shards(Side.COLUMNS, backend), visitor)

    def shards(self, side: Side, host: Backend | None = None) -> Sequence[Shard]:
        if side is Side.COLUMNS and self._device is None:
            return self.given
        if side is Side.ROWS and self._turned is not None:
            return self._turned
        host = host or self.host
        kept = self._on_host.get(host.name, {})
        self._on_host = {host.name: kept}
        if side not in kept and side is Side.ROWS:
            kept[side] = [host.transpose(own.load()) for own in self.shards(Side.COLUMNS, host)]
        elif side not in kept:
            kept[side] = [shard.load().moved(host.asarray) for shard in self.given]
        return kept[side]

    def _hold(self, backend: Backend) -> Held | None:
        self._held = held = backend.hold(self, self._held)
        return held
