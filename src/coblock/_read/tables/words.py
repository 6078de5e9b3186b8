"""Lines of unequal length, split into words all at once, as Pajek's and UCINET's data are."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends.groups import offsets
from coblock._base.types import HostArray
from coblock._read.files.decoding import Block
from coblock._read.files.file import File
from coblock._read.tables.notation import Notation, is_missing

_WORD = re.compile(r'"([^"]*)"|([^\s,]+)')


def words_of(text: str) -> list[str]:
    """Split at spaces and commas, unless those are in quotes."""
    return [quoted or bare for quoted, bare in _WORD.findall(text)]


def text_lines(block: Block, comments: str = "") -> tuple[HostArray, pa.Array]:
    """The numbers and the trimmed text of the lines that are neither blank nor comments."""
    ends = np.flatnonzero(np.frombuffer(block.data, np.uint8) == ord("\n")) + 1
    buffers = [None, pa.py_buffer(np.append(0, ends).astype(np.int32)), pa.py_buffer(block.data)]
    trim = pc.ascii_trim_whitespace if block.data.isascii() else pc.utf8_trim_whitespace
    lines = trim(pa.Array.from_buffers(pa.string(), len(ends), buffers))
    is_kept = pc.binary_length(lines).to_numpy() > 0
    for mark in (mark for mark in comments if mark.encode() in block.data):
        is_kept &= ~pc.starts_with(lines, mark).to_numpy(zero_copy_only=False)
    return block.first_line + np.flatnonzero(is_kept), lines.filter(is_kept)


class Words:
    """All words of some blocks. A *place* is a position among them.

    With `is_listed`, commas separate words too, and quotes hold them together.
    """

    def __init__(
        self, file: File, blocks: Sequence[Block], comments: str = "", *, is_listed: bool = False
    ) -> None:
        self._file = file
        split = partial(_split, comments=comments, is_listed=is_listed)
        parts = file.context.host.map(split, blocks or [Block(1, 0, b"")])
        self._lines = np.concatenate([lines for lines, _ in parts])
        self.all = pa.chunked_array([lists.flatten() for _, lists in parts], pa.string())
        self.counts = np.concatenate([np.diff(lists.offsets) for _, lists in parts])
        """The number of words in each line."""
        self.starts = offsets(self.counts)[:-1]
        """The place of each line's first word."""

    @classmethod
    def of(cls, file: File, lines: HostArray, column: pa.ChunkedArray) -> Words:
        """Wrap a column that has one word for each line."""
        words = cls(file, [])
        words._lines, words.all, words.starts = lines, column, np.arange(len(lines))
        return words

    def fault(self, place: int, problem: str) -> ValueError:
        return self._file.fault(self._lines[self.line_of(place)], problem)

    def line_of(self, places: Any) -> Any:
        """The index of the line that each place is in."""
        return self.starts.searchsorted(places, side="right") - 1

    def each(self, places: HostArray, meaning: Callable[[str], Any], dtype: Any) -> HostArray:
        """Apply `meaning` to words, once for each distinct word, in order of appearance."""
        encoded = self.all.take(places).combine_chunks().dictionary_encode()
        codes, found = encoded.indices.to_numpy(), np.empty(len(encoded.dictionary), dtype)
        for code, word in enumerate(encoded.dictionary.to_pylist()):
            try:
                found[code] = meaning(word)
            except ValueError as error:
                raise self.fault(places[(codes == code).argmax()], str(error)) from None
        return found[codes]

    def whole_numbers(self, places: HostArray) -> HostArray:
        """Parse words as integers that are not negative, with −1 for any other word."""
        words = self.all.take(places)
        if pc.all(pc.ascii_is_decimal(words), min_count=0).as_py():
            with suppress(pa.ArrowInvalid):
                return words.cast(pa.int64()).to_numpy()
        return self.each(places, lambda w: int(w) if re.fullmatch("[0-9]{1,18}", w) else -1, int)

    def weights(self, places: HostArray) -> HostArray:
        context = self._file.context
        notation = Notation(".", True, context.options.signed)
        if (weights := notation.weights(self.all.take(places))) is not None:
            return weights
        drops = context.options.drop_missing
        weights = self.each(
            places, lambda w: np.nan if drops and is_missing(w) else notation.weight(w), float
        )
        context.count("Took {} for no edge.", "missing weight", int(np.isnan(weights).sum()))
        return np.nan_to_num(weights)


def _split(block: Block, comments: str, is_listed: bool) -> tuple[HostArray, pa.Array]:
    if is_listed and b'"' in block.data:
        numbers, lines = text_lines(block, comments)
        lists = pa.array(list(map(words_of, lines.to_pylist())), pa.list_(pa.string()))
        is_kept = np.diff(lists.offsets) > 0
        return numbers[is_kept], lists.filter(is_kept)
    if is_listed:
        block = block._replace(data=block.data.replace(b",", b" "))
    numbers, lines = text_lines(block, comments)
    split = pc.ascii_split_whitespace if block.data.isascii() else pc.utf8_split_whitespace
    return numbers, split(lines)
