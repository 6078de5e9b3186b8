"""GraphML, with yEd's labels. A graph within a node is part of the graph around it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from coblock._read.files.file import File
from coblock._read.graphs.builder import built_pieces
from coblock._read.graphs.xml import Attributes, XmlReader, typed
from coblock._read.pieces import Piece

SIGNATURE = re.compile(r"\A(?=<).*?<(\w+:)?graphml\b", re.DOTALL)

_GRAPH, _EDGE, _OTHER = 0, 1, 2  # what data may belong to, besides a node


class _Key(NamedTuple):
    name: str
    type: str | None = None
    is_for_edges: bool = False


def read_graphml(file: File, layer: str) -> Iterator[Piece]:
    return built_pieces(file, "GraphML", _GraphmlReader(file).parse(), layer)


class _GraphmlReader(XmlReader):
    def __init__(self, file: File) -> None:
        super().__init__(file)
        self._keys: dict[str | None, _Key] = {}
        self._key = _Key("")  # the last that was named
        self._defaults: dict[str, object] = {}
        self._owners: list[int | str] = [_OTHER]  # the open elements; a node is its id
        self._directions = [False]  # of the open graphs
        self._labels: list[str] = []

    def start_key(self, attributes: Attributes) -> None:
        name = attributes.get("attr.name", "")
        is_for_edges = attributes.get("for", "all") in ("edge", "all")
        self._key = _Key(name, attributes.get("attr.type"), is_for_edges)
        self._keys[attributes.get("id")] = self._key

    def start_default(self, _: Attributes) -> None:
        self.listen()

    def end_default(self) -> None:
        value = typed(self._key.type, self.text())
        if self._key.is_for_edges and self._key.name:
            self._defaults[self._key.name] = value

    def start_graph(self, attributes: Attributes) -> None:
        if len(self._directions) == 1:
            self.begin_graph(attributes.get("id", ""))
            self.graph.defaults = self._defaults
        self._owners.append(_GRAPH if len(self._directions) == 1 else _OTHER)
        self._directions.append(attributes.get("edgedefault", "").strip() == "directed")

    def end_graph(self) -> None:
        self._owners.pop()
        self._directions.pop()

    def start_node(self, attributes: Attributes) -> None:
        self.graph.add_node(attributes["id"])
        self._owners.append(attributes["id"])

    def start_edge(self, attributes: Attributes) -> None:
        is_directed = self._directions[-1]
        if "directed" in attributes:
            is_directed = typed("boolean", attributes["directed"]) is True
        self.graph.add_edge(attributes["source"], attributes["target"], is_directed)
        self._owners.append(_EDGE)

    def start_hyperedge(self, _: Attributes) -> None:
        self.file.context.count("Left out {}.", "hyperedge")
        self._owners.append(_OTHER)

    def start_port(self, _: Attributes) -> None:
        self._owners.append(_OTHER)

    def end_node(self) -> None:
        self._owners.pop()

    end_edge = end_hyperedge = end_port = end_node

    def start_data(self, attributes: Attributes) -> None:
        self._key = self._keys.get(key := attributes.get("key", "")) or _Key(key)
        self.listen()

    def end_data(self) -> None:
        text, (name, kind, _), owner = self.text(), self._key, self._owners[-1]
        if self._labels:
            name, kind, text, self._labels = "label", None, self._labels[0], []
        if owner == _EDGE and name:
            self.graph.set_on_edge(name, typed(kind, text))
        elif isinstance(owner, str):
            self.graph.set_on_node(owner, name, typed(kind, text))
        elif owner == _GRAPH and name == "name":
            self.graph.name = text

    def end_NodeLabel(self) -> None:
        self._labels.append(self.text().strip())

    start_NodeLabel = start_EdgeLabel = start_default
    end_EdgeLabel = end_NodeLabel
