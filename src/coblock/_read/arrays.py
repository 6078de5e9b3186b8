"""What the array formats share: choosing among variables, and nodes that are named by position."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import scipy

from coblock._backends import get_backend
from coblock._base.messages import counted, listed
from coblock._read.advice import MOST_OFFERS, Offer, UnclearError
from coblock._read.context import MERGED_NAMES
from coblock._read.files.decoding import lines
from coblock._read.files.file import File, ReadError
from coblock._read.options import several
from coblock._read.pieces import Piece, as_own_layer, check_weights, column_of, joined_names


def layer_axis(file: File, shape: Sequence[int], usual: int | None = None) -> int:
    """The axis of the layers: the user's, the format's usual one, or that of unequal length."""
    file.context.heed("layer_axis")
    axis = file.options.layer_axis
    odd = [index for index in range(3) if len(set(shape)) == 2 and shape.count(shape[index]) == 1]
    if axis is None and not (odd == [2] and usual == 0):  # the layers may be last, against custom
        axis = next(iter(odd), None) if usual is None else usual
    if axis is None:
        raise UnclearError(
            f"{file.name} has shape {tuple(shape)}, and does not say which axis has the layers.",
            [Offer({"layer_axis": axis}, counted(n, "layer")) for axis, n in enumerate(shape)],
            "In Python that is layer_axis=.",
        )
    file.remark(f"layers lie along axis {axis} of shape {tuple(shape)}.")
    return axis


def chosen_variables(file: File, names: list[str], likely: Mapping[str, Any]) -> list[str]:
    """The variables that were asked for, or else the only one of those with `likely` shapes."""
    file.context.heed("variable")
    wanted = list(map(str, several(file.options.variable, names)))
    if set(wanted) <= set(names) and (wanted or len(likely) == 1):
        chosen = wanted or list(likely)
        others = [name for name in names if name not in chosen]
        unused = f"; not used: {listed(others, 8)}" * bool(others)
        file.remark(f"read {listed(chosen)}{unused}.")
        return chosen
    shapes = {name: " x ".join(f"{n:,}" for n in shape) for name, shape in likely.items()}
    alike = {size: [x for x in shapes if shapes[x] == size] for size in sorted({*shapes.values()})}
    offers = [Offer({"variable": v}, f"a layer each, of {s}") for s, v in alike.items() if v[1:]]
    offers += [Offer({"variable": x}, shapes[x]) for x in shapes if len(shapes) <= MOST_OFFERS]
    raise UnclearError(
        f"{file.name} has the variables {listed(names, 40) or '(none)'}, of which "
        f"{'none looks like a network' if not likely else 'it is not clear which to read'}.",
        offers,
        "--variable (variable= in Python) names a matrix, an array of them, or several.",
    )


def as_variable(pieces: Iterable[Piece], name: str) -> Iterator[Piece]:
    """The pieces of one of several variables, named after it."""
    for piece in pieces:
        if not piece.has_own_layers:
            yield as_own_layer(replace(piece, layers=name))
            continue
        used, declared = (joined_names([name, x], " / ") for x in (piece.layers, piece.layer_ids))
        yield replace(piece, layers=used, layer_ids=declared)


def array_pieces(
    file: File, array: Any, layer: str, first: int, usual_axis: int | None, names: Any = ()
) -> Iterator[Piece]:
    """A matrix, or a stack of them. `names` has those of each axis, or None for one without."""
    if array.ndim != 3 and names:
        yield named_piece(file, array, layer, names)
        return
    if array.ndim != 3:
        yield matrix_piece(file, array, layer, first)
        return
    file.context.check_declared(file.name, *array.shape)
    if 0 in array.shape:
        raise ReadError(f"{file.name} has shape {array.shape}, so it holds no edges.")
    order = [axis := layer_axis(file, array.shape, usual_axis), *sorted({0, 1, 2} - {axis})]
    lengths = [array.shape[at] for at in order]
    piece = matrix_piece(file, array.transpose(order).reshape(-1, lengths[2]), layer, 0, lengths[0])
    ids = [
        _named(file, names[at], n) if names else column_of(np.arange(first, n + first))
        for at, n in zip(order, lengths, strict=True)
    ]
    ids[0] = ids[0].cast(pa.string())
    places = *np.divmod(piece.rows.to_numpy(), lengths[1]), piece.columns
    layers, rows, columns = (axis.take(at) for axis, at in zip(ids, places, strict=True))
    yield Piece(rows, columns, layers, piece.weights, ids[1], ids[2], ids[0], is_matrix=bool(names))


def matrix_piece(file: File, matrix: Any, layer: str, first: int, n_stacked: int = 1) -> Piece:
    """A matrix whose rows and columns are named by their positions, counted from `first`."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise ReadError(
            f"{file.name} holds an array of shape {matrix.shape} and type {matrix.dtype}, but a "
            "layer is a matrix of real numbers."
        )
    shape = matrix.shape[0] // n_stacked, matrix.shape[1]
    file.context.check_declared(file.name, *shape)
    *ends, values = get_backend("numpy").edges.entries(matrix)
    rows, columns = (places.astype(np.int64) + first for places in ends)

    def where(at: int) -> str:
        return f"{file.name}, row {ends[0][at] % shape[0] + first}, column {columns[at]}, has"

    check_weights(values, file.options, lambda at: f"{where(at)} the value")
    row_ids, column_ids = (column_of(np.arange(first, n + first)) for n in shape)
    weights = None if values.dtype == bool else values.astype(np.float64)
    return Piece(column_of(rows), column_of(columns), layer, weights, row_ids, column_ids)


