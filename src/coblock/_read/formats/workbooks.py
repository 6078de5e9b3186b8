"""Excel's workbooks."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import partial, reduce
from operator import itemgetter
from typing import IO, Any, NamedTuple
from xml.etree.ElementTree import fromstring

from coblock._base.messages import for_shell, listed
from coblock._read.files.file import File, ReadError, parsing
from coblock._read.formats.delimited import as_csv, read_delimited
from coblock._read.options import flag, several
from coblock._read.pieces import Piece

XLS_SIGNATURE = re.compile(rb"\xd0\xcf\x11\xe0")
XLSX_SIGNATURE = re.compile(rb"PK\x03\x04.{26}(\[Content_Types]|xl/|_rels/|docProps/)", re.DOTALL)
_CELL = re.compile(rb"""<(?:\w+:)?c [^>]*?\br=["']([A-Z]+)(\d+)[^>]*(?<!/)>""")  # with a value
_LINKS = "_rels/workbook.xml.rels"
_ERROR_CELL = re.compile(rb"(<(?:\w+:)?c\b[^>]* t=)([\"'])e\2")


class _Sheet(NamedTuple):
    title: str
    is_visible: bool
    rows: Callable[[], list[list[Any]]]


def read_workbook(file: File, layer: str) -> Iterator[Piece]:
    """Read each sheet as a CSV file, so it may hold an edge table or a matrix."""
    tables = sheets_of(file)
    titles = {title.casefold(): title for title in tables}
    if "edges" in titles and titles.keys() & {"vertices", "nodes"} and not file.options.sheet:
        file.remark("read the sheet of edges, and no other.")  # as of NodeXL
        tables = {titles["edges"]: tables[titles["edges"]]}
    is_layer = len(tables) > 1
    errors = {}
    for title, sheet in tables.items():
        try:
            name = title if is_layer else layer
            yield from read_delimited(sheet, name, one_layer=is_layer, delimiter=",")
        except ValueError as error:
            errors[title] = error
    if errors and (others := [f"--sheet {for_shell(x)}" for x in tables if x not in errors]):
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
                file.remark(f"skipped the hidden sheet {title!r}.")
                continue
            with parsing(file, "a workbook"):
                columns = _columns_in_use(rows())
            if any(len(row) - row.count("") > 1 for row in zip(*columns, strict=True)):
                tables[title] = as_csv(file, title, columns)
            elif columns or wanted:
                file.remark(f"skipped the sheet {title!r}: no table.")
    if not tables:
        raise ReadError(f"{file.name} has no visible sheet with a table in it.")
    return tables


def _xlsx(file: File, stream: IO[bytes]) -> list[_Sheet]:
    import python_calamine as calamine

    def rows(title: str) -> list[list[Any]]:
        if cells := _CELL.findall(parts.get(_part_of(parts, title), b"")):
            letters = max({column for column, _ in cells}, key=lambda x: (len(x), x))
            width = reduce(lambda number, letter: 26 * number + letter - 64, letters, 0)
            _check_span(file, title, width * int(cells[-1][1]), len(cells))
        sheet = book.get_sheet_by_name(title)
        merged = [(top, end + 1, left) for (top, left), (end, _) in sheet.merged_cell_ranges or ()]
        return _filled_down(sheet.to_python(skip_empty_area=False), merged)

    with parsing(file, "an xlsx workbook"):
        archive = zipfile.ZipFile(stream)
        file.context.unpack(file.name, sum(entry.file_size for entry in archive.infolist()))
        parts = {name: archive.read(name) for name in archive.namelist()}
        book = calamine.CalamineWorkbook.from_filelike(_with_errors_as_text(parts))
    sheets = (x for x in book.sheets_metadata if x.typ == calamine.SheetTypeEnum.WorkSheet)
    shown = calamine.SheetVisibleEnum.Visible
    return [_Sheet(one.name, one.visible == shown, partial(rows, one.name)) for one in sheets]


def _part_of(parts: dict[str, bytes], title: str) -> str:
    """The name of the archive's member that holds a sheet."""
    sheets, links = (fromstring(parts[f"xl/{x}"]) for x in ("workbook.xml", _LINKS))
    sheet = next(one for one in sheets.iterfind(".//{*}sheet") if one.get("name") == title)
    key = next(value for name, value in sheet.items() if name.endswith("}id"))
    target = next(link.get("Target", "") for link in links if link.get("Id") == key)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _check_span(file: File, title: str, n_spanned: int, n_filled: int) -> None:
    way_out = "Delete any far from its table."
    file.context.check_stored(f"{file.name}: the sheet {title!r}", n_spanned, n_filled, way_out)


def _filled_down(rows: list[list[Any]], merged: list[tuple[int, int, int]]) -> list[list[Any]]:
    """Repeat a merged cell in the rows that it spans, unless it is a header in the first."""
    first = next((at for at, row in enumerate(rows) if any(cell != "" for cell in row)), 0)
    for top, stop, column in (x for x in merged if x[0] > first and x[2] < len(rows[0])):
        for row in rows[top + 1 : stop]:
            row[column] = rows[top][column]
    return rows


def _with_errors_as_text(parts: dict[str, bytes]) -> IO[bytes]:
    """The workbook, with error cells such as #N/A as text. calamine would give them as blanks."""
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as copy:
        for name, part in parts.items():
            has_errors = b't="e"' in part or b"t='e'" in part
            copy.writestr(name, _ERROR_CELL.sub(rb'\1"str"', part) if has_errors else part)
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
        cells = [sheet.row(at) for at in range(sheet.nrows)]
        n_filled = sum(cell.value != "" for row in cells for cell in row)
        _check_span(file, sheet.name, sheet.nrows * sheet.ncols, n_filled)
        found = [[*map(value, row), *[""] * (sheet.ncols - len(row))] for row in cells]
        return _filled_down(found, [span[:3] for span in sheet.merged_cells])

    with parsing(file, "an xls workbook"):
        book = xlrd.open_workbook(
            file_contents=stream.read(), logfile=io.StringIO(), ragged_rows=True, formatting_info=1
        )
    return [_Sheet(one.name, not one.visibility, partial(rows, one)) for one in book.sheets()]


def _columns_in_use(rows: list[list[Any]]) -> list[list[Any]]:
    """A sheet's columns from the first to the last that holds anything."""
    columns = [list(map(itemgetter(index), rows)) for index in range(len(rows[0]) if rows else 0)]
    used = [index for index, cells in enumerate(columns) if any(cell != "" for cell in cells)]
    return columns[used[0] : used[-1] + 1] if used else []
