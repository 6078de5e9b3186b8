"""A graph as columns, and its conversion to pieces under its attributes and the options."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from operator import is_
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._base.messages import counted, listed
from coblock._base.types import HostArray
from coblock._network.names import as_ids
from coblock._read.advice import as_flags
from coblock._read.context import ReadContext, ReadError
from coblock._read.options import NONE, flag, several
from coblock._read.pieces import Piece, check_weights, column_of
from coblock._read.tables.edges import Columns, edge_pieces
from coblock._read.tables.roles_by_name import Roles, is_usual_name

_FEW_LAYERS, _SAMPLE = 50, 1000  # an attribute with so few values on so many edges may be a layer


class Graph(NamedTuple):
    nodes: pa.ChunkedArray
    sides: HostArray | None  # if it is bipartite: whether each node is a column
    ends: HostArray  # (2, m): positions among the nodes
    is_directed: HostArray  # (m,)
    attributes: Mapping[str, Any]  # for each edge: lists with None for gaps, or whole arrays
    layers: Sequence[str] = ()  # those that it declares, with or without edges


def graph_pieces(
    graph: Graph, kind: str, source: str, layer: str, context: ReadContext
) -> Iterator[Piece]:
    """Convert a graph. `kind` names the format, and `layer` names edges if no attribute does."""
    options, nodes, ends = context.options, graph.nodes, graph.ends
    is_directed, spaces = graph.is_directed, [nodes]
    if len(nodes) and graph.sides is not None and not (options.directed or options.undirected):
        is_directed, ends = np.ones_like(is_directed), _rows_first(graph, graph.sides, source)
        spaces = [nodes.filter(~graph.sides), nodes.filter(graph.sides)]
    if not all(map(_are_distinct, spaces)):
        raise ValueError(f"Two nodes of {source} have the same name. Make the names distinct.")
    layers, weights = (_keys(source, graph, role, context) for role in ("layer", "weight"))
    names = ["", "", *layers, *weights]
    roles = Roles(0, 1, tuple(range(2, 2 + len(layers))), tuple(range(2 + len(layers), len(names))))
    columns = Columns(
        [*map(nodes.take, ends), *(_texts(graph.attributes[key]) for key in layers)],
        [_weights(source, graph.attributes[key], key, context) for key in weights],
    )

    ways = {True: "a directed", False: "an undirected"}
    way = ways[bool(is_directed.all())] if is_directed.all() == is_directed.any() else "a mixed"
    way = "a bipartite" if spaces[1:] else way if len(is_directed) else "an empty"
    used = (" and ".join(map(repr, keys)) or None for keys in (layers, weights))
    context.remark(source, "{} {}, with layer = {} and weight = {}.".format(way, kind, *used))
    if options.layer is None and not layers:
        _point_out_layers(source, graph, weights, context)
    is_declared = graph.layers and layers == ["layer"] and not options.every and len(weights) < 2
    for piece in edge_pieces(source, [columns], roles, names, layer, context):
        declared = column_of(graph.layers, pa.string()) if is_declared else piece.layer_ids
        piece = replace(piece, row_ids=spaces[0], column_ids=spaces[-1], layer_ids=declared)
        piece = replace(piece, directed=not spaces[1:])
        if is_directed.all():
            yield piece
        else:
            yield from [piece.select(is_directed)] * bool(is_directed.any())
            yield piece.select(~is_directed).mirrored()


def _are_distinct(ids: pa.ChunkedArray) -> bool:
    are_rising = pc.all(pc.less(ids[:-1], ids[1:]), min_count=0).as_py()  # which is far quicker
    return are_rising or len(ids.unique()) == len(ids)


def _rows_first(graph: Graph, is_column: HostArray, source: str) -> HostArray:
    first, second = is_column[graph.ends]
    if (first == second).any():
        node = graph.nodes[graph.ends[0, (first == second).argmax()]].as_py()
        raise ReadError(
            f"{source} is marked bipartite, but joins {node!r} to its own side. To read "
            f"all nodes as one kind, use {flag('directed', '')}."
        )
    return np.where(first, graph.ends[::-1], graph.ends)


def _n_gaps(values: Any) -> int:
    return sum(map(is_, values, repeat(None))) if isinstance(values, list) else 0


def _keys(source: str, graph: Graph, role: str, context: ReadContext) -> list[str]:
    """The edge attributes that play a role, such as the layer. All edges must have them."""
    context.heed(role)
    n_edges, known = len(graph.is_directed), list(graph.attributes)
    given = list(map(str, several(getattr(context.options, role), known)))
    keys = []
    for key in given or [role] * (not context.options.rules_out(role)):
        n_gaps = _n_gaps(graph.attributes[key]) if key in known else n_edges
        if n_gaps == n_edges and not (given and n_edges):
            continue
        if n_gaps:
            others = f" Its edges have {listed(known)}." * (bool(known) and key not in known)
            raise ReadError(
                f"{source} has {counted(n_gaps, 'edge')} without the attribute {key!r}.{others} "
                f"Give it to all, or do without it: {flag(role, NONE)}."
            )
        keys.append(key)
    return keys


def _point_out_layers(source: str, graph: Graph, weights: list[str], context: ReadContext) -> None:
    for key, values in graph.attributes.items():
        if key in weights or not isinstance(values, list):
            continue
        sample = values[:: len(values) // _SAMPLE + 1]
        kinds = (str, int) if is_usual_name(key) else (str,)
        if not all(type(value) in kinds for value in sample):
            continue
        if 2 <= len(set(sample)) <= min(_FEW_LAYERS, len(sample) / 2) and not _n_gaps(values):
            context.remark(
                source,
                f"the edge attribute {key!r} was not used; {as_flags({'layer': key})} makes a "
                "layer of each of its values.",
            )


def _texts(values: Any) -> pa.ChunkedArray:
    return column_of(list(map(str, values)), pa.string()) if isinstance(values, list) else values


def _weights(source: str, values: Any, key: str, context: ReadContext) -> HostArray:
    def number(value: Any) -> float:
        try:
            return float(value)
        except (TypeError, ValueError, OverflowError):
            raise ReadError(
                f"{source}: the attribute {key!r} is not a number where it is {str(value)[:40]!r}. "
                f"Correct it, or do without it: {flag('weight', NONE)}."
            ) from None

    weights = np.array(list(map(number, values))) if isinstance(values, list) else values
    check_weights(weights, context.options, lambda _: f"{source} has the weight")
    return weights


def distinct_names(
    source: str, ids: Any, labels: Any, sides: HostArray | None, context: ReadContext
) -> pa.ChunkedArray:
    """Each node's label, or its id if it has none. If names would repeat, all get their ids."""
    ids, labels = column_of(ids), column_of(labels, pa.string())
    if not pc.max(pc.binary_length(labels)).as_py():
        return ids
    names = pc.if_else(pc.not_equal(labels, "").fill_null(False), labels, ids.cast(pa.string()))
    spaces = [names] if sides is None else [names.filter(~sides), names.filter(sides)]
    if all(map(_are_distinct, spaces)):
        return names
    context.remark(source, "some names repeat, so ids are used in their place.")
    return ids


def is_graph(value: Any) -> bool:
    return hasattr(value, "is_directed") and (hasattr(value, "adj") or hasattr(value, "es"))


def read_graph(graph: Any, name: str, context: ReadContext) -> Iterator[Piece]:
    """Read a graph, keeping its order of nodes. It is bipartite if every node has a side."""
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
    pieces = graph_pieces(found, "graph", name, name, context)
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
