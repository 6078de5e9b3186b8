"""Delimited text: reading the rows or the columns of a table.

A kernel or Arrow parses plain blocks, for speed. Python parses any block with something unusual in
it, so that an error has its line number.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends.text import IdCoder, is_coded, split_fields
from coblock._base.messages import counted
from coblock._base.threads import prefetched
from coblock._read.files.decoding import Block, blocks
from coblock._read.files.file import File
from coblock._read.options import NONE, flag
from coblock._read.pieces import batched, column_of
from coblock._read.tables.cells import WHITESPACE, Row, split_rows
from coblock._read.tables.dialect import find_head, lacks_corner
from coblock._read.tables.edges import Columns
from coblock._read.tables.notation import Notation, is_missing, is_number

_HEAD_LINES = 1000
_MOST_FIELDS = 10**6
_UNIT = b"\x1f"  # stands in for a delimiter of several characters
_MOST_AT_ONCE = 16  # blocks


class Table:
    """The table in a text file, below any title. Its rows can be iterated once.

    `head` holds its first rows, a header included, and `width` their usual number of cells.
    """

    def __init__(self, file: File, delimiter: str | None = None, *, skip: int = 0) -> None:
        self.file, self.context = file, file.context
        self._blocks = blocks(file)
        self._after = skip
        self._header: list[str] = []
        self._first = next(self._blocks, Block(1, 0, b""))
        lines = [line.decode() for line in self._first.data.split(b"\n", _HEAD_LINES)[:-1]]
        self._check_lengths(lines)
        self.context.heed("delimiter", "decimal")
        if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0])):  # Excel's way
            delimiter, self._after = declared[1], 1
        head = find_head(file, lines, self._after, delimiter or self.context.options.delimiter)
        self.delimiter, self.width, title, self.head, self.has_known_header = head[:5]
        # The user may name a weight that the first lines lack.
        is_beyond = str(self.context.options.weight) == str(self.width + 1)
        self.has_some_weights = head.has_some_weights or (is_beyond and not head.has_known_header)
        self.width += self.has_some_weights and not head.has_some_weights
        if title:
            skipped = f"{counted(len(title), 'line')} above the table"
            file.remark(f"skipped {skipped}, from {title[0].cells[0][:40]!r}.")
            self._after = self.head[0].line - 1

    @cached_property
    def lacks_corner(self) -> bool:
        first, *others = (row.cells for row in self.head)
        return lacks_corner(first, others, self.width)

    def squared(self) -> list[list[str]]:
        """The first rows, padded to `width` cells. A header that is one short gets a corner."""
        rows = [row.cells for row in self.head]
        is_short = len(rows[0]) == self.width - 1 and any(cells[-1] for cells in rows[1:])
        rows[0] = [""] * (is_short and bool(rows[0][0]) and not self.has_some_weights) + rows[0]
        return [(cells + [""] * self.width)[: self.width] for cells in rows]

    def later_rows(self) -> list[list[str]]:
        """A sample of rows from below `head`, which may show too few ids if the table is sorted."""
        lines = self._first.data.split(b"\n")[_HEAD_LINES:-1]
        spread = (x.decode() for x in lines[:: len(lines) // _HEAD_LINES + 1] if b'"' not in x)
        rows = split_rows(list(spread), 1, self.delimiter, self.width, self.file)
        return [cells for _, cells in rows if cells and len(cells) == self.width]

    def take_header(self) -> list[str]:
        """Remove the first row from the table, and return it."""
        (line, self._header), *self.head = self.head
        self._after = line + "".join(self._header).count("\n")
        return self._header

    def notation(self, samples: Sequence[str]) -> Notation:
        notation = Notation.of(samples, self.context.options, self.delimiter)
        if notation.decimal == ",":
            self.file.remark("numbers have a decimal comma.")
        return notation

    def rows(self) -> Iterator[Row]:
        for block in self._body():
            yield from self._rows(block, self.width)

    def columns(
        self, ids: Sequence[int], weights: Sequence[int] = (), *, may_code: bool = False
    ) -> Iterator[Columns]:
        """The chosen columns, a block at a time. No id is empty, and every weight is valid.

        With `may_code`, ids may come as dictionary arrays.
        """
        self.width = max(self.width, max([*ids, *weights]) + 1)
        samples = [row.cells[index] for row in self.head for index in weights if row.cells[index:]]
        no_number = f"If this column holds no weights, say so with {flag('weight', NONE)}."
        if self.context.options.weight is not None:
            no_number = "Correct it, or name another column."
        notation = replace(self.notation(samples), no_number=no_number)

        def is_plain(index: int, new: pa.Array) -> bool:
            is_trimmed = pc.utf8_trim_whitespace(new).equals(new)
            return is_trimmed and self._has_only_values(new, index if index == ids[0] else None)

        coded = sorted({*ids} - {*weights})
        coder = IdCoder(coded, is_plain) if may_code else None
        plain = partial(
            self._plain_columns, ids=ids, weights=weights, notation=notation, coder=coder
        )
        host = self.context.host
        at_once = min(2 * host.n_threads, _MOST_AT_ONCE)
        for batch in prefetched(batched(self._body(), lambda _: 1, lambda: at_once)):
            for block, columns in zip(batch, host.map(plain, batch), strict=True):
                columns = columns or self._careful_columns(block, ids, weights, notation)
                yield self._without_na(columns, ids) if self.file.options.drop_missing else columns

    def _check_lengths(self, lines: Sequence[str]) -> None:
        for number, line in enumerate(lines, 1):
            if len(line) > _MOST_FIELDS and (n := max(map(line.count, ",;\t| "))) >= _MOST_FIELDS:
                problem = f"one line of {n + 1:,} fields is not a table."
                raise self.file.fault(number, f"{problem} Put each edge on a line of its own.")

    def _without_na(self, columns: Columns, ids: Sequence[int]) -> Columns:
        """Drop rows with R's NA for an id, unless that column has other codes of two capitals."""
        is_kept = np.ones(len(columns.ids[0]), bool)
        for index, column in zip(ids, columns.ids, strict=True):
            if not self._has_codes(index):
                is_kept &= pc.not_equal(column, "NA").to_numpy()
        if is_kept.all():
            return columns
        self.context.count("Dropped {} with NA for an id.", "row", int((~is_kept).sum()))
        kept = [column.filter(is_kept) for column in columns.ids]
        return Columns(kept, [weights[is_kept] for weights in columns.weights])

    def _has_codes(self, index: int) -> bool:
        cells = (row.cells[index] for row in self.head if row.cells[index:])
        return any(re.fullmatch("(?!NA)[A-Z]{2}", cell) for cell in cells)

    def _body(self) -> Iterator[Block]:
        first = self._first
        rest = b"".join(first.data.split(b"\n", self._after)[self._after :])
        if self.head and self.head[0].line == self._after + 1 and len(self.head[0].cells) > 1:
            top, end, others = rest.partition(b"\n")  # which may be spaced unlike the others
            if self.delimiter.encode() not in top and b'"' not in top:
                rest = self.delimiter.join(self.head[0].cells).encode() + end + others
        return chain([Block(1 + self._after, first.n_lines - self._after, rest)], self._blocks)

    def _plain_columns(
        self,
        block: Block,
        ids: Sequence[int],
        weights: Sequence[int],
        notation: Notation,
        coder: IdCoder | None,
    ) -> Columns | None:
        """Parse a block with a kernel or Arrow. Return None if it has anything unusual in it."""
        data, delimiter = block.data, self.delimiter
        if delimiter == WHITESPACE and b"\t" in data:
            data = data if b'"' in data else data.replace(b"\t", b" ")
        if not data or _is_unusual(data, delimiter):
            return None
        if len(delimiter.encode()) > 1:
            if b'"' in data or _UNIT in data:
                return None
            data, delimiter = data.replace(delimiter.encode(), _UNIT), _UNIT.decode()
        host = self.context.host
        chosen = [*ids, *weights]
        columns = split_fields(data, block.n_lines, delimiter, self.width, chosen, host, coder)
        if columns is None:
            return None
        texts = [at for at, column in enumerate(columns) if not is_coded(column)]
        spaces = (mark.encode() for mark in " \t" if mark != delimiter)
        if texts and (not data.isascii() or any(mark in data for mark in spaces)):
            for at in texts:
                columns[at] = pc.utf8_trim_whitespace(columns[at])
        if not all(self._has_only_values(columns[at], None if at else ids[0]) for at in texts):
            return None
        parsed = map(notation.weights, columns[len(ids) :])
        values = [weights for weights in parsed if weights is not None]
        return Columns(columns[: len(ids)], values) if len(values) == len(weights) else None

    def _has_only_values(self, cells: pa.Array | pa.ChunkedArray, titled: int | None) -> bool:
        """True if no cell is empty, or repeats the header of field `titled` as joined files do."""
        if not pc.min(pc.binary_length(cells)).as_py():
            return False
        titles = [] if titled is None else self._header[titled:]
        return not (titles and pc.any(pc.equal(cells, titles[0])).as_py())

    def _careful_columns(
        self, block: Block, ids: Sequence[int], weights: Sequence[int], notation: Notation
    ) -> Columns:
        drops = self.context.options.drop_missing
        kept = []
        values: list[float] = []
        needed = max([*ids, *weights]) + 1
        may_stop = self.has_some_weights or (self.delimiter == WHITESPACE and len(weights) == 1)
        is_optional = may_stop and self.width - 1 in weights and not drops
        for line, cells in self._rows(block, 0 if drops else needed, is_optional):
            gaps = [index for index in weights if is_missing(cells[index])]
            if drops and (not all(cells[i] for i in ids) or 0 < len(gaps) == len(weights)):
                self.context.count("Dropped {} with a missing id or weight.", "row")
                continue
            empty = next((i for i in (*ids, *weights) if not cells[i]), None)
            if empty is not None and not drops:
                raise self._gap(line, empty, "the weight" if empty in weights else "an id")
            kept.append(cells)
            self.context.count("Took {} for no edge.", "missing weight", len(gaps) * drops)
            try:
                values += [0 if drops and i in gaps else notation.weight(cells[i]) for i in weights]
            except ValueError as error:
                raise self.file.fault(line, str(error)) from None
        columns = [column_of([cells[index] for cells in kept], pa.string()) for index in ids]
        table = np.array(values, np.float64).reshape(len(kept), len(weights))
        return Columns(columns, list(np.ascontiguousarray(table.T)))

    def _rows(self, block: Block, needed: int, may_lack_weight: bool = False) -> Iterator[Row]:
        """Rows of `width` cells. A line may stop short after its first `needed` ones."""
        lines, first = block.data.decode().split("\n")[:-1], block.first_line
        for line, cells in split_rows(lines, first, self.delimiter, self.width, self.file):
            if cells is None:
                self.context.count("Skipped {}.", "comment line")
            elif cells == self._header:
                self.context.count("Skipped {} of the header.", "repeat")
            elif may_lack_weight and len(cells) == self.width - 1:
                self.context.count("Gave the weight 1 to {} that had none.", "edge")
                yield Row(line, [*cells, "1"])
            elif len(cells) < needed or any(cells[self.width :]):
                raise self._misfit(line, cells)
            else:
                yield Row(line, cells[: self.width] + [""] * (self.width - len(cells)))

    def _gap(self, line: int, index: int, what: str) -> ValueError:
        way_out = f"Fill it in, or drop such rows with {flag('drop_missing', '')}."
        if len(self.head) > 1 and not any(any(row.cells[index:][:1]) for row in self.head):
            way_out = "So it is on the lines below. Fill that column in, or remove it."
        problem = f"field {index + 1} is empty, so {what} is missing. {way_out}"
        return self.file.fault(line, problem)

    def _misfit(self, line: int, cells: list[str]) -> ValueError:
        way_out = "Correct the line; a name with the delimiter in it needs quotes."
        if len(cells) == self.width + 1 == 3 and is_number(cells[2]) and not self._header:
            way_out = f"If only some lines have a weight, say so with {flag('weight', '3')}."
        problem = f"it has {counted(len(cells), 'field')} where the table has {self.width}"
        return self.file.fault(line, f"{problem}: {self.delimiter.join(cells)[:80]!r}. {way_out}")


def _is_unusual(data: bytes, delimiter: str) -> bool:
    """True if there may be comments, or quotes that Arrow would read unlike `split_rows`."""
    if any(x in data and (data.startswith(x) or b"\n" + x in data) for x in (b"#", b"%")):
        return True
    if b'"' not in data:
        return False
    quoted = delimiter.encode() + b' "', b'  "', b'\n "'
    spaced = (b"\t", b"  ") if delimiter == WHITESPACE else quoted
    return data.count(b'"') % 2 == 1 or any(mark in data for mark in spaced)
