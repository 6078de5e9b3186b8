"""KONECT's networks."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from coblock._read.files.decoding import bad_line, lines
from coblock._read.files.file import File
from coblock._read.formats.positional import numbered_ids, whole_numbers
from coblock._read.pieces import Piece
from coblock._read.tables.cells import WHITESPACE
from coblock._read.tables.table import Table

KONECT_HEADER = re.compile(r"%\s*(bip|asym|sym)\s+(\w+)")


def read_konect(file: File, layer: str) -> Iterator[Piece]:
    """The header says "bip" (ids restart on each side), "asym" (directed) or "sym"."""
    head = [text for _, text in islice(lines(file), 2)]
    if not head or not (header := KONECT_HEADER.match(head[0])):
        raise bad_line(file, 1, "a KONECT file starts with '% bip', '% asym' or '% sym'.")
    kind, weighting = header.groups()
    counts = re.fullmatch(r"%\s*\d+\s+(\d{1,18})\s+(\d{1,18})", head[-1])
    row_ids, column_ids = numbered_ids(file, *map(int, counts.groups())) if counts else (None, None)
    table = Table(file, WHITESPACE)
    has_weights = table.width > 2 and weighting != "unweighted"
    file.reading.remark(file.name, f"a KONECT network ({kind}, {weighting}).")
    for (rows, columns), weights in table.columns([0, 1], 2 if has_weights else None):
        if weights is None and weighting == "positive":  # repeats of an edge count
            weights = np.ones(len(rows))
        rows, columns = (whole_numbers(file, ids) for ids in (rows, columns))
        piece = Piece(rows, columns, layer, weights, row_ids, column_ids, directed=kind != "bip")
        yield piece.mirrored() if kind == "sym" else piece
