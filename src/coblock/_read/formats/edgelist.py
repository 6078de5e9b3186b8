"""NetworkX's `write_edgelist`, whose lines end in a dictionary: a b {'weight': 2}."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

from coblock._read.files.decoding import lines
from coblock._read.files.file import File
from coblock._read.graphs.builder import GraphBuilder, built_pieces
from coblock._read.pieces import Piece

_LINE = re.compile(r"(.+?)([ \t,;|])\{((?:['\"].*)?)\}")
_STRING = r"'[^']*'|\"[^\"]*\""
# NumPy's numbers are written as np.float64(2.5).
_ITEM = re.compile(rf"({_STRING}): (?:np\.\w+\()?({_STRING}|\{{[^}}]*|\[[^\]]*|\([^)]*|[^,)]*)")


def is_edgelist(file: File, text: str) -> bool:
    first = next((line for line in text.split("\n") if not line.startswith("#")), "")
    options = file.options
    return bool(_LINE.fullmatch(first)) and options.row is None and options.format is None


def read_edgelist(file: File, layer: str) -> Iterator[Piece]:
    graph = GraphBuilder()
    for number, text in lines(file):
        if text.startswith("#"):
            continue
        found = _LINE.fullmatch(text)
        if not found or len(ends := found[1].split(found[2])) != 2:
            way_out = 'If names have spaces in them, write the list again with delimiter="\\t".'
            raise file.fault(number, f"expected two names and a dictionary. {way_out}")
        graph.add_edge(ends[0].strip(), ends[1].strip(), True)
        for key, value in _items(found[3]):
            graph.set_on_edge(key, value)
    return built_pieces(file, "NetworkX", [graph], layer)


@lru_cache(2**12)
def _items(text: str) -> list[tuple[str, Any]]:
    return [(key[1:-1], _value(value)) for key, value in _ITEM.findall(text)]


def _value(text: str) -> Any:
    if text.startswith(("'", '"')):
        return text[1:-1]
    with suppress(ValueError):
        return int(text) if text.lstrip("-").isdecimal() else float(text)
    return {"True": True, "False": False, "None": None}.get(text, text)
