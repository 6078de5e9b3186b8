"""The numba back end: NumPy's arrays, with threaded SIMD kernels for the hot primitives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from coblock._backends.groups import Groups, Tally
from coblock._backends.keys import KeyCoding
from coblock._backends.numba import counting
from coblock._backends.numba.kernels import dense, sampler
from coblock._backends.numba.sums import FusedSums, lanes_for
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.protocol import Assignment, Sums
from coblock._backends.tiles import CANDIDATES_PER_CHUNK, Tiles
from coblock._base.types import HostArray


class NumbaBackend(NumpyBackend):
    name = "numba"
    compiles = True

    def sums(self, groups: Groups) -> Sums:
        return FusedSums(self, groups)

    def group_layers(self, layers: Sequence[Any]) -> tuple[Groups, Tally]:
        groups = None
        if all(sp.issparse(layer) and layer.format in ("csr", "csc") for layer in layers):
            groups = counting.from_tidy_layers(self, self.map(lambda layer: layer.tocsr(), layers))
        return super().group_layers(layers) if groups is None else (groups, Tally())

    def group_keys(self, coding: KeyCoding, keys: HostArray, weights: HostArray | None) -> Groups:
        groups = counting.from_sorted_keys(self, coding, keys) if weights is None else None
        return super().group_keys(coding, keys, weights) if groups is None else groups

    def transpose(self, groups: Groups) -> Groups:
        turned = counting.transposed(self, groups)
        return super().transpose(groups) if turned is None else turned

    def draw_edges(self, tiles: Tiles, first: int, last: int) -> HostArray:
        room = (last - first) * CANDIDATES_PER_CHUNK + 2 * sampler.QUEUE
        while True:
            keys = np.empty(room, np.int64)
            if (n_keys := sampler.draw_edges(tiles, first, last, keys)) >= 0:
                return keys[:n_keys]
            room *= 2

    def _add_inner(self, left: HostArray, right: HostArray, out: HostArray) -> None:
        if _are_vectors(left, right):
            dense.add_inner(left, right, out, lanes_for(right))
        else:
            super()._add_inner(left, right, out)

    def _add_product(self, left: HostArray, right: HostArray, out: HostArray) -> None:
        if _are_vectors(left, right):
            dense.add_product(left, right, out, lanes_for(right))
        else:
            super()._add_product(left, right, out)

    def assign(
        self, points: HostArray, weights: HostArray | None, centres: HostArray
    ) -> Assignment:
        points = np.ascontiguousarray(points)
        centres = centres.astype(points.dtype, order="C")
        labels = np.empty((len(centres), len(points)), np.int32)
        distances = np.empty(labels.shape, points.dtype)

        def assign(rows: slice) -> HostArray:
            chosen = None if weights is None else weights[rows]
            return dense.assign(points[rows], chosen, centres, rows.start, labels, distances)

        return Assignment(labels, distances, np.sum(self.map_rows(assign, len(points)), axis=0))


def _are_vectors(left: HostArray, right: HostArray) -> bool:
    """Whether the rows of both are SIMD vectors of one kind. BLAS is slow on blocks that narrow."""
    is_alike = left.dtype == right.dtype and left.shape[1] == right.shape[1] in (4, 8, 16)
    return is_alike and left.flags.c_contiguous and right.flags.c_contiguous
