"""An estimate of the time that a device takes to start, made without importing CuPy."""

import hashlib
import os
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from coblock._backends.cuda import launch

WARM_SECONDS = 2.0
"""The assumed time to import CuPy, open the device, and load and test cached kernels."""

COLD_SECONDS = 4.0
"""The assumed time if NVRTC has to compile the kernels first."""


def cupy_path() -> Path | None:
    try:
        spec = find_spec("cupy")
    except ValueError:  # it was imported in some unusual way
        return None
    return Path(spec.origin) if spec and spec.origin else None


def seconds() -> float:
    marker = _marker()
    return WARM_SECONDS if marker and os.path.exists(marker) else COLD_SECONDS  # noqa: PTH110


def mark_cache_as_warm() -> None:
    with suppress(OSError):  # CuPy cannot write to such a cache either
        if marker := _marker():
            marker.touch()


def _marker() -> Path | None:
    """The empty file in CuPy's cache which says that these kernels have been compiled there."""
    if (cupy := cupy_path()) is None or os.environ.get("CUPY_CACHE_IN_MEMORY") == "1":
        return None
    folder = os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache"))  # noqa: PTH111
    key = repr([launch.source(), launch.AT_START, str(cupy), cupy.stat().st_mtime])
    return Path(folder, f"coblock-{hashlib.sha256(key.encode()).hexdigest()[:16]}")
