"""Tables with typed columns: Parquet and xlsx files, and data frames in memory."""

from __future__ import annotations

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends.grouping import first_bad_weight
from coblock._io import roles as column_roles
from coblock._io.delimited import read_delimited
from coblock._io.files import File, parsing
from coblock._io.reading import Piece, Reading, flag
from coblock._names import as_arrow, as_ids


def read_parquet(file: File, layer: str) -> Iterator[Piece]:
    import pyarrow.parquet

    with file.seekable() as stream:
        with parsing(file, "Parquet"):
            parquet = pyarrow.parquet.ParquetFile(stream)
            names, groups = parquet.schema_arrow.names, range(parquet.num_row_groups)
            size = sum(parquet.metadata.row_group(group).total_byte_size for group in groups)
        file.reading.unpack(file.name, size)
        roles = _roles(file.name, names, file.reading)
        batches = parquet.iter_batches(2**21, columns=[names[index] for index in roles.values()])
        first = 0
        while True:
            with parsing(file, "Parquet"):
                batch = next(batches, None)
                if batch is None:
                    return
                batch.validate(full=True)
            columns = {role: batch[names[index]] for role, index in roles.items()}
            yield _piece(file.name, columns, layer, first, file.reading)
            first += batch.num_rows


def read_frame(frame: Any, name: str, reading: Reading) -> Iterator[Piece]:
    """A pandas, polars or Arrow table of edges."""
    labels: Sequence[Any] = (
        frame.column_names if hasattr(frame, "column_names") else list(frame.columns)
    )
    roles = _roles(name, [str(label) for label in labels], reading)
    yield _piece(
        name, {role: frame[labels[index]] for role, index in roles.items()}, name, 0, reading
    )


def _roles(source: str, names: list[str], reading: Reading) -> column_roles.Roles:
    roles = column_roles.roles_by_name(source, names, reading)
    column_roles.report(source, roles, names, len(names), reading)
    return roles


def _piece(source: str, given: dict[str, Any], layer: str, first: int, reading: Reading) -> Piece:
    columns = {role: as_arrow(f"The {role} column of {source}", c) for role, c in given.items()}
    positions = np.arange(len(columns["row"])) + first + 1
    for role in given:
        is_missing = columns[role].is_null(nan_is_null=role != "weight")
        if columns[role].type in (pa.string(), pa.large_string()):
            is_missing = pc.or_kleene(is_missing, pc.equal(columns[role], ""))
        if not (count := pc.sum(is_missing).as_py()):
            continue
        if not reading.options.drop_missing:
            raise ValueError(
                f"{source}, row {positions[pc.index(is_missing, True).as_py()]}: the {role} is "
                f"missing. Fill it in, or drop such rows with {flag('drop_missing', '')}."
            )
        reading.count("Dropped {} with a missing id or weight.", "row", count)
        columns = {role: column.filter(pc.invert(is_missing)) for role, column in columns.items()}
        positions = positions[~is_missing.to_numpy()]
    weights = None
    if "weight" in columns:
        try:
            weights = columns.pop("weight").cast(pa.float64(), safe=False).to_numpy()
        except pa.ArrowException as error:
            raise ValueError(f"The weights of {source} are not numbers: {error}") from None
        if (bad := first_bad_weight(weights, np)) is not None:
            raise ValueError(
                f"{source}, row {positions[bad]}: the weight is {weights[bad]}, but must be finite "
                "and not negative."
            )
    ids = {role: as_ids(role, column) for role, column in columns.items()}
    return Piece(ids["row"], ids["column"], ids.get("layer", layer), weights)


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
    left, right, text = min(used), max(used) + 1, io.StringIO()
    csv.writer(text).writerows((row + [""] * right)[left:right] if any(row) else [] for row in rows)
    return text.getvalue()
