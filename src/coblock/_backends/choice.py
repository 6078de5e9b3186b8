"""Choosing a back end, and running a job on it."""

import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from coblock._backends import cuda
from coblock._backends.devices import DeviceMemoryError
from coblock._backends.native.backend import open_native
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.protocol import Backend, HostBackend
from coblock._backends.registry import OPENERS, parse_backend
from coblock._base.checks import warn
from coblock._base.threads import thread_count

R = TypeVar("R")

LARGE_JOB = 2_000_000
"""The fewest edges for which a GPU is worth its overhead, and missing kernels a warning."""

_FIT = 100e-9  # seconds per edge of a fit on one core, between NcDSoS's and CoBlock's
_has_started = threading.Event()  # a device has started, or is starting in another thread


def least_edges(start_up_seconds: float) -> int:
    """The number of edges that the CPU fits in the time that a device takes to start."""
    return max(LARGE_JOB, round(start_up_seconds / _FIT * thread_count() ** 0.75))


def switch_points() -> tuple[int, int]:
    """The edges from which a new process uses a device, with a warm and an empty CuPy cache."""
    from coblock._backends.cuda import start_up

    return least_edges(start_up.WARM_SECONDS), least_edges(start_up.COLD_SECONDS)


def is_worth_a_device(size: float) -> bool:
    if size < LARGE_JOB or _has_started.is_set():
        return size >= LARGE_JOB
    from coblock._backends.cuda import start_up

    return size >= least_edges(start_up.seconds())


def start_early(name: str, size: float) -> None:
    """Start a device in another thread, if a job of `size` edges is going to use one.

    Any error is left for that job to meet when it asks for the device.
    """
    kind, device = parse_backend(name)
    if _has_started.is_set() or not (
        kind == "cupy" or (kind == "auto" and is_worth_a_device(size))
    ):
        return
    from coblock._backends.cuda.probe import open_in_background

    if open_in_background(device):
        _has_started.set()


def check_device(name: str) -> None:
    """Raise a RuntimeError if the device that was asked for is missing, without starting it."""
    kind, device = parse_backend(name)
    if kind == "cupy":
        from coblock._backends.cuda.probe import find_gpu

        find_gpu(device)


def get_backend(name: str, size: float = 0, *, device: int | None = None) -> Backend:
    """Open the back end called `name`.

    "auto" chooses by the job's `size` in edges, or takes the `device` that holds the data.
    """
    kind, named = parse_backend(name)
    if kind in OPENERS and OPENERS[kind].has_devices:
        return _started(OPENERS[kind].open(named))
    if kind == "auto" and (device is not None or is_worth_a_device(size)):
        from coblock._backends.cuda.probe import NoGpuError

        try:
            return _started(cuda.open_device(device))
        except RuntimeError as error:
            if not isinstance(error, NoGpuError):
                warn(f"Running on the CPU. {error}")
    return host_backend(name, size)


def _started(backend: Backend) -> Backend:
    _has_started.set()
    return backend


def host_backend(name: str, size: float = 0) -> HostBackend:
    """Open the CPU back end for a job, or for the part of a device's job that stays on the CPU.

    "numba" is an earlier name of "native". Unlike that, it falls back on NumPy with a warning.
    """
    if (opener := OPENERS.get(parse_backend(name)[0])) and not opener.has_devices:
        return cast(HostBackend, opener.open(None))
    try:
        return open_native("numba" if name == "numba" else "native")
    except RuntimeError as problem:
        if name == "numba" or size >= LARGE_JOB:
            warn(f"Running on NumPy alone, which takes several times as long: {problem}")
    return NumpyBackend()


def host_of(backend: Backend) -> HostBackend:
    """The CPU back end for the steps of a job that are too small to keep a device busy."""
    return backend if isinstance(backend, HostBackend) else host_backend("auto")


class Runner:
    """Runs jobs on a named back end, and falls back when a device runs out of memory.

    First `forget` frees the edges on the device, and the job restarts with the edges streamed from
    the host. If that fails too, "auto" restarts on the CPU and says so through `tell`.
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
            self._step_down(shortage)  # outside `except`, whose traceback holds on to device arrays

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
    """Run a job of `size` edges with a `Runner`, and then free the device memory that it took."""
    runner = Runner(name, size, **options)
    try:
        return runner(job)
    finally:
        runner.backend.release()


def offload(job: Callable[[Backend], R], name: str, size: float) -> R:
    """Run a job on the CPU, unless it is large and a device that `name` allows has room for it."""
    if is_worth_a_device(size) if name == "auto" else size >= LARGE_JOB and name.startswith("cupy"):
        with suppress(RuntimeError, MemoryError):
            return run(job, "cupy" if name == "auto" else name, size)
    return run(job, host_backend(name, size).name, size)
