"""Compiles CUDA source with g++, and runs its kernels on NumPy arrays with every access checked."""

import ctypes
import functools
import itertools
import subprocess
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
CHECKS = (
    "-fsanitize=thread,signed-integer-overflow,integer-divide-by-zero,shift,float-cast-overflow"
)


class KernelError(RuntimeError):
    """What a real card would do in silence, or report much later."""


@functools.cache
def build(source, names, checked=True):
    """A library with `run0`, `describe0` and so on for each kernel in `names`."""
    text = f'#include "emulator.h"\n#line 1 "kernels.cu"\n{source}'
    for index, name in enumerate(names):
        text += f"""
extern "C" UNCHECKED void run{index}(unsigned long long* values) {{ call(&{name}, values); }}
extern "C" UNCHECKED void describe{index}(char* text) {{ describe(&{name}, text); }}"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernels.cpp").write_text(text)
        common = [
            "g++",
            "-std=c++17",
            "-fPIC",
            "-fno-strict-aliasing",
            "-ffp-contract=off",
            f"-I{HERE}",
        ]
        for arguments in (
            ["-O1", *[CHECKS] * checked, "-c", "kernels.cpp"],
            [
                "-O2",
                "-shared",
                "-Wl,-Bsymbolic,-z,defs",
                "kernels.o",
                HERE / "emulator.cpp",
                "-o",
                "kernels.so",
            ],
        ):
            result = subprocess.run(
                [*common, *arguments], cwd=folder, capture_output=True, text=True
            )
            if result.returncode:
                raise KernelError(result.stderr)
        library = ctypes.CDLL(str(Path(folder, "kernels.so")))
    library.launch.restype = ctypes.c_char_p
    return library


def launch(library, index, n_blocks, block_size, arguments):
    """Run a kernel. Arrays among `arguments` are NumPy's, standing for device memory."""
    if not (0 < n_blocks < 2**31 and 0 < block_size <= 1024):
        raise KernelError(f"invalid launch of {n_blocks} blocks of {block_size} threads")
    getattr(library, f"describe{index}")(text := ctypes.create_string_buffer(500))
    parameters = text.value.decode().split()
    if len(arguments) != len(parameters):
        raise KernelError(f"{len(arguments)} arguments for {len(parameters)} parameters")
    values, arrays = np.zeros(len(arguments), np.uint64), []
    for position, (parameter, argument) in enumerate(zip(parameters, arguments, strict=True)):
        role, dtype = parameter[0], parameter[1:]
        if argument is None and role != "=":
            continue
        if (
            not isinstance(argument, np.generic if role == "=" else np.ndarray)
            or argument.dtype != dtype
        ):
            raise KernelError(f"argument {position} must be {parameter}, but is {argument!r:.60}")
        if role == "=":
            values[position:].view(dtype)[0] = argument
        elif not argument.flags.c_contiguous:
            raise KernelError(f"argument {position} is not contiguous")
        elif argument.size:  # CuPy's empty arrays are null pointers
            values[position] = argument.ctypes.data
            arrays.append((argument, role == ">"))
    for (one, writes), (other, _) in itertools.permutations(arrays, 2):
        if writes and np.may_share_memory(one, other):
            raise KernelError("an output overlaps another argument, despite __restrict__")
    visitors = [np.zeros(array.nbytes // 4 * writes, np.uint32) for array, writes in arrays]
    table = np.array(
        [
            (array.ctypes.data, array.ctypes.data + array.nbytes, writes, seen.ctypes.data)
            for (array, writes), seen in zip(arrays, visitors, strict=True)
        ],
        np.uint64,
    )
    pointers = (ctypes.c_void_p(array.ctypes.data) for array in (values, table))
    if problem := library.launch(
        getattr(library, f"run{index}"), *pointers, len(arrays), n_blocks, block_size
    ):
        raise KernelError(problem.decode())
