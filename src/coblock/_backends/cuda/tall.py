"""Algebra on tall blocks, whose rows may belong to several layers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coblock._backends.cuda.device import Device
from coblock._backends.cuda.launch import BLOCK, WARP
from coblock._backends.groups import offsets
from coblock._base.types import Array, HostArray


class _Stretches(NamedTuple):
    table: Array  # (n, 3): the first row, the one after the last, and the layer; by rising layer
    layers: Array  # those that there are
    bounds: Array  # of each one's stretches


class Rows:
    """Rows that come in runs of one layer each. Kernels take them in stretches."""

    def __init__(self, device: Device, layers: HostArray, counts: HostArray) -> None:
        self._device = device
        changes = np.flatnonzero(np.diff(layers, prepend=-1))
        self._layers = layers[changes]
        self._bounds = offsets(counts)[[*changes, len(counts)]]
        self._by_length: dict[int, _Stretches] = {}

    def transform(
        self,
        block: Array,
        tables: Array,
        out: Array,
        sources: Array | None = None,
        targets: Array | None = None,
        *,
        adds: bool = False,
    ) -> None:
        """out[targets[row]] = block[sources[row]] @ tables[layer], for contiguous arrays."""
        depth, width = tables.shape[-2:]
        stretches = self._stretches(BLOCK).table
        n_threads = stretches.shape[0] * BLOCK
        job = self._device.kernels.job(
            "transform", out.dtype, n_threads=n_threads, steps=depth * width
        )
        job(stretches, sources, block, tables, depth, width, targets, adds, out)

    def add_outer_sums(
        self, left: Array, right: Array, out: Array, sources: Array | None = None
    ) -> None:
        """out[layer] += Σ outer(left[sources[row]], right[row]), for contiguous arrays."""
        device, depth, width = self._device, left.shape[1], right.shape[1]
        # Short stretches keep the device busy; long ones keep their sums smaller than the blocks.
        length = max(16, min(4 * depth * width, max(256, 8 * depth)))
        stretches = self._stretches(length)
        sums = device.xp.empty((stretches.table.shape[0], depth * width), dtype=np.float64)
        job = device.kernels.job("outer_sums", right.dtype, n_threads=sums.size, steps=length)
        job(stretches.table, sources, left, depth, right, width, sums)
        fold(device, sums, out, stretches.bounds, stretches.layers)

    def _stretches(self, length: int) -> _Stretches:
        if length not in self._by_length:
            order = np.argsort(self._layers, kind="stable")
            starts, stops = self._bounds[:-1][order], self._bounds[1:][order]
            counts = -(-(stops - starts) // length)
            places = offsets(counts)
            firsts = (starts - places[:-1] * length).repeat(counts) + np.arange(places[-1]) * length
            lasts = np.minimum(firsts + length, stops.repeat(counts))
            table = np.column_stack([firsts, lasts, self._layers[order].repeat(counts)])
            layers, changes = np.unique(self._layers[order], return_index=True)
            found = table, layers.astype(np.int32), places[[*changes, -1]]
            self._by_length[length] = _Stretches(*map(self._device.asarray, found))
        return self._by_length[length]


def fold(
    device: Device,
    block: Array,
    out: Array,
    bounds: Array | None = None,
    targets: Array | None = None,
) -> Array:
    """Add float64 rows to `out`: all to its first, or those between `bounds` to `targets`."""
    n_rows, n_segments = block.shape[0], 1 if bounds is None else bounds.shape[0] - 1
    width = block.size // max(n_rows, 1)
    steps = n_rows // (WARP * max(n_segments, 1))
    job = device.kernels.job("fold", n_threads=n_segments * width * WARP, steps=steps)
    job(bounds, np.int64(n_rows), block, width, targets, out)
    return out
