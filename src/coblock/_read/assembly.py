"""From pieces to one network: ids become names and positions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends import host_backend
from coblock._backends.keys import Positions
from coblock._backends.numpy.backend import NumpyBackend
from coblock._base.progress import announce
from coblock._base.types import Axes, HostArray
from coblock._network.names import Encoded, encode_axes, encode_mixed, lookalike_notes
from coblock._network.network import Network, from_positions
from coblock._read.options import flag
from coblock._read.pieces import Ids, Piece
from coblock._read.reading import Reading


def assemble(pieces: Sequence[Piece], reading: Reading, backend: str, *, as_text: bool) -> Network:
    """Join the pieces. With `as_text`, ids that are numbers become text, as a file's ids are."""
    announce("numbering nodes")
    directed = is_directed(pieces, reading)
    builder = host_backend(backend, sum(len(piece.rows) for piece in pieces))
    encoded = encode_axes(ids_of(pieces), directed, builder, partial(_encode, as_text=as_text))
    names = encoded.map(lambda axis: axis.names)
    reading.check_nodes("The input", *map(len, names))
    if not all(map(len, names)):
        raise ValueError("The input holds no edges. Check that it was exported whole.")
    edges = Positions(*(per_edge(axis.codes, pieces) for axis in encoded))
    del encoded
    announce("grouping edges")
    network = from_positions(edges, weights_of(pieces, reading), names, directed, builder)
    notes = reading.notes + network.notes + lookalike_notes(names, directed)
    if reading.options.directed is None and all(piece.directed is None for piece in pieces):
        notes += _shared_ids_note(network)
    return replace(network, notes=notes)


def is_directed(pieces: Sequence[Piece], reading: Reading) -> bool:
    if not pieces:
        raise ValueError("The input holds no edges.")
    given = reading.options.directed
    return any(piece.directed for piece in pieces) if given is None else bool(given)


def ids_of(pieces: Sequence[Piece]) -> Axes[list[Ids]]:
    return Axes(*map(list, zip(*(piece.ids for piece in pieces), strict=True)))


def per_edge(codes: Sequence[HostArray], pieces: Sequence[Piece]) -> HostArray:
    """Each piece's codes in one array, with a code that stands for all its edges repeated."""
    return np.concatenate(
        [np.broadcast_to(part, len(p.rows)) for part, p in zip(codes, pieces, strict=True)]
    )


def _encode(space: list[Ids], builder: NumpyBackend, as_text: bool) -> Encoded:
    """Names for all ids, and codes for the used ones."""
    declared = {id(ids.declared): ids.declared for ids in space if ids.declared is not None}
    columns = [*(ids.used for ids in space), *declared.values()]
    names, codes = encode_mixed(columns, builder, as_text=as_text)
    return Encoded(names, codes[: len(space)])


def weights_of(pieces: Sequence[Piece], reading: Reading) -> HostArray | None:
    if all(piece.weights is None for piece in pieces):
        return None
    n_plain = sum(len(piece.rows) for piece in pieces if piece.weights is None)
    reading.count("Gave the weight 1 to {} from inputs without weights.", "edge", n_plain)
    return np.concatenate(
        [np.ones(len(p.rows)) if p.weights is None else p.weights for p in pieces]
    )


def _shared_ids_note(network: Network) -> tuple[str, ...]:
    """A hint, where most ids stand on both sides and the user has not said what that means."""
    if not network.n_edges:
        return ()
    fewer, more = sorted((network.row_names, network.column_names), key=len)
    probe = pa.array(fewer[:: max(1, len(fewer) // 1000)])
    if len(more) > 1.3 * len(fewer) or (others := pa.array(more)).type != probe.type:
        return ()
    if 2 * pc.sum(pc.is_in(others, probe)).as_py() <= len(probe):
        return ()
    return (
        "Most ids stand both as rows and as columns, and were taken for different nodes. If they "
        f"are the same nodes, use {flag('directed', '')}.",
    )
