"""Splitting text into columns and numbering their ids. This always runs on the host."""

from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from coblock._backends.native import strings
from coblock._backends.native.backend import NativeBackend
from coblock._backends.native.library import Kernels
from coblock._backends.protocol import HostBackend
from coblock._base.types import HostArray

_TEXT = (pa.string(), pa.large_string())
_MANY_NUMBERS = 2**20  # from which a hash table of them is slow
_MOST_CODED = 2**20  # ids in each thread's table, at about 100 bytes each
_MOST_DICTIONARIES = 32  # whose entries' numbers are kept


class IdCoder:
    """Dictionary-encodes the id fields as lines are split, so that their text is not copied.

    Each thread has its own hash tables. `is_plain` checks each field's new ids once. If an id needs
    cleaning, or there are too many ids, the rest of the file is left as text.
    """

    def __init__(self, ids: Sequence[int], is_plain: Callable[[int, pa.Array], bool]) -> None:
        self._ids, self._is_plain = ids, is_plain
        self._free: list[dict[int, strings.StringTable]] = []

    def columns(self, fields: strings.Fields, kernels: Kernels) -> dict[int, pa.Array]:
        """The encoded columns by position; none once encoding has been given up."""
        try:
            tables = self._free.pop()
        except IndexError:
            tables = {index: strings.StringTable(kernels) for index in self._ids}
        columns = {}
        for index in self._ids:
            n_known = len(tables[index])
            columns[index] = tables[index].coded(fields, index)
            new = columns[index].dictionary[n_known:]
            if n_known > _MOST_CODED or (len(new) and not self._is_plain(index, new)):
                self._ids = ()
                return {}
        self._free.append(tables)
        return columns


def split_fields(
    lines: bytes,
    n_lines: int,
    delimiter: str,
    width: int,
    chosen: Sequence[int],
    host: HostBackend,
    coder: IdCoder | None = None,
) -> list[pa.ChunkedArray] | None:
    """Split lines into the chosen columns, skipping blank lines.

    Return None unless each line has `width` fields.

    Those that a `coder` takes are dictionary arrays, and the others strings.
    """
    has_quotes = b'"' in lines
    if isinstance(host, NativeBackend) and not has_quotes and delimiter.isascii():
        kernels = host.kernels
        if fields := strings.Fields.of(lines, n_lines, delimiter, width, kernels):
            coded = {} if coder is None else coder.columns(fields, kernels)
            columns = (coded[i] if i in coded else fields.column(i, kernels) for i in chosen)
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

    If the ids turn out to have several types, all are converted to text.
    """

    def __init__(self, host: HostBackend) -> None:
        self._host = host
        self._known = pa.array([], pa.string())
        self._table: strings.StringTable | None = None  # takes over from `_known`
        self._entries: dict[tuple[int, ...], tuple[pa.Array, HostArray]] = {}

    def __len__(self) -> int:
        return len(self._known if self._table is None else self._table)

    @property
    def known(self) -> pa.Array:
        """The distinct ids so far."""
        return self._known if self._table is None else self._table.strings()

    def number(self, columns: Sequence[pa.ChunkedArray]) -> list[HostArray]:
        """For each column, its entries' positions in `known`."""
        plain = iter(self._number([column for column in columns if not is_coded(column)]))
        return [
            self._number_coded(column) if is_coded(column) else next(plain) for column in columns
        ]

    def _number_coded(self, column: pa.ChunkedArray) -> HostArray:
        """Number a dictionary column.

        Only the entries in use are added, and each is hashed once.
        """
        found = []
        for chunk in filter(len, column.chunks):
            indices, numbers = chunk.indices.to_numpy(), self._numbers_of(chunk.dictionary)
            if (codes := looked_up(numbers, indices)).min() < 0:
                numbers[indices[codes < 0]] = -2
                new = np.flatnonzero(numbers == -2)
                [numbers[new]] = self._number([pa.chunked_array([chunk.dictionary.take(new)])])
                codes = looked_up(numbers, indices)
            found.append(codes)
        return found[0] if len(found) == 1 else np.concatenate([np.zeros(0, np.int32), *found])

    def _numbers_of(self, dictionary: pa.Array) -> HostArray:
        """The positions of a dictionary's entries in `known`, or −1.

        It may extend an earlier one.
        """
        addresses = (buffer.address if buffer else 0 for buffer in dictionary.buffers()[1:])
        key = dictionary.offset, *addresses
        _, numbers = self._entries.pop(key, (None, np.zeros(0, np.int32)))
        if len(numbers) < len(dictionary):
            numbers = np.append(numbers, np.full(len(dictionary) - len(numbers), -1, np.int32))
        self._entries[key] = dictionary, numbers  # while it is kept, no other has its address
        if len(self._entries) > _MOST_DICTIONARIES:
            del self._entries[next(iter(self._entries))]
        return numbers

    def _number(self, columns: Sequence[pa.ChunkedArray]) -> list[HostArray]:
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


def looked_up(table: HostArray, positions: HostArray) -> HostArray:
    """`table[positions]`, for positions known to be in range. NumPy would first widen them."""
    return pc.take(table, np.ascontiguousarray(positions), boundscheck=False).to_numpy()


def is_coded(column: pa.ChunkedArray) -> bool:
    """True if a column holds dictionary-encoded text."""
    return pa.types.is_dictionary(column.type) and column.type.value_type in _TEXT


def number_ids(column: pa.ChunkedArray, host: HostBackend) -> tuple[pa.Array, HostArray]:
    """The distinct ids in order of appearance, and each entry's position among them."""
    if not len(column):
        return _encoded(column)
    numbering = Numbering(host)
    [codes] = numbering.number([column])
    return numbering.known, codes


def _encoded(column: pa.ChunkedArray) -> tuple[pa.Array, HostArray]:
    if pa.types.is_signed_integer(column.type) and len(column) >= _MANY_NUMBERS:
        low, high = (extreme.as_py() for extreme in pc.min_max(column).values())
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
