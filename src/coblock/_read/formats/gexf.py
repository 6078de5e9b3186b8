"""Gephi's GEXF, in any version."""

import re
from collections.abc import Iterator

from coblock._read.files.file import File
from coblock._read.graphs.builder import built_pieces
from coblock._read.graphs.xml import Attributes, XmlReader, typed
from coblock._read.pieces import Piece

SIGNATURE = re.compile(r"\A(?=<).*?<(\w+:)?gexf\b", re.DOTALL)


def read_gexf(file: File, layer: str) -> Iterator[Piece]:
    return built_pieces(file, "GEXF", _GexfReader(file).parse(), layer)


class _GexfReader(XmlReader):
    def __init__(self, file: File) -> None:
        super().__init__(file)
        self._direction = "undirected"
        self._types: dict[str, str | None] = {}  # of what an <edge> itself may say
        self._class = "node"  # that attributes are being declared for
        self._declared: dict[tuple[str, str], tuple[str, str | None]] = {}  # titles and types
        self._last: tuple[str, str | None] = "", None
        self._nodes: list[str] = []  # the open ones
        self._in_edge = False

    def start_graph(self, attributes: Attributes) -> None:
        self.begin_graph(attributes.get("name", ""))
        self._direction = attributes.get("defaultedgetype", "undirected")
        self._types = dict.fromkeys(("start", "end", "timestamp"), attributes.get("timeformat"))
        self._types |= {"weight": "double", "label": None, "kind": None, "id": None}

    def start_attributes(self, attributes: Attributes) -> None:
        self._class = attributes.get("class", "node")

    def start_attribute(self, attributes: Attributes) -> None:
        self._last = attributes.get("title", attributes["id"]), attributes.get("type")
        self._declared[self._class, attributes["id"]] = self._last

    def start_default(self, _: Attributes) -> None:
        self.listen()

    def end_default(self) -> None:
        (title, kind), text = self._last, self.text()
        if self._class == "edge":
            self.graph.defaults[title] = typed(kind, text)

    def start_node(self, attributes: Attributes) -> None:
        self.graph.add_node(attributes["id"])
        self.graph.set_on_node(attributes["id"], "label", attributes.get("label", ""))
        self._nodes.append(attributes["id"])

    def end_node(self) -> None:
        self._nodes.pop()

    def start_edge(self, attributes: Attributes) -> None:
        graph, types, self._in_edge = self.graph, self._types, True
        is_directed = attributes.get("type", self._direction) in ("directed", "dir", "Directed")
        graph.add_edge(attributes.pop("source"), attributes.pop("target"), is_directed)
        for key, text in attributes.items():
            if key in types:
                graph.set_on_edge(key, typed(types[key], text))

    def end_edge(self) -> None:
        self._in_edge = False

    def start_attvalue(self, attributes: Attributes) -> None:
        key = attributes.get("for") or attributes.get("id", "")  # the first version said `id`
        usual = key, self._types.get(key)
        title, kind = self._declared.get(("edge" if self._in_edge else "node", key), usual)
        value = typed(kind, attributes.get("value", ""))
        if self._in_edge and not self.graph.set_on_edge(title, value) and title == "weight":
            self.file.context.count("Left out {} of edges with several: the last counts.", "weight")
        elif self._nodes and title != "label":
            self.graph.set_on_node(self._nodes[-1], title, value)
