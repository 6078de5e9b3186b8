"""UCINET's DL files."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from coblock._read.files.decoding import Line, bad_line, lines
from coblock._read.files.file import File
from coblock._read.formats.graphs import Edge, Graph, distinct_names, graph_pieces
from coblock._read.pieces import Piece
from coblock._read.tables.notation import Notation, is_missing

DL_START = re.compile(r"dl([\s,]+(n[rcm]?\s*=|n[rc]? \d|format\b).*)?", re.IGNORECASE)

_WORD = re.compile(r'"([^"]*)"|([^\s,]+)')
_LIST = re.compile(r"(?:(row|col|level|matrix)[a-z]*\s+)?(labels|data)\s*:\s*", re.IGNORECASE)
_FORMS = (
    "fullmatrix",
    "upperhalf",
    "lowerhalf",
    "edgelist1",
    "edgelist2",
    "nodelist1",
    "nodelist2",
)
_SHORT = dict(zip(("fm", "uh", "lh", "el1", "el2", "nl1", "nl2"), _FORMS, strict=True))


class _Tie(NamedTuple):
    layer: int
    row: int
    column: int
    weight: float | None


def read_dl(file: File, layer: str) -> Iterator[Piece]:
    dl = _Parser(file)
    ties = list(dl.lists() if "list" in dl.form else dl.matrices())
    rows, columns = dl.rows.names(), dl.columns.names()
    nodes = rows + columns if dl.is_two_mode else rows
    sides = [index >= len(rows) for index in range(len(nodes))] if dl.is_two_mode else None
    numbers = [str(i + 1 - len(rows) * (i >= len(rows))) for i in range(len(nodes))]
    layers = dl.layers.names() if dl.layers.count > 1 else []
    is_weighted = any(tie.weight is not None for tie in ties)
    edges = [
        Edge(
            tie.row,
            tie.column + len(rows) * dl.is_two_mode,
            "half" not in dl.form,
            {
                "layer": layers[tie.layer] if layers else None,
                "weight": 1.0 if tie.weight is None and is_weighted else tie.weight,
            },
        )
        for tie in ties
    ]
    graph = Graph(
        distinct_names(file.name, numbers, nodes, sides, file.reading), sides, edges, layers
    )
    return graph_pieces(graph, "UCINET network", file.name, layer, file.reading)


def _words(text: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(text)]


class _Axis:
    """So many nodes or layers, named in a list, or where they first stand in the data."""

    def __init__(self, file: File, count: int, listed: list[Line], is_embedded: bool) -> None:
        self._file = file
        self.count = count
        self.is_embedded = is_embedded
        self._labels = [word for line in listed for word in _words(line.text)]
        if len(listed) == count < len(self._labels):  # one to a line, with spaces in them
            self._labels = [line.text.strip('"') for line in listed]
        if len(self._labels) > count:
            raise bad_line(file, listed[0].number, f"there are more than {count:,} labels.")
        self._places = {label.casefold(): index for index, label in enumerate(self._labels)}

    def names(self) -> list[str]:
        return self._labels + [str(index + 1) for index in range(len(self._labels), self.count)]

    def place(self, line: Line, word: str) -> int:
        if (
            not self.is_embedded
            and re.fullmatch("[0-9]{1,18}", word)
            and 0 < int(word) <= self.count
        ):
            return int(word) - 1
        if word.casefold() not in self._places:
            if not self.is_embedded or len(self._labels) == self.count:
                problem = f"{word[:40]!r} is not among the {self.count:,} nodes of the header."
                raise bad_line(self._file, line.number, problem)
            self._places[word.casefold()] = len(self._labels)
            self._labels.append(word)
        return self._places[word.casefold()]


class _Parser:
    def __init__(self, file: File) -> None:
        self._file = file
        self._notation = Notation(".", True, file.reading.options.signed)
        header, parts = self._parts()
        self._data = parts["data"]
        counts = {key: int(n) for key, n in re.findall(r"\b(n[rcm]?)\b[\s=]*([0-9]{1,18})", header)}
        form = re.search(r"\bformat[\s=]+(\w+)", header)
        self.form = _SHORT.get(form[1], form[1]) if form else "fullmatrix"
        self.is_two_mode = "nr" in counts and "nc" in counts
        if self.form not in _FORMS or not (self.is_two_mode or "n" in counts):
            raise bad_line(
                file, 1, f"a DL file gives N, or NR and NC, and a format among {', '.join(_FORMS)}."
            )
        sizes = [counts[key] for key in (("nr", "nc") if self.is_two_mode else ("n",))]
        file.reading.check_declared(file.name, *sizes, counts.get("nm", 1))
        embedded = re.findall(r"(?:(row|col)[a-z]*\s+)?labels[\s=]+embedded", header)
        self._has_diagonal = not re.search(r"diagonal[\s=]+(absent|no)", header)
        self._embeds = {side: bool({side, ""} & set(embedded)) for side in ("row", "col")}
        listed = parts["row"] or parts["labels"] or (parts["col"] if not self.is_two_mode else [])
        self.rows = self.columns = _Axis(file, sizes[0], listed, self._embeds["row"])
        if self.is_two_mode:
            self.columns = _Axis(file, sizes[1], parts["col"], self._embeds["col"])
        self.layers = _Axis(
            file, max(counts.get("nm", 1), 1), parts["level"] or parts["matrix"], False
        )

    def _parts(self) -> tuple[str, dict[str, list[Line]]]:
        """The settings in lower case, and the lines of each list of labels and of the data."""
        header, parts, current = [], defaultdict(list), None
        for number, text in lines(self._file):
            if current != "data" and (found := _LIST.search(text)):
                header.append(text[: found.start()])
                current, text = (found[1] or found[2]).lower(), text[found.end() :]
            if current != "data" and re.match(
                r"((row|col\w*) +)?labels[ =]+embedded|format *=|diagonal\b", text, re.I
            ):
                current = None
            if current is None:
                header.append(text)
            elif text:
                parts[current].append(Line(number, text))
        if current != "data":
            raise bad_line(self._file, 1, "a DL file has a line 'DATA:' before its edges.")
        return " ".join(header).lower(), parts

    def lists(self) -> Iterator[_Tie]:
        layer = 0
        for line in self._data:
            words = _words(line.text)
            if line.text in ("!", "|"):
                layer += 1
            elif layer >= self.layers.count:
                raise bad_line(self._file, line.number, f"there are more than NM = {layer} lists.")
            elif words:
                row, is_pair = self.rows.place(line, words[0]), self.form.startswith("edge")
                weight = self._weight(line, words[2]) if is_pair and words[2:] else None
                for word in words[1 : 2 if is_pair else None]:
                    yield _Tie(layer, row, self.columns.place(line, word), weight)

    def matrices(self) -> Iterator[_Tie]:
        cells = (
            (line, word)
            for line in self._data
            if line.text not in "!|"
            for word in _words(line.text)
        )

        def take() -> tuple[Line, str]:
            if (cell := next(cells, None)) is None:
                raise ValueError(
                    f"{self._file.name} ends before it has all the cells that it declares."
                )
            return cell

        if not self.rows.count or not self.columns.count or len(self._data) == 0:
            raise ValueError(f"{self._file.name} declares a matrix without cells.")
        for layer in range(self.layers.count):
            columns: list[int] | range = range(self.columns.count)
            if self._embeds["col"]:
                self.columns.is_embedded = True
                columns = [self.columns.place(*take()) for _ in columns]
            for index in range(self.rows.count):
                row = self.rows.place(*take()) if self._embeds["row"] else index
                for position in self._positions(index):
                    if weight := self._weight(*take()):
                        yield _Tie(layer, row, columns[position], weight)
        if (extra := next(cells, None)) is not None:
            raise bad_line(
                self._file, extra[0].number, "there are more cells than the header declares."
            )

    def _positions(self, row: int) -> Iterator[int]:
        """The columns that a row of the data has cells for."""
        start = row if self.form == "upperhalf" else 0
        stop = min(row + 1, self.columns.count) if self.form == "lowerhalf" else self.columns.count
        return (column for column in range(start, stop) if self._has_diagonal or column != row)

    def _weight(self, line: Line, word: str) -> float:
        reading = self._file.reading
        if reading.options.drop_missing and is_missing(word):
            reading.count("Took {} for no edge.", "missing weight")
            return 0.0
        try:
            return self._notation.weight(word)
        except ValueError as error:
            raise bad_line(self._file, line.number, str(error)) from None
