"""Loading the kernels, and launching them in pieces that a desktop's watchdog will not end."""

from collections.abc import Callable
from functools import partial
from importlib.resources import files
from itertools import product
from typing import Any

import numpy as np

OPTIONS = ("--std=c++17",)
BLOCK, WARP = 256, 32  # threads, as in common.cu
STEPS_PER_LAUNCH = 2**31  # of a kernel's inner loop, over all its threads

# Each file's kernels, with the number of their floating-point type parameters.
_KERNELS = {
    "common": {},
    "gather": {"gather": 2, "add_pieces": 1, "add_pairs": 1},
    "edges": {
        "count_slots": 0,
        "move_edges": 1,
        "order_members": 1,
        "rescale": 1,
        "add_imbalance": 1,
        "tally": 1,
    },
    "tall": {"transform": 1, "outer_sums": 1, "fold": 0},
    "labels": {"softmax": 1, "assign": 1},
    "sampler": {"draw_edges": 0},
}


def _variant(name: str, dtypes: tuple[Any, ...]) -> str:
    kinds = [{"float32": "float", "float64": "double"}[np.dtype(dtype).name] for dtype in dtypes]
    return f"{name}<{', '.join(kinds)}>" if kinds else name


VARIANTS = tuple(
    _variant(name, dtypes)
    for kernels in _KERNELS.values()
    for name, n_types in kernels.items()
    for dtypes in product((np.float32, np.float64), repeat=n_types)
)


def source() -> str:
    folder = files(__package__) / "kernels"
    return "".join(
        f'#line 1 "{name}.cu"\n' + (folder / f"{name}.cu").read_text(encoding="utf-8")
        for name in _KERNELS
    )


class Kernels:
    def __init__(self, cupy: Any) -> None:
        module = cupy.RawModule(code=source(), options=OPTIONS, name_expressions=VARIANTS)
        self._kernels = {name: module.get_function(name) for name in VARIANTS}

    def job(self, name: str, *dtypes: Any, n_threads: int, steps: int) -> Callable[..., None]:
        """A function that runs a kernel on `n_threads` threads of at most `steps` steps each.

        CuPy checks no argument. Pass contiguous device arrays or None for pointers, Python's
        integers for `int`, and NumPy scalars for any other type.
        """
        return partial(self.launch, self._kernels[_variant(name, dtypes)], n_threads, steps)

    def launch(self, kernel: Any, n_threads: int, steps: int, *arguments: Any) -> None:
        typed = [np.int32(value) if isinstance(value, int) else value for value in arguments]
        at_once = BLOCK * max(1, STEPS_PER_LAUNCH // (BLOCK * max(steps, 1)))
        for first in range(0, n_threads, at_once):
            stop = min(first + at_once, n_threads)
            n_blocks = (stop - first + BLOCK - 1) // BLOCK
            kernel((n_blocks,), (BLOCK,), (np.int64(first), np.int64(stop), *typed))
