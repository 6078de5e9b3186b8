"""Kernels on dense blocks. Threads take different rows."""

from typing import Any

import numpy as np

from coblock._backends.numba.kernels.simd import kernel, load, store, zeros
from coblock._base.types import HostArray

TILE = 256  # points that are worked on together


@kernel
def add_inner(left: HostArray, right: HostArray, out: HostArray, lanes: Any) -> None:
    """`out += left.T @ right`, where `right` is one vector wide and `left` a multiple of 4."""
    sums: HostArray = np.empty(out.shape, right.dtype)
    for start in range(0, len(left), TILE):
        for c in range(0, left.shape[1], 4):
            first = second = third = fourth = zeros(lanes)
            for i in range(np.uint64(start), np.uint64(min(start + TILE, len(left)))):
                row = load(right, i, 0, lanes)
                factors = np.uint64(c)
                first += row * left[i, factors]
                second += row * left[i, factors + np.uint64(1)]
                third += row * left[i, factors + np.uint64(2)]
                fourth += row * left[i, factors + np.uint64(3)]
            store(sums, c, 0, first)
            store(sums, c + 1, 0, second)
            store(sums, c + 2, 0, third)
            store(sums, c + 3, 0, fourth)
        for c in range(sums.shape[0]):
            for lane in range(len(lanes)):
                out[c, lane] += sums[c, lane]


@kernel
def add_product(left: HostArray, right: HostArray, out: HostArray, lanes: Any) -> None:
    """`out += left @ right`, where all three are one vector wide."""
    for i in range(len(left)):
        even = load(out, i, 0, lanes)
        odd = zeros(lanes)
        for c in range(0, len(lanes), 2):
            even += load(right, c, 0, lanes) * left[i, c]
            odd += load(right, c + 1, 0, lanes) * left[i, c + 1]
        store(out, i, 0, even + odd)


@kernel
def assign(
    points: HostArray,
    weights: HostArray | None,
    centres: HostArray,
    first: int,
    labels: HostArray,
    distances: HostArray,
) -> HostArray:
    """Fill the labels and distances of an `Assignment` from column `first` on; return its totals.

    A tile of points is turned on its side, so that every inner loop runs along the points and
    becomes SIMD code for any number of axes.
    """
    n_sets, k, d = centres.shape
    dtype = points.dtype
    totals = np.zeros((n_sets, k, d + 2))
    tile = np.zeros((d, TILE), dtype)
    squares = np.empty(TILE, dtype)
    least = np.empty(TILE, dtype)
    nearest = np.empty(TILE, np.int32)
    for start in range(0, len(points), TILE):
        chunk = points[start : start + TILE]
        for i in range(len(chunk)):
            for axis in range(d):
                tile[axis, i] = chunk[i, axis]
        for s in range(n_sets):
            least[:], nearest[:] = np.inf, 0
            for c in range(k):
                squares[:] = 0
                for axis in range(d):
                    along = tile[axis]
                    centre = centres[s, c, axis]
                    for i in range(TILE):
                        squares[i] += (along[i] - centre) * (along[i] - centre)
                for i in range(TILE):
                    nearest[i] = c if squares[i] < least[i] else nearest[i]
                    least[i] = min(squares[i], least[i])
            for i in range(len(chunk)):
                place = np.uint64(first + start + i)
                label = np.uint32(nearest[i])
                labels[s, place], distances[s, place] = label, least[i]
                weight = 1.0 if weights is None else weights[start + i]
                for axis in range(d):
                    totals[s, label, axis] += weight * chunk[i, axis]
                totals[s, label, d] += weight
                totals[s, label, d + 1] += weight * least[i]
    return totals
