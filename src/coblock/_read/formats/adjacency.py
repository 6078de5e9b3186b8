"""Adjacency lists, and lists of nominations: each line has a node, and then its neighbours."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import pyarrow as pa

from coblock._base.messages import counted
from coblock._read.advice import Offer
from coblock._read.files.decoding import blocks, first_lines
from coblock._read.files.file import File
from coblock._read.pieces import Piece, column_of
from coblock._read.tables.cells import WHITESPACE, Row, split_rows
from coblock._read.tables.notation import is_number
from coblock._read.tables.roles_by_name import is_header

_WITH_COLON = re.compile(r"^([^:,;\t]+):(?:\s+|$)")  # as in "ann: bo cy"
_NOBODY = ("", "NA", "N/A")
_TITLE_ROWS = 5
_LONG = 8  # lines, from which numbers that happen to be ids are no chance


class Lists(NamedTuple):
    """The first lines of a file, parsed as an adjacency list."""

    delimiter: str
    has_colons: bool
    n_above: int  # rows up to a header such as "name, friend 1, friend 2"; 0 if there is none
    rows: list[list[str]]  # below that, without empty cells

    @classmethod
    def of(cls, file: File, delimiter: str | None) -> Lists:
        lines = first_lines(file)
        texts = [line for line in lines if line.strip() and not line.startswith(("#", "%"))]
        marks = (mark for mark in "\t;," if any(mark in line for line in texts))
        delimiter = delimiter or file.options.delimiter or next(marks, WHITESPACE)
        found = cls(delimiter, all(map(_WITH_COLON.match, texts)), 0, [])
        with suppress(ValueError):
            found.rows.extend(cells for _, cells in found.split(file, lines, 1))
        headers = (i for i, cells in enumerate(found.rows[:_TITLE_ROWS]) if _is_numbered(cells[1:]))
        if (at := next(headers, None)) is None:
            return found
        is_node = any(found.rows[at][1] in x for x in found.rows[at + 1 :] + found.rows[:at])
        return found if is_node else found._replace(n_above=at + 1, rows=found.rows[at + 1 :])

    def split(self, file: File, lines: Sequence[str], first: int) -> Iterator[Row]:
        if first == 1 and "".join(lines[1:2]).startswith("# GMT"):
            lines = ["", *lines[1:]]  # NetworkX puts its command above that, as a comment
        if self.has_colons:
            lines = [_WITH_COLON.sub(lambda match: match[1] + self.delimiter, x, 1) for x in lines]
        for line, cells in split_rows(lines, first, self.delimiter, 2, file):
            if cells is not None:
                yield Row(line, [cells[0], *(cell for cell in cells[1:] if cell not in _NOBODY)])

    @property
    def is_possible(self) -> bool:
        """True if each node has one line, on which each neighbour occurs once."""
        others = [cell for cells in self.rows for cell in cells[1:]]
        return (
            len({cells[0] for cells in self.rows}) == len(self.rows) > 1
            and all(len(set(cells[1:])) == len(cells) - 1 for cells in self.rows)
            and max(map(len, self.rows)) > 2
            and all(cell.isdecimal() or not is_number(cell) for cell in others)
        )

    @property
    def is_evident(self) -> bool:
        if not self.is_possible:
            return False
        nodes = {cells[0] for cells in self.rows}
        others = {cell for cells in self.rows for cell in cells[1:]}
        is_mutual, widths = 2 * len(others & nodes) > len(others), set(map(len, self.rows))
        are_numbers = all(map(str.isdecimal, others))
        if self.n_above and are_numbers:  # they may be a matrix's counts, or ranks
            return others <= nodes and 2 * len(others) > len(nodes) >= max(_LONG, 2 * max(widths))
        if self.n_above:
            return is_mutual or not any(map(is_number, others))
        is_numbered = are_numbers and all(map(str.isdecimal, nodes))
        return self.has_colons or (len(widths) > 2 and (is_mutual or is_numbered))


def _is_numbered(titles: list[str]) -> bool:
    """True for titles such as "friend 1" and "friend 2"."""
    stem = "".join(titles[:1]).removesuffix("1")
    is_word = len(titles) > 1 and stem != "" and not stem[-1].isdecimal()
    return is_word and all(title == f"{stem}{at}" for at, title in enumerate(titles, 1))


def is_adjacency(file: File, delimiter: str | None) -> bool:
    options = file.options
    if options.format is not None or options.named_columns:
        return options.format == "adjacency"
    lists = Lists.of(file, delimiter)
    return lists.is_evident and not any(is_header(cells, options) for cells in lists.rows[:30])


def adjacency_offers(file: File, delimiter: str | None) -> Iterator[Offer]:
    options, lists = file.options, Lists.of(file, delimiter)
    nodes, widths = {cells[0] for cells in lists.rows}, set(map(len, lists.rows))
    has_reason = len(widths) > 1 or any(nodes.intersection(cells[1:]) for cells in lists.rows)
    has_corner = "" in nodes or file.start(1) == b"\t"  # which `first_lines` strips
    is_open = not (options.format or options.named_columns or has_corner)
    if is_open and has_reason and lists.is_possible:
        node, *others = (repr(cell[:24]) for cell in max(lists.rows[:9], key=len)[:4])
        yield Offer({"format": "adjacency"}, f"lists of neighbours: {node} to {', '.join(others)}")


def read_adjacency(file: File, layer: str, delimiter: str | None = None) -> Iterator[Piece]:
    context, lists = file.context, Lists.of(file, delimiter)
    context.heed("format", "header", "delimiter")
    header = context.options.header
    n_above = lists.n_above if header is None else max(lists.n_above, 1) * header
    form = "an adjacency list: on each line a node, and then its neighbours"
    file.remark(form + f"; skipped {counted(n_above, 'line')} above" * bool(n_above) + ".")
    for block in blocks(file):
        rows = list(lists.split(file, block.data.decode().split("\n"), block.first_line))
        rows, n_above = rows[n_above:], max(0, n_above - len(rows))
        if nameless := [line for line, cells in rows if not cells[0]]:
            raise file.fault(nameless[0], "the first field is empty. Name the node there.")
        nodes = [cells[0] for _, cells in rows]
        sources = [cells[0] for _, cells in rows for _ in cells[1:]]
        targets = [cell for _, cells in rows for cell in cells[1:]]
        sources, targets, declared = (column_of(x, pa.string()) for x in (sources, targets, nodes))
        yield Piece(sources, targets, layer, row_ids=declared)
