"""What every reader yields, and what the options make of it, whatever format it came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends.portable.grouping import first_bad_weight
from coblock._backends.text import is_coded
from coblock._base.types import Axes, HostArray
from coblock._network.signs import NEGATIVE
from coblock._read.context import Reading
from coblock._read.options import SIGNED, Options, flag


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
    keeps_order: bool = False  # whether its declared nodes are in an order that the user relies on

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
        rows, columns = uncoded(self.rows), uncoded(self.columns)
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


def as_own_layer(piece: Piece) -> Piece:
    """Mark a piece as one of its file's own layers."""
    return replace(piece, layer_ids=column_of([piece.layers]))


def _followed(column: pa.ChunkedArray, other: pa.ChunkedArray) -> pa.ChunkedArray:
    return pa.chunked_array(column.chunks + other.chunks, column.type)


def uncoded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The ids themselves, if they came as positions in a dictionary."""
    return column.cast(column.type.value_type) if is_coded(column) else column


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


def as_meant(piece: Piece, source: str, layer: str, reading: Reading) -> list[Piece]:
    """With the options on what edges mean applied. `layer` names the input as a whole."""
    options = reading.options
    if options.layer == "":
        reading.heed("layer")
        piece = replace(piece, layers=layer, layer_ids=None)
    if options.count_repeats:
        piece = _without_weights(piece, reading)
        piece = replace(piece, weights=np.ones(len(piece.rows)))
    if options.undirected and not piece.is_mirrored:
        piece = piece.mirrored()
    pieces = _by_sign(piece, source) if options.signed else [piece]
    if options.binary or (
        options.weight == "" and not options.count_repeats and not piece.is_matrix
    ):
        reading.heed("weight")
        return [_without_weights(own, reading) for own in pieces]
    return pieces


def _without_weights(piece: Piece, reading: Reading) -> Piece:
    if piece.weights is None:
        return piece
    is_kept = piece.weights != 0
    reading.count("Left out {} of weight zero.", "row", int((~is_kept).sum()))
    # A node whose weights are all zero is still a node.
    layers, rows, columns = (ids.declared or ids.used for ids in piece.ids)
    declared = replace(piece, row_ids=rows, column_ids=columns, layer_ids=layers)
    return replace(declared.select(is_kept), weights=None)


def _by_sign(piece: Piece, source: str) -> list[Piece]:
    if piece.weights is None:
        raise ValueError(
            f"{source} has no weights for --signed to go by. Name them with {flag('weight')}."
        )
    used, declared = piece.ids.layers
    names = column_of(uncoded(used).unique()) if declared is None or not len(declared) else declared

    def signed(is_chosen: np.ndarray, word: str) -> Piece:
        own = piece.select(is_chosen)
        return replace(
            own,
            layers=joined_names([own.layers, word], " "),
            layer_ids=joined_names([names.cast(pa.string()), word], " "),
            weights=np.abs(own.weights),  # type: ignore[arg-type]
        )

    return [signed(piece.weights >= 0, "(positive)"), signed(piece.weights < 0, NEGATIVE)]
