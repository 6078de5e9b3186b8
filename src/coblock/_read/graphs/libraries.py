"""NetworkX's and igraph's graphs, which are recognised without importing either."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from coblock._network.names import as_ids
from coblock._read.context import Reading
from coblock._read.graphs.graph import Graph, graph_pieces
from coblock._read.pieces import Piece


def is_graph(value: Any) -> bool:
    return hasattr(value, "is_directed") and (hasattr(value, "adj") or hasattr(value, "es"))


def read_graph(graph: Any, name: str, reading: Reading) -> Iterator[Piece]:
    """Its nodes keep their order. It is bipartite if every node is marked with its side."""
    nodes, sides, ends, attributes = (_of_networkx if hasattr(graph, "adj") else _of_igraph)(graph)
    if len({type(node) for node in nodes}) > 1 or not isinstance(next(iter(nodes), 0), int | str):
        nodes = [str(node) for node in nodes]
    found = Graph(
        as_ids("The nodes", nodes),
        None if sides is None else np.array(sides, bool),
        np.array(ends, np.int64).reshape(-1, 2).T,
        np.full(len(ends), graph.is_directed()),
        attributes,
    )
    pieces = graph_pieces(found, "graph", name, name, reading)
    return (replace(piece, keeps_order=True) for piece in pieces)


_Parts = tuple[list[Any], list[Any] | None, Sequence[tuple[int, int]], dict[str, list[Any]]]


def _of_networkx(graph: Any) -> _Parts:
    position = {node: index for index, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    keys = dict.fromkeys(key for *_, data in edges for key in data)
    sides = [side for _, side in graph.nodes(data="bipartite")]
    return (
        list(graph),
        None if None in sides else sides,
        [(position[source], position[target]) for source, target, _ in edges],
        {str(key): [data.get(key) for *_, data in edges] for key in keys},
    )


def _of_igraph(graph: Any) -> _Parts:
    sides = [node.attributes().get("type") for node in graph.vs]
    return (
        [node.attributes().get("name", node.index) for node in graph.vs],
        sides if all(side in (0, 1) for side in sides) else None,
        graph.get_edgelist(),
        {key: graph.es[key] for key in graph.es.attributes()},
    )
