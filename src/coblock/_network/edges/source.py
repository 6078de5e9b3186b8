"""Edges in this process, and what the back end last used has made of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from coblock._backends import Backend, Recast, Sums, device_of, host_backend, run
from coblock._backends.groups import Groups, count_edges
from coblock._backends.protocol import Held, HostSums, Shard, Visitor
from coblock._backends.shards import (
    LoadedInTurn,
    TwoWaySums,
    pooled,
    prepared,
    runs_of,
    visit_parts,
)
from coblock._base.types import Side

R = TypeVar("R")


class Source:
    """An `Origin`. The `given` shards are owned by rows, and any `turned` ones by columns.

    Without the latter, each shard is transposed on its own. That gives whole groups only if the
    shards have whole layers. Otherwise the rows' sums are good for their scores alone.
    """

    def __init__(self, given: Sequence[Shard], turned: Sequence[Shard] | None = None) -> None:
        self.given = given
        self.runs = runs_of(given)
        self.turned = turned
        self._device = device_of(given[0].members) if isinstance(given[0], Groups) else None
        self._on_host: dict[str, dict[Side, Sequence[Shard]]] = {}  # by the back end's name
        self._held: Held | None = None
        self._in_use = WeakValueDictionary[tuple[Any, ...], HostSums]()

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
        shape = pooled(self.given[0].shape, self.runs[:0], recast)[0]
        return TwoWaySums(
            shape if side is Side.COLUMNS else shape.transposed,
            partial(self._host_sums, side, backend, recast),
            partial(self._host_sums, side.other, backend, recast),
        )

    def visit(self, visitor: Visitor[R], backend: Backend, side: Side = Side.COLUMNS) -> list[R]:
        if held := self._hold(backend):
            return held.visit(visitor, backend, side)
        return visit_parts(backend, self.shards(side, backend), visitor)

    def shards(self, side: Side, host: Backend | None = None) -> Sequence[Shard]:
        if side is Side.COLUMNS and self._device is None:
            return self.given
        if side is Side.ROWS and self.turned is not None:
            return self.turned
        host = host or self.host
        kept = self._on_host.get(host.name, {})
        self._on_host = {host.name: kept}
        if side not in kept and side is Side.ROWS:
            kept[side] = [host.transpose(own.load()) for own in self.shards(Side.COLUMNS, host)]
        elif side not in kept:
            kept[side] = [shard.load().moved(host.asarray) for shard in self.given]
        return kept[side]

    def _host_sums(self, side: Side, backend: Backend, recast: Recast | None) -> HostSums:
        """Both sides' sums need both orders of the groups, and share them while they are in use."""
        tables = (None,) * 3 if recast is None else (recast.factors, recast.powers, recast.pools)
        key = side, id(backend), recast is None, *(x if x is None else x.tobytes() for x in tables)
        if (sums := self._in_use.get(key)) is None:
            shards = self.shards(side, backend)
            sums = self._in_use[key] = (
                LoadedInTurn(backend, shards, recast)
                if len(shards) > 1
                else prepared(backend, shards[0].load(), recast)
            )
        return sums

    def _hold(self, backend: Backend) -> Held | None:
        self._held = held = backend.hold(self, self._held)
        return held
