"""The one place where bytes become text: UTF-8, with a line feed at the end of each line."""

import codecs
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coblock._read.files.code_pages import Decoder
from coblock._read.files.file import HEAD_BYTES, File, ReadError
from coblock._read.options import flag

BLOCK_BYTES = 2**21
_LONGEST_LINE = 2**26
_MARKS = {  # UTF-32 first: one of its marks starts like one of UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class Block(NamedTuple):
    """Whole lines, never cut inside quotes."""

    first_line: int
    n_lines: int
    data: bytes

    @classmethod
    def of(cls, first_line: int, data: bytes) -> "Block":
        n_lines = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        return cls(first_line, int(n_lines), data)


class TextLine(NamedTuple):
    number: int
    text: str


def blocks(file: File, *, is_table: bool = True) -> Iterator[Block]:
    """Yield blocks of whole lines. Only a table's lines have a limit."""
    line, rest, decoder = 1, b"", Decoder(file)
    file.context.heed("encoding")
    for chunk in _as_utf8(file):
        data = rest + chunk
        if b"\r" in data:
            waiting = b"\r" * data.endswith(b"\r")  # for the "\n" that may follow
            data = data.removesuffix(waiting).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            data += waiting
        end = _last_break(data) if len(data) >= BLOCK_BYTES else 0
        if is_table and len(data) - end > _LONGEST_LINE:
            raise file.fault(line, "the line never ends, so this is not a table of text.")
        if end:
            yield (block := _checked(file, line, data[:end], decoder))
            line += block.n_lines
        rest = data[end:]
    if rest := rest.rstrip(b"\r\x1a"):
        yield _checked(file, line, rest.removesuffix(b"\n") + b"\n", decoder)


def lines(file: File) -> Iterator[TextLine]:
    """The number and the trimmed text of each line that is not blank."""
    for block in blocks(file):
        for number, line in enumerate(block.data.decode().split("\n"), block.first_line):
            if line := line.strip():
                yield TextLine(number, line)


def first_lines(file: File) -> list[str]:
    """The first lines of a file, decoded leniently, as it may not be text at all."""
    start = file.start(HEAD_BYTES)
    text = start.decode(_encoding(start, None), "replace").lstrip("\ufeff \t\r\n")
    lines = text.splitlines()
    return lines[: max(1, len(lines) - (len(start) == HEAD_BYTES))]  # the last may be cut short


def _last_break(data: bytes) -> int:
    """The end of the last whole line that is not inside quotes."""
    end = candidate = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, end) if b'"' in data else 0
    for _ in range(1000):
        if quotes % 2 == 0:
            return candidate
        previous = data.rfind(b"\n", 0, max(candidate - 1, 0)) + 1
        quotes = quotes - data.count(b'"', previous, candidate)
        candidate = previous
    return end  # the odd quote is a stray one, as in 12" nails


def _checked(file: File, line: int, data: bytes, decoder: Decoder) -> Block:
    if line == 1:
        data = data.removeprefix(codecs.BOM_UTF8)
    if (at := data.find(b"\0")) >= 0:
        problem = "there is a zero byte, so this is not text. Save it as CSV, or check its suffix."
        raise file.fault(line + data.count(b"\n", 0, at), problem)
    return Block.of(line, data if data.isascii() else decoder.as_utf8(data, line))


def _encoding(start: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given is not None:
        try:
            "".encode(given)
        except LookupError:
            raise ReadError(f"encoding {given!r} is unknown. Try one such as cp1252.") from None
        return codecs.lookup(given).name
    even = start[0:400:2].count(0)
    odd = start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) // 8 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _as_utf8(file: File) -> Iterator[bytes]:
    encoding = _encoding(file.start(), file.options.encoding)
    if encoding == "utf-8":
        yield from file.chunks(BLOCK_BYTES)
        return
    try:
        for text in codecs.iterdecode(file.chunks(BLOCK_BYTES), encoding):
            yield text.encode()
    except UnicodeError:
        raise ReadError(
            f"{file.name} is not valid {encoding}. Name its encoding with {flag('encoding')}."
        ) from None
