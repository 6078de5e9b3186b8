"""Data frames in memory, and the decision whether one lists edges or is a labelled matrix.

Where a frame of numbers could be either, `read` takes it as edges and `fit` as a matrix.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from coblock._base.messages import listed
from coblock._network import frames
from coblock._read.context import MERGED_NAMES, ReadContext
from coblock._read.options import Options
from coblock._read.pieces import Piece
from coblock._read.tables.roles_by_name import is_header, is_usual_name
from coblock._read.tables.typed import SAMPLE_ROWS, typed_pieces

_SAMPLE = 1000  # rows
_WIDEST_EDGES = 16  # a wider frame of numbers is a matrix, though two words be "from" and "to"
_IDS = 5  # distinct values, from which whole numbers may be ids


def read_takes_as_matrix(frame: Any, options: Options, *, in_list: bool) -> bool:
    if options.format in ("edges", "matrix") or not frames.is_labelled_matrix(frame):
        return options.format == "matrix"
    has_names = frame.index.dtype.kind not in "iu"
    labels = [str(label) for label in frame.columns]
    is_edges = options.named_columns or is_header(labels, options, in_any_dialect=not has_names)
    return not is_edges and (in_list or type(frame.index).__name__ != "RangeIndex")


def fit_takes_as_edges(table: Any) -> bool:
    if frames.with_ends_as_columns(table, partial(is_header, options=Options())) is not table:
        return True
    head = _head(table, _SAMPLE)
    labels = [str(label) for label in frames.labels_of(head)]
    frame = frames.as_pandas(head)
    has_names = frame.index.dtype.kind not in "iu"
    if not frames.is_labelled_matrix(frame):
        return True
    if len(labels) > _WIDEST_EDGES or (has_names and frame is head):
        return False
    if is_header(labels, Options()):
        return True
    if has_names:  # from a first column of text, which may be one end of the edges
        return frame.index.has_duplicates or len(labels) <= frames.NARROW
    n_ids = sum(ids.dtype.kind in "iu" and ids.nunique() >= _IDS for _, ids in frame.items())
    is_narrow = len(labels) <= frames.NARROW * (1 + any(map(is_usual_name, labels)))
    if n_ids >= 2 and is_narrow:
        raise ValueError(
            f"A frame with the columns {listed(labels)} may be a table of edges, or a matrix. Pass "
            "coblock.read(frame, row=..., column=...) for edges, or "
            "coblock.Network.from_layers(frame) for a matrix."
        )
    return False


def read_frame(frame: Any, name: str, context: ReadContext) -> Iterator[Piece]:
    """Read a pandas, polars or Arrow table of edges."""
    labels = frames.labels_of(frame)
    sample = [_values(_head(frame, SAMPLE_ROWS)[label]) for label in labels]

    def fetch(positions: list[int]) -> list[list[Any]]:
        return [[frame[labels[index]] for index in positions]]

    return typed_pieces(name, [str(label) for label in labels], sample, fetch, name, context)


def _head(frame: Any, n_rows: int) -> Any:
    return frame.slice(0, n_rows) if hasattr(frame, "column_names") else frame.head(n_rows)


def _values(column: Any) -> list[Any]:
    if hasattr(column, "to_pylist"):
        return column.to_pylist()
    if not hasattr(column, "iloc"):
        return column.to_list()
    series = column.iloc[:, 0] if column.ndim == 2 else column  # its name may stand twice
    return series.astype(object).where(series.notna(), None).tolist()


def read_labelled_matrix(frame: Any, name: str, context: ReadContext) -> Iterator[Piece]:
    ids, rows, columns, weights, n_repeats, context.titles = frames.entries_of(
        frame, name, is_signed=context.options.signed
    )
    context.count(MERGED_NAMES, "repeat", sum(n_repeats))
    context.heed("format")
    context.remark(name, "a labelled matrix.")
    yield Piece(ids.rows.take(rows), ids.columns.take(columns), name, weights, *ids, is_matrix=True)
