"""Excel's workbooks."""

from __future__ import annotations

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from coblock._read.files.file import File, parsing
from coblock._read.formats.delimited import read_delimited
from coblock._read.pieces import Piece


def read_workbook(file: File, layer: str) -> Iterator[Piece]:
    """Each sheet goes the way of a CSV file, so it may hold an edge table or a matrix."""
    sheets = _sheets(file)
    if not sheets:
        raise ValueError(f"{file.name} has no visible sheet with a table in it.")
    for title, text in sheets.items():
        sheet = File(f"{file.name} [{title}]", text.encode("utf-8-sig"), file.reading)
        name = title if len(sheets) > 1 else layer
        yield from read_delimited(sheet, name, one_layer=len(sheets) > 1, delimiter=",")


def _sheets(file: File) -> dict[str, str]:
    import openpyxl

    sheets = {}
    with file.seekable() as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
        with parsing(file, "an xlsx workbook"):
            size = sum(entry.file_size for entry in zipfile.ZipFile(stream).infolist())
        file.reading.unpack(file.name, size)
        with parsing(file, "an xlsx workbook"):
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                if sheet.sheet_state != "visible":
                    file.reading.remark(file.name, f"skipped the hidden sheet {sheet.title!r}.")
                    continue
                sheet.reset_dimensions()  # the stated ones are often wrong
                rows = [list(map(_cell_text, row)) for row in sheet.iter_rows(values_only=True)]
                if any(sum(map(bool, row)) > 1 for row in rows):
                    sheets[sheet.title] = _as_csv(rows)
                elif any(map(any, rows)):
                    file.reading.remark(file.name, f"skipped the sheet {sheet.title!r}: no table.")
    return sheets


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
