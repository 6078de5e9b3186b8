"""Compiles CUDA source with g++, and runs its kernels on NumPy arrays with every access checked."""

import ctypes
import functools
import itertools
import subprocess
import tempfile
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.array_utils import byte_bounds

from tests.backends.cuda.simulator.cache import cached

HERE = Path(__file__).parent
HOOKS = "-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"
UNDEFINED = "signed-integer-overflow,integer-divide-by-zero,shift,float-cast-overflow"
MODES = {
    "checked": ["-O1", *HOOKS, f"-fsanitize={UNDEFINED},alignment,bounds"],
    "counted": ["-O2", *HOOKS],
}
SECTOR = 32  # bytes that a device fetches at a time
_one_at_a_time = threading.Lock()


class KernelError(RuntimeError):
    """What a real device would do in silence, or report much later."""


class Traffic(NamedTuple):
    """Bytes of device memory that a counted launch has read or written, in whole sectors."""

    touched: int  # each sector once
    requested: int  # once for each warp that uses it


def _compile(*arguments):
    common = "-std=c++17", "-fPIC", "-fno-strict-aliasing", "-ffp-contract=off", "-U_FORTIFY_SOURCE"
    done = subprocess.run(["g++", *common, f"-I{HERE}", *arguments], capture_output=True, text=True)
    if done.returncode:
        raise KernelError(done.stderr)


@functools.cache
def build(source, names, mode="checked"):
    """A library with `run0`, `describe0` and so on for each kernel in `names`."""
    text = f'#include "emulator.h"\n{source}'
    for index, name in enumerate(names):
        text += f"""
extern "C" UNCHECKED void run{index}(unsigned long long* values) {{ call(&{name}, values); }}
extern "C" UNCHECKED void describe{index}(char* text) {{ describe(&{name}, text); }}"""
    runtime_key = repr([(HERE / name).read_text() for name in ("emulator.h", "emulator.cpp")])

    def write_runtime(path):
        _compile("-O2", "-fno-semantic-interposition", "-c", HERE / "emulator.cpp", "-o", path)

    def write(path):
        with tempfile.TemporaryDirectory() as folder:
            (code := Path(folder, "kernels.cpp")).write_text(text)
            _compile(*MODES[mode], "-fno-gnu-unique", "-c", code, "-o", code.with_suffix(".o"))
            objects = code.with_suffix(".o"), cached(runtime_key, ".o", write_runtime)
            _compile("-shared", "-Wl,-Bsymbolic,-z,defs", *objects, "-o", path)

    library = ctypes.CDLL(str(cached(repr([runtime_key, text, MODES[mode]]), ".so", write)))
    library.launch.restype = ctypes.c_char_p
    library.mode = mode
    return library


@functools.cache
def _parameters(library, index):
    library[f"describe{index}"](text := ctypes.create_string_buffer(500))
    return [(word[0], np.dtype(word[1:])) for word in text.value.decode().split()]


class Structure(NamedTuple):
    """An argument that is passed by value, and the arrays that it points into."""

    value: np.ndarray
    arrays: list


def launch(library, index, n_blocks, block_size, arguments, *, is_reversed=False, undoes=False):
    """Run a kernel, and return its `Traffic`. NumPy's arrays stand for device memory.

    If it `undoes` its work, the arrays are left as they were.
    """
    if not (0 < n_blocks < 2**31 and block_size in range(32, 1025, 32)):
        raise KernelError(f"invalid launch of {n_blocks} blocks of {block_size} threads")
    values, arrays = _checked(_parameters(library, index), arguments)
    is_counting = library.mode == "counted"
    before = [(array, array.copy()) for array, writes in arrays if writes and undoes]
    table, records = np.zeros((len(arrays), 5), np.uint64), []
    for line, (array, writes) in zip(table, arrays, strict=True):
        begin, end = byte_bounds(array)
        n_words = (end - begin) // SECTOR + 1 if is_counting else 2 * array.size * writes
        records.append(np.zeros(n_words, np.uint64))
        line[:] = begin, end, writes, array.itemsize, records[-1].ctypes.data
    options = np.array([n_blocks, block_size, is_counting, is_reversed, 0, 0], np.uint64)
    given, buffers, settings = (ctypes.c_void_p(a.ctypes.data) for a in (values, table, options))
    with _one_at_a_time:
        problem = library.launch(library[f"run{index}"], given, buffers, len(arrays), settings)
    if problem:
        raise KernelError(problem.decode())
    for array, copy in before:
        array[...] = copy
    return Traffic(*(SECTOR * options[-2:]).tolist())


def _checked(parameters, arguments):
    """The bits of each argument, and the arrays, each with whether it may be written."""
    if len(arguments) != len(parameters):
        raise KernelError(f"{len(arguments)} arguments for {len(parameters)} parameters")
    values, arrays = np.zeros(len(arguments), np.uint64), []
    for position, ((role, dtype), argument) in enumerate(zip(parameters, arguments, strict=True)):
        if argument is None and role != "=":
            continue
        if isinstance(argument, Structure) and role == "=" and argument.value.dtype == dtype:
            values[position] = argument.value.ctypes.data
            arrays += [(array, False) for array in argument.arrays if array.size]
        elif not isinstance(argument, np.generic if role == "=" else np.ndarray) or (
            dtype.itemsize and argument.dtype != dtype
        ):
            raise KernelError(
                f"argument {position} must be {role}{dtype.str[1:]}, but is {argument!r:.60}"
            )
        elif role == "=":
            values[position:].view(dtype)[0] = argument
        elif not argument.flags.c_contiguous:
            raise KernelError(f"argument {position} is not contiguous")
        elif argument.size:  # CuPy's empty arrays are null pointers
            values[position] = argument.ctypes.data
            arrays.append((argument, role == ">"))
    for (one, writes), (other, _) in itertools.permutations(arrays, 2):
        if writes and np.may_share_memory(one, other):
            raise KernelError("an output overlaps another argument, despite __restrict__")
    return values, arrays
