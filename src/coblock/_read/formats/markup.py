"""GraphML, GEXF and GML, which NetworkX parses."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from coblock._read.files.decoding import blocks
from coblock._read.files.file import File, parsing
from coblock._read.formats.graphs import distinct_names, graph_pieces, of_networkx
from coblock._read.pieces import Piece

_WEIGHTS = ("weight", "Weight", "value")


def read_graphml(file: File, layer: str) -> Iterator[Piece]:
    with file.seekable() as stream:
        return _read(
            file,
            layer,
            "GraphML",
            lambda nx: nx.read_graphml(stream, force_multigraph=True, edge_key_type=str),
        )


def read_gexf(file: File, layer: str) -> Iterator[Piece]:
    with file.seekable() as stream:
        return _read(file, layer, "GEXF", lambda nx: nx.read_gexf(stream))


def read_gml(file: File, layer: str) -> Iterator[Piece]:
    text = b"".join(block.data for block in blocks(file)).decode()
    # NetworkX takes only ASCII, and refuses a repeated edge unless the file announces it.
    text = text.encode("ascii", "xmlcharrefreplace").decode()
    if not re.search(r"\bmultigraph\s+1", text):
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    return _read(file, layer, "GML", lambda nx: nx.parse_gml(text, label=None))


def _read(file: File, layer: str, kind: str, parse: Callable[[Any], Any]) -> Iterator[Piece]:
    import networkx  # slow to import

    with parsing(file, kind), warnings.catch_warnings(action="ignore"):
        parsed = parse(networkx)
    graph, reading = of_networkx(parsed), file.reading
    about = [attributes for _, attributes in parsed.nodes(data=True)]
    sides = [own.get("bipartite", own.get("type")) for own in about]
    # `type` is igraph's mark of a side, but others use it for any class of nodes.
    is_marked = graph.sides is not None or all(side in (0, 1) for side in sides)
    sides = [str(side).lower() not in ("0", "0.0", "false") for side in sides]
    is_bipartite = is_marked and all(sides[e.source] != sides[e.target] for e in graph.edges)
    labels = [None if (x := own.get("label", own.get("name"))) is None else str(x) for own in about]
    ids = [str(node) for node in graph.nodes]
    names = distinct_names(file.name, ids, labels, sides if is_bipartite else None, reading)

    defaults = parsed.graph.get("edge_default")
    defaults = defaults if isinstance(defaults, dict) else {}
    edges = [edge._replace(attributes=defaults | dict(edge.attributes)) for edge in graph.edges]
    if key := next((key for key in _WEIGHTS if any(key in e.attributes for e in edges)), None):
        if kind != "GEXF":  # whose edges weigh 1 unless they say otherwise
            n_given = sum(key not in edge.attributes for edge in edges)
            reading.count("Gave the weight 1 to {} that had none.", "edge", n_given)
        edges = [
            e._replace(attributes={**e.attributes, "weight": e.attributes.get(key, 1)})
            for e in edges
        ]
    graph = graph._replace(nodes=names, sides=sides if is_bipartite else None, edges=edges)
    return graph_pieces(graph, f"{kind} graph", file.name, layer, reading)
