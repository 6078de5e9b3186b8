"""Parquet files."""

import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from coblock._read.files.file import File, parsing
from coblock._read.pieces import Piece
from coblock._read.tables.typed import SAMPLE_ROWS, typed_pieces

SIGNATURE = re.compile(rb"PAR1\x15")
_TEXT = pa.string(), pa.large_string()


def read_parquet(file: File, layer: str) -> Iterator[Piece]:
    import pyarrow.parquet

    with file.seekable() as stream:
        with parsing(file, "Parquet"):
            parquet = pyarrow.parquet.ParquetFile(stream)
            names = parquet.schema_arrow.names
            groups = range(parquet.num_row_groups)
            size = sum(parquet.metadata.row_group(group).total_byte_size for group in groups)
        file.context.unpack(file.name, size)
        with parsing(file, "Parquet"):
            head = next(parquet.iter_batches(SAMPLE_ROWS), None)
            sample = [] if head is None else [_shown(column) for column in head.columns]

        def fetch(positions: list[int]) -> Iterator[list[Any]]:
            chosen = [names[index] for index in positions]
            with parsing(file, "Parquet"):
                # Text is mostly stored as positions in a dictionary, and is then left so.
                fields = (field for field in parquet.schema_arrow if field.name in chosen)
                texts = [field.name for field in fields if field.type in _TEXT]
                coded = pyarrow.parquet.ParquetFile(stream, read_dictionary=texts)
            batches = coded.iter_batches(2**21, columns=chosen)
            while True:
                with parsing(file, "Parquet"):
                    if (batch := next(batches, None)) is None:
                        return
                    batch.validate(full=True)
                yield [batch[name] for name in chosen]
                if file.context.is_trial:
                    return

        yield from typed_pieces(file.name, names, sample, fetch, layer, file.context)


def _shown(column: pa.Array) -> list[Any]:
    is_timed = pa.types.is_temporal(column.type)  # nanoseconds would need pandas
    return (column.cast(pa.string()) if is_timed else column).to_pylist()
