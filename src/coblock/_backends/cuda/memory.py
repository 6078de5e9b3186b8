"""A device's memory: the free amount, a job's budget, and the errors that mean it is full."""

import re
from dataclasses import dataclass, field
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from coblock._backends.devices import DeviceMemoryError
from coblock._base.messages import in_bytes

T = TypeVar("T")

_USABLE = 0.95  # of free memory. The rest is for fragments, and for libraries' workspaces.
_SHORTAGES = {
    "CUDARuntimeError": (2, 46),  # no memory; or another process has the device to itself
    "CUDADriverError": (2, 46),
    "CUBLASError": (1, 3),  # `cublasCreate` reports a failed allocation as either
}


def is_out_of_memory(error: Exception) -> bool:
    """True if an error says that the device is full or busy. A MemoryError may be the host's."""
    kind = type(error).__name__
    if kind in _SHORTAGES:
        return getattr(error, "status", None) in _SHORTAGES[kind]
    # Thrust's and RMM's errors have no class of their own. For a sort's workspace it is bad_alloc.
    is_told = re.search("cudaErrorMemoryAllocation|out_of_memory|RMM failure|bad_alloc", str(error))
    return kind == "OutOfMemoryError" or isinstance(error, DeviceMemoryError) or bool(is_told)


def free_bytes(cupy: Any) -> int:
    """The current device's free bytes, including idle memory in the allocator's pool."""
    free, total = cupy.cuda.runtime.memGetInfo()
    if (pool := _pool(cupy)) is not None:
        free += pool.free_bytes()
        return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free
    # Another allocator, such as RMM's, can only be asked whether it grants an amount.
    for sixteenths in range(15, 0, -1):
        if (amount := total * sixteenths // 16) > free and _grants(cupy, amount):
            return amount
    return free


def give_back(cupy: Any) -> None:
    """Hand the pool's idle memory to the driver, for other processes to use."""
    if (pool := _pool(cupy)) is not None:
        pool.free_all_blocks()


def _pool(cupy: Any) -> Any:
    """CuPy's own pool or its asynchronous one, if either is in use."""
    owner = getattr(cupy.cuda.get_allocator(), "__self__", None)
    return owner if hasattr(owner, "free_all_blocks") else None


def _grants(cupy: Any, n_bytes: int) -> bool:
    try:
        cupy.cuda.alloc(n_bytes)
    except (MemoryError, RuntimeError):
        return False
    return True


@dataclass
class Budget:
    """An upper bound on what a job allocates. Its parts are entered as they become known."""

    free: int  # when the job began
    blocks: int = 0  # with a row for each node
    row_bytes: int = 64  # of the widest block
    weights: int = 0  # rescaled ones
    rows: int = 0  # that a pass over the edges holds at a time
    edges: WeakKeyDictionary[Any, int] = field(default_factory=WeakKeyDictionary)
    """The bytes of each holding's edges, including the temporary memory to prepare them."""

    @property
    def wanted(self) -> int:
        return self.blocks + sum(self.edges.values()) + self.weights + self.rows * self.row_bytes

    def has_room(self, n_bytes: int = 0, rows: int = 0) -> bool:
        """True if there is also room for `n_bytes` of edges and for tables of `rows` rows."""
        more = n_bytes + max(rows - self.rows, 0) * self.row_bytes
        return self.wanted + more <= _USABLE * self.free

    def entered(self, holding: T, n_bytes: int, rows: int) -> T:
        self.edges[holding], self.rows = n_bytes, max(self.rows, rows)
        self.check()
        return holding

    def check(self) -> None:
        if not self.has_room():
            raise self.shortage(f"needs about {in_bytes(self.wanted / _USABLE)}")

    def shortage(self, what: str, cause: object = None) -> DeviceMemoryError:
        told = f"This job {what} of GPU memory, of which {in_bytes(self.free)} were free"
        return DeviceMemoryError(f"{told} ({cause})." if cause else f"{told}.")
