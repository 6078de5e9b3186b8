"""Algebra on tall blocks, whose rows may belong to several layers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from coblock._backends.cuda.device import Device
from coblock._backends.cuda.launch import WARP
from coblock._backends.groups import layer_starts, offsets
from coblock._base.types import Array, HostArray

MOST_BLOCKS = 40  # that stand side by side, as in tall.cu


class Segments(NamedTuple):
    """A block's rows, cut into stretches of one layer that one thread adds up."""

    table: Array  # (n, 3): `Segment` in tall.cu, by rising layer
    layers: Array  # those that there are
    bounds: Array  # of each one's stretches
    n_stretches: int

    @staticmethod
    def of(device: Device, layers: HostArray, counts: HostArray, length: int) -> Segments:
        changes = layer_starts(layers)
        order = np.argsort(layers[changes], kind="stable")
        rows = offsets(counts)[np.append(changes, len(counts))]
        starts, stops = rows[:-1][order], rows[1:][order]
        firsts = offsets(-(-(stops - starts) // length))
        distinct, places = np.unique(layers[changes][order], return_index=True)
        table = np.column_stack([firsts[:-1], starts, stops])
        placed = device.uploaded(table, distinct.astype(np.int32), firsts[np.append(places, -1)])
        return Segments._make([*placed, int(firsts[-1])])


def stretch_length(depth: int, width: int) -> int:
    """Short stretches keep the device busy; long ones keep their sums smaller than the blocks."""
    return max(16, min(4 * depth * width, max(256, 8 * depth)))


def combined(device: Device, blocks: Sequence[Array], table: Array) -> Array:
    """`hstack(blocks) @ table`, for contiguous arrays."""
    depth, width = table.shape
    out = device.xp.empty((len(blocks[0]), width), table.dtype)
    combine = device.kernels.job("combine", out.dtype, n_threads=out.size, steps=depth)
    combine(_side_by_side(device, blocks), table, depth, width, out)
    return out


def outer_sums(
    device: Device,
    left: Sequence[Array],
    right: Array,
    width: int,
    segments: Segments | None = None,
    sources: Array | None = None,
) -> Array:
    """For each stretch, Σ outer(hstack(left)[sources[row]], right[row, :width]).

    The arrays are contiguous.
    """
    depth, (n_rows, right_width) = sum(block.shape[1] for block in left), right.shape
    length = stretch_length(depth, width)
    lookup = (None, 0) if segments is None else (segments.table, len(segments.table))
    n_stretches = -(-n_rows // length) if segments is None else segments.n_stretches
    sums = device.xp.empty((n_stretches, depth, width), np.float64)
    add = device.kernels.job("outer_sums", right.dtype, n_threads=sums.size, steps=length)
    blocks = _side_by_side(device, left), depth, right, right_width, width
    add(*lookup, n_rows, length, sources, *blocks, sums)
    return sums


def fold(
    device: Device,
    block: Array,
    bounds: Array | None = None,
    targets: Array | None = None,
    out: Array | None = None,
    *,
    negated: Array | None = None,
) -> Array:
    """Sum float64 rows: all of them, or those between `bounds`, perhaps into `out[targets]`.

    If `negated` is given, it also receives the negative of each sum, in its own precision.
    """
    n_rows, n_segments = len(block), 1 if bounds is None else len(bounds) - 1
    if out is None:
        shape = block.shape[1:] if bounds is None else (n_segments, *block.shape[1:])
        out = device.xp.empty(shape, np.float64)
    width, steps = block.size // max(n_rows, 1), n_rows // (WARP * max(n_segments, 1))
    dtype = np.float32 if negated is None else negated.dtype
    job = device.kernels.job("fold", dtype, n_threads=n_segments * width * WARP, steps=steps)
    job(bounds, n_rows, block, width, targets, out, negated)
    return out


def _side_by_side(device: Device, blocks: Sequence[Array]) -> Any:
    words = [word for block in blocks for word in (block.data.ptr, block.shape[1])]
    return device.kernels.structure(words, 2 * MOST_BLOCKS, blocks)
