"""Statistics of a column's first cells, which hint at its role."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise, zip_longest

from coblock._read.tables.notation import is_missing, is_number
from coblock._read.tables.times import is_date, is_epoch

_LONG_RUN = 8  # consecutive numbers, that are no longer chance
_SAME_SPAN = 0.2  # of its length, by which the ends of a range may differ


class Field:
    """One column. `cells` are from the first rows, and `later` ones from further down."""

    def __init__(self, cells: Sequence[str], later: Sequence[str] = ()) -> None:
        self.cells = cells
        counts = Counter((*cells, *later))
        self.counts = Counter({cell: n for cell, n in counts.items() if not is_missing(cell)})
        self.variety = len(self.counts)

    @staticmethod
    def all_of(
        rows: Sequence[Sequence[str]], width: int, later: Sequence[Sequence[str]] = ()
    ) -> list[Field]:
        def columns(lines: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
            return [cells[1:] for cells in zip_longest([""] * width, *lines, fillvalue="")][:width]

        return list(map(Field, columns(rows), columns(later)))

    @property
    def is_filled(self) -> bool:
        return 2 * sum(map(bool, self.cells)) >= max(len(self.cells), 1)

    @cached_property
    def is_numeric(self) -> bool:
        return all(map(is_number, self.counts))

    @cached_property
    def is_text(self) -> bool:
        texts = (n for cell, n in self.counts.items() if not is_number(cell))
        return not self.is_numeric and 2 * sum(texts) > self.counts.total()

    @cached_property
    def is_whole(self) -> bool:
        return all(re.fullmatch(r"-?\d+(\.0*)?|\d\.\d{18}e\+\d\d", cell) for cell in self.counts)

    @property
    def is_fractional(self) -> bool:
        return self.is_numeric and not self.is_whole

    @cached_property
    def is_distinct(self) -> bool:
        return len(set(self.cells)) == len(self.cells)

    @cached_property
    def is_running(self) -> bool:
        """True if it rises by 1 from row to row, as an index does."""
        is_counted = all(re.fullmatch(r"[0-9]{1,18}", cell) for cell in set(self.cells))
        steps = (int(after) - int(before) for before, after in pairwise(self.cells))
        return is_counted and len(self.cells) > 2 and all(step == 1 for step in steps)

    @property
    def is_index(self) -> bool:
        return self.is_running and len(self.cells) >= _LONG_RUN

    @cached_property
    def is_date(self) -> bool:
        return bool(self.counts) and all(map(is_date, self.counts))

    @cached_property
    def is_epoch(self) -> bool:
        """True for Unix times in seconds or less. Ids that large would lie close, and repeat."""
        if not self.counts or not all(map(is_epoch, self.counts)):
            return False
        values = [float(cell) for cell in self.counts]
        return self.variety == self.counts.total() or max(values) - min(values) > 4 * self.variety

    @property
    def is_time(self) -> bool:
        return self.is_date or self.is_epoch

    @property
    def share_of_zeros(self) -> float:
        return sum(not cell.strip("0.,") for cell in self.cells) / max(len(self.cells), 1)

    @property
    def has_leading_zeros(self) -> bool:
        """True if any number has a leading zero, which ids may have and amounts do not."""
        return any(re.fullmatch(r"0\d+", cell) for cell in self.counts)

    @cached_property
    def span(self) -> tuple[int, int] | None:
        """The least and the greatest value, if there are enough distinct whole numbers."""
        if self.variety < _LONG_RUN or not all(re.fullmatch("[0-9]{1,18}", x) for x in self.counts):
            return None
        return min(map(int, self.counts)), max(map(int, self.counts))

    def spans_like(self, other: Field) -> bool:
        """True if both cover about the same range, as the two ends of a one-mode network do."""
        if self.span is None or other.span is None:
            return False
        (low, high), (other_low, other_high) = self.span, other.span
        room = _SAME_SPAN * max(high - low, other_high - other_low)
        return abs(low - other_low) <= room and abs(high - other_high) <= room

    def renames(self, other: Field) -> bool:
        """True if both hold the same few things, under other names."""
        n_pairs = len(set(zip(self.cells, other.cells, strict=False)))
        return n_pairs == len(set(self.cells)) == len(set(other.cells)) <= len(self.cells) / 2

    @property
    def is_like_amounts(self) -> bool:
        """True for ratings up to 10, and for counts of which many are 1."""
        are_ratings = all(re.fullmatch(r"([0-9]|10)(\.0*)?", cell) for cell in self.counts)
        return are_ratings or 4 * self.counts["1"] > len(self.cells)

    def overlap(self, other: Field) -> float:
        """The share of the shorter list of ids that is in the other too."""
        shared = len(self.counts.keys() & other.counts.keys())
        return shared / max(min(self.variety, other.variety), 1)


def share_of_repeats(*fields: Field) -> float:
    """The share of the first rows whose cells in these fields repeat an earlier row's."""
    rows = list(zip(*(field.cells for field in fields), strict=True))
    return 1 - len(set(rows)) / max(len(rows), 1)
