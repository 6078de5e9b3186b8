"""NetworkX and igraph graphs. Their libraries are recognised, never imported."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from coblock._backends.portable.grouping import first_bad_weight
from coblock._network.names import as_ids
from coblock._read.pieces import Piece, column_of
from coblock._read.reading import Reading


def is_graph(value: Any) -> bool:
    return hasattr(value, "is_directed") and (hasattr(value, "adj") or hasattr(value, "es"))


def read_graph(graph: Any, name: str, reading: Reading) -> Iterator[Piece]:
    """A NetworkX or igraph graph. It is bipartite if every node is marked with its side."""
    nodes, sides, edges = _networkx(graph) if hasattr(graph, "adj") else _igraph(graph)
    if len({type(node) for node in nodes}) > 1 or not isinstance(next(iter(nodes), 0), int | str):
        nodes = [str(node) for node in nodes]
    is_bipartite = bool(nodes) and None not in sides and not reading.options.directed
    if len(set(zip(nodes, sides if is_bipartite else nodes, strict=True))) < len(nodes):
        raise ValueError(f"Two nodes of {name} have the same name. Make the names distinct.")
    ids = as_ids("The nodes", nodes)
    is_column = np.array(sides, bool)
    layer, weight = (_attribute(name, edges, role, reading) for role in ("layer", "weight"))
    by_layer: dict[str, list[tuple[int, int, Any]]] = {} if layer else {name: []}
    for source, target, data in edges:
        if is_bipartite and is_column[source] == is_column[target]:
            raise ValueError(
                f"{name} is marked bipartite, but joins {nodes[source]!r} to its own side."
            )
        if is_bipartite and is_column[source]:
            source, target = target, source
        by_layer.setdefault(str(data[layer]) if layer else name, []).append(
            (source, target, data.get(weight))
        )
    kind = (
        "a bipartite" if is_bipartite else "a directed" if graph.is_directed() else "an undirected"
    )
    reading.remark(name, f"{kind} graph, with layer = {layer!r} and weight = {weight!r}.")
    everyone = (ids.filter(~is_column), ids.filter(is_column)) if is_bipartite else (ids, ids)
    for title, found in by_layer.items():
        rows, columns = (
            ids.take(pa.array([edge[end] for edge in found], pa.int64())) for end in (0, 1)
        )
        weights = np.array([edge[2] for edge in found], np.float64) if weight else None
        if weights is not None and (bad := first_bad_weight(weights, np)) is not None:
            raise ValueError(
                f"{name} has the weight {weights[bad]}: it must be finite and not negative."
            )
        own_layer = column_of([title]) if layer else None
        piece = Piece(rows, columns, title, weights, *everyone, own_layer, not is_bipartite)
        yield piece if is_bipartite or graph.is_directed() else piece.mirrored()


_Graph = tuple[list[Any], list[Any], list[tuple[int, int, dict[Any, Any]]]]


def _networkx(graph: Any) -> _Graph:
    position = {node: index for index, node in enumerate(graph)}
    edges = [
        (position[source], position[target], data)
        for source, target, data in graph.edges(data=True)
    ]
    return list(graph), [side for _, side in graph.nodes(data="bipartite")], edges


def _igraph(graph: Any) -> _Graph:
    nodes = [node.attributes().get("name", node.index) for node in graph.vs]
    sides = [node.attributes().get("type") for node in graph.vs]
    sides = [side if side in (0, 1) else None for side in sides]
    return nodes, sides, [(edge.source, edge.target, edge.attributes()) for edge in graph.es]


def _attribute(name: str, edges: list[Any], role: str, reading: Reading) -> str | None:
    """The attribute of the edges that plays a role, if all of them have it."""
    given = reading.options.named_columns.get(role)
    key = role if given is None else str(given)
    n_without = sum(data.get(key) is None for _, _, data in edges)
    if n_without == len(edges) and (given is None or not edges):
        return None
    if n_without:
        raise ValueError(f"{n_without} edges of {name} have no attribute {key!r}. Give it to all.")
    return key
