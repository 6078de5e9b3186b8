"""Arrow's columns of strings: cutting them from lines, and numbering their distinct values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from coblock._backends.native import memory
from coblock._backends.native.library import Kernels
from coblock._base.types import HostArray

_SLOT_WORDS = 4


class _Dictionary(NamedTuple):
    """As in `kernels/numbering.cpp`."""

    slots: HostArray
    bounds: HostArray
    text: HostArray
    n_known: HostArray

    @staticmethod
    def with_room(n_strings: int, n_bytes: int) -> _Dictionary:
        """An empty dictionary for `n_strings` strings, which must be a power of two."""
        return _Dictionary(
            memory.zeros((2 * n_strings, _SLOT_WORDS), np.int64),
            np.zeros(n_strings + 1, np.int64),
            np.empty(n_bytes, np.uint8),
            np.zeros(1, np.int64),
        )

    def grown(self, kernels: Kernels, n_bytes: int) -> _Dictionary:
        """A larger copy, with room for a further string of `n_bytes`."""
        n_known = int(self.n_known[0])
        n_strings = len(self.bounds) - 1
        growth = 4 if n_strings < 2**18 else 2
        larger = _Dictionary.with_room(
            n_strings * growth if n_known == n_strings else n_strings,
            growth * int(self.bounds[n_known]) + n_bytes + len(self.text),
        )
        kernels.number_strings((self.bounds, self.text), 1, 0, larger, np.empty(n_known, np.int32))
        return larger


class Fields(NamedTuple):
    """Lines without quotes, and the end of each field, as in `kernels/fields.cpp`."""

    lines: HostArray
    ends: HostArray
    n_lines: int
    width: int

    @staticmethod
    def of(
        lines: bytes, n_lines: int, delimiter: str, width: int, kernels: Kernels
    ) -> Fields | None:
        """Find the fields. Return None unless every line has `width` of them."""
        if n_lines * width > len(lines):
            return None
        text, ends = np.frombuffer(lines, np.uint8), np.empty(n_lines * width + 65, np.int32)
        is_even = kernels.find_fields(text, n_lines, ord(delimiter), width, ends)
        return Fields(text, ends, n_lines, width) if is_even else None

    def column(self, index: int, kernels: Kernels) -> pa.Array:
        bounds = np.zeros(self.n_lines + 1, np.int32)
        text = np.empty(len(self.lines) + 16, np.uint8)
        kernels.copy_field(self.lines, self.ends[index:], self.width, bounds, text)
        return _packed(bounds, text)


class StringTable:
    """Distinct strings in order of appearance."""

    def __init__(self, kernels: Kernels) -> None:
        self._kernels = kernels
        self._known = _Dictionary.with_room(2**8, 2**12)

    def __len__(self) -> int:
        return int(self._known.n_known[0])

    def strings(self) -> pa.Array:
        return _packed(self._known.bounds[: len(self) + 1], self._known.text)

    def number(self, column: pa.ChunkedArray) -> HostArray:
        """Enter the strings of a column, and return each one's position."""
        codes = np.empty(len(column), np.int32)
        start = 0
        for chunk in filter(len, column.chunks):
            self._fill(codes[start : start + len(chunk)], *_unpacked(chunk))
            start += len(chunk)
        return codes

    def coded(self, fields: Fields, index: int) -> pa.DictionaryArray:
        """Enter one field of each line. The dictionary is all strings so far, and is not copied."""
        codes = np.empty(fields.n_lines, np.int32)
        self._fill(codes, fields.ends[index:], fields.lines, fields.width, gap=1)
        return pa.DictionaryArray.from_arrays(codes, self.strings(), safe=False)

    def _fill(
        self, codes: HostArray, bounds: HostArray, text: HostArray, step: int = 1, gap: int = 0
    ) -> None:
        number = self._kernels.number_strings
        while (done := number((bounds, text), step, gap, self._known, codes)) < len(codes):
            bounds = bounds[done * step :]
            codes = codes[done:]
            self._known = self._known.grown(self._kernels, int(bounds[1] - bounds[0]))


def _packed(bounds: HostArray, text: HostArray) -> pa.Array:
    kind = pa.string() if bounds.dtype == np.int32 else pa.large_string()
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(text)]
    return pa.Array.from_buffers(kind, len(bounds) - 1, buffers)


def _unpacked(strings: pa.Array) -> tuple[HostArray, HostArray]:
    _, offsets, data = strings.buffers()
    kind = np.int32 if strings.type == pa.string() else np.int64
    bounds = np.frombuffer(offsets, kind, strings.offset + len(strings) + 1)[strings.offset :]
    return bounds, np.frombuffer(data or b"", np.uint8)
