"""Arrays that start on a cache line, so that a row touches no more lines than it must."""

import math
from typing import Any

import numpy as np

from coblock._backends.native.library import address_of
from coblock._base.types import HostArray

CACHE_LINE = 64


def room_for(shape: tuple[int, ...], dtype: Any) -> int:
    """The bytes of memory that `within` needs."""
    return math.prod(shape) * np.dtype(dtype).itemsize + CACHE_LINE


def within(memory: HostArray, shape: tuple[int, ...], dtype: Any) -> HostArray:
    return np.ndarray(shape, dtype, memory, -address_of(memory) % CACHE_LINE)


def zeros(shape: tuple[int, ...], dtype: Any) -> HostArray:
    return within(np.zeros(room_for(shape, dtype), np.uint8), shape, dtype)


def empty(shape: tuple[int, ...], dtype: Any) -> HostArray:
    return within(np.empty(room_for(shape, dtype), np.uint8), shape, dtype)


def padded(block: HostArray, width: int, dtype: Any) -> HostArray:
    """A copy in that type, with columns of zeros added up to `width`."""
    out = empty((*block.shape[:-1], width), dtype)
    out[..., : block.shape[-1]] = block
    out[..., block.shape[-1] :] = 0
    return out
