"""Recognising CuPy's arrays without importing CuPy, and the error for a full device."""

import sys
from typing import Any

from array_api_compat import is_cupy_array


class DeviceMemoryError(MemoryError):
    """A GPU is out of memory. The job may still succeed with streamed edges, or on the CPU."""


def device_of(matrix: Any) -> int | None:
    """The number of the device that holds a dense or sparse matrix; None unless it is CuPy's.

    A LinearOperator of cupyx works on the current device.
    """
    if hasattr(matrix, "matvec") and (cupyx := sys.modules.get("cupyx.scipy.sparse.linalg")):
        is_theirs = isinstance(matrix, cupyx.LinearOperator)
        return sys.modules["cupy"].cuda.runtime.getDevice() if is_theirs else None
    array = matrix.data if hasattr(matrix, "nnz") and hasattr(matrix, "data") else matrix
    return int(array.device.id) if is_cupy_array(array) else None


def on_device(matrix: Any) -> bool:
    return device_of(matrix) is not None


def off_device(value: Any) -> Any:
    """Copy a dense or sparse CuPy matrix to the host. Anything else is returned as it is."""
    return value.get() if on_device(value) else value
