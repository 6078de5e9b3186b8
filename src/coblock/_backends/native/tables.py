"""`TableMath` with one pass over the cells for each sum, and SIMD logarithms."""

from typing import Any

import numpy as np

from coblock._backends.native.library import Kernels
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.numpy.tables import GammaPoisson, Margins, TableMath
from coblock._base.types import HostArray, Pair


class FusedTableMath(TableMath):
    def __init__(self, backend: NumpyBackend, kernels: Kernels) -> None:
        self._backend = backend
        self._kernels = kernels

    def log(self, values: HostArray) -> HostArray:
        out = np.empty(values.size)
        self._kernels.logs(_plain(values), out)
        return out.reshape(values.shape)

    def margins(self, counts: HostArray) -> Margins:
        n, a, b = counts.shape
        totals, shares = (Pair(np.zeros((n, a)), np.zeros((n, b))) for _ in range(2))
        self._kernels.margins(_plain(counts), *totals, *shares, expected := np.empty((n, a, b)))
        return Margins(totals, shares, expected)

    def gamma_poisson(
        self, counts: HostArray, expected: HostArray, shares: Pair[HostArray] | None = None
    ) -> GammaPoisson:
        n, a, b = counts.shape
        given = counts, expected, *(shares or (np.zeros((n, a)), np.zeros((n, b))))
        out = GammaPoisson(np.empty((n, 1, 1)), np.empty((n, a, b)), np.empty(n))
        self._kernels.gamma_poisson(*map(_plain, given), *out)
        return out

    def bernoulli_gains(
        self, expected: HostArray, rates: HostArray, fills: HostArray, most: float
    ) -> HostArray:
        out = np.empty(len(expected))
        given = expected.reshape(len(out), -1), rates, fills, most
        self._kernels.bernoulli_gains(*map(_plain, given), out)
        return out

    def joint_entropies(self, cells: HostArray, weights: HostArray, pairs: HostArray) -> HostArray:
        given = _plain(cells), _plain(weights), np.ascontiguousarray(pairs, np.int64)
        out = np.empty(pairs.shape[1])

        def fill(some: slice) -> None:
            self._kernels.joint_entropies(*given, some.start, some.stop, out)

        self._backend.map_rows(fill, len(out), 64 * len(weights))
        return out


def _plain(values: Any) -> HostArray:
    return np.ascontiguousarray(values, float)
