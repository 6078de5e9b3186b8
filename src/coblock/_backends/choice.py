"""Choosing a back end, and running a job on it."""

import re
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from coblock._backends.native import library
from coblock._backends.native.backend import NativeBackend
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.protocol import Backend, DeviceMemoryError
from coblock._base.checks import warn
from coblock._base.threads import thread_count

R = TypeVar("R")

NAMES = ("numpy", "native", "cupy")
LARGE_JOB = 2_000_000
"""The number of edges from which a GPU repays its calls, and slow kernels are worth a warning."""

_FIT = 100e-9  # seconds an edge on one core, between NcDSoS and CoBlock
_has_started = threading.Event()  # or is starting, beside other work


def least_edges(start_up_seconds: float) -> int:
    """The size of a job that takes the CPU as long as a device takes to start."""
    return max(LARGE_JOB, round(start_up_seconds / _FIT * thread_count() ** 0.75))


def switch_points() -> tuple[int, int]:
    """The edges from which a new process takes a device: with CuPy's cache warm, and empty."""
    from coblock._backends.cuda import start_up

    return least_edges(start_up.WARM_SECONDS), least_edges(start_up.COLD_SECONDS)


def repays_a_device(size: float) -> bool:
    if size < LARGE_JOB or _has_started.is_set():
        return size >= LARGE_JOB
    from coblock._backends.cuda import start_up

    return size >= least_edges(start_up.seconds())


def start_early(name: str, size: float) -> None:
    """Start a device in another thread, if the work that comes first is worth `size` edges.

    Any error is left for the job that asks for the device to meet.
    """
    check_backend(name)
    if _has_started.is_set() or not (
        name.startswith("cupy") or (name == "auto" and repays_a_device(size))
    ):
        return
    from coblock._backends.cuda.probe import open_in_background

    if open_in_background(_device_named(name)):
        _has_started.set()


def check_device(name: str) -> None:
    """Raise the RuntimeError for a device that was asked for and is missing. None is started."""
    check_backend(name)
    if name.startswith("cupy"):
        from coblock._backends.cuda.probe import find_gpu

        find_gpu(_device_named(name))


def _device_named(name: str) -> int | None:
    return int(name.partition(":")[2]) if ":" in name else None


def check_backend(name: str) -> None:
    known = r"auto|numpy|native|numba|cupy(:[0-9]+)?"
    if not isinstance(name, str) or not re.fullmatch(known, name):
        raise ValueError(
            "backend must be 'auto', 'numpy', 'native', 'cupy' or a device such as 'cupy:1', but "
            f"got {name!r}."
        )


def get_backend(name: str, size: float = 0, *, device: int | None = None) -> Backend:
    """The back end called `name`. "auto" chooses for `size` edges, or the `device` of the data."""
    check_backend(name)
    if name.startswith("cupy") or (
        name == "auto" and (device is not None or repays_a_device(size))
    ):
        from coblock._backends.cuda.probe import NoGpuError, open_gpu

        try:
            backend = open_gpu(device if name == "auto" else _device_named(name))
            _has_started.set()
            return backend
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


def host_of(backend: Backend) -> NumpyBackend:
    """For the steps of a job that are too small to keep a device busy."""
    return backend if isinstance(backend, NumpyBackend) else host_backend("auto")


class Runner:
    """Does jobs on the back end of a name, and steps down when a device runs out of memory.

    First `forget` lets go of the edges that the device holds, and the job starts anew with them
    streamed. After that, "auto" goes on on the CPU, and says so through `tell`.
    """

    def __init__(
        self,
        name: str,
        size: float,
        *,
        device: int | None = None,
        forget: Callable[[], None] | None = None,
        tell: Callable[[str], None] = warn,
    ) -> None:
        self.backend = get_backend(name, size, device=device)
        self._name = name
        self._size = size
        self._forget = forget
        self._tell = tell

    def __call__(self, job: Callable[[Backend], R]) -> R:
        while True:
            try:
                with self.backend.active():
                    return job(self.backend)
            except DeviceMemoryError as error:
                if self.backend.is_host:
                    raise
                shortage = str(error)
            self._step_down(shortage)  # out here, where the traceback has let go of its arrays

    def _step_down(self, shortage: str) -> None:
        if self._forget:
            self._forget()
        self.backend.release()
        if self._forget and (streaming := self.backend.streaming()):
            self.backend = streaming
        elif self._name == "auto":
            self._tell(f"{shortage} Going on on the CPU.")
            self.backend = host_backend(self._name, self._size)
        else:
            raise MemoryError(
                f"{shortage} Free the device, or use backend='auto' to go on on the CPU."
            )


def run(job: Callable[[Backend], R], name: str, size: float, **options: Any) -> R:
    """Do a job of `size` edges with a `Runner`, and give back the memory that it took."""
    runner = Runner(name, size, **options)
    try:
        return runner(job)
    finally:
        runner.backend.release()


def offload(job: Callable[[Backend], R], name: str, size: float) -> R:
    """Do a job on the CPU, unless it is large and a device that `name` allows has room for it."""
    if repays_a_device(size) if name == "auto" else size >= LARGE_JOB and name.startswith("cupy"):
        with suppress(RuntimeError, MemoryError):
            return run(job, "cupy" if name == "auto" else name, size)
    return run(job, host_backend(name, size).name, size)
