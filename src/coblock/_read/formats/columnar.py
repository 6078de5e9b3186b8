"""Tables whose columns have names and types: Parquet, Arrow and JSON Lines."""

import json
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import Any

import pyarrow as pa

from coblock._base.messages import listed
from coblock._network.ids import as_plain, register_types
from coblock._read.files.decoding import lines
from coblock._read.files.file import File, ReadError, parsing
from coblock._read.pieces import Piece, batched
from coblock._read.tables.typed import SAMPLE_ROWS, typed_pieces

PARQUET_SIGNATURE = re.compile(rb"PAR1\x15")
ARROW_SIGNATURE = re.compile(rb"(?s)ARROW1|\xff{4}..\0\0\x10")
JSON_LINES_SIGNATURE = re.compile(r'\A\{\s*".*\}\n+\{\s*"')
_TEXT = pa.string(), pa.large_string()
# Numbers stay text, as a file's ids are. NaN is a gap.
_INFINITIES = {"Infinity": "inf", "-Infinity": "-inf"}
_JSON = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=_INFINITIES.get)


def read_parquet(file: File, layer: str) -> Iterator[Piece]:
    from pyarrow.parquet import ParquetFile

    with file.seekable() as stream:
        with parsing(file, "Parquet"):
            register_types((parquet := ParquetFile(stream)).schema_arrow)
            groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
            file.context.unpack(file.name, sum(group.total_byte_size for group in groups))
            # Text is mostly stored as positions in a dictionary, and is then left so.
            texts = [field.name for field in parquet.schema_arrow if field.type in _TEXT]
            coded = ParquetFile(stream, read_dictionary=texts)
            head = next(ParquetFile(stream).iter_batches(SAMPLE_ROWS), None) or coded.read()
        batches = partial(coded.iter_batches, 2**21)
        yield from _pieces(file, "Parquet", head, batches, layer)


def read_arrow(file: File, layer: str) -> Iterator[Piece]:
    def batches(**_: Any) -> Iterator[pa.RecordBatch]:
        stream.seek(8 * (file.start(1) == b"A"))  # a file is a stream behind its mark
        yield pa.RecordBatch.from_pylist([], (reader := pa.ipc.open_stream(stream)).schema)
        for batch in reader:
            file.context.unpack(file.name, batch.nbytes)
            yield batch

    with file.seekable() as stream:
        with parsing(file, "Arrow"):
            register_types(next(batches()).schema)
            head = next(filter(len, batches()), None) or next(batches())
        yield from _pieces(file, "Arrow", head[:SAMPLE_ROWS], batches, layer)


def _pieces(file: File, kind: str, head: Any, batches: Any, layer: str) -> Iterator[Piece]:
    """`head` has the first rows, and `batches(columns=)` yields all, with at least those."""
    keys = {key: value for key, value in file.partition.items() if key not in head.column_names}
    names = [*head.column_names, *keys]
    with parsing(file, kind):
        sample = [*map(_shown, head.columns), *([value] * len(head) for value in keys.values())]

    def fetch(positions: list[int]) -> Iterator[list[Any]]:
        chosen = [names[index] for index in positions]
        with parsing(file, kind):
            for batch in batches(columns=[name for name in chosen if name not in keys]):
                batch.validate(full=True)
                yield [pa.repeat(keys[x], len(batch)) if x in keys else batch[x] for x in chosen]

    return typed_pieces(file.name, names, sample, fetch, layer, file.context)


def _shown(column: pa.Array) -> list[Any]:
    if pa.types.is_timestamp(column.type):  # its zone may be unknown here, and may not be needed
        column = column.cast(pa.timestamp(column.type.unit))
    is_timed = pa.types.is_temporal(column.type)  # nanoseconds would need pandas
    return (column.cast(pa.string()) if is_timed else as_plain(column)).to_pylist()


def read_json_lines(file: File, layer: str) -> Iterator[Piece]:
    def record(number: int, text: str) -> dict[str, Any]:
        try:
            return dict(_JSON.decode(text).items())
        except (ValueError, RecursionError, AttributeError):
            raise file.fault(number, "each line must be one JSON object. Correct it.") from None

    def columns(part: list[dict[str, Any]], keys: list[str]) -> list[list[Any]]:
        return [[x.strip() if type(x := one.get(k)) is str else x for one in part] for k in keys]

    def fetch(positions: list[int]) -> Iterator[list[Any]]:
        for part in batched(chain(head, records), lambda _: 1, lambda: 2**16):
            if late := sorted(set(chain(*part)).difference(names)):
                file.remark(f"not used, as its first {len(head)} lines lack them: {listed(late)}.")
            yield columns(part, [names[index] for index in positions])

    head = list(islice(records := (record(*line) for line in lines(file)), SAMPLE_ROWS))
    if not (names := list(dict.fromkeys(chain(*head)))):
        raise ReadError(f"{file.name} holds no edges. Check that it was exported whole.")
    return typed_pieces(file.name, names, columns(head, names), fetch, layer, file.context)
