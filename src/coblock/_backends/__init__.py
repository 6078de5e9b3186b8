"""The shim: one protocol, the back ends behind it, and the choice between them."""

from collections.abc import Callable
from typing import TypeVar

from coblock._backends.numpy import NumpyBackend
from coblock._backends.protocol import Backend, Sums
from coblock._checks import check_choice

__all__ = ["Backend", "Sums", "get_backend", "host_backend", "run"]

R = TypeVar("R")

NAMES = ("numpy", "numba")
LARGE_JOB = 2_000_000
"""The number of edges from which loading compiled kernels repays itself."""


def check_backend(name: str) -> None:
    check_choice("backend", name, ("auto", *NAMES))


def get_backend(name: str, size: float = 0) -> Backend:
    """The back end called `name`; "auto" chooses for a job of `size` edges."""
    check_backend(name)
    if name == "numba" or (name == "auto" and size >= LARGE_JOB):
        from coblock._backends.numba.backend import NumbaBackend

        return NumbaBackend()
    return NumpyBackend()


def host_backend(name: str, size: float = 0) -> Backend:
    """The back end for the part of a job that stays on the CPU."""
    return get_backend(name, size)


def run(job: Callable[[Backend], R], name: str, size: float) -> R:
    """Do a job of `size` edges on the back end called `name`."""
    backend = get_backend(name, size)
    with backend.active():
        return job(backend)
