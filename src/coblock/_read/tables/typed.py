"""Edge tables whose columns have types, as in Parquet files, data frames and graphs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends.text import is_coded
from coblock._base.types import HostArray
from coblock._network.names import as_arrow, as_ids
from coblock._read.context import ReadContext, ReadError
from coblock._read.options import NONE, flag
from coblock._read.pieces import Piece, check_weights
from coblock._read.tables.edges import ID_ROLES, Columns, edge_pieces, id_positions
from coblock._read.tables.edges_or_matrix import typed_roles
from coblock._read.tables.notation import is_number
from coblock._read.tables.roles_by_name import Roles, report

SAMPLE_ROWS = 200


def typed_pieces(
    source: str,
    names: list[str],
    sample: Sequence[Sequence[Any]],
    fetch: Callable[[list[int]], Iterable[Sequence[Any]]],
    layer: str,
    context: ReadContext,
) -> Iterator[Piece]:
    """Read edges. `sample` has each column's first values; `fetch` yields columns in parts."""
    texts = (["" if x is None or x != x else str(x)[:200] for x in column] for column in sample)
    rows = list(zip(*texts, strict=True))
    roles = typed_roles(source, names, rows, context)
    report(source, roles, names, len(names), context)

    def batches() -> Iterator[Columns]:
        first = 1
        for given in fetch([*id_positions(roles), *roles.weight]):
            yield _checked(source, given, roles, first, context)
            first += len(given[0])

    return edge_pieces(source, batches(), roles, names, layer, context)


def _checked(
    source: str, given: Sequence[Any], roles: Roles, first: int, context: ReadContext
) -> Columns:
    parts = [role for role in (*ID_ROLES, "weight") for _ in roles.on(role)]
    columns = [
        pa.chunked_array([column])
        if role != "weight" and _is_whole_code(column)
        else as_arrow(f"The {role} column of {source}", column)
        for role, column in zip(parts, given, strict=True)
    ]
    n_ids, drops = len(parts) - len(roles.weight), context.options.drop_missing
    gaps = list(map(_gaps, columns))
    for role, is_gap in zip(parts, gaps, strict=True):
        if is_gap.any() and not drops:
            raise ReadError(
                f"{source}, row {first + is_gap.argmax()}: the {role} is missing. Fill it in, or "
                f"drop such rows with {flag('drop_missing', '')}."
            )
    is_dropped = np.any(gaps[:n_ids], axis=0) | (bool(roles.weight) & np.all(gaps[n_ids:], axis=0))
    context.count("Dropped {} with a missing id or weight.", "row", int(is_dropped.sum()))
    weights = []
    for column, is_gap in zip(columns[n_ids:], gaps[n_ids:], strict=True):
        context.count("Took {} for no edge.", "missing weight", int((is_gap & ~is_dropped).sum()))
        values = np.zeros(len(is_gap))
        values[~is_gap & ~is_dropped] = _numbers(source, column.filter(~is_gap & ~is_dropped))
        check_weights(
            values, context.options, lambda at: f"{source}, row {first + at}, has the weight"
        )
        weights.append(values[~is_dropped])
    if is_dropped.any():
        columns = [column.filter(~is_dropped) for column in columns]
    named = zip(parts[:n_ids], columns, strict=False)
    return Columns([ids if is_coded(ids) else as_ids(role, ids) for role, ids in named], weights)


def _is_whole_code(column: Any) -> bool:
    """True for dictionary-encoded text whose dictionary has no missing or empty id."""
    if not isinstance(column, pa.DictionaryArray) or not is_coded(column):
        return False
    return not column.dictionary.null_count and pc.index(column.dictionary, "").as_py() < 0


def _gaps(column: pa.ChunkedArray) -> HostArray:
    if is_coded(column) and not column.null_count:
        return np.zeros(len(column), bool)
    is_missing = column.is_null(nan_is_null=True)
    if column.type in (pa.string(), pa.large_string()):
        is_missing = pc.or_kleene(is_missing, pc.equal(column, ""))
    return is_missing.to_numpy()


def _numbers(source: str, column: pa.ChunkedArray) -> HostArray:
    try:
        return column.cast(pa.float64(), safe=False).to_numpy()
    except pa.ArrowException:
        odd = (x for x in column.unique().to_pylist() if not is_number(str(x)))
        raise ValueError(
            f"The weights of {source} are not numbers, as {str(next(odd, column[0]))[:40]!r} "
            f"shows. Convert them, or do without them: {flag('weight', NONE)}."
        ) from None
