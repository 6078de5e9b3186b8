"""Loading the compiled kernels, and calling them.

They are compiled at installation, because a just-in-time compiler costs each process a second to
import, and the first one twenty. ctypes releases the interpreter's lock during a call.
"""

import ctypes
import struct
from functools import cache
from typing import Any

import numpy as np

from coblock._backends.groups import Groups
from coblock._backends.native import build
from coblock._base.progress import announce

WIDTHS = (1, 4, 8, 16, 24, 32, 48)
"""The widths of block for which the kernels keep a whole row in registers."""

COPIES = 4  # as in `kernels/arrays.h`

_INTEGERS = int, np.integer
_pack, _first_byte = struct.Struct("4q").pack, ctypes.c_char.from_buffer


def row_width(n_columns: int) -> int:
    """The narrowest of `WIDTHS` that holds `n_columns`."""
    return next(width for width in WIDTHS if width >= n_columns)


class Kernels:
    """A loaded library. Its kernels are attributes, and run without the interpreter's lock.

    A kernel takes integers, and references to structs of 64-bit words (`kernels/arrays.h`): a
    contiguous array or None is an `Array`, and a tuple is its items one after another.
    """

    def __init__(self, level: build.InstructionSet) -> None:
        """Load a library, compiling it first if it is missing.

        That happens if a checkout's sources have changed, or a compiler was installed after
        coblock.
        """
        if not (path := build.LIBRARIES / build.library_name(level)).exists():
            announce("compiling the kernels, once")
            build.build([level], build.LIBRARIES)
        self.level = level
        self._library = ctypes.CDLL(str(path))

    def __getattr__(self, name: str) -> Any:
        function = getattr(self._library, name)
        function.restype = ctypes.c_int64

        def call(*arguments: Any) -> int:
            return function(*map(_argument, arguments))

        setattr(self, name, call)
        return call


def usable_levels() -> list[build.InstructionSet]:
    """The instruction sets that this processor can run, the fastest first."""
    widest = Kernels(build.LEVELS[-1]).register_bytes()
    return [level for level in build.LEVELS if level.register_bytes <= widest]


@cache
def load() -> Kernels | OSError:
    """The best library for this processor, or the reason why there is none."""
    try:
        return Kernels(usable_levels()[0])
    except OSError as error:
        return error


def _argument(value: Any) -> bytes | ctypes.c_int64:
    return ctypes.c_int64(int(value)) if isinstance(value, _INTEGERS) else _words(value)


def _words(value: Any) -> bytes:
    if isinstance(value, np.ndarray):
        shape = value.shape
        return _pack(address_of(value), shape[0], shape[-1] if shape[1:] else 1, value.itemsize)
    if value is None:
        return bytes(32)
    if isinstance(value, Groups):
        value = value.runs, value.owners, value.members, value.weights
    return value.tobytes() if isinstance(value, np.uint64) else b"".join(map(_words, value))


def address_of(array: Any) -> int:
    try:  # three times as fast as NumPy's way, but only for writable arrays that are not empty
        return ctypes.addressof(_first_byte(array))
    except (TypeError, ValueError):
        if not array.flags.c_contiguous:
            raise TypeError(f"A kernel got an array with the strides {array.strides}.") from None
        return array.ctypes.data
