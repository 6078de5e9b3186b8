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

HERE = Path(__file__).parent
HOOKS = "-fsanitize=thread", "--param=tsan-instrument-func-entry-exit=0"
UNDEFINED = "signed-integer-overflow,integer-divide-by-zero,shift,float-cast-overflow"
MODES = {
    "checked": ["-O1", *HOOKS, f"-fsanitize={UNDEFINED},alignment,bounds"],
    "counted": ["-O2", *HOOKS],
    "plain": ["-O2"],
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
def _runtime():
    """The object code of emulator.cpp."""
    with tempfile.TemporaryDirectory() as folder:
        _compile("-O2", "-fno-semantic-interposition", "-c", HERE / "emulator.cpp", f"-o{folder}/o")
        return Path(folder, "o").read_bytes()


@functools.cache
def build(source, names, mode="checked"):
    """A library with `run0`, `describe0` and so on for each kernel in `names`."""
    text = f'#include "emulator.h"\n{source}'
    for index, name in enumerate(names):
        text += f"""
extern "C" UNCHECKED void run{index}(unsigned long long* values) {{ call(&{name}, values); }}
extern "C" UNCHECKED void describe{index}(char* text) {{ describe(&{name}, text); }}"""
    with tempfile.TemporaryDirectory() as folder:
        code, own, runtime, out = (Path(folder, n) for n in ("a.cpp", "a.o", "b.o", "kernels.so"))
        code.write_text(text)
        runtime.write_bytes(_runtime())
        _compile(*MODES[mode], "-fno-gnu-unique", "-c", code, "-o", own)
        _compile("-shared", "-Wl,-Bsymbolic,-z,defs", own, runtime, "-o", out)
        library = ctypes.CDLL(str(out))
    library.launch.restype = ctypes.c_char_p
    library.mode = mode
    return library


@functools.cache
def _parameters(library, index):
    library[f"describe{index}"](text := ctypes.create_string_buffer(500))
    return [(word[0], np.dtype(word[1:])) for word in text.value.decode().split()]


def launch(library, index, n_blocks, block_size, arguments, is_reversed=False):
    """Run a kernel, and return its `Traffic`. NumPy's arrays stand for device memory."""
    if not (0 < n_blocks < 2**31 and block_size in range(32, 1025, 32)):
        raise KernelError(f"invalid launch of {n_blocks} blocks of {block_size} threads")
    parameters = _parameters(library, index)
    if len(arguments) != len(parameters):
        raise KernelError(f"{len(arguments)} arguments for {len(parameters)} parameters")
    values, arrays = np.zeros(len(arguments), np.uint64), []
    for position, ((role, dtype), argument) in enumerate(zip(parameters, arguments, strict=True)):
        if argument is None and role != "=":
            continue
        if (
            not isinstance(argument, np.generic if role == "=" else np.ndarray)
            or argument.dtype != dtype
        ):
            raise KernelError(
                f"argument {position} must be {role}{dtype.str[1:]}, but is {argument!r:.60}"
            )
        if role == "=":
            values[position:].view(dtype)[0] = argument
        elif not argument.flags.c_contiguous:
            raise KernelError(f"argument {position} is not contiguous")
        elif argument.size:  # CuPy's empty arrays are null pointers
            values[position] = argument.ctypes.data
            if library.mode != "plain":
                arrays.append((argument, role == ">"))
    for (one, writes), (other, _) in itertools.permutations(arrays, 2):
        if writes and np.may_share_memory(one, other):
            raise KernelError("an output overlaps another argument, despite __restrict__")

    def records(array, writes):
        if library.mode == "counted":
            return np.zeros(array.nbytes // SECTOR + 1, np.uint64)
        return np.zeros(array.nbytes // 2 * writes + 2, np.uint64)

    kept = [(*pair, records(*pair)) for pair in arrays]
    table = np.array(
        [(a.ctypes.data, a.ctypes.data + a.nbytes, writes, r.ctypes.data) for a, writes, r in kept],
        np.uint64,
    )
    is_counting = library.mode == "counted"
    options = np.array([n_blocks, block_size, is_counting, is_reversed, 0, 0], np.uint64)
    given, buffers, settings = (ctypes.c_void_p(a.ctypes.data) for a in (values, table, options))
    with _one_at_a_time:
        problem = library.launch(library[f"run{index}"], given, buffers, len(kept), settings)
    if problem:
        raise KernelError(problem.decode())
    return Traffic(*(SECTOR * options[-2:]).tolist())
