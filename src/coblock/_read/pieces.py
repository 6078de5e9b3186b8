"""What every reader yields."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends.portable.grouping import first_bad_weight
from coblock._base.types import Axes, HostArray
from coblock._read.options import SIGNED, Options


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
    is_matrix: bool = False  # whether the weights are a table's cells, and no column of their own
    is_mirrored: bool = False  # whether each tie already stands in both directions

    @property
    def ids(self) -> Axes[Ids]:
        layers = column_of([self.layers]) if isinstance(self.layers, str) else self.layers
        return Axes(
            Ids(layers, self.layer_ids),
            Ids(self.rows, self.row_ids),
            Ids(self.columns, self.column_ids),
        )

    @property
    def has_own_layers(self) -> bool:
        return self.layer_ids is not None or not isinstance(self.layers, str)

    def select(self, chosen: HostArray) -> Piece:
        return replace(
            self,
            rows=self.rows.filter(chosen),
            columns=self.columns.filter(chosen),
            layers=self.layers if isinstance(self.layers, str) else self.layers.filter(chosen),
            weights=None if self.weights is None else self.weights[chosen],
        )

    def mirrored(self) -> Piece:
        """With each tie between two nodes in both directions."""
        rows, columns = self.rows, self.columns
        if rows.type != columns.type:
            rows, columns = rows.cast(pa.large_string()), columns.cast(pa.large_string())
        there = replace(self, rows=rows, columns=columns)
        back = there.select(pc.not_equal(rows, columns).to_numpy())
        return replace(
            self,
            rows=_followed(rows, back.columns),
            columns=_followed(columns, back.rows),
            layers=self.layers
            if isinstance(self.layers, str)
            else _followed(self.layers, back.layers),
            weights=None if back.weights is None else np.append(self.weights, back.weights),  # type: ignore[arg-type]
            directed=True,
            is_mirrored=True,
        )


def _followed(column: pa.ChunkedArray, other: pa.ChunkedArray) -> pa.ChunkedArray:
    return pa.chunked_array(column.chunks + other.chunks, column.type)


def column_of(values: Any, kind: pa.DataType | None = None) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(values, kind)])


def joined_names(parts: Sequence[pa.ChunkedArray | str], between: str) -> pa.ChunkedArray | str:
    """Columns of names, and names that all rows have, as one."""
    if all(isinstance(part, str) for part in parts):
        return between.join(parts)
    if len(parts) == 1:
        return parts[0]
    texts = (part if isinstance(part, str) else part.cast(pa.string()) for part in parts)
    return pc.binary_join_element_wise(*texts, between)


def check_weights(weights: HostArray, options: Options, where: Callable[[int], str]) -> None:
    """`where` begins the message about the weight at a position."""
    sizes = abs(weights) if options.signed else weights
    if (bad := first_bad_weight(sizes, np)) is not None:
        way_out = SIGNED if np.isfinite(weights[bad]) else "Write 0 for no edge."
        raise ValueError(
            f"{where(bad)} {weights[bad]:g} where it must be finite and not negative. {way_out}"
        )
