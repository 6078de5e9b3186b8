"""The `Piece` that every reader yields, and the options that apply to pieces of any format."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends.portable.grouping import first_bad_weight
from coblock._backends.text import is_coded
from coblock._base.types import Axes, HostArray
from coblock._network.binning import NEGATIVE
from coblock._read.context import ReadContext, ReadError
from coblock._read.options import SIGNED, Options, flag

T = TypeVar("T")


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
        rows, columns = Ids(self.rows, self.row_ids), Ids(self.columns, self.column_ids)
        return Axes(Ids(layers, self.layer_ids), rows, columns)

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
        """Add the reverse of each edge between two different nodes."""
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
    """Expand a dictionary-encoded column into its ids."""
    return column.cast(column.type.value_type) if is_coded(column) else column


def column_of(values: Any, kind: pa.DataType | None = None) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(values, kind)])


def joined_names(parts: Sequence[pa.ChunkedArray | str], between: str) -> pa.ChunkedArray | str:
    """Join columns of names, and constant names, into one name per edge."""
    if all(isinstance(part, str) for part in parts):
        return between.join(parts)
    if len(parts) == 1:
        return parts[0]
    texts = (part if isinstance(part, str) else part.cast(pa.string()) for part in parts)
    return pc.binary_join_element_wise(*texts, between)


def check_weights(weights: HostArray, options: Options, where: Callable[[int], str]) -> None:
    """Refuse bad weights. `where` gives the start of the message for a position."""
    sizes = abs(weights) if options.signed else weights
    if (bad := first_bad_weight(sizes, np)) is not None:
        way_out = SIGNED if np.isfinite(weights[bad]) else "Write 0 for no edge."
        raise ValueError(
            f"{where(bad)} {weights[bad]:g} where it must be finite and not negative. {way_out}"
        )


def with_options_applied(
    piece: Piece, source: str, layer: str, context: ReadContext
) -> list[Piece]:
    """Apply the options on layers, direction, signs and weights. `layer` names the whole input."""
    options = context.options
    if options.layer == "":
        context.heed("layer")
        piece = replace(piece, layers=layer, layer_ids=None)
    if options.count_repeats:
        piece = _without_weights(piece, context)
        piece = replace(piece, weights=np.ones(len(piece.rows)))
    if options.undirected and not piece.is_mirrored:
        piece = piece.mirrored()
    pieces = _by_sign(piece, source) if options.signed else [piece]
    is_unweighted = options.weight == "" and not options.count_repeats and not piece.is_matrix
    if options.binary or is_unweighted:
        context.heed("weight")
        return [_without_weights(part, context) for part in pieces]
    return pieces


def _without_weights(piece: Piece, context: ReadContext) -> Piece:
    if piece.weights is None:
        return piece
    is_kept = piece.weights != 0
    context.count("Left out {} of weight zero.", "row", int((~is_kept).sum()))
    # A node whose weights are all zero is still a node.
    layers, rows, columns = (ids.declared or ids.used for ids in piece.ids)
    declared = replace(piece, row_ids=rows, column_ids=columns, layer_ids=layers)
    return replace(declared.select(is_kept), weights=None)


def _by_sign(piece: Piece, source: str) -> list[Piece]:
    if piece.weights is None:
        raise ReadError(
            f"{source} has no weights for --signed to go by. Name them with {flag('weight')}."
        )
    used, declared = piece.ids.layers
    names = column_of(uncoded(used).unique()) if declared is None or not len(declared) else declared

    def signed(is_chosen: np.ndarray, word: str) -> Piece:
        part = piece.select(is_chosen)
        return replace(
            part,
            layers=joined_names([part.layers, word], " "),
            layer_ids=joined_names([names.cast(pa.string()), word], " "),
            weights=np.abs(part.weights),  # type: ignore[arg-type]
        )

    return [signed(piece.weights >= 0, "(positive)"), signed(piece.weights < 0, NEGATIVE)]


def batched(
    items: Iterable[T], size: Callable[[T], int], room: Callable[[], int]
) -> Iterator[list[T]]:
    """Gather items into lists, ending each list once its total `size` reaches the current `room`.

    >>> list(batched(["ab", "c", "def", "g"], len, lambda: 3))
    [['ab', 'c'], ['def'], ['g']]
    """
    batch: list[T] = []
    total = 0
    for item in items:
        batch.append(item)
        total += size(item)
        if total >= room():
            yield batch
            batch = []
            total = 0
    if batch:
        yield batch
