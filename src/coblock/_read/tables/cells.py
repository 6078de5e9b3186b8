"""From lines of delimited text to rows of cells."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from coblock._read.files.file import File

WHITESPACE = " "
"""The delimiter that stands for any run of spaces and tabs."""

_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed


def _is_comment(line: str, delimiter: str, width: int) -> bool:
    """True if a line starts with # or %, unless it is a whole row whose first id is like #tag."""
    line = line.lstrip(" ")
    if not line.startswith(("#", "%")):
        return False
    cells = line.split() if delimiter == WHITESPACE else line.split(delimiter)
    return line[1:2] in ("", " ", "#", "%") or len(cells) < width or not any(cells[1:])


def split_rows(
    lines: Sequence[str], first: int, delimiter: str, width: int, file: File
) -> Iterator[tuple[int, list[str] | None]]:
    """The number and cells of each row that is not blank; None for a comment."""
    index = 0
    while index < len(lines):
        line = lines[index]
        number = first + index
        used = 1
        if _is_comment(line, delimiter, width):
            yield number, None
        else:
            if delimiter == WHITESPACE:
                cells = [quoted.replace('""', '"') or bare for quoted, bare in _WORD.findall(line)]
            elif '"' in line:
                cells, used = _quoted(lines, index, delimiter, file, number)
            else:
                cells = line.split(delimiter)
            if any(cells := [cell.strip() for cell in cells]):
                yield number, cells
        index += used


@cache
def _cell(delimiter: str) -> re.Pattern[str]:
    """The pattern of one cell: any quoted part, and then everything up to the next delimiter."""
    end = re.escape(delimiter)
    bare = f"[^{end}]*" if len(delimiter) == 1 else f"(?:(?!{end}).)*"
    return re.compile(rf'(?: *"((?:[^"]+|"")*+)(")?)?({bare})({end})?', re.DOTALL)


def _quoted(
    lines: Sequence[str], index: int, delimiter: str, file: File, number: int
) -> tuple[list[str], int]:
    """The cells of a row with quotes in it, and how many lines it takes up."""
    cells, text, position, used = [], lines[index], 0, 1
    while found := _cell(delimiter).match(text, position):
        quoted, closing, rest, more = found.groups()
        if quoted is not None and not closing:
            following = range(index + used, len(lines))
            last = next((i for i in following if _closes(lines[i])), None)
            if last is None:
                break
            text = "\n".join([text[position:], *lines[index + used : last + 1]])
            position, used = 0, last + 1 - index
            continue
        if used > 1 and closing and rest.strip():  # the quote that closed it opens another cell
            break
        cells.append((quoted or "").replace('""', '"') + rest)
        if not more:
            return cells, used
        position = found.end()
    raise file.fault(number, 'a quote is opened and never closed. Close it, or double it ("").')


def _closes(line: str) -> bool:
    return '"' in line.replace('""', "")
