"""UCINET's DL files."""

import re
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from coblock._backends.groups import offsets
from coblock._base.types import HostArray
from coblock._read.files.decoding import Block, TextLine, blocks
from coblock._read.files.file import File, ReadError
from coblock._read.graphs.graph import Graph, distinct_names, graph_pieces
from coblock._read.pieces import Piece, column_of
from coblock._read.tables.words import Words, words_of

SIGNATURE = re.compile(
    r"\A(?:(?:[%#].*)?\n)*+dl([ \t,]+(n[rcm]?\s*=|n[rc]? \d|format\b).*)?$", re.I | re.MULTILINE
)

_LIST = re.compile(r"(?:(row|col|level|matrix)[a-z]*\s+)?(labels|data)\s*:\s*", re.IGNORECASE)
_SETTING = re.compile(r"((row|col\w*) +)?labels[ =]+embedded|format *=|diagonal\b", re.IGNORECASE)
_MATRIX_FORMS = "fullmatrix", "upperhalf", "lowerhalf"
_FORMS = *_MATRIX_FORMS, "edgelist1", "edgelist2", "nodelist1", "nodelist2"
_SHORT = dict(zip(("fm", "uh", "lh", "el1", "el2", "nl1", "nl2"), _FORMS, strict=True))


def read_dl(file: File, layer: str) -> Iterator[Piece]:
    dl = _UcinetParser(file)
    layers, ends, weights = dl.lists() if "list" in dl.form else dl.matrices()
    axes = [dl.rows, dl.columns] if dl.is_two_mode else [dl.rows]
    numbers = np.concatenate([np.arange(1, axis.count + 1) for axis in axes])
    sides = np.arange(len(numbers)) >= dl.rows.count if dl.is_two_mode else None
    labels = pa.concat_arrays([axis.labels() for axis in axes])
    nodes = distinct_names(file.name, numbers, labels, sides, file.context)
    ends[1] += dl.rows.count * dl.is_two_mode
    attributes, names = {} if weights is None else {"weight": weights}, []
    if dl.layers.count > 1:
        given = np.arange(1, dl.layers.count + 1), dl.layers.labels(), None, file.context
        names = distinct_names(file.name, *given).cast(pa.string()).to_pylist()
        attributes["layer"] = column_of(names).take(layers)
    is_directed = np.full(len(layers), "half" not in dl.form)
    graph = Graph(nodes, sides, ends, is_directed, attributes, names)
    return graph_pieces(graph, "UCINET network", file.name, layer, file.context)


class _Axis:
    """The rows, columns or layers, named in a list or where they first occur in the data."""

    def __init__(self, file: File, count: int, listed: list[TextLine], is_embedded: bool) -> None:
        self.count = count
        self.is_embedded = is_embedded
        self._labels = [word for line in listed for word in words_of(line.text)]
        if len(listed) == count < len(self._labels):  # one to a line, with spaces in them
            self._labels = [line.text.strip('"') for line in listed]
        if len(self._labels) > count:
            raise file.fault(listed[0].number, f"there are more than {count:,} labels.")
        self._places = {label.casefold(): index for index, label in enumerate(self._labels)}

    def labels(self) -> pa.Array:
        gaps = pa.nulls(self.count - len(self._labels), pa.string())
        return pa.concat_arrays([pa.array(self._labels, pa.string()), gaps])

    def positions(self, words: Words, places: HostArray) -> HostArray:
        if not self.is_embedded:
            numbers = words.whole_numbers(places)
            if numbers.min(initial=1) > 0 and numbers.max(initial=0) <= self.count:
                return numbers - 1
        return words.each(places, self._position, int)

    def _position(self, word: str) -> int:
        is_number = not self.is_embedded and re.fullmatch("[0-9]{1,18}", word)
        if is_number and 0 < int(word) <= self.count:
            return int(word) - 1
        if word.casefold() not in self._places:
            if not self.is_embedded or len(self._labels) == self.count:
                raise ValueError(f"{word[:40]!r} is not among the {self.count:,} of the header.")
            self._places[word.casefold()] = len(self._labels)
            self._labels.append(word)
        return self._places[word.casefold()]


_Ties = tuple[HostArray, HostArray, HostArray | None]
"""Some edges' layers, their (2, m) ends, and any weights."""


