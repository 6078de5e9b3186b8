"""Collecting the nodes and edges of a graph file, one by one."""

from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from coblock._base.messages import counted
from coblock._read.files.file import File, ReadError
from coblock._read.graphs.graph import Graph, distinct_names, graph_pieces
from coblock._read.options import several
from coblock._read.pieces import Piece, as_own_layer

_OF_NODES = ("label", "name", "bipartite", "type")  # the attributes that are used
_OF_EDGES = ("layer", "weight", "Weight", "value")


class GraphBuilder:
    def __init__(self, name: str = "") -> None:
        self.name = name
        self.defaults: dict[str, Any] = {}  # of the edges' attributes
        self.declared: dict[str, dict[str, Any]] = {}  # nodes, with their attributes
        self.is_directed = bytearray()
        self.places: dict[str, int] = {}  # of all nodes
        self._ends = array("q")
        self._attributes: dict[str, dict[int, Any]] = defaultdict(dict)  # by edge

    def add_node(self, node: str) -> None:
        self.places.setdefault(node, len(self.places))
        self.declared.setdefault(node, {})

    def set_on_node(self, node: str, key: str, value: Any) -> None:
        if key in _OF_NODES and value is not None:
            self.declared[node][key] = value

    def add_edge(self, source: str, target: str, is_directed: int) -> None:
        places = self.places
        self._ends.append(places.setdefault(source, len(places)))
        self._ends.append(places.setdefault(target, len(places)))
        self.is_directed.append(is_directed)

    def set_on_edge(self, key: str, value: Any) -> bool:
        """Set an attribute of the last edge. Return False if it already had another value."""
        values, edge = self._attributes[key], len(self.is_directed) - 1
        is_first, values[edge] = edge not in values, value
        return is_first

    def graph(self, file: File) -> Graph:
        ends = np.frombuffer(self._ends, np.int64).reshape(-1, 2).T
        about = [self.declared.get(node, {}) for node in self.places]
        marks = [node.get("bipartite", node.get("type")) for node in about]
        # `type` is igraph's mark of a side, but others use it for any class of nodes.
        is_marked = all("bipartite" in node for node in about) or all(x in (0, 1) for x in marks)
        sides = np.array([str(mark).lower() not in ("0", "0.0", "false") for mark in marks], bool)
        is_bipartite = is_marked and (sides[ends[0]] != sides[ends[1]]).all()
        labels = [str(node.get("label", node.get("name", ""))) for node in about]
        given = pa.array(list(self.places), pa.string()), labels, sides if is_bipartite else None
        names = distinct_names(file.name, *given, file.context)
        is_directed = np.frombuffer(self.is_directed, bool)
        return Graph(names, given[2], ends, is_directed, self._columns(file))

    def _columns(self, file: File) -> dict[str, list[Any]]:
        """The attributes that most edges have, or that may play a role. Others may be very many."""
        edges, columns, options = range(len(self.is_directed)), {}, file.options
        keys = [*self._attributes, *self.defaults]
        wanted = {*several(options.layer, keys), *several(options.weight, keys), *_OF_EDGES}
        for key in keys:
            if 2 * len(values := self._attributes[key]) >= len(edges) or key in wanted:
                found = list(map(values.get, edges))
                columns[key] = _filled(found, self.defaults[key]) if key in self.defaults else found
        # These two are weights only if they are numbers.
        others = (key for key in ("Weight", "value") if all(map(_is_real, columns.get(key, "?"))))
        if key := "weight" if "weight" in columns else next(others, ""):
            weights = columns.pop(key)
            if (n_gaps := weights.count(None)) < len(weights):
                file.context.count("Gave the weight 1 to {} that had none.", "edge", n_gaps)
                columns[key] = columns["weight"] = _filled(weights, 1) if n_gaps else weights
        return columns


def _filled(values: list[Any], default: Any) -> list[Any]:
    return [default if value is None else value for value in values]


def _is_real(value: Any) -> bool:
    try:
        float(value or 0)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def built_pieces(
    file: File, kind: str, builders: Sequence[GraphBuilder], layer: str
) -> Iterator[Piece]:
    """The pieces of a file's graphs. If there are several, each is a layer."""
    if not builders:
        raise ReadError(f"{file.name} is {kind}, but holds no graph. Export it again.")
    names = [builder.name for builder in builders]
    if not all(names) or len(set(names)) < len(names):
        names = [str(index + 1) for index in range(len(names))]
    if is_several := len(builders) > 1:
        file.remark(f"its {counted(len(names), 'graph')} are a layer each.")
    for builder, name in zip(builders, names, strict=True):
        given = f"{kind} graph", file.name, name if is_several else layer, file.context
        for piece in graph_pieces(builder.graph(file), *given):
            yield as_own_layer(piece) if is_several and not piece.has_own_layers else piece
