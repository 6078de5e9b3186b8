"""The native back end: NumPy's arrays, with compiled SIMD kernels for the hot primitives."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from coblock._backends.codes import MOST_CODED, Coded, CodeLayout
from coblock._backends.groups import Groups
from coblock._backends.native import library, memory
from coblock._backends.native.edges import NativeEdges
from coblock._backends.native.library import WIDTHS, Kernels, row_width
from coblock._backends.native.ranges import RangedSums
from coblock._backends.native.sums import EDGE_WORK, FusedSums, most_tables
from coblock._backends.native.tables import CompiledTables
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.protocol import LEAST_LOG_ODDS, Assignment, Responsibilities
from coblock._backends.registry import register
from coblock._backends.sums import HostSums
from coblock._base.special import entr
from coblock._base.types import HostArray

_TILE = 64  # points that `assign` works on together
_LOAD = 24  # multiplications that take as long as fetching a number of a tall block


class NativeBackend(NumpyBackend):
    has_coded_passes = True

    def __init__(self, kernels: Kernels, name: str = "native") -> None:
        super().__init__()
        self.kernels = kernels
        self.name = name
        self._spare: list[HostArray] = []  # scratch memory that products hand back for reuse

    def diagnose(self) -> list[str]:
        return [f"{self.kernels.level.name} kernels"]

    @property
    def edges(self) -> NativeEdges:
        return NativeEdges(self, self.kernels)

    @property
    def compiled_tables(self) -> CompiledTables:
        return CompiledTables(self, self.kernels)

    def host_sums(self, groups: Groups) -> HostSums:
        # Going by ranges takes about twice the work.
        is_ranged = self.threads_for(groups.n_edges * EDGE_WORK) > 2 * most_tables(groups)
        return (RangedSums if is_ranged else FusedSums)(self, self.kernels, groups, self._spare)

    def inner(self, blocks: Sequence[HostArray], other: HostArray) -> HostArray:
        if other.shape[1] not in WIDTHS or not _suit_kernels([*blocks, other]):
            return super().inner(blocks, other)
        shape = sum(block.shape[1] for block in blocks), other.shape[1]

        def total(rows: slice) -> HostArray:
            out = np.zeros(shape)
            self.kernels.inner(blocks, len(blocks), other, rows.start, rows.stop, out)
            return out

        return reduce(np.add, self.map_rows(total, len(other), shape[0] * (shape[1] + _LOAD)))

    def combine(self, blocks: Sequence[HostArray], coefficients: HostArray) -> HostArray:
        if coefficients.shape[1] > WIDTHS[-1] or not _suit_kernels(blocks):
            return super().combine(blocks, coefficients)
        out = memory.empty((len(blocks[0]), coefficients.shape[1]), blocks[0].dtype)
        factors = memory.padded(coefficients, row_width(out.shape[1]), out.dtype)

        def fill(rows: slice) -> None:
            self.kernels.combine(blocks, len(blocks), factors, rows.start, rows.stop, out)

        self.map_rows(fill, len(out), len(factors) * (factors.shape[1] + _LOAD))
        return out

    def weighted_sum(self, terms: Sequence[tuple[HostArray, HostArray]]) -> HostArray:
        blocks = [block for block, _ in terms]
        if blocks[0].shape[1] not in WIDTHS or not _suit_kernels(blocks):
            return super().weighted_sum(terms)
        out = memory.empty(blocks[0].shape, blocks[0].dtype)
        factors = [np.ascontiguousarray(column, out.dtype) for _, column in terms]

        def fill(rows: slice) -> None:
            self.kernels.weighted_sum(blocks, factors, len(terms), rows.start, rows.stop, out)

        self.map_rows(fill, len(out), _LOAD * len(terms) * out.shape[1])
        return out

    def softmax(
        self, scores: HostArray, log_prior: HostArray, degrees: HostArray
    ) -> Responsibilities:
        out = memory.empty(scores.shape, scores.dtype)
        [totals] = self._softmax(scores, log_prior, degrees, None, out)
        return Responsibilities(out, totals[:-1], float(totals[-1]))

    def coded_softmax(
        self, scores: HostArray, log_prior: HostArray, degrees: HostArray
    ) -> Responsibilities:
        if (k := scores.shape[1]) > MOST_CODED:
            return self.softmax(scores, log_prior, degrees)
        codes = np.empty(len(scores), np.uint8)
        totals = self._softmax(scores, log_prior, degrees, CodeLayout.of(k), codes)[:, :-1]
        counts = totals.sum(1, keepdims=True)
        book = totals / np.where(counts > 0, counts, 1)
        coded = Coded(codes, book.astype(scores.dtype), counts[:, 0])
        return Responsibilities(coded, totals.sum(0), float((counts * entr(book)).sum()))

    def _softmax(
        self,
        scores: HostArray,
        log_prior: HostArray,
        degrees: HostArray,
        coding: CodeLayout | None,
        out: HostArray,
    ) -> HostArray:
        """Fill `out`. Return the column sums and the entropy for each code, or for all nodes."""
        scores, (n, k) = np.ascontiguousarray(scores), scores.shape
        odds = np.exp(log_prior - log_prior.max())
        prior = np.array([log_prior, odds / odds.sum()], scores.dtype)
        given = scores, prior, np.ascontiguousarray(degrees, float), int(LEAST_LOG_ODDS)
        n_codes = 1 if coding is None else 1 + k * coding.n_seconds * coding.n_levels

        def fill(rows: slice) -> HostArray:
            scratch, totals = np.empty((k, 8)), np.zeros((n_codes, k + 1))
            ends = rows.start, rows.stop
            self.kernels.softmax(*given, *(coding or (0, 0)), *ends, scratch, out, totals)
            return totals

        return reduce(np.add, self.map_rows(fill, n, 100 * k))

    def seeds(self, points: HostArray, weights: HostArray, draws: HostArray) -> HostArray:
        points, (n, d) = np.ascontiguousarray(points), points.shape
        filled = np.zeros((-(-n // _TILE) * _TILE, d + 1), points.dtype)
        filled[:n, :d], filled[:n, d] = points, weights
        tiles = filled[:, :d].reshape(-1, _TILE, d).swapaxes(1, 2)
        given = points, memory.padded(tiles, _TILE, points.dtype), filled[:, d].copy()
        out = np.empty(draws.shape[:2], np.int64)

        def choose(sets: slice) -> None:
            scratch = memory.empty((draws.shape[2] + 1, len(filled)), points.dtype), np.empty(n)
            for uniforms, chosen in zip(draws[sets], out[sets], strict=True):
                self.kernels.seeds(*given, uniforms, *scratch, chosen)

        self.map_rows(choose, len(out), draws[0].size * n * (2 * d + 16))
        return out

    def assign(
        self, points: HostArray, weights: HostArray | None, centres: HostArray
    ) -> Assignment:
        points = np.ascontiguousarray(points)
        centres = np.ascontiguousarray(centres, points.dtype)
        weights = None if weights is None else np.ascontiguousarray(weights, np.float64)
        n_sets, k, d = centres.shape
        labels = np.empty((n_sets, len(points)), np.int32)
        distances = np.empty(labels.shape, points.dtype)
        width = (d // 4 + 1) * 4

        def assign(rows: slice) -> HostArray:
            tile = memory.zeros((d, _TILE), points.dtype), memory.zeros((_TILE, width), float)
            totals = memory.zeros((n_sets, k, width + 4), float)
            out = labels, distances, totals
            self.kernels.assign(points, weights, centres, k, rows.start, rows.stop, tile, out)
            return totals

        row_work = 8 * centres.size + 64 * n_sets * width
        totals = reduce(np.add, self.map_rows(assign, len(points), row_work))
        totals[:, :, d + 1] = totals[:, :, -1]
        return Assignment(labels, distances, totals[:, :, : d + 2])


def open_native(name: str = "native") -> NativeBackend:
    if isinstance(kernels := library.load(), Kernels):
        return NativeBackend(kernels, name)
    raise RuntimeError(
        f"coblock's kernels are not compiled. {kernels} Install GCC or Clang, and then coblock "
        "again."
    )


register("native", lambda _: open_native())


def _suit_kernels(blocks: Sequence[HostArray]) -> bool:
    dtype = blocks[0].dtype
    is_real = dtype in (np.float32, np.float64)
    return is_real and all(block.dtype == dtype and block.flags.c_contiguous for block in blocks)
