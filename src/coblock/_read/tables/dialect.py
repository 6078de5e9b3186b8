"""Finding a table in the first lines of a file: its delimiter, its width and where it starts."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from coblock._read.files.file import File
from coblock._read.options import Options
from coblock._read.tables.cells import WHITESPACE, Row, split_rows
from coblock._read.tables.headers import pattern
from coblock._read.tables.notation import is_number
from coblock._read.tables.roles_by_name import is_header

_DELIMITERS = ("\t", "::", "||", ";", "|", ",", WHITESPACE)  # of equally good ones, the first wins
_NUMBERS = re.compile(r"[-+\d.]+( +[-+\d.]+)+")
_TITLE_ROWS = 30


class Merit(NamedTuple):
    """How well lines form a table under one delimiter. The greatest wins, field by field."""

    has_known_header: bool
    fits: bool
    is_not_whitespace: bool  # spaces also split titles and names, so any other that fits goes first
    share: float  # of the rows that have the usual width


class Head(NamedTuple):
    delimiter: str
    width: int
    title: list[Row]  # what stands above the table
    rows: list[Row]  # the table's first rows, a header included
    has_known_header: bool
    has_some_weights: bool = False  # whether lines may stop short of a last number

    @property
    def merit(self) -> Merit:
        widths = [len(row.cells) for row in self.rows]
        body = widths[1:] or widths
        body = [self.width] if self.has_some_weights else body
        share = body.count(self.width) / len(body) if self.width > 1 and body else 0.0
        fits = share >= 0.5 and widths[0] >= max(2, self.width - 1)
        return Merit(self.has_known_header, fits, self.delimiter != WHITESPACE, share)


def find_head(file: File, lines: Sequence[str], skip: int, delimiter: str | None) -> Head:
    if delimiter:
        return _head(file, lines, skip, delimiter)
    text = "".join(lines)
    present = [d for d in _DELIMITERS if d in text or (d == WHITESPACE and "\t" in text)]
    heads = {d: _head(file, lines, skip, d) for d in present}
    if not any(head.merit.fits for head in heads.values()):
        heads = {d: heads.get(d) or _head(file, lines, skip, d) for d in _DELIMITERS}
    best = max(heads.values(), key=lambda head: head.merit)
    is_mixed = best.delimiter == "\t" and _mixes_spaces(best, heads[WHITESPACE])
    return heads[WHITESPACE] if is_mixed else best


def _mixes_spaces(by_tabs: Head, by_whitespace: Head) -> bool:
    """True if spaces separate fields just as tabs do: in some lines, or between numbers."""
    if by_tabs.has_known_header > by_whitespace.has_known_header:
        return False
    if by_tabs.width == by_whitespace.width:
        return by_whitespace.merit.share > by_tabs.merit.share
    cells = (cell for row in by_tabs.rows[:50] for cell in row.cells)
    has_numbers = any(_NUMBERS.fullmatch(cell) and not is_number(cell) for cell in cells)
    return by_whitespace.merit.share == 1 and (has_numbers or by_tabs.merit.share < 1)


def _head(file: File, lines: Sequence[str], skip: int, delimiter: str) -> Head:
    rows = _rows(file, lines, skip, delimiter, 2)
    widths = Counter(len(row.cells) for row in rows)
    width = max(widths, key=lambda width: (width > 1, widths[width], width), default=1)
    if width < 2 or any(row.cells[0].startswith(("#", "%")) for row in rows):
        rows = _rows(file, lines, skip, delimiter, width)  # the width tells comments from rows
    options = file.options
    has_some_weights = options.format != "matrix" and _has_some_weights(rows, delimiter)
    width = max(len(row.cells) for row in rows[1:]) if has_some_weights else width
    if rows:
        rows[0] = _respaced(rows[0], rows[1:], width, options)
    if options.header is not False and rows:
        # A header may be the last comment above the rows.
        above = [line.lstrip("#% ") for line in lines[: rows[0].line - 1]]
        commented = _rows(file, above, max(len(above) - 1, skip), delimiter, width)
        commented = [_respaced(row, rows, width, options) for row in commented]
        for index, row in [*enumerate(rows[:_TITLE_ROWS]), *((-1, row) for row in commented)]:
            body = rows[index + 1 :]
            if index >= 0 and lacks_corner(row.cells, [row.cells for row in body], width):
                row = Row(row.line, ["", *row.cells])
            is_sentence = len(row.cells) != width and (delimiter == WHITESPACE or index < 0)
            if is_header(row.cells, options) and not is_sentence:
                title = rows[: max(index, 0)]
                is_ragged = has_some_weights and len(row.cells) == width
                return Head(delimiter, len(row.cells), title, [row, *body], True, is_ragged)
    is_title = [_is_title(row, delimiter, width) for row in rows[:_TITLE_ROWS]]
    start = 0 if all(is_title) else is_title.index(False)
    return Head(delimiter, width, rows[:start], rows[start:], False, has_some_weights)


def _has_some_weights(rows: Sequence[Row], delimiter: str) -> bool:
    """True if some edges end in a number, and all others stop just before it."""
    width = max((len(row.cells) for row in rows[1:]), default=0)
    short = [row for row in rows[1:] if len(row.cells) < width]
    # One short line in a CSV file is likelier to be damaged.
    return (
        width in (3, 4)
        and len(short) > (delimiter not in (WHITESPACE, "\t"))
        and all(len(row.cells) == width - 1 for row in short)
        and all(is_number(row.cells[-1]) for row in rows[1:] if len(row.cells) == width)
    )


def _respaced(first: Row, body: Sequence[Row], width: int, options: Options) -> Row:
    """Split a first line that lacks the others' delimiter, if it then is a header or an edge."""
    words = re.split(r"\s+" if first.cells[0].split()[1:] else "[,;|]", first.cells[0])
    if first.cells[1:] or len(words) not in (width - 1, width) or not body:
        return first
    names, *others = zip(*(row.cells for row in body), strict=False)
    is_matrix = width > 3 and len(set(names)) == len(names) and not any(map(is_number, names))
    is_matrix = is_matrix and all(is_number(cell) for cells in others for cell in cells)
    ids = {*names, *chain(*others)}
    pairs = zip(map(pattern, words[:2]), map(pattern, body[0].cells), strict=False)
    is_alike = all("0" in top and top == below for top, below in pairs)
    is_edge = len(words) == width and (is_alike or len(ids & {*words}) >= min(2, width - 1))
    if all(map(str.isdecimal, words[:2])) and is_edge:  # they may count the nodes and the edges
        largest = max((int(cell) for cell in ids if cell.isdecimal() and len(cell) < 19), default=0)
        counts = [int(word[:19]) for word in words if word.isdecimal()]
        are_counts = counts[0] >= min(largest, len(set(names))) and counts[-1] >= len(body)
        is_edge = (set(words) <= ids and width > 2) or not are_counts
    return Row(first.line, words) if is_header(words, options) or is_matrix or is_edge else first


def lacks_corner(header: Sequence[str], body: Sequence[Sequence[str]], width: int) -> bool:
    """True if the rows have names but the header has no cell for them, as in R's `write.table`."""
    if len(header) != width - 1 or not body or not any(cells[-1] for cells in body):
        return False
    names = [cells[0] for cells in body]
    return all(len(cells) == width for cells in body[:9]) and len(set(names)) == len(names)


def _is_title(row: Row, delimiter: str, width: int) -> bool:
    if not row.cells[0] or is_number(row.cells[0]):
        return False
    if delimiter == WHITESPACE:
        return len(row.cells) == 1 or len(row.cells) not in (width - 1, width)
    n_filled = sum(map(bool, row.cells))
    return n_filled == 1 or len(row.cells) < width - 1 or (n_filled == 2 and width > 4)


def _rows(file: File, lines: Sequence[str], skip: int, delimiter: str, width: int) -> list[Row]:
    """The rows up to the first that cannot be split, which is reported when it is read."""
    rows = []
    with suppress(ValueError):
        for line, cells in split_rows(lines[skip:], 1 + skip, delimiter, width, file):
            if cells is not None:
                rows.append(Row(line, cells))
    return rows
