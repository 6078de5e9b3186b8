"""From lines of delimited text to rows of cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from coblock._read.files.decoding import bad_line
from coblock._read.files.file import File

WHITESPACE = " "
"""As a delimiter: any run of spaces and tabs."""

_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed


def _is_comment(line: str, delimiter: str, width: int) -> bool:
    """A line that starts with # or %, unless it is a whole row whose first id is like #tag."""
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


def _quoted(
    lines: Sequence[str], index: int, delimiter: str, file: File, number: int
) -> tuple[list[str], int]:
    """The cells of a row with quotes in it, and how many lines it takes up."""
    following = (lines[i] + "\n" for i in range(index, len(lines)))
    reader = csv.reader(following, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        # Spaces after a closing quote are harmless, as long as the row ends with its line.
        if len(lines[index]) < csv.field_size_limit():
            cells = next(
                csv.reader([lines[index] + "\n"], delimiter=delimiter, skipinitialspace=True)
            )
            if not cells[-1].endswith("\n"):
                return cells, 1
    raise bad_line(file, number, 'a quote is opened and never closed. Close it, or double it ("").')