class _UcinetParser:
    def __init__(self, file: File) -> None:
        self._file = file
        header, parts, data = self._parts()
        self._words = Words(file, data, is_listed=True)
        self._is_break = np.zeros(len(self._words.counts), bool)  # lines that end a layer
        lone = np.flatnonzero(self._words.counts == 1)
        self._is_break[lone] = self._words.each(self._words.starts[lone], "!|".__contains__, bool)
        counts = {key: int(n) for key, n in re.findall(r"\b(n[rcm]?)\b[\s=]*([0-9]{1,18})", header)}
        form = re.search(r"\bformat[\s=]+(\w+)", header)
        self.form = _SHORT.get(form[1], form[1]) if form else "fullmatrix"
        self.is_two_mode = "nr" in counts and "nc" in counts
        if self.form not in _FORMS or not (self.is_two_mode or "n" in counts):
            raise file.fault(
                1, f"a DL file gives N, or NR and NC, and a format among {', '.join(_FORMS)}."
            )
        sizes = [counts[key] for key in (("nr", "nc") if self.is_two_mode else ("n",))]
        file.context.check_declared(file.name, *sizes, counts.get("nm", 1))
        embedded = re.findall(r"(?:(row|col)[a-z]*\s+)?labels[\s=]+embedded", header)
        self._has_diagonal = not re.search(r"diagonal[\s=]+(absent|no)", header)
        self._embeds = {side: bool({side, ""} & set(embedded)) for side in ("row", "col")}
        listed = parts["row"] or parts["labels"] or (parts["col"] if not self.is_two_mode else [])
        self.rows = self.columns = _Axis(file, sizes[0], listed, self._embeds["row"])
        if self.is_two_mode:
            self.columns = _Axis(file, sizes[1], parts["col"], self._embeds["col"])
        levels = parts["level"] or parts["matrix"]
        self.layers = _Axis(file, max(counts.get("nm", 1), 1), levels, False)

    def _parts(self) -> tuple[str, dict[str, list[TextLine]], list[Block]]:
        """The settings in lower case, the lines of each list of labels, and the data."""
        header, parts, current = [], defaultdict[str, list[TextLine]](list), None
        for block in (later := blocks(self._file)):
            for number, line in enumerate(re.finditer(rb".*\n", block.data), block.first_line):
                text = line[0].decode().strip()
                if found := _LIST.search(text):
                    header.append(text[: found.start()])
                    current, text = (found[1] or found[2]).lower(), text[found.end() :]
                if current == "data":
                    first = Block.of(number, f"{text}\n".encode() + block.data[line.end() :])
                    return " ".join(header).lower(), parts, [first, *later]
                if _SETTING.match(text):
                    current = None
                if current is None:
                    header.append(text)
                elif text:
                    parts[current].append(TextLine(number, text))
        raise self._file.fault(1, "a DL file has a line 'DATA:' before its edges.")

    def lists(self) -> _Ties:
        words, is_listed = self._words, ~self._is_break
        layers = self._is_break.cumsum()[is_listed]
        starts, counts = words.starts[is_listed], words.counts[is_listed]
        if layers.max(initial=0) >= self.layers.count:
            place = starts[(layers >= self.layers.count).argmax()]
            raise words.fault(place, f"there are more than NM = {self.layers.count} lists.")
        is_pair = self.form.startswith("edge")
        lengths = (counts.clip(max=2) if is_pair else counts) - 1
        others = np.arange(lengths.sum()) + (starts + 1 - offsets(lengths)[:-1]).repeat(lengths)
        nodes = np.empty(len(words.all), int)
        if self.is_two_mode:
            nodes[starts] = self.rows.positions(words, starts)
            nodes[others] = self.columns.positions(words, others)
        else:  # in the order of the file, as a label keeps the spelling of its first occurrence
            places = np.sort(np.append(starts, others))
            nodes[places] = self.rows.positions(words, places)
        ends, weights = np.array([nodes[starts].repeat(lengths), nodes[others]]), None
        if is_pair and (has_weight := (counts > 2).repeat(lengths)).any():
            weights = np.ones(len(others))
            weights[has_weight] = words.weights(others[has_weight] + 1)
        return layers.repeat(lengths), ends, weights

    def matrices(self) -> _Ties:
        """Each layer has any column labels, and then its rows, each after any label."""
        words, n_rows, n_columns = self._words, self.rows.count, self.columns.count
        rows = np.arange(n_rows)
        firsts = rows * (self.form == "upperhalf")  # the columns that each row has cells for
        stops = (rows + 1 if self.form == "lowerhalf" else rows + n_columns).clip(max=n_columns)
        skips = (firsts <= rows) & (rows < stops) & (not self._has_diagonal)
        n_titles, is_named = n_columns * self._embeds["col"], self._embeds["row"]
        starts = n_titles + offsets((stops - firsts - skips).clip(0) + is_named)
        places: HostArray = np.delete(np.arange(len(words.all)), words.starts[self._is_break])
        if len(places) > (size := self.layers.count * int(starts[-1])):
            raise words.fault(places[size], "there are more cells than the header declares.")
        if not n_rows * n_columns * len(places):
            raise ReadError(f"{self._file.name} declares a matrix, but has no cells.")
        if len(places) < size:
            raise words.fault(
                places[-1], "the data ends before all cells that the header declares."
            )

        places = places.reshape(self.layers.count, -1)
        is_cell = np.arange(places.shape[1]) >= n_titles
        is_cell[starts[:-1] if is_named else []] = False
        cells = np.flatnonzero(is_cell)
        weights = words.weights(places[:, cells].ravel()).reshape(len(places), -1)
        layers, chosen = np.nonzero(weights)
        rows = starts.searchsorted(cells[chosen], side="right") - 1
        columns = firsts[rows] + cells[chosen] - starts[rows] - is_named
        columns += skips[rows] & (columns >= rows)

        def named(axis: _Axis, labels: HostArray, positions: HostArray) -> HostArray:
            axis.is_embedded = True
            return axis.positions(words, labels.ravel()).reshape(labels.shape)[layers, positions]

        columns = named(self.columns, places[:, :n_titles], columns) if n_titles else columns
        rows = named(self.rows, places[:, starts[:-1]], rows) if is_named else rows
        return layers, np.array([rows, columns]), weights[layers, chosen]
