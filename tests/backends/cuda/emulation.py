"""Hands coblock's launches to the emulator, which works on the simulated device's memory."""

import ctypes
from collections import Counter
from contextlib import ExitStack
from unittest import mock

import cupy
import numpy as np
from numpy.lib.stride_tricks import as_strided

from coblock._backends.cuda import launch
from tests.backends.cuda import emulator, simulator


class Emulation(ExitStack):
    """By default the emulator checks a launch and undoes it, and the simulator then runs its PTX.

    New arrays are filled with NaN or −1 meanwhile, though they come from CuPy's pool.
    """

    mode = "checked"  # one of the emulator's, or None to leave it out
    is_alone = False  # whether the emulator's results are kept, and NVRTC is left out
    is_reversed = False  # the order in which the emulator runs threads
    listener = None  # hears each emulated launch's variant, number of blocks and `Traffic`

    def __enter__(self):
        self.launches = Counter()  # by variant
        kernel, structure = launch.DeviceKernels._kernel, launch.DeviceKernels.structure
        compiled = launch.DeviceKernels._compiled

        def emulated_kernel(kernels, variant):
            def run(grid, block, arguments):
                self.launches[variant] += 1
                if self.mode:
                    self._emulate(kernels._source, variant, grid, block, arguments)
                if not self.is_alone:
                    values = (
                        a.value if isinstance(a, emulator.Structure) else a for a in arguments
                    )
                    kernel(kernels, variant)(grid, block, tuple(values))

            return run

        patches = {
            "_kernel": emulated_kernel,
            "_compiled": lambda *given: {} if self.is_alone else compiled(*given),
            "structure": lambda *given: emulator.Structure(structure(*given), given[-1]),
        }
        self.enter_context(mock.patch.multiple(launch.DeviceKernels, **patches))
        self.enter_context(_Poisoning(self))
        return self

    def _emulate(self, source, variant, grid, block, arguments):
        library = emulator.build(source, launch.VARIANTS, self.mode)
        with simulator.paused():
            traffic = emulator.launch(
                *(library, launch.VARIANTS.index(variant), *grid, *block),
                list(map(_for_emulator, arguments)),
                is_reversed=self.is_reversed,
                undoes=not self.is_alone,
            )
        if self.listener:
            self.listener(variant, *grid, traffic)


class _Poisoning(cupy.cuda.MemoryHook):
    name = "poisoning"

    def __init__(self, emulation):
        self._emulation = emulation

    def malloc_postprocess(self, mem_ptr, mem_size, **_):
        if self._emulation.mode == "checked" and mem_ptr:
            cupy.cuda.runtime.memsetAsync(
                mem_ptr, 0xFF, mem_size, cupy.cuda.get_current_stream().ptr
            )


def _for_emulator(argument):
    """An argument with the type that CuPy would give it."""
    if isinstance(argument, emulator.Structure):
        return argument._replace(arrays=list(map(_for_emulator, argument.arrays)))
    if isinstance(argument, np.ndarray):
        raise emulator.KernelError("a kernel was given a host array")
    if not isinstance(argument, cupy.ndarray):
        return np.array(argument)[()] if isinstance(argument, int | float) else argument
    if not argument.size:
        return np.empty(argument.shape, argument.dtype)
    if argument.device.id != cupy.cuda.runtime.getDevice():
        raise emulator.KernelError("a kernel was given another device's array")
    first = (ctypes.c_char * argument.itemsize).from_address(argument.data.ptr)
    return as_strided(np.frombuffer(first, argument.dtype), argument.shape, argument.strides)
