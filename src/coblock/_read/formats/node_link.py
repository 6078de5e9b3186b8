"""JSON with a list of nodes and one of links, as NetworkX, D3 and Cytoscape write it."""

import json
import re
from collections.abc import Iterator
from typing import Any

from coblock._read.files.decoding import blocks
from coblock._read.files.file import File, ReadError
from coblock._read.graphs.builder import GraphBuilder, built_pieces
from coblock._read.pieces import Piece


def is_json(file: File, text: str) -> bool:
    return bool(re.match(r'(\[\s*)?\{\s*"', text)) and file.suffix not in (".jsonl", ".ndjson")


def read_node_link(file: File, layer: str) -> Iterator[Piece]:
    data = _parsed(file)
    for wrapper in ("graph", "elements"):
        if isinstance(data, dict) and isinstance(data.get(wrapper), dict) and "nodes" not in data:
            data = data | data.pop(wrapper)
    data = data if isinstance(data, dict) else {}
    nodes, links = data.get("nodes", []), data.get("links", data.get("edges"))
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise ReadError(
            f'{file.name} is JSON, but has no lists "nodes" and "links" (or "edges"). Export its '
            "edges as CSV."
        )
    graph, ids, links = GraphBuilder(), [], list(map(_fields, links))
    ends = [link.get(end) for link in links for end in ("source", "target")]
    is_by_name = all(isinstance(end, str) for end in ends) and not all(map(str.isdecimal, ends))
    fallback = "name" if is_by_name else "id"
    for index, node in enumerate(map(_fields, nodes)):
        ids.append(str(node.get("id", node.get("key", node.get(fallback, index)))))
        graph.add_node(ids[-1])
        for key, value in node.items():
            graph.set_on_node(ids[-1], key, value)
    if None in ends:
        raise ReadError(
            f'{file.name}: link {ends.index(None) // 2 + 1:,} needs a "source" and a "target".'
        )
    # D3 and early NetworkX point to nodes by position.
    is_by_position = any(str(end) not in graph.declared for end in ends) and all(
        type(end) is int and 0 <= end < len(ids) for end in ends
    )
    named = (ids[end] if is_by_position else str(end) for end in ends)
    kind = _fields(data.get("options")).get("type")
    is_tie = data.get("directed") is False or kind == "undirected"
    for link in links:  # Gephi marks the ties of a mixed graph
        graph.add_edge(next(named), next(named), not is_tie and link.get("undirected") is not True)
        for key in link.keys() - {"source", "target"}:
            graph.set_on_edge(key, link[key])
    return built_pieces(file, "JSON", [graph], layer)


def _parsed(file: File) -> Any:
    try:
        data = json.loads(b"".join(block.data for block in blocks(file, is_table=False)))
        json.dumps(data, ensure_ascii=False).encode()  # an escape may be half of a letter
    except ReadError:
        raise
    except (ValueError, RecursionError) as error:
        problem = "this is not one whole JSON document. Correct it, or export its edges as CSV."
        raise file.fault(getattr(error, "lineno", 1), problem) from None
    return data


def _fields(item: Any) -> dict[str, Any]:
    item = item if isinstance(item, dict) else {"id": item}
    inner = item.get("data", item.get("attributes"))
    fields = inner | item if isinstance(inner, dict) else item
    return {key: x.strip() if isinstance(x, str) else x for key, x in fields.items()}