def named_piece(file: File, matrix: Any, layer: str, names: Sequence[Any]) -> Piece:
    """A matrix with names for its rows and columns."""
    piece = matrix_piece(file, matrix, layer, first=0)
    ids = [_named(file, *axis) for axis in zip(names, matrix.shape, strict=True)]
    rows, columns = (  # coded, so that a name is hashed once and not once for each edge
        column_of(pa.DictionaryArray.from_arrays(at.chunk(0).cast(pa.int32()), texts.chunk(0)))
        for at, texts in zip((piece.rows, piece.columns), ids, strict=True)
    )
    return Piece(rows, columns, layer, piece.weights, ids[0], ids[1], is_matrix=True)


def _named(file: File, labels: Any, count: int) -> pa.ChunkedArray:
    """The names along an axis. One without any is numbered from 1."""
    texts = [str(name).strip() for name in (range(1, count + 1) if labels is None else labels)]
    if len(texts) != count:
        raise ReadError(f"{file.name} has {len(texts):,} names for {count:,} nodes. Save it again.")
    file.context.count(MERGED_NAMES, "repeat", count - len(set(texts)))
    return column_of(texts, pa.string())


def compressed_matrix(file: File, parts: Sequence[Any], shape: Any, *, by_rows: bool) -> Any:
    """Build and check a CSR or CSC matrix from its data, indices and pointers."""
    file.context.check_declared(file.name, *map(int, shape))
    make = scipy.sparse.csr_array if by_rows else scipy.sparse.csc_array
    matrix = make(tuple(parts), shape=tuple(map(int, shape)))
    matrix.check_format(full_check=True)
    return matrix


def numbered_ids(file: File, *counts: int) -> list[pa.ChunkedArray]:
    file.context.check_declared(file.name, *counts)
    return [column_of(np.arange(1, count + 1)) for count in counts]


def whole_numbers(file: File, ids: pa.ChunkedArray) -> pa.ChunkedArray:
    is_bad = pc.invert(pc.match_substring_regex(ids, r"^[0-9]{1,18}$"))
    if pc.any(is_bad).as_py():
        bad = ids.filter(is_bad)[0].as_py()
        found = (at for at, text in lines(file) if bad in text.split() and text[0] not in "#%")
        raise file.fault(next(found, 1), f"{bad[:40]!r} is not the number of a node.")
    return ids.cast(pa.int64())
