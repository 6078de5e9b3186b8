"""KONECT's networks."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from coblock._read.arrays import numbered_ids, whole_numbers
from coblock._read.files.decoding import lines
from coblock._read.files.file import File
from coblock._read.formats.delimited import read_edges
from coblock._read.options import ROLES
from coblock._read.pieces import Piece, uncoded
from coblock._read.tables.cells import WHITESPACE
from coblock._read.tables.roles_by_name import Roles, given_roles
from coblock._read.tables.table import Table

_HEADER = re.compile(r"%\s*(bip|asym|sym)\s+(\w+)")


def is_konect(file: File, text: str) -> bool:
    """True for KONECT's header, unless the Network Repository has rewritten the list below it."""
    is_rewritten = file.suffix == ".edges" and re.search(r"^(0\s|\S*,|\d+\s+0\b)", text, re.M)
    return bool(_HEADER.match(text)) and not is_rewritten


def read_konect(file: File, layer: str) -> Iterator[Piece]:
    """Read edges under a header of "bip" (ids restart on each side), "asym" (directed) or "sym"."""
    head = [text for _, text in islice(lines(file), 2)]
    if not head or not (header := _HEADER.match(head[0])):
        raise file.fault(1, "a KONECT file starts with '% bip', '% asym' or '% sym'.")
    kind, weighting = header.groups()
    counts = re.fullmatch(r"%\s*\d+\s+(\d{1,18})\s+(\d{1,18})", head[-1])
    row_ids, column_ids = numbered_ids(file, *map(int, counts.groups())) if counts else (None, None)
    table = Table(file, WHITESPACE)
    has_weights = table.width > 2 and weighting != "unweighted"
    file.remark(f"a KONECT network ({kind}, {weighting}).")
    given = given_roles(file.name, [""] * table.width, file.options, header=False)
    has_weights &= not file.options.rules_out("weight") and 2 not in given.get("layer", ())
    roles = Roles.of({"row": (0,), "column": (1,), "weight": (2,) * has_weights} | given)
    file.context.heed(*ROLES)
    for piece in read_edges(table, roles, None, layer):
        weights = piece.weights
        if weights is None and weighting == "positive":  # repeats of an edge count
            weights = np.ones(len(piece.rows))
        rows, columns = (whole_numbers(file, uncoded(ids)) for ids in (piece.rows, piece.columns))
        piece = Piece(rows, columns, piece.layers, weights, row_ids, column_ids, piece.layer_ids)
        piece = replace(piece, directed=kind != "bip")
        yield piece.mirrored() if kind == "sym" else piece
