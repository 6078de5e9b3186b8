"""Numbering distinct strings, with fewer cache misses than Arrow's encoder has."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from coblock._backends.native.library import Kernels
from coblock._base.types import HostArray

_SLOT_WORDS = 4


class _Dictionary(NamedTuple):
    """As in `kernels/numbering.cpp`."""

    slots: HostArray
    bounds: HostArray
    text: HostArray
    n_known: HostArray

    @staticmethod
    def with_room(n_strings: int, n_bytes: int) -> _Dictionary:
        """`n_strings` is a power of two. No slot straddles two cache lines."""
        n_words = 4 * n_strings * _SLOT_WORDS
        memory = np.zeros(n_words + _SLOT_WORDS, np.int64)
        slots = memory[-memory.ctypes.data // 8 % _SLOT_WORDS :][:n_words]
        return _Dictionary(
            slots.reshape(-1, _SLOT_WORDS),
            np.zeros(n_strings + 1, np.int64),
            np.empty(n_bytes, np.uint8),
            np.zeros(1, np.int64),
        )

    def grown(self, kernels: Kernels, n_bytes: int) -> _Dictionary:
        """The same strings, with room for more, of which one has `n_bytes`."""
        n_known = int(self.n_known[0])
        n_strings = len(self.bounds) - 1
        growth = 4 if n_strings < 2**18 else 2
        larger = _Dictionary.with_room(
            n_strings * growth if n_known == n_strings else n_strings,
            growth * int(self.bounds[n_known]) + n_bytes + len(self.text),
        )
        kernels.number_strings((self.bounds, self.text), larger, np.empty(n_known, np.int32))
        return larger


def number_strings(column: pa.ChunkedArray, kernels: Kernels) -> tuple[pa.Array, HostArray]:
    """The distinct strings in order of appearance, and each entry's position among them."""
    known = _Dictionary.with_room(2**8, 2**12)
    codes = np.empty(len(column), np.int32)
    done = 0
    for chunk in filter(len, column.chunks):
        bounds, text = _unpacked(chunk)
        stop = done + len(chunk)
        while True:
            done += kernels.number_strings((bounds, text), known, codes[done:stop])
            if done == stop:
                break
            bounds = bounds[done - stop - 1 :]
            known = known.grown(kernels, int(bounds[1] - bounds[0]))
    buffers = [None, pa.py_buffer(known.bounds), pa.py_buffer(known.text)]
    return pa.Array.from_buffers(pa.large_string(), int(known.n_known[0]), buffers), codes


def _unpacked(strings: pa.Array) -> tuple[HostArray, HostArray]:
    _, offsets, data = strings.buffers()
    kind = np.int32 if strings.type == pa.string() else np.int64
    bounds = np.frombuffer(offsets, kind, strings.offset + len(strings) + 1)[strings.offset :]
    return bounds, np.frombuffer(data or b"", np.uint8)
