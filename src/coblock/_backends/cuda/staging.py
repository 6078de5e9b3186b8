"""Uploads of any size through two pinned buffers.

`cupy.asarray` would pin a copy of each array, and keep that memory.
"""

import threading
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from coblock._base.threads import thread_count, thread_map
from coblock._base.types import Array, HostArray

BUFFER_BYTES = 2**24
_ALIGNMENT = 64  # bytes
_THREAD_BYTES = 2**22  # that each thread copies, as one alone may not keep up with PCIe


class _Buffer(NamedTuple):
    memory: HostArray
    address: int
    emptied: Any  # an event, after the last copy out of it


class Staging:
    """The host fills one buffer while the device empties the other, or does earlier work.

    Small arrays follow each other in a buffer, so the host waits only when it has filled both.
    """

    def __init__(self, cupy: Any) -> None:
        def buffer() -> _Buffer:
            pinned = cupy.cuda.alloc_pinned_memory(BUFFER_BYTES)
            memory = np.frombuffer(pinned, np.uint8, BUFFER_BYTES)
            return _Buffer(memory, pinned.ptr, cupy.cuda.Event(disable_timing=True))

        self._buffers = deque([buffer(), buffer()])
        self._current_stream = cupy.cuda.get_current_stream
        self._queue = 0, 0  # the stream that copies out of the first buffer, and its thread
        self._n_filled = 0  # bytes of that buffer
        self._lock = threading.Lock()

    def send(self, source: HostArray, target: Array, offset: int = 0) -> None:
        """Start to copy a flat array into a contiguous one from `offset` on, casting on the way."""
        dtype, stream = target.dtype, self._current_stream()
        queue = stream.ptr, threading.get_ident()  # a default stream may be one for each thread
        step = BUFFER_BYTES // dtype.itemsize
        for start in range(0, len(source), step):
            piece = source[start : start + step]
            n_bytes = len(piece) * dtype.itemsize
            with self._lock:
                if self._n_filled + n_bytes > BUFFER_BYTES or queue != self._queue:
                    self._swap(queue)
                buffer, place = self._buffers[0], self._n_filled
                _copy(piece, buffer.memory[place : place + n_bytes].view(dtype))
                destination = target.data + (offset + start) * dtype.itemsize
                destination.copy_from_host_async(buffer.address + place, n_bytes, stream)
                buffer.emptied.record(stream)
                self._n_filled += -(-n_bytes // _ALIGNMENT) * _ALIGNMENT

    def _swap(self, queue: tuple[int, int]) -> None:
        self._buffers.rotate()
        self._buffers[0].emptied.synchronize()
        self._queue, self._n_filled = queue, 0


def _copy(source: HostArray, target: HostArray) -> None:
    if target.nbytes <= _THREAD_BYTES:
        target[:] = source
        return
    step = _THREAD_BYTES // target.itemsize
    parts = (slice(start, start + step) for start in range(0, len(source), step))
    thread_map(lambda part: _copy(source[part], target[part]), parts, thread_count())
