"""Gram products in which each thread writes to its own range of nodes.

They are used where one accumulator per thread would cost more than the edges themselves.

A pass has two steps. First the threads compute each group's total, into one shared table. Then each
thread adds those totals to the members in its range, which no other thread writes to. For that, the
edges are sorted by range once. A node's terms are added in the order of its groups.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from coblock._backends.groups import COUNT, LAYER, SIZE, Groups, offsets
from coblock._backends.native.sums import EDGE_WORK, FusedSums, strips
from coblock._backends.sums import Regularisation
from coblock._base.types import HostArray

_SHARED, _ALONE = 1, 2  # bits for the groups of several members, and of one
_BAND_ROWS = 8  # of the table, for each member: as much memory as four threads' own tables take
_RANGES_A_THREAD = 8  # so that threads can be given equally many edges
_RANGE_BITS = 13  # at most, for rows that stay in a core's cache

Fill = Callable[[Groups, HostArray], object]


class _Band(NamedTuple):
    """Groups that share a table."""

    n_groups: int
    by_groups: list[tuple[Groups, slice]]  # even parts, with their rows of it
    by_shared_edges: list[tuple[Groups, slice]]  # the same where groups of one cost nothing
    routes: tuple[HostArray, HostArray, HostArray | None]  # as in `kernels/ranges.cpp`
    shares: list[tuple[int, int]]  # each thread's first range, and the one after its last


class RangedSums(FusedSums):
    def degrees(self, power: int, alone: bool) -> HostArray:
        out = np.zeros((self.shape.n_members, 1))
        self._spread(lambda _, rows: rows.fill(1), out, _ALONE if alone else _SHARED, power)
        return out[:, 0]

    def gram_product(self, block: HostArray, regularisation: Regularisation | None) -> HostArray:
        by_layer = None if regularisation is None else np.array(regularisation.offsets, float)
        diagonal = self._negative_diagonal(regularisation, block.dtype)

        def multiply(first: int, width: int) -> HostArray:
            strip = self._strip(block, first, width)
            out = self._backend.scaled(strip, diagonal)
            totals = self._kernels.group_totals
            return self._spread(
                lambda part, rows: totals(part, by_layer, strip, rows), out, _SHARED
            )

        return self._joined([*starmap(multiply, strips(block.shape[1]))], block.shape[1])

    def _spread(self, fill: Fill, out: HostArray, kinds: int, power: int = 1) -> HostArray:
        """Add to each member w ** power times the rows that `fill` gives its groups."""

        def add(band: _Band, table: HostArray) -> None:
            def hand_out(ranges: tuple[int, int]) -> None:
                self._kernels.hand_out(band.routes, table, kinds, power, *ranges, out)

            parts = band.by_groups if kinds & _ALONE else band.by_shared_edges
            self._backend.map(lambda part: fill(part[0], table[part[1]]), parts)
            self._backend.map(hand_out, band.shares)

        for band in self._bands:
            with self._scratch((band.n_groups, out.shape[1]), out.dtype) as table:
                add(band, table)
        return out

    def _negative_diagonal(self, regularisation: Regularisation | None, dtype: Any) -> HostArray:
        """(n, 1): the factors that subtract each member's own row from its groups' totals."""

        def fill(part: Groups, rows: HostArray) -> None:
            rows.fill(1)
            if regularisation is not None:
                self._kernels.group_totals(part, None, ones, rows)
                by_run = np.array(regularisation)[:, part.runs[:, LAYER], None]
                offset, share = by_run.repeat(part.runs[:, COUNT], axis=1)
                np.divide(share, rows + offset, out=rows)
            rows *= -1

        if (regularisation, dtype) not in self._diagonals:
            out = np.zeros((self.shape.n_members, 1), dtype)
            ones = np.ones_like(out)
            self._diagonals[regularisation, dtype] = self._spread(fill, out, _SHARED, power=2)
        return self._diagonals[regularisation, dtype]

    def _joined(self, parts: list[HostArray], n_columns: int) -> HostArray:
        if len(parts) == 1 and parts[0].shape[1] == n_columns:
            return parts[0]
        return self._backend.by_rows(lambda *pieces: np.hstack(pieces)[:, :n_columns], *parts)

    @cached_property
    def _diagonals(self) -> dict[tuple[Regularisation | None, Any], HostArray]:
        return {}

    @cached_property
    def _bands(self) -> list[_Band]:
        n_groups, step = self._groups.n_groups, min(_BAND_ROWS * self.shape.n_members, 2**31 - 1)
        n_bands = -(-n_groups // step)
        bounds = [n_groups * band // n_bands for band in range(n_bands + 1)]
        return [self._routed(self._groups.between(*ends)) for ends in pairwise(bounds)]

    def _routed(self, groups: Groups) -> _Band:
        n, n_threads = self.shape.n_members, self._backend.threads_for(groups.n_edges * EDGE_WORK)
        bits = min((n // (_RANGES_A_THREAD * n_threads)).bit_length(), _RANGE_BITS)
        parts, n_ranges = groups.split(n_threads), (n >> bits) + 1
        rows, edges = map(offsets, np.transpose([(p.n_groups, p.n_edges) for p in parts]))
        routes = (
            bounds := np.zeros((len(parts), 2 * n_ranges + 1), np.int64),
            np.empty((groups.n_edges, 2), np.int32),
            None if groups.weights is None else np.empty_like(groups.weights),
        )
        self._backend.map(
            lambda i: self._kernels.route(parts[i], i, rows[i], edges[i], bits, routes),
            range(len(parts)),
        )
        ends = np.diff(bounds).reshape(-1, n_ranges).sum(0).cumsum()
        cuts = ends.searchsorted(np.arange(1, n_threads) * groups.n_edges / n_threads) + 1
        shares = list(pairwise(sorted({0, *cuts.tolist(), n_ranges})))
        sizes = groups.runs[:, SIZE]
        even, shared = (_cut(groups, costs, n_threads) for costs in (1, (sizes + 1) * (sizes > 1)))
        return _Band(groups.n_groups, even, shared, routes, shares)


def _cut(groups: Groups, costs: HostArray | int, n_parts: int) -> list[tuple[Groups, slice]]:
    """Split groups into parts of equal work, with their slices. `costs` are per group, by run."""
    work = offsets(costs * groups.runs[:, COUNT])
    cuts = np.interp(np.arange(1, n_parts) * work[-1] / n_parts, work, groups.group_offsets)
    bounds = sorted({0, *cuts.astype(int).tolist(), groups.n_groups})
    return [(groups.between(*ends), slice(*ends)) for ends in pairwise(bounds)]
