"""The edge primitives on a GPU."""

from math import frexp
from typing import Any

import numpy as np

from coblock._backends.cuda import counting, holding
from coblock._backends.cuda.device import Device
from coblock._backends.cuda.formulas import TYPES
from coblock._backends.cuda.strips import Strip
from coblock._backends.cuda.tall import fold
from coblock._backends.devices import on_device
from coblock._backends.groups import Groups
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.protocol import EdgePrimitives, Held, Origin
from coblock._backends.sums import Sums
from coblock._backends.tiles import CANDIDATES_PER_CHUNK, Tiles
from coblock._base.types import Array, HostArray, Pair, Side

_LONGEST_FOLD = 2**12  # entries that one warp adds up, before such sums are added up in turn
_COUNTERS = 2**10  # that the cells of a tally are spread over, at least


class CudaEdges(EdgePrimitives):
    backend: Device

    def repeat(self, values: Array, counts: Array, total: int) -> Array:
        # CuPy's own `repeat` would wait for the device to learn the total.
        xp, ends = self.xp, self.xp.cumulative_sum(counts)
        return xp.take(values, xp.searchsorted(ends, xp.positions(total), side="right")).evaluated()

    def hold(self, origin: Origin, held: Held | None) -> Held:
        if held and held in self.backend.budget.edges:
            return held
        return holding.hold(self.backend, origin, held)

    def sums(self, groups: Groups) -> Sums:
        return holding.alone(self.backend, groups).sums(Side.COLUMNS, self.backend, None)

    def transpose(self, groups: Groups) -> Groups:
        return counting.transposed(self.backend, groups)

    def rescaled(self, groups: Groups, factors: HostArray, powers: HostArray | None) -> Array:
        return Strip(self.backend, groups).rescaled(*self.backend.uploaded(factors, powers))

    def imbalance(self, groups: Groups) -> int:
        strip, total = Strip(self.backend, groups), self.xp.zeros(1, dtype=np.int64)
        add = strip.each_edge("add_imbalance", strip.weight_type)
        add(groups.owners, groups.members, groups.weights, total)
        return int(total[0])

    def tally(
        self, groups: Groups, cells: Pair[HostArray], layer_step: int, n_cells: int
    ) -> HostArray:
        strip, unit, n_copies = Strip(self.backend, groups), 1.0, max(1, _COUNTERS // int(n_cells))
        if groups.weights is not None:  # the least power of 2 at which no sum overflows
            exponent = frexp(float(self.xp.max(groups.weights)))[1] + groups.n_edges.bit_length()
            unit = 2.0 ** max(exponent - 63, -1074)
        totals = self.xp.zeros((n_cells, n_copies), dtype=np.int64)
        placed = self.backend.uploaded(*(side.astype(np.int32, copy=False) for side in cells))
        given = *placed, int(layer_step), unit, n_copies, totals
        add = strip.each_edge("tally", strip.weight_type)
        add(groups.owners, groups.members, groups.weights, *given)
        return self.backend.to_numpy(totals).sum(1) * unit

    def segment_sums(self, values: Array, starts: Array) -> Array:
        xp, n = self.xp, len(values)
        cuts = xp.concat([starts, xp.positions(n, stride=_LONGEST_FOLD), xp.positions(n + 1, n)])
        (cuts := cuts.evaluated()).sort()
        firsts = xp.searchsorted(cuts, xp.formula(starts))
        bounds = xp.concat([firsts, xp.positions(len(cuts), len(cuts) - 1)]).evaluated()
        return fold(self.backend, fold(self.backend, self.backend.contiguous(values), cuts), bounds)

    def marked(self, is_marked: Array, nodes: Array) -> Array:
        return super().marked(is_marked, self.xp.formula(nodes))

    def entries(self, matrix: Any) -> tuple[Array, Array, Array]:
        xp, put = self.xp, self.backend.asarray
        if not on_device(matrix):
            rows, columns, values = map(put, NumpyBackend().edges.entries(matrix))
        elif not hasattr(matrix, "nnz"):
            matrix = put(matrix)
            rows, columns = xp.nonzero(matrix if matrix.dtype in TYPES else matrix != 0)
            values = matrix[rows, columns]
        elif matrix.format in ("csr", "csc"):
            indptr, minor, values = map(put, (matrix.indptr, matrix.indices, matrix.data))
            majors = xp.arange(indptr.shape[0] - 1, dtype=xp.int32)
            major = self.repeat(majors, xp.formula(indptr[1:]) - indptr[:-1], minor.shape[0])
            rows, columns = (major, minor) if matrix.format == "csr" else (minor, major)
        else:
            with matrix.data.device:
                matrix = matrix.tocoo()
            rows, columns, values = map(put, (matrix.row, matrix.col, matrix.data))
        # CuPy's own operations would flush a denormal float32 to zero, and so lose its edge.
        values = xp.astype(values, np.float64) if values.dtype == np.float32 else values
        return rows, columns, values

    def draw_edges(self, tiles: Tiles, first: int, last: int) -> Array:
        xp = self.xp
        if first == last:
            return xp.zeros(0, dtype=xp.int64)
        plan = int(first), len(tiles.width), tiles.seed, *self.backend.uploaded(*tiles[1:-2])
        plan += tuple(map(self.backend.asarray, tiles[-2:]))  # the nodes, which may be here already
        draw = self.backend.kernels.job(
            "draw_edges", n_threads=int(last - first), steps=16 * CANDIDATES_PER_CHUNK
        )
        counts = xp.empty(last - first, dtype=xp.int64)
        draw(*plan, counts, None)
        ends = xp.cumulative_sum(counts)
        keys = xp.empty(int(ends[-1]), dtype=xp.int64)
        if keys.shape[0]:  # an empty array is a null pointer, which would ask for counts again
            draw(*plan, ends, keys)
        return keys
