"""Pajek's networks, with Infomap's additions."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from coblock._read.files.decoding import Line, bad_line, lines
from coblock._read.files.file import File
from coblock._read.formats.graphs import Edge, Graph, distinct_names, graph_pieces
from coblock._read.pieces import Piece
from coblock._read.tables.notation import Notation, is_number

PAJEK_START = re.compile(
    r"\*(network|vertices|bipartite|arcs|edges|links|multilayer|intra)\b", re.I
)

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_RELATION = re.compile(r':\s*([0-9]+)\s*(?:"([^"]*)"|(\S+))?')
_OF_NODES = ("partition", "vector", "cluster", "permutation", "hierarchy")


class _Section(NamedTuple):
    title: str
    heading: Line  # without the title
    lines: list[Line]


def read_pajek(file: File, layer: str) -> Iterator[Piece]:
    parser = _Parser(file)
    for section in _sections(file):
        parser.take(section)
    return graph_pieces(parser.graph(), "Pajek network", file.name, layer, file.reading)


def _sections(file: File) -> list[_Section]:
    """Those of the network. A project's partitions and vectors are left out."""
    sections: list[_Section] = []
    is_skipping = False
    for line in lines(file):
        if line.text.startswith(("%", "#")):
            continue
        if found := re.match(r"\*([A-Za-z]*)(.*)", line.text):
            title = found[1].lower()
            is_skipping = title in _OF_NODES or (is_skipping and title != "network")
            if title in _OF_NODES:
                file.reading.remark(file.name, f"skipped its *{found[1]}.")
            elif not is_skipping:
                sections.append(_Section(title, Line(line.number, found[2].strip()), []))
        elif sections and not is_skipping:
            sections[-1].lines.append(line)
        elif not is_skipping:
            raise bad_line(file, line.number, "a Pajek file starts with *Vertices.")
    return sections


class _Parser:
    def __init__(self, file: File) -> None:
        self._file = file
        self._notation = Notation(".", True, file.reading.options.signed)
        self._n_nodes: int | None = None
        self._first_column: int | None = None  # the number of a two-mode network's first column
        self._labels: dict[int, str] = {}
        self._relations: dict[str, str] = {}  # names by number
        self._ties: list[tuple[int, int, bool, str | None, float | None]] = []

    def take(self, section: _Section) -> None:
        title, heading = section.title, section.heading
        if title == "vertices":
            self._vertices(section)
        elif title in ("arcs", "edges", "links", "bipartite", "intra", "multilayer"):
            if title == "bipartite":
                self._first_column = self._number(heading, heading.text)
            self._pairs(section)
        elif title in ("arcslist", "edgeslist"):
            relation = self._relation(heading)
            for line in section.lines:
                source, *targets = (self._node(line, word) for word in line.text.split())
                self._ties += [
                    (source, own, title == "arcslist", relation, None) for own in targets
                ]
        elif title == "matrix":
            self._matrix(section)
        elif title == "inter":
            self._file.reading.count("Left out {} between layers.", "edge", len(section.lines))
        elif title != "network":
            raise bad_line(
                self._file, heading.number, f"*{title[:30]} is not read. Remove that part."
            )

    def graph(self) -> Graph:
        file, used = self._file, {node for tie in self._ties for node in tie[:2]}
        listed = used | self._labels.keys()
        is_counted = self._n_nodes is not None and all(0 < node <= self._n_nodes for node in listed)
        numbers = range(1, (self._n_nodes or 0) + 1) if is_counted else sorted(listed)
        first = self._first_column
        sides = None if first is None else [number >= first for number in numbers]
        labels = [self._labels.get(number) for number in numbers]
        names = distinct_names(file.name, list(map(str, numbers)), labels, sides, file.reading)
        place = {number: index for index, number in enumerate(numbers) if number in used}
        is_weighted = any(tie[4] is not None for tie in self._ties)
        if self._relations and any(tie[3] is None for tie in self._ties):
            self._relations.setdefault("1", "1")  # as Pajek numbers it
        edges = []
        for source, target, is_directed, relation, weight in self._ties:
            layer = self._relations.get(relation or "1")
            weight = 1.0 if weight is None and is_weighted else weight
            edges.append(
                Edge(place[source], place[target], is_directed, {"layer": layer, "weight": weight})
            )
        return Graph(names, sides, edges, list(self._relations.values()))

    def _vertices(self, section: _Section) -> None:
        heading = section.heading
        if self._n_nodes is not None or self._labels:
            raise bad_line(
                self._file, heading.number, "a second network begins. Save each on its own."
            )
        counts = [self._number(heading, word) for word in heading.text.split()[:2]]
        if counts:
            self._n_nodes = counts[0]
            self._file.reading.check_declared(self._file.name, self._n_nodes)
        if counts[1:] and 0 < counts[1] < counts[0]:
            self._first_column = counts[1] + 1
        for line in section.lines:
            number, *words = (quoted or bare for quoted, bare in _WORD.findall(line.text))
            self._labels[self._number(line, number)] = words[0].strip() if words else ""

    def _pairs(self, section: _Section) -> None:
        title = section.title
        shared = None if title == "bipartite" else self._relation(section.heading)
        for line in section.lines:
            relation, words = shared, line.text.split()
            if found := re.match(r"([0-9]+):\s*(.*)", line.text):
                relation, words = found[1], found[2].split()
            elif title in ("intra", "multilayer"):  # layer node [layer] node weight
                relation, *words = words
                if title == "multilayer" and words[1:] and words.pop(1) != relation:
                    self._file.reading.count("Left out {} between layers.", "edge")
                    continue
            if len(words) < 2:
                raise bad_line(self._file, line.number, "an edge needs the numbers of two nodes.")
            if relation is not None:
                self._relations.setdefault(relation, relation)
            weight = self._weight(line, words[2]) if words[2:] and is_number(words[2]) else None
            source, target = (self._node(line, word) for word in words[:2])
            self._ties.append((source, target, title != "edges", relation, weight))

    def _matrix(self, section: _Section) -> None:
        n_nodes, relation = self._n_nodes or 0, self._relation(section.heading)
        n_rows = n_nodes if self._first_column is None else self._first_column - 1
        first = self._first_column or 1
        width = n_nodes + 1 - first
        cells = [(line, word) for line in section.lines for word in line.text.split()]
        if len(cells) != n_rows * width or not cells:
            raise bad_line(
                self._file,
                section.heading.number,
                f"*Vertices calls for {n_rows:,} x {width:,} numbers, not {len(cells):,}.",
            )
        for index, (line, word) in enumerate(cells):
            if weight := self._weight(line, word):
                self._ties.append(
                    (index // width + 1, index % width + first, True, relation, weight)
                )

    def _relation(self, heading: Line) -> str | None:
        if not (found := _RELATION.match(heading.text)):
            return None
        self._relations[found[1]] = found[2] or found[3] or self._relations.get(found[1], found[1])
        return found[1]

    def _node(self, line: Line, word: str) -> int:
        node = self._number(line, word)
        if self._n_nodes is not None and node > self._n_nodes and node not in self._labels:
            raise bad_line(
                self._file, line.number, f"node {node} is not among its {self._n_nodes:,}."
            )
        return node

    def _number(self, line: Line, word: str) -> int:
        if not re.fullmatch("[0-9]{1,18}", word):
            raise bad_line(self._file, line.number, f"{word[:40]!r} should be a whole number.")
        return int(word)

    def _weight(self, line: Line, word: str) -> float:
        try:
            return self._notation.weight(word)
        except ValueError as error:
            raise bad_line(self._file, line.number, str(error)) from None
