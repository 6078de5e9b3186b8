"""Parsing XML one element at a time, ignoring namespaces."""

from collections.abc import Callable
from typing import Any
from xml.parsers import expat

from coblock._read.files.decoding import BLOCK_BYTES
from coblock._read.files.file import File, ReadError
from coblock._read.graphs.builder import GraphBuilder

Attributes = dict[str, str]

_TYPES: dict[str | None, Callable[[str], Any]] = {
    **dict.fromkeys(("int", "integer", "long", "short", "byte", "biginteger"), int),
    **dict.fromkeys(("float", "double", "bigdecimal"), float),
    "boolean": lambda text: bool(("false", "true", "0", "1").index(text.strip().lower()) % 2),
}


def typed(kind: str | None, text: str) -> Any:
    """Convert a value to its type. One that does not fit stays text, and fails only if used."""
    if (convert := _TYPES.get(kind)) is None:
        return text
    try:
        return convert(text)
    except ValueError:
        return text.strip() or None


def _skip(*_: object) -> None:
    pass


class _Methods(dict[str, Callable[..., object]]):
    """A reader's handlers by tag, which are looked up without the tag's namespace."""

    def __init__(self, reader: object, prefix: str) -> None:
        self._reader, self._prefix = reader, prefix

    def __missing__(self, tag: str) -> Callable[..., object]:
        name = self._prefix + tag.rpartition(":")[2]
        return self.setdefault(tag, getattr(self._reader, name, _skip))


class XmlReader:
    """A parser that calls its methods `start_x(attributes)` and `end_x()` for each element `x`."""

    def __init__(self, file: File) -> None:
        self.file = file
        self.graph = GraphBuilder()  # of what stands before any <graph>
        self._graphs = [self.graph]
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._texts: list[str] = []

    def parse(self) -> list[GraphBuilder]:
        starts, ends = _Methods(self, "start_"), _Methods(self, "end_")
        parser, is_whole = self._parser, False
        parser.StartElementHandler = lambda tag, attributes: starts[tag](attributes)
        parser.EndElementHandler = lambda tag: ends[tag]()
        try:
            for index, chunk in enumerate(self.file.chunks(BLOCK_BYTES)):
                parser.Parse(chunk if index else chunk.lstrip(), False)
            is_whole = True
            parser.Parse(b"", True)
        except ReadError:
            raise
        except KeyError as error:
            raise self.fault(f"this element lacks its {error}. Add that.") from None
        except (expat.ExpatError, LookupError, ValueError):
            raise self.fault(
                "the XML ends too soon. Get a whole copy of it."
                if is_whole
                else "this is not well-formed XML. Check its tags and its declared encoding, and "
                "write & as &amp; and < as &lt;."
            ) from None
        return self._graphs if self._graphs[0].places else self._graphs[1:]

    def begin_graph(self, name: str) -> None:
        self.graph = GraphBuilder(name)
        self._graphs.append(self.graph)

    def listen(self) -> None:
        """Start to collect character data, which `text` returns."""
        self._texts.clear()
        self._parser.CharacterDataHandler = self._texts.append

    def text(self) -> str:
        self._parser.CharacterDataHandler = None
        return "".join(self._texts)

    def fault(self, problem: str) -> ValueError:
        return self.file.fault(self._parser.CurrentLineNumber, problem)
