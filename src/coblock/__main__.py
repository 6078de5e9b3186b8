"""The command's entry point, which tunes its process in ways that a library must not."""

import ctypes
import gc
import os
import sys

from coblock._cli import main

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # as in <malloc.h>
_NEEDING_PANDAS = {"rdata", "coblock._network.pandas_types"}


class _WithoutPandas:
    """Blocks pandas, which Arrow would import only to check the types of arguments."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas" and not sys.modules.keys() & _NEEDING_PANDAS:
            raise ModuleNotFoundError("The command does without pandas.", name=name)


def _keep_freed_memory() -> None:
    """Make glibc keep freed blocks, as page faults would otherwise take a fifth of a run."""
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_M_MMAP_THRESHOLD, 2**25)
        set_option(_M_TRIM_THRESHOLD, 2**28)
        set_option(_M_ARENA_MAX, 1)  # so that a block which one thread frees serves any other


def _spare_address_space() -> None:
    """Under `ulimit -v`, keep Arrow from reserving a gigabyte that the fit then lacks."""
    if sys.platform == "linux":
        import resource

        kinds = resource.RLIMIT_AS, resource.RLIMIT_DATA
        if any(resource.getrlimit(kind)[0] != resource.RLIM_INFINITY for kind in kinds):
            os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def start() -> None:
    # BLAS is held to one thread anyway, and its idle ones spin while NumPy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _keep_freed_memory()
    _spare_address_space()
    gc.set_threshold(100_000)  # imports make many objects, and little garbage
    sys.meta_path.insert(0, _WithoutPandas())
    try:
        main()
    finally:
        gc.freeze()  # so that the exit does not go through them all


if __name__ == "__main__":
    start()
