"""Edges in this process, with the form that the last back end has prepared of them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from coblock._backends import Backend, Reweighting, Sums, device_of, host_backend, host_of, run
from coblock._backends.groups import Groups, count_edges
from coblock._backends.portable.grouping import transposed
from coblock._backends.protocol import Held, Visitor
from coblock._backends.shards import (
    LoadedInTurn,
    TwoWaySums,
    pooled,
    prepared,
    runs_of,
    visit_parts,
)
from coblock._backends.sums import HostSums, Shard
from coblock._base.types import Side

R = TypeVar("R")


class Source:
    """An `Origin`. Rows own the `given` shards, and columns own any that come `by_columns`.

    Without the latter, each shard is transposed on its own. That gives whole groups only if the
    shards hold whole layers. Otherwise only the scores of the rows' sums are right.
    """

    def __init__(
        self, given: Sequence[Shard], by_columns: Sequence[Shard] | None = None, cpu: str = "auto"
    ) -> None:
        self.cpu = "numpy" if cpu == "numpy" else "auto"  # for work on the host outside a job
        self.shape = given[0].shape
        self.given = given
        self.runs = runs_of(given)
        self.by_columns = by_columns
        self._device = device_of(given[0].members) if isinstance(given[0], Groups) else None
        self._on_host: dict[str, dict[Side, Sequence[Shard]]] = {}  # by the back end's name
        self._held: Held | None = None
        self._in_use = WeakValueDictionary[tuple[Any, ...], HostSums]()

    @property
    def host(self) -> Backend:
        return host_backend(self.cpu, count_edges(self.runs))

    @property
    def home(self) -> Backend:
        """The back end that visits the edges outside a job."""
        return self.host

    def run(self, job: Callable[[Backend], R], backend: str) -> R:
        return run(job, backend, count_edges(self.runs), device=self._device, forget=self.forget)

    def forget(self) -> None:
        self._held = None

    def sums(self, side: Side, backend: Backend, reweighting: Reweighting | None = None) -> Sums:
        if held := self._hold(backend):
            return held.sums(side, backend, reweighting)
        shape = pooled(self.shape, self.runs[:0], reweighting)[0]
        return TwoWaySums(
            shape if side is Side.COLUMNS else shape.transposed,
            partial(self._host_sums, side, backend, reweighting),
            partial(self._host_sums, side.other, backend, reweighting),
        )

    def visit(
        self, visitor: Visitor[R], backend: Backend | None = None, side: Side = Side.COLUMNS
    ) -> list[R]:
        if backend is None:
            with (home := self.home).active():
                return visit_parts(home, self.given, visitor)
        if held := self._hold(backend):
            return held.visit(visitor, backend, side)
        return visit_parts(backend, self.shards(side, backend), visitor)

    def shards(self, side: Side, host: Backend | None = None) -> Sequence[Shard]:
        if side is Side.COLUMNS and self._device is None:
            return self.given
        if side is Side.ROWS and self.by_columns is not None:
            return self.by_columns
        host = host or self.host
        kept = self._on_host.get(host.name, {})
        self._on_host = {host.name: kept}
        if side not in kept and side is Side.ROWS:
            kept[side] = [transposed(host, shard.load()) for shard in self.shards(side.other, host)]
        elif side not in kept:
            kept[side] = [shard.load().moved(host.asarray) for shard in self.given]
        return kept[side]

    def _host_sums(self, side: Side, backend: Backend, reweighting: Reweighting | None) -> HostSums:
        """The sums over one order of the groups, which both sides share while either uses them."""
        tables = reweighting and (reweighting.factors, reweighting.powers, reweighting.pools)
        key = side, id(backend), *(x if x is None else x.tobytes() for x in tables or ())
        if (sums := self._in_use.get(key)) is None:
            shards, backend = self.shards(side, backend), host_of(backend)
            sums = self._in_use[key] = (
                LoadedInTurn(backend, shards, reweighting)
                if len(shards) > 1
                else prepared(backend, shards[0].load(), reweighting)
            )
        return sums

    def _hold(self, backend: Backend) -> Held | None:
        self._held = held = backend.edges.hold(self, self._held)
        return held
