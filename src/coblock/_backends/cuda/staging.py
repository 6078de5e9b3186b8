"""Uploads of any size through two pinned buffers.

`cupy.asarray` would pin a copy of the whole array, and keep that memory.
"""

import threading
from collections import deque
from typing import Any

import numpy as np

from coblock._base.types import Array, HostArray

BUFFER_BYTES = 2**24


class Staging:
    """The host fills one buffer while the device empties the other, or does earlier work."""

    def __init__(self, cupy: Any) -> None:
        def buffer() -> HostArray:
            return np.frombuffer(
                cupy.cuda.alloc_pinned_memory(BUFFER_BYTES), np.uint8, BUFFER_BYTES
            )

        self._turns = deque((buffer(), cupy.cuda.Event(disable_timing=True)) for _ in range(2))
        self._lock = threading.Lock()

    def send(self, source: HostArray, target: Array) -> None:
        """Start to copy a flat array into a contiguous one on the device, casting it on the way."""
        step = BUFFER_BYTES // target.dtype.itemsize
        for start in range(0, len(source), step):
            piece = source[start : start + step]
            with self._lock:
                self._turns.rotate()
                buffer, emptied = self._turns[0]
                emptied.synchronize()
                staged = buffer.view(target.dtype)[: len(piece)]
                staged[:] = piece
                target[start : start + len(piece)].set(staged)
                emptied.record()
