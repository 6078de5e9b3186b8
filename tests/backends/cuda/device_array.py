"""A strict stand-in for CuPy's arrays. Each operation is noted with what CuPy's would cost."""

import functools
import inspect
import operator
import re
from types import SimpleNamespace

import numpy as np

from tests.backends.cuda.devices import Device, account, current, emulated, need, real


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


@functools.cache
def check_call(path, n_arguments, *keywords):
    signature(path).bind(*[None] * n_arguments, **dict.fromkeys(keywords))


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
    device = property(lambda self: Device(self.device_id))
    data = property(lambda self: SimpleNamespace(ptr=self.memory.ctypes.data))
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
        index = _index(index)
        if not _arrays(index):
            return ndarray(
                self.memory[(*index, ...) if ... not in index else index], self.device_id
            )
        result = unwrapped(self)[index]
        _note_gather("index", self.memory, _arrays(index), result.nbytes)
        return placed(result)

    def __setitem__(self, index, value):
        index, value = _index(index), unwrapped(value)
        unwrapped(self)[index] = value
        _note_gather("assign", self.memory, _arrays(index), self.memory[index].nbytes)

    def get(self):
        emulated.note("get", waits=1, downloaded=self.nbytes)
        return self.memory.copy()

    def set(self, arr):
        check_call("ndarray.set", 2)
        assert (arr.dtype, arr.shape, self.memory.flags.c_contiguous) == (self.dtype, self.shape, 1)
        if (buffer := arr.ctypes.data) in emulated.in_flight:
            raise RuntimeError("a pinned buffer was overwritten while the device was reading it")
        emulated.in_flight.add(buffer)
        emulated.note("set", uploaded=arr.nbytes)
        self.memory[...] = arr


def _index(index):
    index = unwrapped(index if isinstance(index, tuple) else (index,))
    for part in index:
        if isinstance(part, list):
            raise TypeError("a list as an index is a hidden transfer")
        if getattr(part, "dtype", None) == np.bool_:
            emulated.note("mask", waits=1, touched=9 * part.size)
    return index


def _arrays(values):
    nested = (_arrays(v) if isinstance(v, list | tuple) else [v] for v in values)
    return [value for own in nested for value in own if isinstance(value, np.ndarray)]


def _note_gather(operation, table, indices, n_bytes):
    """`n_bytes` move between an array in order and `table`, at the cost of a sector an index."""
    in_order = n_bytes + sum(index.nbytes for index in indices)
    scattered = max(n_bytes, 32 * indices[0].size) if indices else n_bytes
    touched = in_order + min(scattered, table.nbytes)
    emulated.note(operation, touched=touched, requested=in_order + scattered)


def placed(result, *, any_order=False):
    """A result as a device array, its memory accounted for. Scalars become 0-d arrays."""
    if isinstance(result, tuple):
        return tuple(map(placed, result))
    data = np.asarray(result)
    if any_order and data.ndim > 1 and data.base is None and emulated.mode == "checked":
        data = np.asfortranarray(data)  # CuPy promises no layout, so take the awkward one
    account(data if data.base is None else data.base)
    return ndarray(data, current.device)


