"""Finding a GPU that works, or the true reason why there is none."""

import importlib
import sys
import threading
from contextlib import suppress
from functools import cache
from typing import Any

from coblock._backends.cuda import start_up
from coblock._backends.cuda.backend import CudaBackend
from coblock._backends.cuda.device import Loaded
from coblock._backends.cuda.launch import DeviceKernels
from coblock._backends.cuda.memory import give_back, is_out_of_memory
from coblock._backends.cuda.self_test import self_test
from coblock._backends.cuda.staging import Staging

_INSTALL = 'In coblock\'s folder, run pip install ".[cuda12]", or ".[cuda13]" for CUDA 13.'
_OLD_DRIVER, _NO_DEVICE = 35, 100  # of cudaError_t
_starting = threading.Lock()


class NoGpuError(RuntimeError):
    """CuPy, the driver or the device is missing, as on most machines."""


def find_gpu(device: int | None) -> tuple[Any, int]:
    """Return CuPy and a device, by default its current one, or raise a RuntimeError."""
    cupy = _import_cupy()
    runtime = cupy.cuda.runtime
    try:
        # Without a driver every other call blames an old one, so this is asked first.
        n_devices = runtime.getDeviceCount() if runtime.driverGetVersion() else None
    except Exception as error:
        status = getattr(error, "status", None)
        if status == _OLD_DRIVER:
            raise RuntimeError(
                f"The NVIDIA driver is too old for this CuPy ({error}). Update the driver, or "
                f"install the CuPy for the CUDA version that nvidia-smi shows. {_INSTALL}"
            ) from error
        kind = NoGpuError if status == _NO_DEVICE else RuntimeError
        raise kind(
            f"CUDA found no usable device ({error}). Check nvidia-smi. {_INSTALL}"
        ) from error
    if n_devices is None:
        raise NoGpuError(
            f"No NVIDIA driver was found. Install one, and check it with nvidia-smi. {_INSTALL}"
        )
    if (device or 0) >= n_devices:
        raise NoGpuError(
            f"There is no device {device or 0}: CUDA sees {n_devices}. Check CUDA_VISIBLE_DEVICES."
        )
    return cupy, runtime.getDevice() if device is None else device


def open_gpu(device: int | None) -> CudaBackend:
    """The back end on the device that `find_gpu` finds."""
    cupy, device = find_gpu(device)
    try:
        with _starting:
            loaded = _tested(cupy, device)
        if isinstance(loaded, str):
            raise RuntimeError(f"Device {device} failed its self-test: {loaded}. {_INSTALL}")
        return CudaBackend(loaded)
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        cause = str(error)
    with suppress(Exception), cupy.cuda.Device(device):  # there may be no context to do it in
        give_back(cupy)
    raise RuntimeError(
        f"Device {device} is busy, or has no memory free ({cause}). Check nvidia-smi."
    )


def open_in_background(device: int | None) -> bool:
    """Start to compile and test the kernels in a thread, which `open_gpu` waits for.

    Return False if CuPy is missing.
    """

    def attempt(device: int | None) -> None:
        with suppress(Exception):
            open_gpu(device)

    if start_up.cupy_path() is None:
        return False
    if "cupy" in sys.modules:  # this thread may have chosen a device, which a new one would not see
        with suppress(RuntimeError):
            device = find_gpu(device)[1]
    threading.Thread(target=attempt, args=(device,), name="coblock-start-up").start()
    return True


def _import_cupy() -> Any:
    try:
        cupy = importlib.import_module("cupy")
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise NoGpuError(f"CuPy is not installed. {_INSTALL}") from None
        raise RuntimeError(
            f"CuPy is installed, but fails to import ({error}). {_INSTALL}"
        ) from error
    if tuple(map(int, cupy.__version__.split(".")[:2])) < (14, 2):
        raise RuntimeError(f"CuPy {cupy.__version__} is too old: 14.2 is needed. {_INSTALL}")
    return cupy


@cache
def _tested(cupy: Any, device: int) -> Loaded | str:
    """Load the kernels and test them against the CPU. Return them, or the text of the failure."""
    try:
        with cupy.cuda.Device(device):
            loaded = Loaded(cupy, device, DeviceKernels(cupy), Staging(cupy))
            self_test(CudaBackend(loaded))
    except Exception as error:
        if isinstance(error, MemoryError) or is_out_of_memory(error):
            raise  # that may pass, so it is not remembered
        return f"{type(error).__name__}: {error}"
    start_up.mark_cache_as_warm()
    return loaded
