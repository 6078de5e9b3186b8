"""GML: keys with values, and lists of them in brackets."""

import html
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from coblock._read.files.decoding import blocks
from coblock._read.files.file import File
from coblock._read.graphs.builder import GraphBuilder, built_pieces
from coblock._read.pieces import Piece

SIGNATURE = re.compile(r"^graph\s*\[", re.MULTILINE)

# The end of a list; or a key with a list, a string or a bare value; or else a fault.
_ITEM = re.compile(
    r'(?:\s|#[^\n]*)*+(?:(\])|([^\W\d][\w.-]*+)\s*+(?:(\[)|"([^"]*+)"|([^\s\[\]"]++))|(.)|\Z)'
)
_AS_THE_GRAPH = 2  # the direction of an edge that has none of its own
_ENTITY = re.compile(r"&#?\w+;")


def read_gml(file: File, layer: str) -> Iterator[Piece]:
    text = b"".join(block.data for block in blocks(file)).decode()
    graphs: list[GraphBuilder] = []
    path: list[str] = []  # the keys of the open lists
    lists: list[dict[str, Any]] = [{}]

    def fault(problem: str) -> ValueError:
        return file.fault(1 + text.count("\n", 0, min(item.end(), len(text) - 1)), problem)

    for item in _ITEM.finditer(text):
        end, key, start, string, bare, stray = item.groups()
        if stray or (end and not path):
            raise fault("expected a key and its value. Check the quotes and brackets.")
        if start:
            path.append(key.lower())
            lists.append({})
            if path == ["graph"]:
                graphs.append(GraphBuilder())
        elif key:
            lists[-1][key] = _number(bare) if bare else _string(string)
        elif end:
            try:
                _close(path, lists.pop(), graphs)
            except KeyError as error:
                raise fault(f"this {path[-1]} lacks its {error}. Add that.") from None
            except ValueError as error:
                raise fault(str(error)) from None
            path.pop()
    if path:
        raise fault("the file ends within a list. Get a whole copy of it.")
    return built_pieces(file, "GML", graphs, layer)


def _close(path: list[str], fields: dict[str, Any], graphs: list[GraphBuilder]) -> None:
    if path == ["graph", "edge"]:
        way = bool(fields.pop("directed")) if "directed" in fields else _AS_THE_GRAPH
        graphs[-1].add_edge(str(fields.pop("source")), str(fields.pop("target")), way)
        for key, value in fields.items():
            graphs[-1].set_on_edge(key, value)
    elif path == ["graph", "node"]:
        if (node := str(fields["id"])) in graphs[-1].declared:
            raise ValueError(f"a second node has the id {node[:40]!r}. Make the ids distinct.")
        graphs[-1].add_node(node)
        for key, value in fields.items():
            graphs[-1].set_on_node(node, key, value)
    elif path == ["graph"]:
        graph = graphs[-1]
        if strangers := graph.places.keys() - graph.declared.keys():
            raise ValueError(
                f"this graph has an edge to {min(strangers)[:40]!r}, but no such node."
            )
        graph.name = str(fields.get("label", fields.get("name", "")))
        usual = bytes([bool(fields.get("directed"))])
        graph.is_directed[:] = graph.is_directed.replace(bytes([_AS_THE_GRAPH]), usual)


def _number(text: str) -> Any:
    with suppress(ValueError):
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    return text


def _string(text: str) -> str:
    if "\n" in text:
        text = " ".join(line.strip() for line in text.split("\n"))
    return _ENTITY.sub(lambda found: html.unescape(found[0]), text) if "&" in text else text
