"""Lists of numbered nodes: KONECT networks and .tns tensors."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._io.arrays import layer_axis
from coblock._io.cells import WHITESPACE
from coblock._io.files import File
from coblock._io.reading import Piece, column_of
from coblock._io.table import Table
from coblock._io.text import bad_line, lines

KONECT_HEADER = re.compile(r"%\s*(bip|asym|sym)\s+(\w+)")


def read_konect(file: File, layer: str) -> Iterator[Piece]:
    """The header says "bip" (ids restart on each side), "asym" (directed) or "sym"."""
    head = [text for _, text in islice(lines(file), 2)]
    if not head or not (header := KONECT_HEADER.match(head[0])):
        raise bad_line(file, 1, "a KONECT file starts with '% bip', '% asym' or '% sym'.")
    kind, weighting = header.groups()
    counts = re.fullmatch(r"%\s*\d+\s+(\d{1,18})\s+(\d{1,18})", head[-1])
    declared = [None, None] if counts is None else _numbered(file, *map(int, counts.groups()))
    table = Table(file, WHITESPACE)
    has_weights = table.width > 2 and weighting != "unweighted"
    file.reading.remark(file.name, f"a KONECT network ({kind}, {weighting}).")
    for (rows, columns), weights in table.columns([0, 1], 2 if has_weights else None):
        if weights is None and weighting == "positive":  # repeats of an edge count
            weights = np.ones(len(rows))
        ids = _whole_numbers(file, rows), _whole_numbers(file, columns)
        piece = Piece(*ids, layer, weights, declared[0], declared[1], directed=kind != "bip")
        yield piece.mirrored() if kind == "sym" else piece


def read_tns(file: File, layer: str) -> Iterator[Piece]:
    """Lines of "i j k value", counted from 1; the Tensor Toolbox puts four lines above them."""
    head, shape, skip = list(islice(lines(file), 4)), None, 0
    if head and head[0][1] == "sptensor":
        if len(head) < 4 or not re.fullmatch(r"\d{1,18}(\s+\d{1,18}){2}", head[2][1]):
            raise bad_line(file, head[-1][0], "expected the header of a tensor with three modes.")
        shape, skip = [int(size) for size in head[2][1].split()], head[3][0]
    table = Table(file, WHITESPACE, skip=skip)
    if table.width != 4:
        line = table.head[0].line if table.head else 1
        raise bad_line(file, line, "expected 'i j k value': a network's tensor has three modes.")
    batches = [
        ([_whole_numbers(file, ids) for ids in modes], weights)
        for modes, weights in table.columns([0, 1, 2], 3)
    ]
    largest = [max(pc.max(modes[mode]).as_py() or 0 for modes, _ in batches) for mode in range(3)]
    if shape is not None and any(map(int.__gt__, largest, shape)):
        raise ValueError(
            f"{file.name} declares the shape {shape}, but has indices up to {largest}."
        )
    declared = _numbered(file, *(shape or largest))
    axis = layer_axis(file, shape or largest)
    order = [mode for mode in range(3) if mode != axis] + [axis]
    row_ids, column_ids, layer_ids = (declared[mode] for mode in order)
    for index, (modes, weights) in enumerate(batches):
        piece = Piece(modes[order[0]], modes[order[1]], modes[axis], weights)
        yield (
            piece
            if index
            else replace(piece, row_ids=row_ids, column_ids=column_ids, layer_ids=layer_ids)
        )


def _numbered(file: File, *counts: int) -> list[pa.ChunkedArray]:
    file.reading.check_nodes(file.name, *counts)
    return [column_of(np.arange(1, count + 1)) for count in counts]


def _whole_numbers(file: File, ids: pa.ChunkedArray) -> pa.ChunkedArray:
    is_bad = pc.invert(pc.match_substring_regex(ids, r"^[0-9]{1,18}$"))
    if pc.any(is_bad).as_py():
        bad = ids.filter(is_bad)[0].as_py()
        found = (
            number for number, text in lines(file) if bad in text.split() and text[0] not in "#%"
        )
        raise bad_line(file, next(found, 1), f"{bad[:40]!r} is not the number of a node.")
    return ids.cast(pa.int64())
