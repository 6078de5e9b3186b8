"""Finding the names and the numbers of a matrix in a table, and deciding whether it is one."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from coblock._read.tables.fields import Field
from coblock._read.tables.notation import is_missing, is_number

_MOST_HEADERS = 5
_NARROW = 6  # columns of numbers, as an edge table may have beside its index


class Grid(NamedTuple):
    n_headers: int  # lines of names above the numbers
    n_skipped: int  # lines below those, that number the columns or name the labels
    n_labels: int  # fields of names before the numbers
    values: list[int]  # the fields of numbers


def find_grid(rows: Sequence[list[str]], *, has_header: bool) -> tuple[Grid, list[Field]]:
    """The likeliest layout of equally wide rows as a matrix, and the fields of its body."""
    n_headers = _count_headers(rows) if has_header else 0
    is_nested = n_headers > 1
    n_skipped = int(1 < n_headers < len(rows) - 1 and _is_filler(rows[n_headers], rows[-1]))
    fields = Field.all_of(rows[n_headers + n_skipped :][:200], len(rows[0]))
    first = fields[0]
    are_names = first.is_distinct and not first.is_fractional
    has_labels = first.is_text or (has_header and (not rows[0][0] or are_names))
    n_labels = has_labels + len(list(takewhile(lambda field: field.is_text, fields[has_labels:])))
    rest = [
        index
        for index in range(n_labels, len(fields))
        if not fields[index].is_text
        and (fields[index].counts or any(r[index] for r in rows[:n_headers]))
    ]
    is_numbered = is_nested and rest and fields[rest[0]].is_running and not rows[0][rest[0] - 1]
    return Grid(n_headers, n_skipped, n_labels, rest[bool(is_numbered) :]), fields


def _count_headers(rows: Sequence[list[str]]) -> int:
    def is_header(cells: list[str]) -> bool:
        over_numbers = _over_numbers(cells, rows[-1])
        n_words = sum(not is_missing(cell) and not is_number(cell) for cell in over_numbers)
        return 2 * n_words > len(over_numbers) or not (cells[0] or rows[0][0])

    return 1 + len(list(takewhile(is_header, rows[1 : min(_MOST_HEADERS, len(rows) - 1)])))


def _over_numbers(cells: list[str], last: list[str]) -> list[str]:
    return [cell for cell, below in zip(cells[1:], last[1:], strict=True) if is_number(below)]


def _is_filler(cells: list[str], last: list[str]) -> bool:
    """True if a line below several header lines is empty above the numbers, or just counts them."""
    numbers = list(filter(is_number, over := _over_numbers(cells, last)))
    counts = [str(n + 1) for n in range(len(numbers))]
    return not any(over) or (len(numbers) > 1 and numbers == counts)


def is_evident(header: Sequence[str], grid: Grid, fields: Sequence[Field]) -> bool:
    """True if a table whose first line has unknown names can only be a matrix."""
    first, values = fields[0], [fields[index] for index in grid.values]
    if not values or not first.cells or not grid.n_labels or any(f.is_epoch for f in values):
        return False
    if grid.n_headers > 1:
        return not header[0] and sum(bool(f.counts) and not f.is_running for f in values) > 1
    zeros = sum(field.share_of_zeros for field in values) / len(values)
    texts = [index for index in range(1, len(fields)) if fields[index].is_text]
    is_index_like = (first.is_whole or first.is_date) and len(values) > 1
    if texts:  # names or remarks, or else the ends of edges
        is_around = all(not grid.values[0] < index < grid.values[-1] for index in texts)
        is_sparse = len(values) > 2 and (zeros >= 0.15 or len(values) > _NARROW + 2)
        is_index = first.is_epoch or (first.is_running and texts[0] == 1)
        is_named = first.is_distinct and not is_index
        if not (is_around and is_sparse and is_named) or any(fields[i].is_date for i in texts):
            return False
    if is_index_like and not _is_unlike_edges(header, first, values, zeros):
        return False
    if not header[0]:
        return True
    is_wide = len(header) > 4
    names = [name for name in header if name]
    has_names = len(set(names)) == len(names) and (is_wide or not any(map(is_number, header)))
    return has_names and first.is_distinct and not is_number(header[0]) and (zeros > 0 or is_wide)


def _is_unlike_edges(
    header: Sequence[str], first: Field, values: list[Field], zeros: float
) -> bool:
    """True if a table whose rows are named by numbers or dates still cannot be an edge table."""
    if len(values) > _NARROW:
        is_alike = len({re.sub(r"\d+", "0", name) for name in header[1:] if name}) == 1
        return is_alike or zeros >= 0.1 or not first.is_running
    is_binary = all(field.counts.keys() <= {"0", "1"} for field in values)
    is_even = len(first.cells) == 1 or all(field.share_of_zeros >= 0.2 for field in values)
    return is_binary or (zeros >= 0.35 and is_even)


def has_header(rows: Sequence[list[str]]) -> bool | None:
    """True if the first line of a known matrix names its columns; None if that is unclear."""
    corner, *names = rows[0]
    names = [name for name in names if name]
    if not corner or not all(is_number(name) or is_missing(name) for name in names):
        return True
    starts = [cells[0] for cells in rows]
    if len(set(names)) < len(names) or len(set(starts)) < len(starts):
        return False  # names do not repeat
    numbers = [(len(name), name) for name in names]
    return True if len(names) > 1 and all(a < b for a, b in pairwise(numbers)) else None
