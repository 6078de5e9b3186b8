"""Compiled twins of the formulas in `_blockmodel/model/tables.py`, which documents them."""

from typing import Any, NamedTuple

import numpy as np

from coblock._backends.native.library import Kernels
from coblock._backends.protocol import HostBackend
from coblock._base.types import HostArray, Pair


class CompiledTables(NamedTuple):
    backend: HostBackend
    kernels: Kernels

    def log(self, values: HostArray) -> HostArray:
        out = np.empty(values.size)
        self.kernels.logs(_plain(values), out)
        return out.reshape(values.shape)

    def margins(self, counts: HostArray) -> tuple[Pair[HostArray], Pair[HostArray], HostArray]:
        n, a, b = counts.shape
        totals, shares = (Pair(np.zeros((n, a)), np.zeros((n, b))) for _ in range(2))
        self.kernels.margins(_plain(counts), *totals, *shares, expected := np.empty((n, a, b)))
        return totals, shares, expected

    def gamma_poisson(
        self, counts: HostArray, expected: HostArray, shares: Pair[HostArray] | None
    ) -> tuple[HostArray, HostArray, HostArray]:
        n, a, b = counts.shape
        given = counts, expected, *(shares or (np.zeros((n, a)), np.zeros((n, b))))
        out = np.empty((n, 1, 1)), np.empty((n, a, b)), np.empty(n)
        self.kernels.gamma_poisson(*map(_plain, given), *out)
        return out

    def bernoulli_gains(
        self, expected: HostArray, rates: HostArray, fills: HostArray, most: float
    ) -> HostArray:
        out = np.empty(len(expected))
        given = expected.reshape(len(out), -1), rates, fills, most
        self.kernels.bernoulli_gains(*map(_plain, given), out)
        return out

    def joint_entropies(self, cells: HostArray, weights: HostArray, pairs: HostArray) -> HostArray:
        given = _plain(cells), _plain(weights), np.ascontiguousarray(pairs, np.int64)
        out = np.empty(pairs.shape[1])

        def fill(some: slice) -> None:
            self.kernels.joint_entropies(*given, some.start, some.stop, out)

        self.backend.map_rows(fill, len(out), 64 * len(weights))
        return out


def _plain(values: Any) -> HostArray:
    return np.ascontiguousarray(values, float)
