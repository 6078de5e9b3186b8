"""CuPy's array-API namespace, with the functions that a fit calls replaced by formulas.

They return a `Formula` if an argument is one, and otherwise an array. Arrays that formulas do not
cover, such as those of three axes, are left to CuPy, and so are all other functions.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np

from coblock._backends.cuda import formulas
from coblock._backends.cuda.formulas import BOOL, FLOAT64, INT64, TYPES, Formula, Operation, step
from coblock._backends.cuda.launch import DeviceKernels
from coblock._base.types import Array

_FOUND_AT_ONCE = 64  # cells of a mask that one thread searches


def _is_covered(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_covered, value))
    return not hasattr(value, "data") or (value.ndim <= 2 and value.dtype in TYPES)


def _has_formula(values: Sequence[Any]) -> bool:
    return any(
        type(value) is Formula or (type(value) is list and _has_formula(value)) for value in values
    )


def _as_formula(method: Callable[..., Formula]) -> Callable[..., Any]:
    @wraps(method)
    def call(self: Namespace, *arguments: Any, **options: Any) -> Any:
        if _has_formula(arguments):
            return method(self, *arguments, **options)
        if _is_covered(arguments):
            return method(self, *arguments, **options).evaluated()
        return getattr(self.plain, method.__name__)(*arguments, **options)

    return call


class Namespace:
    def __init__(self, kernels: DeviceKernels) -> None:
        self.plain = importlib.import_module("array_api_compat.cupy")
        self._kernels = kernels
        self.empty = kernels.empty

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, found := getattr(self.plain, name))
        return found

    # These have no counterpart in the standard.

    def formula(self, value: Any, dtype: Any = None) -> Formula:
        return Formula.of(self._kernels, value, None if dtype is None else np.dtype(dtype))

    def positions(self, stop: int, start: int = 0, stride: int = 1) -> Formula:
        """`arange(start, stop, stride)`, which takes no memory."""
        length = len(range(start, stop, stride))
        code = step(Operation.POSITION, INT64, start, (0, stride * (length > 1)))
        return Formula(self._kernels, code, (length,), INT64)

    # New arrays

    def arange(self, start: int, stop: int | None = None, step: int = 1, *, dtype: Any) -> Array:
        start, stop = (0, start) if stop is None else (start, stop)
        return self.formula(self.positions(stop, start, step), dtype).evaluated()

    def full(self, shape: int | tuple[int, ...], value: float, *, dtype: Any = FLOAT64) -> Array:
        out = self.empty(shape, dtype)
        code = self.formula(value, dtype).code
        return Formula(self._kernels, code, (out.size,), out.dtype).written(out)

    def ones(self, shape: int | tuple[int, ...], *, dtype: Any = FLOAT64) -> Array:
        return self.full(shape, 1, dtype=dtype)

    def eye(self, n: int, *, dtype: Any = FLOAT64) -> Array:
        return self.formula(self.positions(n)[:, None] == self.positions(n), dtype).evaluated()

    # Cell by cell

    def astype(self, x: Any, dtype: Any, *, copy: bool = True) -> Any:
        if type(x) is Formula:
            return self.formula(x, dtype)
        if x.dtype == dtype or not _is_covered(x) or np.dtype(dtype) not in TYPES:
            return x.astype(dtype, copy=copy)
        return self.formula(x, dtype).evaluated()

    @_as_formula
    def sqrt(self, x: Any) -> Formula:
        return self.formula(x) ** 0.5

    @_as_formula
    def log(self, x: Any) -> Formula:
        return self.formula(x).applied(Operation.LOGARITHM)

    @_as_formula
    def abs(self, x: Any) -> Formula:
        x = self.formula(x)
        return x.applied(Operation.MAGNITUDE) if x.dtype.kind == "f" else self.maximum(x, -x)

    @_as_formula
    def maximum(self, x: Any, y: Any) -> Formula:
        return self.where(self.formula(x) < y, y, x)

    @_as_formula
    def where(self, condition: Any, x: Any, y: Any) -> Formula:
        condition = self.formula(condition)
        x, y = condition.alike(x, y)
        return condition.joined(Operation.CHOOSE, [condition, x, y], x.dtype)

    @_as_formula
    def take(self, x: Any, indices: Any, *, axis: int = 0) -> Formula:
        """Gather along an axis. The indices are not checked against its length."""
        x, indices = x.evaluated() if type(x) is Formula else x, self.formula(indices)
        row_step, column_step = formulas.strides_of(x)
        if x.ndim == 2 and axis == 0:
            indices, shape = indices[:, None], (*indices.shape, x.shape[1])
            code = step(Operation.TAKE, x.dtype, x.data.ptr, (0, column_step), row_step)
        else:
            shape = *x.shape[:-1], *indices.shape
            code = step(Operation.TAKE, x.dtype, x.data.ptr, (row_step, 0), column_step)
        taken = indices.then(code, x.dtype, x)
        taken.shape = shape
        return taken

    @_as_formula
    def searchsorted(self, keys: Any, wanted: Any, *, side: str = "left") -> Formula:
        keys = self.formula(keys).whole().evaluated()
        wanted = self.formula(wanted).whole() - int(side == "left")
        code = step(Operation.SEARCH, INT64, keys.data.ptr, extra=len(keys))
        return wanted.then(code, INT64, keys)

    # Several cells at once

    @_as_formula
    def concat(self, parts: Sequence[Any], *, axis: int = 0) -> Formula:
        shape = list(parts[0].shape)
        shape[axis] = sum(part.shape[axis] for part in parts)
        out = self.empty(tuple(shape), np.result_type(*(part.dtype for part in parts)))
        flat, start, stride = out.reshape(-1), 0, out.strides[axis] // out.itemsize
        for part in parts:
            self.formula(part).written(flat[start * stride :], shape[-1])
            start += part.shape[axis]
        return self.formula(out)

    def nonzero(self, x: Array) -> tuple[Array, ...]:
        flat = self.formula(x, BOOL).evaluated().reshape(-1)
        ends = self.empty(-(-len(flat) // _FOUND_AT_ONCE), INT64)
        find = self._kernels.job("find", n_threads=len(ends), steps=_FOUND_AT_ONCE)
        find(flat, len(flat), _FOUND_AT_ONCE, ends, None)
        ends = self.cumulative_sum(ends)
        found = self.empty(int(ends[-1]) if len(ends) else 0, INT64)
        if len(found):  # an empty array is a null pointer, which would ask for counts again
            find(flat, len(flat), _FOUND_AT_ONCE, ends, found)
        if len(x.shape) == 1:
            return (found,)
        cells = self.formula(found)
        return (cells // x.shape[1]).evaluated(), (cells % x.shape[1]).evaluated()

    def cumulative_sum(self, x: Any) -> Array:
        """Scan a vector of integers. CuPy uses CUB's precompiled scan only if no axis is named."""
        return self.formula(x).whole().evaluated().cumsum()

    @_as_formula
    def argmax(self, x: Any, *, axis: int | None = None) -> Formula:
        if axis is None:
            return self.formula(self.formula(x).evaluated().argmax())
        return self.formula(x).reduced(formulas.ARGMAX, axis, INT64)

    # A whole contiguous array is reduced by CUB's precompiled steps, unless its type is to change.

    @_as_formula
    def sum(
        self, x: Any, *, axis: Any = None, dtype: Any = None, keepdims: bool = False
    ) -> Formula:
        x = self.formula(x, INT64 if dtype is None and x.dtype.kind != "f" else dtype)
        if axis is None:
            return self.formula(x.evaluated().sum())
        sums = x.reduced(formulas.SUM, axis, x.dtype)
        return sums[:, None] if keepdims else sums

    @_as_formula
    def mean(self, x: Any) -> Formula:
        return self.sum(self.formula(x)) / int(np.prod(x.shape))

    @_as_formula
    def max(self, x: Any) -> Formula:
        return self.formula(self.formula(x).evaluated().max())

    @_as_formula
    def min(self, x: Any) -> Formula:
        return self.formula(self.formula(x).evaluated().min())

    def any(self, x: Any) -> bool:
        return 0 not in x.shape and bool(self._as_bytes(x).max())

    def all(self, x: Any) -> bool:
        return 0 in x.shape or bool(self._as_bytes(x).min())

    def _as_bytes(self, x: Any) -> Array:
        return self.formula(x, BOOL).evaluated().view(np.uint8)
