"""Excel's workbooks."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from operator import itemgetter
from typing import IO, Any, NamedTuple

from coblock._base.messages import for_shell, listed
from coblock._read.files.file import File, ReadError, parsing
from coblock._read.formats.delimited import as_csv, read_delimited
from coblock._read.options import flag, several
from coblock._read.pieces import Piece

XLS_SIGNATURE = re.compile(rb"\xd0\xcf\x11\xe0")
XLSX_SIGNATURE = re.compile(rb"PK\x03\x04.{26}(\[Content_Types]|xl/|_rels/|docProps/)", re.DOTALL)
_ERROR_CELL = re.compile(rb"(<(?:\w+:)?c\b[^>]* t=)([\"'])e\2")


class _Sheet(NamedTuple):
    title: str
    is_visible: bool
    rows: Callable[[], list[list[Any]]]


def read_workbook(file: File, layer: str) -> Iterator[Piece]:
    """Read each sheet as a CSV file, so it may hold an edge table or a matrix."""
    tables = sheets_of(file)
    titles = {title.casefold(): title for title in tables}
    if (
        "edges" in titles
        and titles.keys() & {"vertices", "nodes"}
        and not file.context.options.sheet
    ):
        file.context.remark(file.name, "read the sheet of edges, and no other.")  # as of NodeXL
        tables = {titles["edges"]: tables[titles["edges"]]}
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
        raise ReadError(
            f"{file.name}: of its sheets, {listed(list(errors), 5)} cannot be read as a layer. To "
            f"read just the others, add these flags (sheet= in Python):\n  {' '.join(others)}\n"
            "To see what is wrong with a sheet, name it alone."
        )
    if errors:
        raise next(iter(errors.values()))


def sheets_of(file: File) -> dict[str, File]:
    """The sheets that were asked for, or else the visible ones that have a table, as CSV."""
    context, tables = file.context, {}
    context.heed("sheet")
    with file.seekable() as stream:
        sheets = (_xls if XLS_SIGNATURE.match(file.start()) else _xlsx)(file, stream)
        titles = [sheet.title for sheet in sheets]
        wanted = list(map(str, several(context.options.sheet, titles)))
        if unknown := [title for title in wanted if title not in titles]:
            raise ReadError(
                f"{file.name} has no sheet {unknown[0]!r}. Name some of {listed(titles, 30)} with "
                f"{flag('sheet')}."
            )
        for title, is_visible, rows in (s for s in sheets if s.title in (wanted or titles)):
            if not is_visible and not wanted:
                context.remark(file.name, f"skipped the hidden sheet {title!r}.")
                continue
            with parsing(file, "a workbook"):
                columns = _columns_in_use(rows())
            if any(len(row) - row.count("") > 1 for row in zip(*columns, strict=True)):
                tables[title] = as_csv(file, title, columns)
            elif columns or wanted:
                context.remark(file.name, f"skipped the sheet {title!r}: no table.")
    if not tables:
        raise ReadError(f"{file.name} has no visible sheet with a table in it.")
    return tables


def _xlsx(file: File, stream: IO[bytes]) -> list[_Sheet]:
    import python_calamine as calamine

    def rows(title: str) -> list[list[Any]]:
        try:
            return book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        except calamine.CalamineError as error:
            if "limit" not in str(error):
                raise
        raise ReadError(
            f"{file.name}: the sheet {title!r} spans too many cells. Delete any far from its table."
        )

    with parsing(file, "an xlsx workbook"):
        archive = zipfile.ZipFile(stream)
        file.context.unpack(file.name, sum(entry.file_size for entry in archive.infolist()))
        book = calamine.CalamineWorkbook.from_filelike(
            _with_errors_as_text(archive) or _rewound(stream)
        )
    return [
        _Sheet(
            sheet.name,
            sheet.visible == calamine.SheetVisibleEnum.Visible,
            partial(rows, sheet.name),
        )
        for sheet in book.sheets_metadata
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]


def _with_errors_as_text(archive: zipfile.ZipFile) -> IO[bytes] | None:
    """Rewrite error cells such as #N/A as text.

    calamine would give them as blank cells, which in a matrix are zeros.
    """
    parts = {name: archive.read(name) for name in archive.namelist()}
    if not any(b't="e"' in part or b"t='e'" in part for part in parts.values()):
        return None
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as copy:
        for name, part in parts.items():
            copy.writestr(name, _ERROR_CELL.sub(rb'\1"str"', part))
    return _rewound(stream)


def _rewound(stream: IO[bytes]) -> IO[bytes]:
    stream.seek(0)
    return stream


def _xls(file: File, stream: IO[bytes]) -> list[_Sheet]:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        is_error = cell.ctype == xlrd.XL_CELL_ERROR
        return xlrd.error_text_from_code[cell.value] if is_error else cell.value

    def rows(sheet: Any) -> list[list[Any]]:
        return [list(map(value, row)) for row in sheet.get_rows()]

    with parsing(file, "an xls workbook"):
        book = xlrd.open_workbook(file_contents=stream.read(), logfile=io.StringIO())
    return [
        _Sheet(sheet.name, not sheet.visibility, partial(rows, sheet)) for sheet in book.sheets()
    ]


def _columns_in_use(rows: list[list[Any]]) -> list[list[Any]]:
    """A sheet's columns from the first to the last that holds anything."""
    columns = [list(map(itemgetter(index), rows)) for index in range(len(rows[0]) if rows else 0)]
    used = [index for index, cells in enumerate(columns) if any(cell != "" for cell in cells)]
    return columns[used[0] : used[-1] + 1] if used else []
