"""multinet's .mpx files: optional # sections, and edges as "from,to,layer"."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from coblock._read.files.decoding import lines
from coblock._read.files.file import File, ReadError
from coblock._read.pieces import Piece, column_of
from coblock._read.tables.cells import Row, split_rows
from coblock._read.tables.notation import Notation, is_missing

SIGNATURE = re.compile(r"\A(?:(?:--.*)?\n)*+#(VERSION|TYPE|LAYERS|ACTORS|[A-Z]+ ATTRIBUTES)\b")
_SECTIONS = {"VERSION", "TYPE", "LAYERS", "ACTORS", "VERTICES", "NODES", "EDGES"}


def read_mpx(file: File, layer: str) -> Iterator[Piece]:
    sections = _sections(file)
    is_multilayer = any(row.cells[0].lower() == "multilayer" for row in sections["TYPE"])
    directed = {}
    for _, cells in sections["LAYERS"]:
        if not is_multilayer or cells[0] == "".join(cells[1:2]):
            directed[cells[0]] = "DIRECTED" in map(str.upper, cells[1:])
    ties: dict[str, dict[tuple[str, str], float]] = {name: {} for name in directed}
    is_weighted = False
    for line, cells in sections["EDGES"]:
        if len(cells) < 3 + is_multilayer or not all(cells[: 3 + is_multilayer]):
            form = "from,layer,to,layer" if is_multilayer else "from,to,layer"
            raise file.fault(line, f"an edge is written '{form}'.")
        if is_multilayer and cells.pop(1) != cells[2]:
            file.context.count("Left out {} between layers.", "edge")
            continue
        source, target, name = cells[:3]
        weight = _weight(file, Row(line, cells), sections["EDGE ATTRIBUTES"])
        is_weighted |= weight is not None
        pair = (source, target) if directed.get(name) or source < target else (target, source)
        value = 1.0 if weight is None else weight
        known = ties.setdefault(name, {})
        file.context.count("Took {} listed again as the same tie.", "tie", pair in known)
        if known.setdefault(pair, value) != value:
            raise file.fault(line, "this tie was listed before with another weight. Keep one.")
    file.context.heed("weight")
    if file.options.weight and not is_weighted:
        raise ReadError(f"{file.name} has no edge attribute {file.options.weight!r}.")
    file.remark("a multinet file; each undirected tie is an edge both ways.")
    nodes = [row.cells[0] for part in ("ACTORS", "VERTICES", "NODES") for row in sections[part]]
    everyone = column_of([node for node in nodes if node], pa.string())
    for name, known in ties.items():
        rows, columns = (column_of([pair[end] for pair in known], pa.string()) for end in (0, 1))
        weights = np.array(list(known.values())) if is_weighted else None
        piece = Piece(rows, columns, name, weights, everyone, everyone, column_of([name]), True)
        yield piece if directed.get(name) else piece.mirrored()


def _sections(file: File) -> dict[str, list[Row]]:
    sections: dict[str, list[Row]] = defaultdict(list)
    current = "EDGES"
    for number, text in lines(file):
        title = " ".join(text[1:].upper().replace(",", " ").split())
        if text.startswith("#") and (title in _SECTIONS or title.endswith(" ATTRIBUTES")):
            current = title
        elif text.startswith("#") and title.startswith(("TYPE ", "VERSION ")):
            sections[title.split()[0]].append(Row(number, title.split()[1:]))
        elif not text.startswith("--"):
            rows = split_rows([text], number, ",", 1, file)
            sections[current].extend(Row(number, cells) for _, cells in rows if cells)
    return sections


def _weight(file: File, edge: Row, attributes: list[Row]) -> float | None:
    """The edge's attribute that the user named, or else one called "weight"."""
    if not attributes or file.options.rules_out("weight"):
        return None
    wanted = str(file.options.weight or "weight").casefold()
    local = [cells[1] for _, cells in attributes if len(cells) == 3 and cells[0] == edge.cells[2]]
    shared = [cells[0] for _, cells in attributes if len(cells) == 2]
    values = dict(zip(map(str.casefold, local + shared), edge.cells[3:], strict=False))
    try:
        if file.options.drop_missing and is_missing(values.get(wanted, "0")):
            file.context.count("Took {} for no edge.", "missing weight")
            return 0.0
        notation = Notation(".", True, file.options.signed)
        return notation.weight(values[wanted]) if wanted in values else None
    except ValueError as error:
        raise file.fault(edge.line, str(error)) from None
