"""A strict stand-in for CuPy's arrays, on a card that counts its traffic and can fill up."""

import collections
import functools
import inspect
import operator
import re
import weakref
from dataclasses import dataclass, field

import cupy as real  # it imports without a GPU, and is the authority on signatures
import numpy as np


@dataclass
class Card:
    capacity: int = 16 * 10**9
    n_cards: int = 2
    driver: int = 12090
    current: int = 0
    checked: bool = True  # whether the emulator checks each access, which is slow
    counts: collections.Counter = field(default_factory=collections.Counter)


card = Card()
_allocations = weakref.WeakValueDictionary()
_used = collections.Counter()


def used_bytes():
    return _used["bytes"]


@functools.cache
def signature(path):
    """The installed CuPy's signature; a compiled function's is the first line of its docstring."""
    function = operator.attrgetter(path)(real)
    if not isinstance(function, real.ufunc):
        try:
            return inspect.signature(function)
        except (TypeError, ValueError):
            pass
    text = re.match(r"[\w.]+\((.*)\)( ->.*)?$", function.__doc__.strip().splitlines()[0])[1]
    text = re.sub(
        r"=(\([^)]*\)|[^,]+)|: [^,=]+", lambda m: "=None" if m[1] else "", text.replace("\\*", "*")
    )
    return inspect.signature(eval("lambda " + re.sub(r"\b\w+ (?=\w)", "", text) + ": None"))


class ndarray:
    __array_ufunc__ = None  # so `host_array + device_array` is an error
    __hash__ = None

    def __init__(self, data, device):
        self.memory, self.device_id = data, device

    shape = property(lambda self: self.memory.shape)
    dtype = property(lambda self: self.memory.dtype)
    ndim = property(lambda self: self.memory.ndim)
    size = property(lambda self: self.memory.size)
    nbytes = property(lambda self: self.memory.nbytes)
    T = property(lambda self: ndarray(self.memory.T, self.device_id))

    def __array__(self, *arguments, **options):
        raise TypeError("implicit conversion to a NumPy array")

    def __array_function__(self, function, *arguments):
        raise TypeError(f"numpy.{function.__name__} was given a device array")

    def __iter__(self):
        raise TypeError("iterating over a device array launches a kernel an item")

    def __dlpack__(self):
        raise TypeError("a device array cannot be shared with the host")

    def __len__(self):
        return len(self.memory)

    def __getitem__(self, index):
        return placed(self.memory[self._index(index)], self.device_id)

    def __setitem__(self, index, value):
        unwrapped(self)[self._index(index)] = unwrapped(value)

    def _index(self, index):
        index = unwrapped(index)
        for part in index if isinstance(index, tuple) else (index,):
            if isinstance(part, list):
                raise TypeError("a list as an index is a hidden transfer")
            card.counts["syncs"] += getattr(part, "dtype", None) == np.bool_
        return index

    def get(self):
        card.counts.update(syncs=1, downloaded=self.nbytes)
        card.counts["largest download"] = max(card.counts["largest download"], self.nbytes)
        return self.memory.copy()


def placed(result, device=None, *, any_order=False):
    """A result as a device array, its memory accounted for. Scalars become 0-d arrays."""
    if isinstance(result, tuple):
        return tuple(map(placed, result))
    data = np.asarray(result)
    if any_order and data.ndim > 1 and data.base is None:
        data = np.asfortranarray(data)  # CuPy promises no layout, so take the awkward one
    owner = data if data.base is None else data.base
    if id(owner) not in _allocations:
        if used_bytes() + owner.nbytes > card.capacity:
            raise real.cuda.memory.OutOfMemoryError(owner.nbytes, used_bytes(), 0)
        _allocations[id(owner)] = owner
        _used["bytes"] += owner.nbytes
        weakref.finalize(owner, _used.subtract, {"bytes": owner.nbytes})
        card.counts["peak"] = max(card.counts["peak"], used_bytes())
    return ndarray(data, card.current if device is None else device)


def unwrapped(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was passed to a device operation")
    if isinstance(value, list | tuple):
        return type(value)(map(unwrapped, value))
    if not isinstance(value, ndarray):
        return value
    if value.device_id != card.current:
        raise ValueError(f"an array of card {value.device_id} was used on card {card.current}")
    return value.memory


_CREATORS = {"arange", "empty", "eye", "full", "ones", "zeros"}
_KEEP_ORDER = _CREATORS | {"ascontiguousarray", "ndarray.astype", "ndarray.copy", "reshape"}


def bound(path):
    """NumPy's function of that name, held to CuPy's signature and to CuPy's limits."""

    def call(*arguments, **options):
        signature(path).bind(*arguments, **options)
        card.counts[f"call {path}"] += 1
        if path in _CREATORS:
            if any(isinstance(a, ndarray) for a in arguments):
                raise TypeError(f"{path}: a device scalar was used as a number")
        elif not isinstance(arguments[0], list | tuple | ndarray):
            raise TypeError(f"{path}: the first argument must be a device array")
        if path == "cumsum" and arguments[0].dtype.kind == "f":
            raise TypeError("a running sum of floats is not repeatable on a GPU")
        card.counts["syncs"] += path == "nonzero"
        function = operator.attrgetter(path)(np)
        result = function(*unwrapped(arguments), **{k: unwrapped(v) for k, v in options.items()})
        if path == "empty":
            result.reshape(-1).view(np.uint8)[:] = 0xFF  # NaN or -1
        return placed(result, any_order=path not in _KEEP_ORDER)

    return call


def _operator(name):
    def apply(self, *others):
        result = getattr(unwrapped(self), name)(*unwrapped(others))
        return self if result is self.memory else placed(result, any_order=True)

    assert hasattr(real.ndarray, name)
    return apply


def _scalar(kind):
    def read(self):
        card.counts["syncs"] += 1
        return kind(self.memory)

    return read


for _name in ("astype", "max"):
    setattr(ndarray, _name, bound(f"ndarray.{_name}"))
for _name in (
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "and",
    "or",
    "lshift",
    "rshift",
    "pow",
):
    for _form in ("", "r", "i"):
        setattr(ndarray, f"__{_form}{_name}__", _operator(f"__{_form}{_name}__"))
for _name in ("matmul", "neg", "abs", "invert", "lt", "le", "gt", "ge", "eq", "ne"):
    setattr(ndarray, f"__{_name}__", _operator(f"__{_name}__"))
for _kind in (int, float, bool):
    setattr(ndarray, f"__{_kind.__name__}__", _scalar(_kind))
