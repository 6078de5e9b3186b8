"""Choosing a back end, and running a job on it."""

import re
from collections.abc import Callable
from typing import TypeVar

from coblock._backends.native import library
from coblock._backends.native.backend import NativeBackend
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.protocol import Backend
from coblock._base.checks import warn

R = TypeVar("R")

NAMES = ("numpy", "native", "cupy")
LARGE_JOB = 2_000_000
"""The number of edges from which a GPU repays its start, and slow kernels are worth a warning."""


def check_backend(name: str) -> None:
    known = r"auto|numpy|native|numba|cupy(:[0-9]+)?"
    if not isinstance(name, str) or not re.fullmatch(known, name):
        raise ValueError(
            "backend must be 'auto', 'numpy', 'native', 'cupy' or a card such as 'cupy:1', but "
            f"got {name!r}."
        )


def get_backend(name: str, size: float = 0, *, is_on_device: bool = False) -> Backend:
    """The back end called `name`. "auto" chooses for `size` edges, and stays where the data is."""
    check_backend(name)
    if name.startswith("cupy") or (name == "auto" and (is_on_device or size >= LARGE_JOB)):
        from coblock._backends.cuda.probe import NoGpuError, open_gpu

        try:
            return open_gpu(int(name.partition(":")[2]) if ":" in name else None)
        except RuntimeError as error:
            if name != "auto":
                raise
            if not isinstance(error, NoGpuError):
                warn(f"Running on the CPU. {error}")
    return host_backend(name, size)


def host_backend(name: str, size: float = 0) -> NumpyBackend:
    """The back end for a job, or for the part of one, that stays on the CPU.

    "numba" is a second name of "native", which also does without the kernels.
    """
    check_backend(name)
    if name == "numpy":
        return NumpyBackend()
    if isinstance(kernels := library.load(), library.Kernels):
        return NativeBackend(kernels, "numba" if name == "numba" else "native")
    problem = (
        f"coblock's kernels are not compiled. {kernels} Install GCC or Clang, and then coblock "
        "again."
    )
    if name == "native":
        raise RuntimeError(problem)
    if name == "numba" or size >= LARGE_JOB:
        warn(f"Running on NumPy alone, which takes several times as long: {problem}")
    return NumpyBackend()


def run(job: Callable[[Backend], R], name: str, size: float, *, is_on_device: bool = False) -> R:
    """Do a job of `size` edges. If a GPU runs out of memory, "auto" starts it anew on the CPU."""
    backend = get_backend(name, size, is_on_device=is_on_device)
    try:
        with backend.active():
            return job(backend)
    except MemoryError as error:
        if backend.is_host:
            raise
        shortage = backend.out_of_memory(error)
    if name != "auto":
        raise MemoryError(f"{shortage} Free the card, or use backend='auto' to go on on the CPU.")
    warn(f"{shortage} Going on on the CPU.")
    return run(job, host_backend(name, size).name, size)
