"""Cutting text into columns, and numbering their ids: the host's work, whatever the back end."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from coblock._backends.native import strings
from coblock._backends.native.backend import NativeBackend
from coblock._backends.numpy.backend import NumpyBackend
from coblock._base.types import HostArray

_TEXT = (pa.string(), pa.large_string())
_MANY_NUMBERS = 2**20  # from which a hash table of them is slow


def split_fields(
    lines: bytes,
    n_lines: int,
    delimiter: str,
    width: int,
    chosen: Sequence[int],
    host: NumpyBackend,
) -> list[pa.ChunkedArray] | None:
    """The chosen columns of whole lines, less blank ones. None unless each is `width` fields."""
    has_quotes = b'"' in lines
    if isinstance(host, NativeBackend) and not has_quotes and delimiter.isascii():
        columns = strings.split_fields(lines, n_lines, delimiter, width, chosen, host.kernels)
        if columns is not None:
            return [pa.chunked_array([column]) for column in columns]
    names = [str(index) for index in chosen]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(lines),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(width)))),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                include_columns=names,
                column_types=dict.fromkeys(names, pa.string()),
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return None if has_quotes and table.num_rows != n_lines else table.columns


class Numbering:
    """Numbers ids in order of appearance, over any number of calls.

    If they turn out to be of several kinds, all become text.
    """

    def __init__(self, host: NumpyBackend) -> None:
        self._host = host
        self._known = pa.array([], pa.string())
        self._table: strings.StringTable | None = None  # takes over from `_known`

    def __len__(self) -> int:
        return len(self._known if self._table is None else self._table)

    @property
    def known(self) -> pa.Array:
        """The distinct ids so far."""
        return self._known if self._table is None else self._table.strings()

    def number(self, columns: Sequence[pa.ChunkedArray]) -> list[HostArray]:
        """For each column, its entries' positions in `known`."""
        kinds = {column.type for column in columns if len(column)}
        if not kinds:
            return [np.zeros(0, np.int32) for _ in columns]
        if len(self):
            kinds.add(self._known.type if self._table is None else pa.large_string())
        kind = kinds.pop() if len(kinds) == 1 else pa.large_string()
        if kind in _TEXT and isinstance(self._host, NativeBackend):
            if self._table is None:
                self._table = strings.StringTable(self._host.kernels)
                self._table.number(pa.chunked_array([self._known.cast(kind)]))
            return [self._table.number(c if c.type in _TEXT else c.cast(kind)) for c in columns]
        given = [pa.chunked_array([self._known]), *columns]
        chunks = [chunk.cast(kind) for column in given for chunk in column.chunks if len(chunk)]
        self._known, codes = _encoded(pa.chunked_array(chunks, kind))
        return np.split(codes, np.cumsum([len(column) for column in given]))[1:-1]


def number_ids(column: pa.ChunkedArray, host: NumpyBackend) -> tuple[pa.Array, HostArray]:
    """The distinct ids in order of appearance, and each entry's position among them."""
    if not len(column):
        return _encoded(column)
    numbering = Numbering(host)
    [codes] = numbering.number([column])
    return numbering.known, codes


def _encoded(column: pa.ChunkedArray) -> tuple[pa.Array, HostArray]:
    if pa.types.is_signed_integer(column.type) and len(column) >= _MANY_NUMBERS:
        low, high = (own.as_py() for own in pc.min_max(column).values())
        if low >= 0 and _MANY_NUMBERS <= high <= 2 * len(column):
            return _encoded_by_table(column.to_numpy(), high)
    chunks = column.dictionary_encode().chunks
    if not chunks:
        return pa.array([], column.type), np.zeros(0, np.int32)
    return chunks[-1].dictionary, np.concatenate([chunk.indices.to_numpy() for chunk in chunks])


def _encoded_by_table(numbers: HostArray, high: int) -> tuple[pa.Array, HostArray]:
    places, table = np.arange(len(numbers)), np.full(high + 1, len(numbers))
    np.minimum.at(table, numbers, places)
    distinct = numbers[table[numbers] == places]
    table[distinct] = places[: len(distinct)]
    return pa.array(distinct), table[numbers].astype(np.int32)
