"""The stand-in's devices: their memory, and a count of all that is done on them."""

import collections
import threading
import weakref
from dataclasses import dataclass, field

import cupy as real  # it imports without a GPU


@dataclass
class Emulated:
    """Settings and counts. `listener` hears of each operation, with its amounts by name."""

    capacity: int = 16 * 10**9  # of each device
    n_devices: int = 2
    driver: int = 12090
    mode: str = "checked"  # one of the emulator's
    is_reversed: bool = False  # the order in which threads run
    limit: int = 0  # of the pool
    allocator: object = None  # if it is not the default pool's
    idle: int = 0  # bytes that the pool keeps
    in_flight: set = field(default_factory=set)  # pinned buffers that a copy may still be reading
    counts: collections.Counter = field(default_factory=collections.Counter)
    listener: object = None

    def note(self, operation, **amounts):
        self.counts.update({operation: 1, **amounts})
        if amounts.get("waits") and operation != "event":
            self.in_flight.clear()
        if self.listener:
            self.listener(operation, **amounts)


class _Current(threading.local):
    device = 0


emulated, current = Emulated(), _Current()
_allocations = weakref.WeakValueDictionary()
_used = collections.Counter()


def used_bytes():
    return _used[current.device]


def need(n_bytes):
    """Take so much memory for a moment, as a library's workspace does."""
    if used_bytes() + n_bytes > min(emulated.capacity, emulated.limit or emulated.capacity):
        raise real.cuda.memory.OutOfMemoryError(n_bytes, used_bytes(), emulated.limit)
    emulated.counts["peak"] = max(emulated.counts["peak"], used_bytes() + n_bytes)


def account(owner):
    """Charge a NumPy array's memory to the current device for as long as it lives."""
    if id(owner) not in _allocations:
        need(owner.nbytes)
        _allocations[id(owner)] = owner
        _used[current.device] += owner.nbytes
        emulated.idle = max(0, emulated.idle - owner.nbytes)
        weakref.finalize(owner, _free, current.device, owner.nbytes)


def _free(device, n_bytes):
    _used[device] -= n_bytes
    emulated.idle += n_bytes


class Device:
    def __init__(self, device=None):
        self.id = current.device if device is None else device

    def __enter__(self):
        assert 0 <= self.id < emulated.n_devices
        self._before, current.device = current.device, self.id

    def __exit__(self, *error):
        current.device = self._before