def unwrapped(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was passed to a device operation")
    if isinstance(value, list | tuple):
        return type(value)(map(unwrapped, value))
    if not isinstance(value, ndarray):
        return value
    if value.device_id != current.device:
        raise ValueError(
            f"an array of device {value.device_id} was used on device {current.device}"
        )
    return value.memory


_CREATORS = {"arange", "empty", "eye", "full", "ones", "zeros"}
_KEEP_ORDER = _CREATORS | {"ascontiguousarray", "ndarray.astype", "ndarray.copy", "reshape"}


_REDUCTIONS = {"all", "any", "argmax", "argmin", "max", "mean", "min", "ndarray.max", "sum"}


def _reduction_blocks(array, result, axis):
    """As in CuPy's _reduction.pyx. A whole contiguous array goes to CUB, which fills the device."""
    if axis is None and array.flags.forc:
        return -(-array.size // 2048)
    return max(1, min(result.size, array.size // 512))


def _note(path, inputs, outputs, axis):
    """Count an operation of CuPy's own, with the workspace that it takes beside its result."""
    if path == "empty" or any(np.may_share_memory(a, b) for a in inputs for b in outputs):
        return None  # no kernel runs
    amounts = {"touched": sum(array.nbytes for array in inputs + outputs)}
    if path == "take":
        return _note_gather(path, inputs[0], inputs[1:], outputs[0].nbytes)
    if path in ("sort", "argsort"):  # Thrust's radix sort: a second buffer, and a pass a byte
        [keys] = inputs
        moved = keys.nbytes + 8 * keys.size * (path == "argsort")
        try:
            need(2 * moved)
        except MemoryError:  # CuPy's allocator hands Thrust a null pointer, and so loses its error
            raise MemoryError("std::bad_alloc") from None
        amounts.update(touched=2 * moved * (keys.itemsize + 1), sorts=1, sorted=keys.size)
    elif path == "nonzero":  # a mask and its running count, whose end the host waits for
        need(5 * inputs[0].size + sum(array.nbytes for array in outputs))
        amounts.update(touched=amounts["touched"] + 11 * inputs[0].size, waits=1)
    elif path in _REDUCTIONS:
        [array], [result] = inputs, outputs
        amounts.update(reduced=array.size // max(result.size, 1))
        amounts.update(blocks=_reduction_blocks(array, result, axis))
    return emulated.note(path, **amounts)


def bound(path):
    """NumPy's function of that name, held to CuPy's signature and to CuPy's limits."""

    def call(*arguments, **options):
        check_call(path, len(arguments), *options)
        if path in _CREATORS:
            if any(isinstance(a, ndarray) for a in arguments):
                raise TypeError(f"{path}: a device scalar was used as a number")
        elif not isinstance(arguments[0], list | tuple | ndarray):
            raise TypeError(f"{path}: the first argument must be a device array")
        if path == "cumsum" and arguments[0].dtype.kind == "f":
            raise TypeError("a running sum of floats is not repeatable on a GPU")
        arguments = unwrapped(arguments)
        options = {name: unwrapped(value) for name, value in options.items()}
        result = operator.attrgetter(path)(np)(*arguments, **options)
        if path == "empty":
            result.reshape(-1).view(np.uint8)[:] = 0xFF  # NaN or -1
        outputs = list(result) if isinstance(result, tuple) else [np.asarray(result)]
        _note(path, _arrays(arguments), outputs, options.get("axis"))
        return placed(result, any_order=path not in _KEEP_ORDER)

    return call


def _operator(name):
    def apply(self, *others):
        inputs = unwrapped((self, *others))
        result = getattr(inputs[0], name)(*inputs[1:])
        amounts = {"touched": sum(a.nbytes for a in _arrays(inputs)) + result.nbytes}
        if name == "__matmul__":  # cuBLAS may give each tile of the result a single block
            amounts.update(reduced=self.shape[-1], blocks=-(-result.size // 64**2))
        emulated.note(name, **amounts)
        return self if result is self.memory else placed(result, any_order=True)

    assert hasattr(real.ndarray, name)
    return apply


def _scalar(kind):
    def read(self):
        emulated.note("scalar", waits=1)
        return kind(self.memory)

    return read


for _name in ("astype", "max"):
    setattr(ndarray, _name, bound(f"ndarray.{_name}"))
_BINARY = "add sub mul truediv floordiv mod and or lshift rshift pow"
for _name in _BINARY.split():
    for _form in ("", "r", "i"):
        setattr(ndarray, f"__{_form}{_name}__", _operator(f"__{_form}{_name}__"))
for _name in ("matmul", "neg", "abs", "invert", "lt", "le", "gt", "ge", "eq", "ne"):
    setattr(ndarray, f"__{_name}__", _operator(f"__{_name}__"))
for _kind in (int, float, bool):
    setattr(ndarray, f"__{_kind.__name__}__", _scalar(_kind))
