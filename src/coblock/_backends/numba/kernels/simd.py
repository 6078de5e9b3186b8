"""Explicit SIMD vectors for numba, whose own vectoriser cannot see a short row as one value.

A kernel receives `lanes`, a tuple of zeros. Only its type matters: it fixes the vectors' width
and precision at compile time, and makes them part of the key of numba's cache on disk.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

_I32 = ir.IntType(32)
intrinsic: Any = numba.extending.intrinsic  # its callers leave out the first parameter


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, to run without the interpreter's lock and be cached on disk."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder to cache in is writable
        return numba.njit(**options)(function)


class Vector(types.Type):
    def __init__(self, dtype: types.Float, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, target: Any) -> Any:
    """A pointer to `target` at `array[row, column]`, which are the first three arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    index = [context.cast(builder, arguments[i], signature.args[i], types.intp) for i in (1, 2)]
    pointer = cgutils.get_item_pointer(context, builder, signature.args[0], array, index)
    return builder.bitcast(pointer, target.as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), None)
    first = builder.insert_element(
        blank, context.cast(builder, value, given, vector.dtype), _I32(0)
    )
    return builder.shuffle_vector(first, blank, ir.VectorType(_I32, vector.count)(None))


@intrinsic
def zeros(_: Any, lanes: Any) -> Any:
    vector = Vector(lanes.dtype, lanes.count)
    return vector(lanes), lambda context, *_: ir.Constant(context.get_value_type(vector), None)


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any, lanes: Any) -> Any:
    """`array[row, column : column + len(lanes)]`, unchecked."""
    vector = Vector(array.dtype, lanes.count)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = context.get_value_type(vector)
        return builder.load(_address(context, builder, signature, arguments, target), align=4)

    return vector(array, row, column, lanes), emit


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, arguments[3].type)
        builder.store(arguments[3], address, align=4)

    return types.void(array, row, column, vector), emit


@intrinsic
def load_word(_: Any, array: Any, row: Any, column: Any) -> Any:
    """The 8 bytes from `array[row, column]` on, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            _address(context, builder, signature, arguments, ir.IntType(64)), align=1
        )

    return types.uint64(array, row, column), emit


@intrinsic
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Start to bring the cache line of `array[row, column]` in."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])

    return types.void(array, row, column), emit


def _define(operators: tuple[Any, ...], instruction: str) -> None:
    """Let `operators` take a vector on the left, and a vector or a number on the right."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            other = _as_vector(context, builder, arguments[1], right, left)
            return getattr(builder, instruction)(arguments[0], other, flags=["contract"])

        return left(left, right), emit

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba matches it with the lambda's
        return (lambda left, right: apply(left, right)) if isinstance(left, Vector) else None

    for name in operators:
        overload(name)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
