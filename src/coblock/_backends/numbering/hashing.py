"""Numbering distinct strings with a hash table whose cache misses overlap.

With many distinct ids, Arrow's encoder misses the cache several times a lookup. Here a slot holds
the first 16 bytes of its string, and the slots of a batch of strings are fetched ahead of time.
"""

import numpy as np
import pyarrow as pa

from coblock._backends.numba.kernels.simd import kernel, load_word, prefetch
from coblock._backends.tiles import scramble
from coblock._base.types import HostArray

_BATCH = 128
_PIECE = 2**16  # strings between checks that the table has room


@kernel
def _word(text: HostArray, start: int, offset: int, length: int) -> np.uint64:
    """Up to 8 bytes of a string, from `offset` on. The processor is little-endian."""
    half = np.uint64(4 * min(8, max(0, offset + 8 - length)))  # a shift by all 64 bits is undefined
    return load_word(text, 0, start + offset) << half << half


@kernel
def _encode(
    bounds: HostArray,
    text: HostArray,
    slots: HostArray,
    ends: HostArray,
    known: HostArray,
    n_known: int,
    codes: HostArray,
) -> int:
    """Give each string `text[0, bounds[i]:bounds[i + 1]]` its code; return the new `n_known`.

    String c is `known[0, ends[c]:ends[c + 1]]`. Both texts have 16 bytes to spare at their end.
    A slot holds c + 1, the string's length and its first two words.
    """
    mask = np.uint64(len(slots) - 1)
    homes = np.empty(_BATCH, np.uint64)
    heads = np.empty((_BATCH, 2), np.int64)
    for first in range(0, len(codes), _BATCH):
        count = min(_BATCH, len(codes) - first)
        for i in range(count):
            start = bounds[first + i]
            length = bounds[first + i + 1] - bounds[first + i]
            low = _word(text, start, 0, length)
            high = _word(text, start, 8, length)
            state = scramble(scramble(low) + high)
            for offset in range(16, length, 8):
                state = scramble(state + _word(text, start, offset, length))
            homes[i] = state & mask
            heads[i, 0] = np.int64(low)
            heads[i, 1] = np.int64(high)
            prefetch(slots, homes[i], 0)
        for i in range(count):
            start = bounds[first + i]
            length = bounds[first + i + 1] - bounds[first + i]
            slot = homes[i]
            while slots[slot, 0]:
                differs = (
                    (slots[slot, 1] ^ length)
                    | (slots[slot, 2] ^ heads[i, 0])
                    | (slots[slot, 3] ^ heads[i, 1])
                )
                for offset in range(16, 0 if differs else length, 8):
                    other = _word(known, ends[slots[slot, 0] - 1], offset, length)
                    differs |= np.int64(other ^ _word(text, start, offset, length))
                if not differs:
                    break
                slot = (slot + np.uint64(1)) & mask
            if not slots[slot, 0]:
                for offset in range(length):
                    known[0, ends[n_known] + offset] = text[0, start + offset]
                n_known += 1
                ends[n_known] = ends[n_known - 1] + length
                slots[slot, 0], slots[slot, 1] = n_known, length
                slots[slot, 2], slots[slot, 3] = heads[i, 0], heads[i, 1]
            codes[first + i] = slots[slot, 0] - 1
    return n_known


def number_text(column: pa.ChunkedArray) -> tuple[pa.Array, HostArray]:
    """The distinct strings in order of appearance, and each entry's position among them."""
    slots = np.zeros((1, 4), np.int64)
    ends = np.zeros(1, np.int64)
    known = np.zeros((1, 16), np.uint8)
    codes = np.empty(len(column), np.int32)
    n_known = 0
    done = 0
    pieces = (c.slice(start, _PIECE) for c in column.chunks for start in range(0, len(c), _PIECE))
    for piece in pieces:
        bounds, text = _unpacked(piece)
        if known.size < (n_bytes := ends[n_known] + text.size):
            known = np.hstack([known, np.empty((1, n_bytes), np.uint8)])
        if len(slots) < 2 * (n_known + len(piece)):  # enter the known strings in a larger table
            old_ends = ends[: n_known + 1]
            size = 2 << (n_known + len(piece)).bit_length()
            slots = _aligned_slots(size)
            ends = np.zeros(size // 2 + 1, np.int64)
            _encode(old_ends, known, slots, ends, known, 0, np.empty(n_known, np.int32))
        n_known = _encode(
            bounds, text, slots, ends, known, n_known, codes[done : done + len(piece)]
        )
        done += len(piece)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(known[0])]
    return pa.Array.from_buffers(pa.large_string(), n_known, buffers), codes


def _aligned_slots(count: int) -> HostArray:
    """Empty slots, none of which straddles two cache lines."""
    memory = np.zeros(4 * count + 4, np.int64)
    return memory[-memory.ctypes.data % 32 // 8 :][: 4 * count].reshape(count, 4)


def _unpacked(strings: pa.Array) -> tuple[HostArray, HostArray]:
    _, offsets, data = strings.buffers()
    kind = np.int32 if strings.type == pa.string() else np.int64
    bounds = np.frombuffer(offsets, kind, strings.offset + len(strings) + 1)[strings.offset :]
    text = np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]]
    return (bounds - bounds[0]).astype(np.int64), np.append(text, np.zeros(16, np.uint8))[None]
