"""Data frames as layers: matrices whose rows and columns are aligned by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from coblock._backends import host_backend
from coblock._backends.keys import Positions
from coblock._backends.portable.grouping import first_bad_weight
from coblock._base.checks import warn
from coblock._base.messages import counted, listed
from coblock._base.types import UNTITLED, Axes, HostArray, Names, Pair, Side
from coblock._network.matrices import is_named
from coblock._network.names import (
    Encoded,
    are_alike,
    as_ids,
    encode_axes,
    encode_mixed,
    in_given_order,
)

NARROW = 3  # columns, that are too few for a likely matrix


class Entries(NamedTuple):
    """The cells of a frame that are not zero."""

    ids: Pair[pa.ChunkedArray]  # its index, and its columns
    rows: HostArray
    columns: HostArray
    weights: HostArray
    n_repeats: Pair[int]  # of a name
    titles: Pair[str]


class AlignedFrames(NamedTuple):
    names: Names
    lengths: Axes[int]
    edges: Positions
    weights: HostArray
    notes: tuple[str, ...]
    titles: Pair[str]


def is_frame(value: Any) -> bool:
    """True for a table of pandas, polars or Arrow."""
    return hasattr(value, "columns") and (hasattr(value, "iloc") or hasattr(value, "to_pandas"))


def is_anndata(value: Any) -> bool:
    return hasattr(value, "obs_names") and hasattr(value, "layers")


def is_grouped(value: Any) -> bool:
    """True for a pandas Series with an index of several levels, as `groupby(...).size()` gives."""
    return hasattr(value, "iloc") and value.ndim == 1 and value.index.nlevels > 1


def labels_of(table: Any) -> list[Any]:
    """The names of a frame's columns. Arrow's `columns` are their values."""
    return list(
        table.column_names if isinstance(table, pa.Table | pa.RecordBatch) else table.columns
    )


def with_ends_as_columns(table: Any, names_both_ends: Callable[[list[str]], bool]) -> Any:
    """Move a pandas index into the columns, if it holds an end of the edges and no matrix's rows.

    It does if it has several levels, as after `groupby`. Otherwise two of three signs must hold,
    as each alone also occurs in matrices: the usual names, few columns, and names that recur.
    """
    if not hasattr(table, "iloc") or not all(map(bool, names := table.index.names)):
        return table
    if table.ndim == 1:
        return table.reset_index(name="weight") if is_grouped(table) else table
    labels = list(map(str, table.columns))
    if names_both_ends(labels) or set(map(str, names)) & set(labels):
        return table
    is_named, is_narrow = names_both_ends([*map(str, names), *labels]), 0 < len(labels) <= NARROW
    if names[1:] or (is_named and (is_narrow or not is_labelled_matrix(table))):
        return table.reset_index()
    is_log = (is_named or is_narrow) and 2 * table.index.nunique() <= len(table)
    return table.reset_index() if is_log else table


def is_labelled_matrix(value: Any) -> bool:
    """True for a pandas frame that holds only numbers."""
    return is_frame(value) and hasattr(value, "iloc") and _holds_numbers(value)


def by_name(layers: Any) -> list[tuple[str, Any]]:
    """Pair each item of a dict or a list with a name. Anything else is a list of one."""
    if is_named(layers):
        return [(str(name), layer) for name, layer in layers.items()]
    listed_layers = layers if isinstance(layers, list | tuple) else [layers]
    return [(str(index), layer) for index, layer in enumerate(listed_layers)]


def has_frames(layers: Any) -> bool:
    return any(is_frame(layer) for _, layer in by_name(layers))


def as_pandas(table: Any) -> Any:
    """Convert to pandas. A first column of text before numbers becomes the index."""
    if hasattr(table, "iloc") or not is_frame(table):
        return table
    frame = table.to_pandas()
    if frame.shape[1] > 1 and _holds_numbers(frame.iloc[:, 1:]) and not _holds_numbers(frame):
        return frame.set_index(frame.columns[0])
    return frame


def entries_of(frame: Any, name: str, *, is_signed: bool = False) -> Entries:
    if not is_labelled_matrix(frame := as_pandas(frame)):
        raise TypeError(
            f"Layer {name!r} is not a frame of numbers alone, so it is no matrix. Move "
            "names to its index, or open a table of edges with coblock.read."
        )
    if frame.index.nlevels > 1:
        raise TypeError(
            f"Layer {name!r} has an index of several levels. If those are the ends of edges, call "
            "reset_index, and open the frame with coblock.read."
        )
    rows, columns, weights = _cells(frame)
    if (bad := first_bad_weight(abs(weights) if is_signed else weights, np)) is not None:
        raise ValueError(
            f"Layer {name!r} has the value {weights[bad]} at row {frame.index[rows[bad]]!r}, "
            f"column {frame.columns[columns[bad]]!r}. Weights must be finite and not negative: "
            "use fillna(0) for no edge."
        )
    labels = Pair(frame.index, frame.columns)
    return Entries(
        Pair(as_ids("The index", labels.rows), as_ids("The columns", labels.columns)),
        rows,
        columns,
        weights,
        labels.map(lambda names: int(names.duplicated().sum())),
        Pair.by_side(lambda side: str(labels.on(side).name or UNTITLED.on(side))),
    )


def align(layers: Any, directed: bool) -> AlignedFrames:
    """Collect the edges of one frame or several, over the union of their row and column names."""
    titles = [title for title, _ in by_name(layers)]
    frames = [entries_of(frame, title) for title, frame in by_name(layers)]
    ids = Axes(
        layers=[as_ids("The layers' names", titles)],
        rows=[frame.ids.rows for frame in frames],
        columns=[frame.ids.columns for frame in frames],
    )
    encoded = encode_axes(ids, directed, host_backend("numpy"), encode_mixed)
    if not all(len(axis.names) for axis in encoded):
        raise ValueError("The frames have no rows or no columns, so they hold no edges.")
    encoded = in_given_order(encoded, directed)
    names: Names = Axes(*(axis.names for axis in encoded))
    notes = [f"{listed(titles, 3)}: a labelled matrix."]
    for side in Side:
        if not (n_repeats := sum(frame.n_repeats.on(side) for frame in frames)):
            continue
        repeats = f"{counted(n_repeats, 'repeat')} of a {side.singular}'s name within a matrix"
        codes = encoded.sides.on(side).codes
        if directed or not are_alike(codes):
            notes.append(f"Merged {repeats}: their weights were added up.")
        else:
            places = np.arange(len(codes[0]))
            encoded = encoded._replace(**{side.value: Encoded(places, [places] * len(codes))})
            names = names._replace(**{side.value: None})
            notes.append(f"Found {repeats}, so the {side} are kept apart, and go by position.")
        warn(f"{notes[-1]} Make the names distinct, or add such {side} up with groupby.")

    rows = [codes[f.rows] for codes, f in zip(encoded.rows.codes, frames, strict=True)]
    columns = [codes[f.columns] for codes, f in zip(encoded.columns.codes, frames, strict=True)]
    layer_codes = encoded.layers.codes[0].repeat([len(frame.rows) for frame in frames])
    return AlignedFrames(
        names=names,
        lengths=encoded.map(lambda axis: len(axis.names)),
        edges=Positions(layer_codes, np.concatenate(rows), np.concatenate(columns)),
        weights=np.concatenate([frame.weights for frame in frames]),
        notes=tuple(notes),
        titles=frames[0].titles,
    )


def _holds_numbers(frame: Any) -> bool:
    return all(dtype.kind in "biuf" for dtype in frame.dtypes)


def _cells(frame: Any) -> tuple[HostArray, HostArray, HostArray]:
    """The rows, columns and values of the cells that are not zero. Sparse columns stay sparse."""
    if not any(hasattr(dtype, "fill_value") for dtype in frame.dtypes):
        values = frame.to_numpy(np.float64, na_value=np.nan)
        rows, columns = np.nonzero(values != 0)
        return rows, columns, values[rows, columns]
    places, stored = zip(*(_stored(column) for _, column in frame.items()), strict=True)
    columns = np.arange(len(places)).repeat([len(rows) for rows in places])
    values = np.concatenate(stored)
    return np.concatenate(places)[values != 0], columns[values != 0], values[values != 0]


def _stored(column: Any) -> tuple[HostArray, HostArray]:
    """A column's stored positions and values.

    A sparse column's fill of NaN means 0, as in SciPy.
    """
    fill = getattr(column.dtype, "fill_value", 1)
    if fill == 0 or fill != fill:
        return column.array.sp_index.indices, column.array.sp_values.astype(np.float64)
    values = column.to_numpy(np.float64, na_value=np.nan)
    return np.flatnonzero(values), values[values != 0]
