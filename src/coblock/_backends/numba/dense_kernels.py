"""Kernels on dense blocks. Threads take different rows."""

import numpy as np

from coblock._backends.numba.simd import kernel
from coblock._types import HostArray

TILE = 256  # points that are worked on together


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
    (n_sets, k, d), dtype = centres.shape, points.dtype
    totals = np.zeros((n_sets, k, d + 2))
    tile, squares = np.zeros((d, TILE), dtype), np.empty(TILE, dtype)
    least, nearest = np.empty(TILE, dtype), np.empty(TILE, np.int32)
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
                    along, centre = tile[axis], centres[s, c, axis]
                    for i in range(TILE):
                        squares[i] += (along[i] - centre) * (along[i] - centre)
                for i in range(TILE):
                    nearest[i] = c if squares[i] < least[i] else nearest[i]
                    least[i] = min(squares[i], least[i])
            for i in range(len(chunk)):
                place, label = np.uint64(first + start + i), np.uint32(nearest[i])
                labels[s, place], distances[s, place] = label, least[i]
                weight = 1.0 if weights is None else weights[start + i]
                for axis in range(d):
                    totals[s, label, axis] += weight * chunk[i, axis]
                totals[s, label, d] += weight
                totals[s, label, d + 1] += weight * least[i]
    return totals
