"""Pajek's networks, with Infomap's additions."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._base.types import HostArray
from coblock._read.files.decoding import Block, TextLine, blocks
from coblock._read.files.file import File
from coblock._read.graphs.graph import Graph, distinct_names, graph_pieces
from coblock._read.pieces import Piece, column_of
from coblock._read.tables.notation import is_missing, is_number
from coblock._read.tables.words import Words, text_lines

_PAIRS = ("arcs", "edges", "links", "bipartite", "intra", "multilayer", "multiplex")
_OF_NODES = ("partition", "vector", "cluster", "permutation", "hierarchy")
# After any comments, and a title of a few lines.
SIGNATURE = re.compile(
    rf"\A(?:(?:[%#].*)?\n)*+(?:.*\n+){{0,3}}\*(network|vertices|{'|'.join(_PAIRS)})\b", re.I
)

_COMMENTS = "%#"
_HEADING = re.compile(rb"\*([A-Za-z]*)(.*)\n")
_RELATION = re.compile(r':\s*([0-9]+)\s*(?:"([^"]*)"|(\S+))?')
_VERTEX = r'^(?P<number>\S+)\s*(?:"\s*(?P<quoted>[^"]*?)\s*"|(?P<bare>\S*))'


class _Section(NamedTuple):
    title: str
    heading: TextLine  # without the title
    blocks: list[Block]


class _Ties(NamedTuple):
    ends: HostArray  # (2, m): the numbers of nodes
    is_directed: bool
    relations: pa.ChunkedArray | str | None  # their numbers
    weights: HostArray | None


def read_pajek(file: File, layer: str) -> Iterator[Piece]:
    parser, is_skipping = _PajekParser(file), False
    above, *sections = _sections(file)
    if titles := [text for block in above.blocks for text in text_lines(block, _COMMENTS)[1]]:
        file.remark(f"skipped the title {str(titles[0])[:40]!r}.")
    for section in sections:
        # A project's partitions and vectors have sections of vertices too.
        is_skipping = section.title in _OF_NODES or (is_skipping and section.title != "network")
        if section.title in _OF_NODES:
            file.remark(f"skipped its *{section.title.capitalize()}.")
        elif not is_skipping:
            parser.take(section)
    return graph_pieces(parser.graph(), "Pajek network", file.name, layer, file.context)


def _sections(file: File) -> list[_Section]:
    """Split a file at its headings. The first section is the text above all of them."""
    sections = [_Section("", TextLine(0, ""), [])]
    for line, _, data in blocks(file):
        start = 0
        for found in _HEADING.finditer(data):
            begin = data.rfind(b"\n", 0, found.start()) + 1
            if not data[begin : found.start()].strip():
                sections[-1].blocks.append(Block.of(line, data[start:begin]))
                line, start = line + sections[-1].blocks[-1].n_lines + 1, found.end()
                heading = TextLine(line - 1, found[2].decode().strip())
                sections.append(_Section(found[1].decode().lower(), heading, []))
        sections[-1].blocks.append(Block.of(line, data[start:]))
    return sections


class _PajekParser:
    def __init__(self, file: File) -> None:
        self._file = file
        self._n_nodes: int | None = None
        self._first_column: int | None = None  # the number of a two-mode network's first column
        self._listed, self._labels = np.zeros(0, int), column_of([], pa.string())
        self._relations: dict[str, str] = {}  # names by number
        self._ties = [_Ties(np.zeros((2, 0), int), True, None, None)]

    def take(self, section: _Section) -> None:
        title, heading = section.title, section.heading
        if title == "vertices":
            return self._vertices(section)
        if title == "bipartite":
            self._first_column = self._count(heading, heading.text)
        relation = self._relation(heading)
        if title in _PAIRS:  # a block at a time, which keeps the arrays short
            self._ties += self._file.context.host.map(
                lambda block: self._pairs(block, title, relation), section.blocks
            )
            return None
        words = Words(self._file, section.blocks, _COMMENTS)
        if title in ("arcslist", "edgeslist"):
            nodes = self._nodes(words, np.arange(len(words.all)))
            ends = [nodes[words.starts].repeat(words.counts - 1), np.delete(nodes, words.starts)]
            self._ties.append(_Ties(np.array(ends), title == "arcslist", relation, None))
        elif title == "matrix":
            self._ties.append(self._matrix(words, heading, relation))
        elif title == "inter":
            self._file.context.count("Left out {} between layers.", "edge", len(words.counts))
        elif title != "network":
            problem = f"*{title[:30]} is not read. Remove that part."
            raise self._file.fault(heading.number, problem)
        return None

    def graph(self) -> Graph:
        ties, n_nodes = self._ties, self._n_nodes or 0
        ends, sizes = np.hstack([part.ends for part in ties]), [part.ends.shape[1] for part in ties]
        given = np.append(self._listed, ends)
        if n_nodes and 0 < given.min(initial=1) <= given.max(initial=1) <= n_nodes:
            numbers, places = np.arange(1, n_nodes + 1), given - 1
        else:
            numbers = np.sort(pc.unique(given))
            places = pc.index_in(given, pa.array(numbers)).to_numpy()
        sides = None if self._first_column is None else numbers >= self._first_column
        lines = np.full(len(numbers) * bool(len(self._listed)), -1)
        lines[places[: len(self._listed)]] = np.arange(len(self._listed))
        labels = self._labels.take(pa.array(lines, mask=lines < 0)).combine_chunks()
        names = distinct_names(self._file.name, numbers, labels, sides, self._file.context)

        attributes = {}
        if any(part.weights is not None for part in ties):
            weights = [np.ones(x.ends.shape[1]) if x.weights is None else x.weights for x in ties]
            attributes["weight"] = np.concatenate(weights)
        if self._relations or any(part.relations is not None for part in ties):
            attributes["layer"] = self._layers()
        is_directed = np.repeat([part.is_directed for part in ties], sizes)
        ends = places[len(self._listed) :].reshape(2, -1)
        return Graph(names, sides, ends, is_directed, attributes, list(self._relations.values()))

    def _layers(self) -> pa.ChunkedArray:
        chunks = []
        for ends, _, relations, _ in self._ties:
            if isinstance(relations, pa.ChunkedArray):
                chunks += relations.chunks
            else:  # Pajek gives the number 1 to a relation without one
                chunks.append(pa.repeat(relations or "1", ends.shape[1]))
        numbers = pa.chunked_array(chunks, pa.string())
        for number in numbers.unique().to_pylist():
            self._relations.setdefault(number, number)
        known = pa.array(list(self._relations), pa.string())
        names = column_of(list(self._relations.values()), pa.string())
        return names.take(pc.index_in(numbers, known))

    def _vertices(self, section: _Section) -> None:
        heading = section.heading
        if self._n_nodes is not None or len(self._listed):
            problem = "a second network begins. Save each on its own."
            raise self._file.fault(heading.number, problem)
        counts = [self._count(heading, word) for word in heading.text.split()[:2]]
        lines, texts = zip(*(text_lines(block, _COMMENTS) for block in section.blocks), strict=True)
        numbers, quoted, bare = pc.extract_regex(pa.chunked_array(texts), _VERTEX).flatten()
        words = Words.of(self._file, np.concatenate(lines), numbers)
        self._listed = self._nodes(words, words.starts)
        self._labels = pc.binary_join_element_wise(quoted, bare, "")
        if counts:
            self._n_nodes = counts[0]
            self._file.context.check_declared(self._file.name, self._n_nodes)
        if counts[1:] and 0 < counts[1] < counts[0]:
            self._first_column = counts[1] + 1

    def _pairs(self, block: Block, title: str, shared: str | None) -> _Ties:
        """Read "[relation:] node node [weight]", or "layer node [layer] node [weight]"."""
        has_colon, is_layered = b":" in block.data, title in _PAIRS[4:]
        if has_colon:
            block = block._replace(data=re.sub(rb"(?m)^(\s*[0-9]+:)", rb"\1 ", block.data))
        words = Words(self._file, [block], _COMMENTS)
        relations: pa.ChunkedArray | str | None = shared
        sources, stops = words.starts, words.starts + words.counts
        if is_layered:
            relations, sources = words.all.take(sources), sources + 1
        elif has_colon:
            firsts = words.all.take(sources)
            if (has_own := pc.ends_with(firsts, ":").to_numpy()).any():
                relations = pc.if_else(has_own, pc.ascii_rtrim(firsts, ":"), shared or "1")
                sources = sources + has_own
        targets = sources + 1 + (title in _PAIRS[5:])
        if (is_short := targets >= stops).any():
            place = words.starts[is_short.argmax()]
            raise words.fault(place, "an edge needs the numbers of two nodes.")
        if title in _PAIRS[5:]:
            is_kept = pc.equal(relations, words.all.take(targets - 1)).to_numpy()
            self._file.context.count("Left out {} between layers.", "edge", int((~is_kept).sum()))
            sources, targets, stops = (array[is_kept] for array in (sources, targets, stops))
            relations = words.all.take(sources - 1)
        ends = np.array([self._nodes(words, sources), self._nodes(words, targets)])

        weights, weighed = None, np.flatnonzero(targets + 1 < stops)
        # What follows the nodes may also be how to draw the edge, as in "c Blue".
        if block.data.translate(None, b"0123456789.eE+- \t\n"):
            weighed = weighed[words.each(targets[weighed] + 1, _may_be_weight, bool)]
        if len(weighed):
            weights = np.ones(len(targets))
            weights[weighed] = words.weights(targets[weighed] + 1)
        return _Ties(ends, title != "edges", relations, weights)

    def _matrix(self, words: Words, heading: TextLine, relation: str | None) -> _Ties:
        n_nodes, first, n_cells = self._n_nodes or 0, self._first_column or 1, len(words.all)
        n_rows, width = n_nodes if self._first_column is None else first - 1, n_nodes + 1 - first
        if n_cells != n_rows * width or not n_cells:
            problem = f"*Vertices calls for {n_rows:,} x {width:,} numbers, not {n_cells:,}."
            raise self._file.fault(heading.number, problem)
        cells = np.flatnonzero(weights := words.weights(np.arange(n_cells)))
        ends = np.array([cells // width + 1, cells % width + first])
        return _Ties(ends, True, relation, weights[cells])

    def _relation(self, heading: TextLine) -> str | None:
        if not (found := _RELATION.match(heading.text)):
            return None
        self._relations[found[1]] = found[2] or found[3] or self._relations.get(found[1], found[1])
        return found[1]

    def _nodes(self, words: Words, places: HostArray) -> HostArray:
        nodes = words.whole_numbers(places)
        if (nodes < 0).any():
            word = str(words.all[place := places[nodes.argmin()]])
            raise words.fault(place, f"{word[:40]!r} should be a whole number.")
        beyond = np.flatnonzero(nodes > (np.inf if self._n_nodes is None else self._n_nodes))
        for index in beyond[~np.isin(nodes[beyond], self._listed)][:1] if len(beyond) else ():
            problem = f"node {nodes[index]} is not among its {self._n_nodes:,}."
            raise words.fault(places[index], problem)
        return nodes

    def _count(self, heading: TextLine, word: str) -> int:
        if not re.fullmatch("[0-9]{1,18}", word):
            raise self._file.fault(heading.number, f"{word[:40]!r} should be a whole number.")
        return int(word)


def _may_be_weight(word: str) -> bool:
    return is_number(word) or is_missing(word)
