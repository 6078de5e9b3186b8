"""`TableMath` with one pass over the cells for each sum, and SIMD logarithms."""

import numpy as np

from coblock._backends.native.library import Kernels
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.numpy.tables import TableMath
from coblock._base.types import HostArray


class FusedTableMath(TableMath):
    def __init__(self, backend: NumpyBackend, kernels: Kernels) -> None:
        self._backend = backend
        self._kernels = kernels

    def log(self, values: HostArray) -> HostArray:
        out = np.empty(values.size)
        self._kernels.logs(np.ascontiguousarray(values, float), out)
        return out.reshape(values.shape)

    def moments(self, counts: HostArray, expected: HostArray, freedom: HostArray) -> HostArray:
        out = np.empty((2, len(counts)))
        self._kernels.moments(_flat(counts, expected, freedom), out)
        return out

    def evidence(
        self, counts: HostArray, expected: HostArray, freedom: HostArray, shapes: HostArray
    ) -> HostArray:
        out = np.empty(len(counts))
        self._kernels.evidence(_flat(counts, expected, freedom), *_flat(shapes), out)
        return out

    def bernoulli_gains(
        self, expected: HostArray, rates: HostArray, fills: HostArray, most: float
    ) -> HostArray:
        out = np.empty(len(expected))
        self._kernels.bernoulli_gains(*_flat(expected, rates), np.append(fills, most), out)
        return out

    def joint_entropies(self, cells: HostArray, weights: HostArray, pairs: HostArray) -> HostArray:
        given = *_flat(cells, weights), np.ascontiguousarray(pairs, np.int64)
        out = np.empty(pairs.shape[1])

        def fill(some: slice) -> None:
            self._kernels.joint_entropies(*given, some.start, some.stop, out)

        self._backend.map_rows(fill, len(out), 16 * len(weights))
        return out


def _flat(*tables: HostArray) -> list[HostArray]:
    return [np.ascontiguousarray(own, float).reshape(len(own), own[:1].size) for own in tables]
