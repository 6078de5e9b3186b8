"""Graphs as lists of nodes and edges. NetworkX's and igraph's are recognised without imports."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from coblock._base.messages import counted
from coblock._network.names import as_ids
from coblock._read.options import several
from coblock._read.pieces import Piece, check_weights, column_of
from coblock._read.reading import Reading
from coblock._read.tables.edges import Columns, edge_pieces
from coblock._read.tables.roles import Roles


class Edge(NamedTuple):
    source: int  # a position among the nodes
    target: int
    is_directed: bool
    attributes: Mapping[str, Any]


class Graph(NamedTuple):
    nodes: Sequence[Any]
    sides: Sequence[Any] | None  # if it is bipartite: whether each node is a column
    edges: Sequence[Edge]
    layers: Sequence[str] = ()  # those that it declares, with or without edges


def is_graph(value: Any) -> bool:
    return hasattr(value, "is_directed") and (hasattr(value, "adj") or hasattr(value, "es"))


def read_graph(graph: Any, name: str, reading: Reading) -> Iterator[Piece]:
    """A NetworkX or igraph graph. It is bipartite if every node is marked with its side."""
    found = of_networkx(graph) if hasattr(graph, "adj") else _of_igraph(graph)
    nodes = found.nodes
    if len({type(node) for node in nodes}) > 1 or not isinstance(next(iter(nodes), 0), int | str):
        found = found._replace(nodes=[str(node) for node in nodes])
    return graph_pieces(found, "graph", name, name, reading)


def of_networkx(graph: Any) -> Graph:
    position = {node: index for index, node in enumerate(graph)}
    edges = [
        Edge(position[source], position[target], graph.is_directed(), data)
        for source, target, data in graph.edges(data=True)
    ]
    sides = [side for _, side in graph.nodes(data="bipartite")]
    return Graph(list(graph), None if None in sides else sides, edges)


def _of_igraph(graph: Any) -> Graph:
    nodes = [node.attributes().get("name", node.index) for node in graph.vs]
    sides = [node.attributes().get("type") for node in graph.vs]
    edges = [Edge(e.source, e.target, graph.is_directed(), e.attributes()) for e in graph.es]
    return Graph(nodes, sides if all(side in (0, 1) for side in sides) else None, edges)


def graph_pieces(
    graph: Graph, kind: str, source: str, layer: str, reading: Reading
) -> Iterator[Piece]:
    """`kind` names the format. `layer` names the edges if no attribute does."""
    options, nodes = reading.options, graph.nodes
    is_bipartite = (
        bool(nodes) and graph.sides is not None and not (options.directed or options.undirected)
    )
    is_column = np.array(graph.sides if is_bipartite else [False] * len(nodes), bool)
    if len(set(zip(nodes, is_column.tolist(), strict=True))) < len(nodes):
        raise ValueError(f"Two nodes of {source} have the same name. Make the names distinct.")
    ids = as_ids("The nodes", nodes)
    everyone = (ids.filter(~is_column), ids.filter(is_column)) if is_bipartite else (ids, ids)
    layers, weights = (
        _attributes(source, graph.edges, role, reading) for role in ("layer", "weight")
    )
    names = ["", "", *layers, *weights]
    roles = Roles(0, 1, tuple(range(2, 2 + len(layers))), tuple(range(2 + len(layers), len(names))))
    by_direction: dict[bool, list[Edge]] = defaultdict(list)
    for edge in graph.edges:
        by_direction[edge.is_directed or is_bipartite].append(edge)

    def columns(edges: list[Edge]) -> Columns:
        ends = np.array([edge[:2] for edge in edges], np.int64).reshape(-1, 2)
        if is_bipartite:
            if (is_inside := is_column[ends[:, 0]] == is_column[ends[:, 1]]).any():
                node = nodes[ends[is_inside.argmax(), 0]]
                raise ValueError(
                    f"{source} is marked bipartite, but joins {node!r} to its own side. To read "
                    "all nodes as one kind, use --directed (directed= in Python)."
                )
            ends = np.where(is_column[ends[:, :1]], ends[:, ::-1], ends)
        texts = [column_of([str(e.attributes[key]) for e in edges], pa.string()) for key in layers]
        values = [_weights(source, edges, key, reading) for key in weights]
        return Columns([ids.take(ends[:, 0]), ids.take(ends[:, 1]), *texts], values)

    ways = ["a directed" if is_directed else "an undirected" for is_directed in by_direction]
    way = "a bipartite" if is_bipartite else "a mixed" if ways[1:] else "".join(ways) or "an empty"
    used = (" and ".join(map(repr, keys)) or None for keys in (layers, weights))
    reading.remark(source, "{} {}, with layer = {} and weight = {}.".format(way, kind, *used))
    is_declared = (
        graph.layers and layers == ["layer"] and options.every is None and len(weights) < 2
    )
    for is_directed, edges in (by_direction or {True: []}).items():
        for piece in edge_pieces(source, [columns(edges)], roles, names, layer, reading):
            declared = column_of(graph.layers, pa.string()) if is_declared else piece.layer_ids
            piece = replace(
                piece,
                row_ids=everyone[0],
                column_ids=everyone[1],
                layer_ids=declared,
                directed=not is_bipartite,
            )
            yield piece if is_directed else piece.mirrored()


def _attributes(source: str, edges: Sequence[Edge], role: str, reading: Reading) -> list[str]:
    """The attributes of the edges that play a role. All edges must have them."""
    reading.heed(role)
    known = [str(key) for key in edges[0].attributes] if edges else []
    given = list(map(str, several(getattr(reading.options, role), known)))
    keys = []
    for key in given or [role] * (not reading.options.rules_out(role)):
        n_without = sum(edge.attributes.get(key) is None for edge in edges)
        if n_without == len(edges) and not (given and edges):
            continue
        if n_without:
            raise ValueError(
                f"{source} has {counted(n_without, 'edge')} without the attribute {key!r}. Give it "
                f'to all, or do without it: --{role} "" ({role}= in Python).'
            )
        keys.append(key)
    return keys


def _weights(source: str, edges: list[Edge], key: str, reading: Reading) -> np.ndarray:
    try:
        weights = np.array([float(edge.attributes[key]) for edge in edges], np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{source}: the attribute {key!r} is not a number ({error}).") from None
    check_weights(weights, reading.options, lambda _: f"{source} has the weight")
    return weights


def distinct_names(
    source: str,
    ids: Sequence[str],
    labels: Sequence[str | None],
    sides: Sequence[Any] | None,
    reading: Reading,
) -> list[str]:
    """Each node's label, or its id if it has none. If names would repeat, all get their ids."""
    names = [label or own for own, label in zip(ids, labels, strict=True)]
    if len(set(zip(names, sides or names, strict=True))) == len(names):
        return names
    reading.remark(source, "some names repeat, so ids are used in their place.")
    return list(ids)
