"""Lazy array expressions, which one precompiled kernel interprets cell by cell.

CuPy would compile a module for each operation and each combination of types, at a tenth of a second
or more apiece, and launch each on its own. A `Formula` only records its operations, as a stack
program.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from enum import IntEnum
from functools import cache
from math import prod
from typing import Any

import numpy as np

from coblock._backends.cuda.launch import DeviceKernels
from coblock._base.types import Array

BOOL, INT64, FLOAT64 = map(np.dtype, (bool, np.int64, np.float64))

# These numbers are as in formulas.cu.
TYPES = {np.dtype(name): code for code, name in enumerate(["?", "B", "i2", "i4", "i8", "f4", "f8"])}
SUM, ARGMAX = 1, 2
_STEP_WORDS, _MOST_STEPS, _MOST_DEPTH = 5, 32, 5


class Operation(IntEnum):
    """The instructions of a formula, ordered by their number of operands."""

    CONSTANT, POSITION, LOAD = range(3)
    TAKE, SEARCH, TO_REAL, TO_WHOLE, ROOT, LOGARITHM, MAGNITUDE = range(3, 10)
    ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, AT_MOST, EQUAL = range(10, 17)
    SHIFT_LEFT, SHIFT_RIGHT, AND, OR, XOR = range(17, 22)
    CHOOSE = 22


def step(
    operation: int, dtype: Any, value: int = 0, strides: tuple[int, int] = (0, 0), extra: int = 0
) -> tuple[int, ...]:
    """The words of a `Step` in formulas.cu."""
    return operation | TYPES[dtype] << 32, value, *strides, extra


def strides_of(array: Array) -> tuple[int, int]:
    """An array's (row, column) strides in cells. A vector is one row; a length of 1 broadcasts."""
    size = array.itemsize
    steps = [stride // size * (n > 1) for n, stride in zip(array.shape, array.strides, strict=True)]
    return (0, 0, *steps)[-2:]  # type: ignore[return-value]


@cache
def _promoted(one: Any, other: Any) -> Any:
    """The common type of two dtypes, either of which may be Python's bool, int or float."""
    return np.result_type(*(kind(0) if isinstance(kind, type) else kind for kind in (one, other)))


def _operator(operation: int, *, swaps: bool = False) -> Callable[[Formula, Any], Formula]:
    def apply(self: Formula, other: Any) -> Formula:
        operands = self.alike(*((other, self) if swaps else (self, other)))
        is_test = Operation.LESS <= operation <= Operation.EQUAL
        return self.joined(operation, operands, BOOL if is_test else operands[0].dtype)

    return apply


class Formula:
    """A lazy array of up to two axes, with NumPy's rules for its type.

    Floats are computed in float64 and rounded once. `//` works only on numbers that are not
    negative.
    """

    __slots__ = "arrays", "code", "depth", "dtype", "kernels", "shape"
    __array_ufunc__ = None  # so that an array on the left leaves the operation to this class

    def __init__(
        self,
        kernels: DeviceKernels,
        code: tuple[int, ...],
        shape: tuple[int, ...],
        dtype: Any,
        arrays: tuple[Array, ...] = (),
        depth: int = 1,
    ) -> None:
        self.kernels = kernels
        self.code = code
        self.shape = shape
        self.dtype = dtype
        self.arrays = arrays  # that the code points into
        self.depth = depth  # of the stack that it needs

    @staticmethod
    def of(kernels: DeviceKernels, value: Any, dtype: Any = None) -> Formula:
        """Wrap an array or a number, or pass a formula through, and cast it to `dtype` if given."""
        if isinstance(value, int | float | np.generic):
            dtype = np.asarray(value).dtype if dtype is None else dtype
            bits = struct.unpack("q", struct.pack("d", value))[0] if dtype.kind == "f" else value
            return Formula(kernels, step(Operation.CONSTANT, dtype, int(bits)), (), dtype)
        if not isinstance(value, Formula):
            code = step(Operation.LOAD, value.dtype, value.data.ptr, strides_of(value))
            value = Formula(kernels, code, value.shape, value.dtype, (value,))
        return value if dtype is None else value.cast(dtype)

    def alike(self, one: Any, other: Any) -> list[Formula]:
        """Cast two operands to their common type."""
        kinds: Any = getattr(one, "dtype", type(one)), getattr(other, "dtype", type(other))
        dtype = _promoted(*kinds)
        return [Formula.of(self.kernels, one, dtype), Formula.of(self.kernels, other, dtype)]

    def cast(self, dtype: Any) -> Formula:
        if dtype == self.dtype:
            return self
        if dtype == BOOL:
            return self != 0
        if (self.dtype.kind == "f") == (dtype.kind == "f"):
            return self.then((), dtype)
        operation = Operation.TO_REAL if dtype.kind == "f" else Operation.TO_WHOLE
        return self.then(step(operation, dtype), dtype)

    def real(self) -> Formula:
        return self if self.dtype.kind == "f" else self.cast(FLOAT64)

    def whole(self) -> Formula:
        """Cast to int64, for a step that accepts only integers."""
        if self.dtype.kind == "f":
            raise TypeError(f"This step of a formula takes integers, and not {self.dtype}.")
        return self.cast(INT64)

    def applied(self, operation: int) -> Formula:
        """Apply a unary operation on floats."""
        return self.real().then(step(operation, FLOAT64), self.real().dtype)

    def then(self, code: tuple[int, ...], dtype: Any, *arrays: Array) -> Formula:
        """Append a step that replaces the top of the stack."""
        first = self if len(self.code) < _STEP_WORDS * _MOST_STEPS else self.worked_out()
        arrays = first.arrays + arrays
        return Formula(self.kernels, first.code + code, self.shape, dtype, arrays, first.depth)

    def joined(self, operation: int, operands: list[Formula], dtype: Any) -> Formula:
        """Combine operands with an operation.

        They are evaluated first if the program gets too long.
        """
        depth = max(place + operand.depth for place, operand in enumerate(operands))
        code = sum((operand.code for operand in operands), ()) + step(operation, operands[-1].dtype)
        if depth > _MOST_DEPTH or len(code) > _STEP_WORDS * _MOST_STEPS:
            return self.joined(operation, [operand.worked_out() for operand in operands], dtype)
        shapes = {operand.shape for operand in operands} - {()} or {()}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        arrays = sum((operand.arrays for operand in operands), ())
        return Formula(self.kernels, code, shape, dtype, arrays, depth)

    def evaluated(self) -> Array:
        """Compute the formula into a contiguous array. A bare array is returned without a copy."""
        if len(self.code) == _STEP_WORDS and self.arrays:
            [array] = self.arrays
            if (array.dtype, array.shape) == (self.dtype, self.shape) and array.flags.c_contiguous:
                return array
        return self.written(self.kernels.empty(self.shape, self.dtype))

    def reduced(self, reduction: int, axis: int, dtype: Any) -> Formula:
        """The SUM or the ARGMAX of each row of real numbers."""
        if axis != 1 or self.dtype.kind != "f":
            raise TypeError("A formula is reduced as a whole, or along rows of real numbers.")
        out = self.kernels.empty(self.shape[:1], dtype)
        self.cast(FLOAT64).launch(self.shape[0], self.shape[1], reduction, None, 1, out)
        return Formula.of(self.kernels, out)

    def written(self, out: Array, row_step: int | None = None, places: Array = None) -> Array:
        """Write it into a contiguous array: in rows `row_step` apart, or else at `places`."""
        row_step = (1, *self.shape)[-1] if row_step is None else row_step
        self.cast(out.dtype).launch(prod(self.shape), 1, 0, places, row_step, out)
        return out

    def launch(
        self, n_threads: int, n_cells: int, reduction: int, places: Array, row_step: int, out: Array
    ) -> None:
        kernels, n_steps = self.kernels, len(self.code) // _STEP_WORDS
        program = kernels.structure(
            (n_steps, *self.code), 1 + _STEP_WORDS * _MOST_STEPS, self.arrays
        )
        given = program, (1, *self.shape)[-1], reduction, places, row_step, TYPES[out.dtype], out
        kernels.launch("evaluate<void>", n_threads, n_steps * n_cells, *given)

    def worked_out(self) -> Formula:
        return Formula.of(self.kernels, self.evaluated())

    def __getitem__(self, index: Any) -> Formula:
        """Support `vector[:, None]`, and no other indexing."""
        if len(self.shape) != 1 or index != (slice(None), None):
            raise IndexError(f"A formula of shape {self.shape} cannot be indexed with {index}.")
        code = list(self.code)
        code[2::_STEP_WORDS], code[3::_STEP_WORDS] = code[3::_STEP_WORDS], code[2::_STEP_WORDS]
        shape = *self.shape, 1
        return Formula(self.kernels, tuple(code), shape, self.dtype, self.arrays, self.depth)

    __add__ = __radd__ = _operator(Operation.ADD)
    __mul__ = __rmul__ = _operator(Operation.MULTIPLY)
    __sub__, __rsub__ = _operator(Operation.SUBTRACT), _operator(Operation.SUBTRACT, swaps=True)
    __lt__, __gt__ = _operator(Operation.LESS), _operator(Operation.LESS, swaps=True)
    __le__, __ge__ = _operator(Operation.AT_MOST), _operator(Operation.AT_MOST, swaps=True)
    __eq__ = _operator(Operation.EQUAL)  # type: ignore[assignment]
    _divided = _operator(Operation.DIVIDE)
    __lshift__, __rshift__ = _operator(Operation.SHIFT_LEFT), _operator(Operation.SHIFT_RIGHT)
    __and__, __or__, __xor__ = map(_operator, (Operation.AND, Operation.OR, Operation.XOR))

    def __ne__(self, other: Any) -> Formula:  # type: ignore[override]
        return ~(self == other)

    def __invert__(self) -> Formula:
        return self ^ (True if self.dtype == BOOL else -1)

    def __neg__(self) -> Formula:
        return self * -1

    def __floordiv__(self, divisor: int) -> Formula:
        return self.whole()._divided(divisor)

    def __mod__(self, divisor: int) -> Formula:
        return self - self // divisor * divisor

    def __truediv__(self, other: Any) -> Formula:
        return self.real()._divided(other)

    def __rtruediv__(self, other: Any) -> Formula:
        return self.alike(other, self)[0] / self

    def __pow__(self, power: float) -> Formula:
        if power not in (0.5, 1, 2):
            raise ValueError(f"A formula has the powers 0.5, 1 and 2, and not {power}.")
        return self.applied(Operation.ROOT) if power == 0.5 else self if power == 1 else self * self

    def __matmul__(self, matrix: Array) -> Array:
        return self.evaluated() @ matrix

    def __bool__(self) -> bool:
        return bool(self.evaluated())
