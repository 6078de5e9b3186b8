"""Delimited text: reading the rows or the columns of a table."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends.text import split_fields
from coblock._base.lots import lots
from coblock._base.messages import counted
from coblock._base.threads import ahead
from coblock._base.types import HostArray
from coblock._read.files.decoding import Block, bad_line, blocks
from coblock._read.files.file import File
from coblock._read.options import flag
from coblock._read.pieces import column_of
from coblock._read.tables.cells import WHITESPACE, Row, split_rows
from coblock._read.tables.layout import find_head
from coblock._read.tables.notation import Notation

_HEAD_LINES = 1000
_MOST_AT_ONCE = 16  # blocks


class Columns(NamedTuple):
    ids: list[pa.ChunkedArray]
    weights: HostArray | None


class Table:
    """The table in a text file, below any title. Its rows can be gone through once.

    `head` holds its first rows, a header included, and `width` their usual number of cells.
    """

    def __init__(self, file: File, delimiter: str | None = None, *, skip: int = 0) -> None:
        self.file, self.reading = file, file.reading
        self._blocks = blocks(file)
        self._after = skip
        self._header: list[str] = []
        self._first = next(self._blocks, Block(1, 0, b""))
        lines = [line.decode() for line in self._first.data.split(b"\n", _HEAD_LINES)[:-1]]
        if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0])):  # Excel's way
            delimiter, self._after = declared[1], 1
        head = find_head(file, lines, self._after, delimiter or self.reading.options.delimiter)
        self.delimiter, self.width, title, self.head, self.has_known_header = head
        if title:
            skipped = f"{counted(len(title), 'line')} above the table"
            self.reading.remark(file.name, f"skipped {skipped}, from {title[0].cells[0][:40]!r}.")
            self._after = self.head[0].line - 1

    def take_header(self) -> list[str]:
        """Set the first row apart from the rest."""
        (line, self._header), *self.head = self.head
        self._after = line + "".join(self._header).count("\n")
        return self._header

    def notation(self, samples: Sequence[str]) -> Notation:
        notation = Notation.of(samples, self.reading.options.decimal, self.delimiter)
        if notation.decimal == ",":
            self.reading.remark(self.file.name, "numbers have a decimal comma.")
        return notation

    def rows(self) -> Iterator[Row]:
        for block in self._body():
            yield from self._rows(block, self.width)

    def columns(self, ids: Sequence[int], weight: int | None) -> Iterator[Columns]:
        """The chosen columns, a block at a time. No id is empty, and every weight is valid."""
        self.width = max(self.width, max(*ids, weight or 0) + 1)
        samples = [] if weight is None else [r.cells[weight] for r in self.head if r.cells[weight:]]
        notation = self.notation(samples)
        plain = partial(self._plain_columns, ids=ids, weight=weight, notation=notation)
        host = self.reading.host
        at_once = min(2 * host.n_threads, _MOST_AT_ONCE)
        for lot in ahead(lots(self._body(), lambda _: 1, lambda: at_once)):
            for block, columns in zip(lot, host.map(plain, lot), strict=True):
                yield columns or self._careful_columns(block, ids, weight, notation)

    def _body(self) -> Iterator[Block]:
        first = self._first
        rest = b"".join(first.data.split(b"\n", self._after)[self._after :])
        return chain([Block(1 + self._after, first.n_lines - self._after, rest)], self._blocks)

    def _plain_columns(
        self, block: Block, ids: Sequence[int], weight: int | None, notation: Notation
    ) -> Columns | None:
        """The quick way, which is right only for a block with nothing unusual in it."""
        data, delimiter = block.data, self.delimiter
        if delimiter == WHITESPACE and b"\t" in data:
            data = data if b'"' in data else data.replace(b"\t", b" ")
        if not data or _is_unusual(data, delimiter):
            return None
        chosen = [index for index in (*ids, weight) if index is not None]
        host = self.reading.host
        columns = split_fields(data, block.n_lines, delimiter, self.width, chosen, host)
        if columns is None:
            return None
        if not data.isascii() or any(c != delimiter and c.encode() in data for c in " \t"):
            columns = [pc.utf8_trim_whitespace(column) for column in columns]
        if any(not pc.min(pc.binary_length(column)).as_py() for column in columns):
            return None
        if self._header[ids[0] :] and pc.any(pc.equal(columns[0], self._header[ids[0]])).as_py():
            return None  # the header may be repeated, as in files that were joined
        if weight is None:
            return Columns(columns, None)
        weights = notation.weights(columns[-1])
        return None if weights is None else Columns(columns[:-1], weights)

    def _careful_columns(
        self, block: Block, ids: Sequence[int], weight: int | None, notation: Notation
    ) -> Columns:
        drops = self.reading.options.drop_missing
        kept = []
        weights = []
        needed = [i for i in (*ids, weight) if i is not None]
        for line, cells in self._rows(block, 0 if drops else max(needed) + 1):
            if not all(cells[index] for index in needed):
                if drops:
                    self.reading.count("Dropped {} with a missing id or weight.", "row")
                    continue
                empty = next(index for index in needed if not cells[index])
                raise bad_line(
                    self.file,
                    line,
                    f"field {empty + 1} is empty, so "
                    f"{'the weight' if empty == weight else 'an id'} is missing. Fill it in, or "
                    f"drop such rows with {flag('drop_missing', '')}.",
                )
            kept.append(cells)
            if weight is not None:
                try:
                    weights.append(notation.weight(cells[weight]))
                except ValueError as error:
                    raise bad_line(self.file, line, str(error)) from None
        columns = [column_of([cells[index] for cells in kept], pa.string()) for index in ids]
        return Columns(columns, None if weight is None else np.array(weights, np.float64))

    def _rows(self, block: Block, needed: int) -> Iterator[Row]:
        """Rows of `width` cells. A line may stop short after its first `needed` ones."""
        lines = block.data.decode().split("\n")[:-1]
        for line, cells in split_rows(
            lines, block.first_line, self.delimiter, self.width, self.file
        ):
            if cells is None:
                self.reading.count("Skipped {}.", "comment line")
            elif cells == self._header:
                self.reading.count("Skipped {} of the header.", "repeat")
            elif len(cells) < needed or any(cells[self.width :]):
                raise bad_line(
                    self.file,
                    line,
                    f"it has {counted(len(cells), 'field')} where the table has {self.width}: "
                    f"{self.delimiter.join(cells)[:80]!r}. Correct the line; a name with the "
                    "delimiter in it needs quotes.",
                )
            else:
                yield Row(line, cells[: self.width] + [""] * (self.width - len(cells)))


def _is_unusual(data: bytes, delimiter: str) -> bool:
    """Whether there may be comments, or quotes that Arrow would read unlike `split_rows`."""
    if any(
        mark in data and (data.startswith(mark) or b"\n" + mark in data) for mark in (b"#", b"%")
    ):
        return True
    if b'"' not in data:
        return False
    spaced = (
        (b"\t", b"  ") if delimiter == WHITESPACE else (delimiter.encode() + b' "', b'  "', b'\n "')
    )
    return data.count(b'"') % 2 == 1 or any(mark in data for mark in spaced)
