"""Loading the kernels, and launching them in pieces that a desktop's watchdog will not end."""

from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np

from coblock._base.types import Array

OPTIONS = ("--std=c++17",)
_BOTH_PRECISIONS = ("sum_segments", "transform", "outer_sums", "find_nearest", "add_clusters")
VARIANTS = (
    *(f"{name}<{kind}>" for name in _BOTH_PRECISIONS for kind in ("float", "double")),
    "add_pairs<double>",
    "draw_edges<double>",
)
STEPS_PER_LAUNCH = 2**30  # of a kernel's inner loop, over all its threads
_BLOCK = 256


def source() -> str:
    return files(__package__).joinpath("kernels.cu").read_text(encoding="utf-8")


class Kernels:
    def __init__(self, cupy: Any) -> None:
        module = cupy.RawModule(code=source(), options=OPTIONS, name_expressions=VARIANTS)
        self._kernels = {name: module.get_function(name) for name in VARIANTS}

    def job(self, name: str, dtype: Any, n_threads: int, steps: int) -> Callable[..., None]:
        """A function that runs a kernel on `n_threads` threads of at most `steps` steps each.

        CuPy checks no argument: pass it contiguous device arrays, None, and NumPy scalars of the
        parameters' exact types.
        """
        kind = {"float32": "float", "float64": "double"}[np.dtype(dtype).name]
        return partial(self.launch, self._kernels[f"{name}<{kind}>"], n_threads, steps)

    def launch(self, kernel: Any, n_threads: int, steps: int, *arguments: Array) -> None:
        at_once = max(_BLOCK, STEPS_PER_LAUNCH // max(steps, 1))
        for first in range(0, n_threads, at_once):
            stop = min(first + at_once, n_threads)
            n_blocks = (stop - first + _BLOCK - 1) // _BLOCK
            kernel((n_blocks,), (_BLOCK,), (np.int64(first), np.int64(stop), *arguments))
