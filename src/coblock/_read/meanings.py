"""What the user says that edges mean, whatever format they came from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from coblock._read.options import flag
from coblock._read.pieces import Piece, column_of, joined_names
from coblock._read.reading import Reading


def as_meant(piece: Piece, source: str, layer: str, reading: Reading) -> list[Piece]:
    """`layer` names the input as a whole."""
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
    names = column_of(used.unique()) if declared is None or not len(declared) else declared

    def signed(is_chosen: np.ndarray, word: str) -> Piece:
        own = piece.select(is_chosen)
        return replace(
            own,
            layers=joined_names([own.layers, word], " "),
            layer_ids=joined_names([names.cast(pa.string()), word], " "),
            weights=np.abs(own.weights),  # type: ignore[arg-type]
        )

    return [signed(piece.weights >= 0, "(positive)"), signed(piece.weights < 0, "(negative)")]
