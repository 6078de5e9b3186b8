"""What every reader yields."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._base.types import Axes, HostArray


class Ids(NamedTuple):
    """A piece's ids along one axis."""

    used: pa.ChunkedArray  # one for each edge, or one for all
    declared: pa.ChunkedArray | None


@dataclass(frozen=True, eq=False)
class Piece:
    """Some of a network's edges, by id, with any nodes and layers that exist without edges."""

    rows: pa.ChunkedArray
    columns: pa.ChunkedArray
    layers: pa.ChunkedArray | str  # one id for each edge, or one name for all
    weights: HostArray | None = None
    row_ids: pa.ChunkedArray | None = None
    column_ids: pa.ChunkedArray | None = None
    layer_ids: pa.ChunkedArray | None = None
    directed: bool | None = None  # whether rows and columns are the same nodes, if the format says

    @property
    def ids(self) -> Axes[Ids]:
        layers = column_of([self.layers]) if isinstance(self.layers, str) else self.layers
        return Axes(
            Ids(layers, self.layer_ids),
            Ids(self.rows, self.row_ids),
            Ids(self.columns, self.column_ids),
        )

    def mirrored(self) -> Piece:
        """With each tie between two nodes in both directions. `layers` is one name."""
        back = pc.not_equal(self.rows, self.columns)
        rows = pa.chunked_array(self.rows.chunks + self.columns.filter(back).chunks, self.rows.type)
        columns = pa.chunked_array(self.columns.chunks + self.rows.filter(back).chunks, rows.type)
        weights = self.weights
        if weights is not None:
            weights = np.concatenate([weights, weights[back.to_numpy()]])
        return replace(self, rows=rows, columns=columns, weights=weights, directed=True)


def column_of(values: Any, kind: pa.DataType | None = None) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(values, kind)])
