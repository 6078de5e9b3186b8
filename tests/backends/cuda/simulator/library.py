"""The simulator's C++ library: building it, its settings and its counts."""

import ctypes
import functools
import re
import time
import traceback
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from tests.backends.cuda.simulator.cache import cached, compiled
from tests.backends.cuda.simulator.ptx import translated

HERE = Path(__file__).parent
_PARTS = [
    f"{name}.cpp"
    for name in ("devices", "streams", "memory", "launches", "libraries", "cublas", "cusparse")
]
_KERNEL_OPTIONS = (
    *("-O1", "-w", "-mfma", "-msse4.1", "-fwrapv"),
    *("-fno-strict-aliasing", "-ffp-contract=off", "-fno-math-errno"),
)
_COUNTS = (  # as in simulator.h
    *("launches", "library calls", "sorts", "sorted", "uploads", "uploaded", "downloads"),
    *("downloaded", "copied", "pinned", "waits", "records", "event waits", "own nanoseconds"),
)


_RECORDING, _REPLAYING = 1, 2


class Settings(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int64) for name in ("capacity", "n_devices", "driver", "tape")]


class Compilation(NamedTuple):
    kernel: str  # the module's first
    seconds: float  # of NVRTC's CPU time, when it was compiled


compilations = []
"""The modules that this process has loaded, whether from NVRTC or from CuPy's cache."""


@functools.cache
def library():
    """Its soname is the driver's, so CuPy finds it loaded when it looks for that."""
    headers = [HERE / name for name in ("kernel.h", "simulator.h", *_PARTS)]
    source = "".join(f'#include "{name}"\n' for name in _PARTS)
    options = "-std=c++20", "-O2", "-Wl,-soname,libcuda.so.1,-Bsymbolic-functions"
    found = ctypes.CDLL(str(compiled(source, "c++", *options, headers=headers)), ctypes.RTLD_GLOBAL)
    set_function(found, "simulator_build", _build)
    return found


def set_function(owner, name, function):
    ctypes.c_void_p.in_dll(owner, name).value = ctypes.cast(function, ctypes.c_void_p).value


def settings():
    """The bytes of each device, the number of devices that CUDA sees, and the driver's version."""
    return Settings.in_dll(library(), "simulator_settings")


def counts():
    """What this process has asked of the devices. Sizes are in bytes, and "sorted" is in keys."""
    return Counter(dict(zip(_COUNTS, _counters(), strict=True)))


def _counters():
    return (ctypes.c_int64 * len(_COUNTS)).in_dll(library(), "simulator_counts")


@contextmanager
def paused():
    """Do all queued work without counting a wait, and keep other threads off the devices."""
    library().simulator_pause()
    try:
        yield
    finally:
        library().simulator_resume()


def reset():
    """Restore the settings, under which CUDA sees no device, and forget counts and faults."""
    library().simulator_reset()


def host_seconds(job):
    """The CPU time of a job without the simulator's: as it runs, and as it is replayed.

    A simulated wait lasts long enough to leave the processor's caches cold, which a real one would
    not. A replay runs no kernel, and is given the first run's downloads. So the job must repeat.
    """
    found = []
    try:
        for settings().tape in (_RECORDING, _REPLAYING):
            began = time.thread_time_ns() - _counters()[-1]
            job()
            found.append((time.thread_time_ns() - _counters()[-1] - began) / 1e9)
            with paused():
                pass
    finally:
        settings().tape = 0
    return found


@contextmanager
def listening(hear):
    """Call `hear(name, amount)` whenever a count rises."""
    kind = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_int64)
    listener = kind(lambda index, amount: hear(_COUNTS[index], amount))
    set_function(library(), "simulator_listener", listener)
    try:
        yield
    finally:
        set_function(library(), "simulator_listener", None)


@contextmanager
def own_time():
    """Count some CPU time as the simulator's, so that it can be told from the host's."""
    before, began = _counters()[-1], time.thread_time_ns()
    try:
        yield
    finally:
        _counters()[-1] = before + time.thread_time_ns() - began


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)
def _build(module):
    """The handle of a library with a module's kernels. The first line has NVRTC's seconds."""
    try:
        with own_time():
            seconds, ptx = module.decode().removeprefix("//").split("\n", 1)
            compilations.append(Compilation(re.search(r"\.entry (\w+)", ptx)[1], float(seconds)))
            translator = [(HERE / name).read_text() for name in ("ptx.py", "instructions.py")]
            source = cached(repr([ptx, translator]), ".c", lambda c: c.write_text(translated(ptx)))
            path = compiled(source.read_text(), "c", *_KERNEL_OPTIONS, headers=[HERE / "kernel.h"])
            return ctypes.CDLL(str(path))._handle
    except Exception:  # it cannot pass through the driver, which reports an invalid image
        traceback.print_exc()
        return None
