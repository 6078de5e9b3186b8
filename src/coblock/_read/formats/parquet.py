"""Parquet files."""

from __future__ import annotations

from collections.abc import Iterator

from coblock._read.files.file import File, parsing
from coblock._read.pieces import Piece
from coblock._read.tables.typed import typed_piece, typed_roles


def read_parquet(file: File, layer: str) -> Iterator[Piece]:
    import pyarrow.parquet

    with file.seekable() as stream:
        with parsing(file, "Parquet"):
            parquet = pyarrow.parquet.ParquetFile(stream)
            names = parquet.schema_arrow.names
            groups = range(parquet.num_row_groups)
            size = sum(parquet.metadata.row_group(group).total_byte_size for group in groups)
        file.reading.unpack(file.name, size)
        roles = typed_roles(file.name, names, file.reading)
        batches = parquet.iter_batches(2**21, columns=[names[index] for index in roles.values()])
        first = 0
        while True:
            with parsing(file, "Parquet"):
                batch = next(batches, None)
                if batch is None:
                    return
                batch.validate(full=True)
            columns = {role: batch[names[index]] for role, index in roles.items()}
            yield typed_piece(file.name, columns, layer, first, file.reading)
            first += batch.num_rows
