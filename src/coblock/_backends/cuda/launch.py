"""Compiling the kernels, and launching them in pieces that a desktop's watchdog will not end."""

import struct
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib.resources import files
from itertools import product
from typing import Any

import numpy as np

from coblock._base.types import Array

OPTIONS = ("--std=c++17",)
BLOCK, WARP = 256, 32  # threads, as in common.cu
STEPS_PER_LAUNCH = 2**31  # of a kernel's inner loop, over all its threads

# Each file's kernels, with the number of their floating-point type parameters.
_KERNELS = {
    "common": {},
    "formulas": {"evaluate": 0, "find": 0},
    "gather": {"gather": 2, "add_pieces": 1, "collect": 1, "add_pairs": 1},
    "edges": {
        "count_slots": 0,
        "move_edges": 1,
        "order_members": 1,
        "rescale": 1,
        "add_imbalance": 1,
        "tally": 1,
    },
    "tall": {"combine": 1, "outer_sums": 1, "fold": 1},
    "labels": {"softmax": 1, "assign": 1},
    "sampler": {"draw_edges": 0},
}


@cache
def _variant(name: str, dtypes: tuple[Any, ...]) -> str:
    kinds = [{"float32": "float", "float64": "double"}[np.dtype(dtype).name] for dtype in dtypes]
    return f"{name}<{', '.join(kinds) or 'void'}>"


VARIANTS = tuple(
    _variant(name, dtypes)
    for kernels in _KERNELS.values()
    for name, n_types in kernels.items()
    for dtypes in product((np.float32, np.float64), repeat=n_types)
)

AT_START = (
    *("evaluate<void>", "find<void>", "count_slots<void>"),
    *("move_edges<float>", "order_members<float>", "rescale<float>", "add_imbalance<float>"),
    *("gather<float, float>", "add_pieces<float>", "collect<float>"),
    *("gather<double, float>", "add_pieces<double>", "collect<double>"),  # for degrees
    *("combine<float>", "outer_sums<float>", "fold<float>", "softmax<float>", "assign<float>"),
)
"""The variants that a large fit needs. Any other is compiled when it is first launched."""


def source() -> str:
    folder = files(__package__) / "kernels"
    return "".join(
        f'#line 1 "{name}.cu"\n' + (folder / f"{name}.cu").read_text(encoding="utf-8")
        for name in _KERNELS
    )


class DeviceKernels:
    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self.empty = cupy.ndarray  # takes a shape and a dtype
        self._source = source()
        self._kernels = self._compiled(AT_START)

    def job(self, name: str, *dtypes: Any, n_threads: int, steps: int) -> Callable[..., None]:
        """A function that runs a kernel on `n_threads` threads of about `steps` steps each.

        CuPy checks no argument. Pass contiguous device arrays or None for pointers, and Python's
        integers and floats, but no truth values, for scalars.
        """
        return partial(self.launch, _variant(name, dtypes), n_threads, steps)

    def launch(self, variant: str, n_threads: int, steps: int, *arguments: Any) -> None:
        at_once = BLOCK * max(1, STEPS_PER_LAUNCH // (BLOCK * max(steps, 1)))
        for first in range(0, n_threads, at_once):
            stop = min(first + at_once, n_threads)
            n_blocks = (stop - first + BLOCK - 1) // BLOCK
            self._kernel(variant)((n_blocks,), (BLOCK,), (first, stop, *arguments))

    def structure(self, words: Sequence[int], n_words: int, arrays: Sequence[Array]) -> Any:
        """An argument of `n_words` 64-bit words, of which some are the addresses of `arrays`.

        It travels with the launch, and so needs no upload.
        """
        padded = struct.pack(f"{len(words)}q{8 * (n_words - len(words))}x", *words)
        return np.frombuffer(padded, f"V{len(padded)}")

    def _kernel(self, variant: str) -> Any:
        if variant not in self._kernels:
            self._kernels |= self._compiled((variant,))
        return self._kernels[variant]

    def _compiled(self, variants: Sequence[str]) -> dict[str, Any]:
        module = self._cupy.RawModule(code=self._source, options=OPTIONS, name_expressions=variants)
        return {variant: module.get_function(variant) for variant in variants}
