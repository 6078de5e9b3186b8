"""pandas frames as layers: matrices whose rows and columns are aligned by name."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from coblock._backends import host_backend
from coblock._backends.keys import Positions
from coblock._backends.portable.grouping import first_bad_weight
from coblock._base.messages import counted, listed
from coblock._base.types import Axes, HostArray, Pair
from coblock._network.names import as_ids, encode_axes, encode_mixed


class Entries(NamedTuple):
    """The cells of a frame that are not zero."""

    ids: Pair[pa.ChunkedArray]  # its index, and its columns
    rows: HostArray
    columns: HostArray
    weights: HostArray
    n_repeats: int  # of a name


class Aligned(NamedTuple):
    names: Axes[HostArray]
    edges: Positions
    weights: HostArray
    notes: tuple[str, ...]


def is_labelled_matrix(value: Any) -> bool:
    """Whether this is a pandas frame of numbers."""
    return _is_frame(value) and all(dtype.kind in "biuf" for dtype in value.dtypes)


def has_frames(layers: Any) -> bool:
    return any(_is_frame(layer) for _, layer in _by_name(layers))


def entries_of(frame: Any, name: str, *, is_signed: bool = False) -> Entries:
    if not is_labelled_matrix(frame):
        raise TypeError(
            f"Layer {name!r} is not a pandas frame of numbers alone, so it is no matrix. Move "
            "names to its index, or open a table of edges with coblock.read."
        )
    values = frame.to_numpy(np.float64, na_value=np.nan)
    rows, columns = np.nonzero(values != 0)
    weights = values[rows, columns]
    if (bad := first_bad_weight(abs(weights) if is_signed else weights, np)) is not None:
        raise ValueError(
            f"Layer {name!r} has the value {weights[bad]} at row {frame.index[rows[bad]]!r}, "
            f"column {frame.columns[columns[bad]]!r}. Weights must be finite and not negative: "
            "use fillna(0) for no edge."
        )
    ids = Pair(as_ids("The index", frame.index), as_ids("The columns", frame.columns))
    n_repeats = int(frame.index.duplicated().sum() + frame.columns.duplicated().sum())
    return Entries(ids, rows, columns, weights, n_repeats)


def align(layers: Any, directed: bool) -> Aligned:
    """The edges of a frame, or of a list or dict of them, among the names that any of them has."""
    titles = [title for title, _ in _by_name(layers)]
    frames = [entries_of(frame, title) for title, frame in _by_name(layers)]
    ids = Axes(
        layers=[as_ids("The layers' names", titles)],
        rows=[frame.ids.rows for frame in frames],
        columns=[frame.ids.columns for frame in frames],
    )
    encoded = encode_axes(ids, directed, host_backend("numpy"), encode_mixed)
    if not all(len(axis.names) for axis in encoded):
        raise ValueError("The frames have no rows or no columns, so they hold no edges.")
    rows = [codes[f.rows] for codes, f in zip(encoded.rows.codes, frames, strict=True)]
    columns = [codes[f.columns] for codes, f in zip(encoded.columns.codes, frames, strict=True)]
    layer_codes = encoded.layers.codes[0].repeat([len(frame.rows) for frame in frames])
    notes = [f"{listed(titles, 3)}: a labelled matrix."]
    if n_repeats := sum(frame.n_repeats for frame in frames):
        notes.append(f"Merged {counted(n_repeats, 'repeat')} of a name within a matrix.")
    return Aligned(
        names=encoded.map(lambda axis: axis.names),
        edges=Positions(layer_codes, np.concatenate(rows), np.concatenate(columns)),
        weights=np.concatenate([frame.weights for frame in frames]),
        notes=tuple(notes),
    )


def _is_frame(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 2


def _by_name(layers: Any) -> list[tuple[str, Any]]:
    if isinstance(layers, Mapping):
        return [(str(name), layer) for name, layer in layers.items()]
    listed_layers = layers if isinstance(layers, list | tuple) else [layers]
    return [(str(index), layer) for index, layer in enumerate(listed_layers)]
