"""Sparse tensors in .tns files."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import pyarrow.compute as pc

from coblock._read.arrays import layer_axis, numbered_ids, whole_numbers
from coblock._read.files.decoding import lines
from coblock._read.files.file import File, ReadError
from coblock._read.pieces import Piece
from coblock._read.tables.cells import WHITESPACE
from coblock._read.tables.table import Table

SIGNATURE = re.compile(r"\Asptensor\n")


def read_tns(file: File, layer: str) -> Iterator[Piece]:
    """Read lines of "i j k value", counted from 1. The Tensor Toolbox puts four lines above."""
    head = list(islice(lines(file), 4))
    shape = None
    skip = 0
    if head and head[0].text == "sptensor":
        if len(head) < 4 or not re.fullmatch(r"\d{1,18}(\s+\d{1,18}){2}", head[2].text):
            raise file.fault(head[-1].number, "expected the header of a tensor with three modes.")
        shape = [int(size) for size in head[2].text.split()]
        skip = head[3].number
    table = Table(file, WHITESPACE, skip=skip)
    if table.width != 4:
        line = table.head[0].line if table.head else 1
        raise file.fault(line, "expected 'i j k value': a network's tensor has three modes.")
    batches = [
        ([whole_numbers(file, ids) for ids in modes], weights)
        for modes, [weights] in table.columns([0, 1, 2], [3])
    ]
    largest = [max(pc.max(modes[mode]).as_py() or 0 for modes, _ in batches) for mode in range(3)]
    if shape is not None and any(map(int.__gt__, largest, shape)):
        raise ReadError(f"{file.name} declares the shape {shape}, but has indices up to {largest}.")
    declared = numbered_ids(file, *(shape or largest))
    axis = layer_axis(file, shape or largest)
    order = [mode for mode in range(3) if mode != axis] + [axis]
    row_ids, column_ids, layer_ids = (declared[mode] for mode in order)
    for index, (modes, weights) in enumerate(batches):
        piece = Piece(modes[order[0]], modes[order[1]], modes[axis], weights)
        if not index:
            piece = replace(piece, row_ids=row_ids, column_ids=column_ids, layer_ids=layer_ids)
        yield piece
