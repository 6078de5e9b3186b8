"""Excel's workbooks."""

from __future__ import annotations

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import IO, Any, NamedTuple

from coblock._base.messages import for_shell, listed
from coblock._read.files.file import File, parsing
from coblock._read.formats.delimited import read_delimited
from coblock._read.options import flag, several
from coblock._read.pieces import Piece

XLS_MAGIC = b"\xd0\xcf\x11\xe0"


class _Sheet(NamedTuple):
    title: str
    is_visible: bool
    rows: Callable[[], Iterable[Iterable[Any]]]


def read_workbook(file: File, layer: str) -> Iterator[Piece]:
    """Each sheet goes the way of a CSV file, so it may hold an edge table or a matrix."""
    tables = sheets_of(file)
    is_layer = len(tables) > 1
    errors = {}
    for title, sheet in tables.items():
        try:
            yield from read_delimited(
                sheet, title if is_layer else layer, one_layer=is_layer, delimiter=","
            )
        except ValueError as error:
            errors[title] = error
    if others := [
        f"--sheet {for_shell(title)}" for title in tables if errors and title not in errors
    ]:
        raise ValueError(
            f"{file.name}: of its sheets, {listed(list(errors), 5)} cannot be read as a layer. To "
            f"read just the others, add these flags (sheet= in Python):\n  {' '.join(others)}\n"
            "To see what is wrong with a sheet, name it alone."
        )
    if errors:
        raise next(iter(errors.values()))


def sheets_of(file: File) -> dict[str, File]:
    """The sheets that were asked for, or else the visible ones that have a table, as CSV."""
    reading, tables = file.reading, {}
    reading.heed("sheet")
    with file.seekable() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
        sheets = (_xls if file.start(len(XLS_MAGIC)) == XLS_MAGIC else _xlsx)(file, stream)
        titles = [sheet.title for sheet in sheets]
        wanted = list(map(str, several(reading.options.sheet, titles)))
        if unknown := [title for title in wanted if title not in titles]:
            raise ValueError(
                f"{file.name} has no sheet {unknown[0]!r}. Name some of {listed(titles, 30)} with "
                f"{flag('sheet')}."
            )
        for title, is_visible, rows in (s for s in sheets if s.title in (wanted or titles)):
            if not is_visible and not wanted:
                reading.remark(file.name, f"skipped the hidden sheet {title!r}.")
                continue
            with parsing(file, "a workbook"):
                cells = [list(map(_cell_text, row)) for row in rows()]
            if any(sum(map(bool, row)) > 1 for row in cells):
                text = _as_csv(cells).encode("utf-8-sig")
                tables[title] = File(f"{file.name} [{title}]", text, reading)
            elif any(map(any, cells)) or wanted:
                reading.remark(file.name, f"skipped the sheet {title!r}: no table.")
    if not tables:
        raise ValueError(f"{file.name} has no visible sheet with a table in it.")
    return tables


def _xlsx(file: File, stream: IO[bytes]) -> list[_Sheet]:
    import openpyxl

    def rows(sheet: Any) -> Iterable[Iterable[Any]]:
        sheet.reset_dimensions()  # the stated ones are often wrong
        return sheet.iter_rows(values_only=True)

    with parsing(file, "an xlsx workbook"):
        size = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
    file.reading.unpack(file.name, size)
    with parsing(file, "an xlsx workbook"):
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
    return [_Sheet(own.title, own.sheet_state == "visible", partial(rows, own)) for own in sheets]


def _xls(file: File, stream: IO[bytes]) -> list[_Sheet]:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        is_error = cell.ctype == xlrd.XL_CELL_ERROR
        return xlrd.error_text_from_code[cell.value] if is_error else cell.value

    def rows(sheet: Any) -> Iterable[Iterable[Any]]:
        return (map(value, row) for row in sheet.get_rows())

    with parsing(file, "an xls workbook"):
        book = xlrd.open_workbook(file_contents=stream.read(), logfile=io.StringIO())
    return [_Sheet(own.name, not own.visibility, partial(rows, own)) for own in book.sheets()]


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def _as_csv(rows: list[list[str]]) -> str:
    """The part of a sheet that is in use, wherever on it the table was put."""
    used = [index for row in rows for index, cell in enumerate(row) if cell]
    left = min(used)
    right = max(used) + 1
    text = io.StringIO()
    csv.writer(text).writerows((row + [""] * right)[left:right] if any(row) else [] for row in rows)
    return text.getvalue()
