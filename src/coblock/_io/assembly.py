"""From pieces to one network: ids become names and positions."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends import host_backend
from coblock._backends.numpy import NumpyBackend
from coblock._io.reading import Piece, Reading, column_of, flag
from coblock._names import encode
from coblock._network import Network, from_codes
from coblock._progress import announce
from coblock._text import counted, listed
from coblock._types import HostArray


def assemble(pieces: Sequence[Piece], reading: Reading, backend: str, *, as_text: bool) -> Network:
    """Join the pieces. With `as_text`, ids that are numbers become text, as a file's ids are."""
    announce("numbering nodes")
    directed = is_directed(pieces, reading)
    builder = host_backend(backend, sum(len(piece.rows) for piece in pieces))
    rows, columns, layers = ([ids(piece, axis) for piece in pieces] for axis in range(3))
    spaces = [rows + columns, layers] if directed else [rows, columns, layers]
    encoded = builder.map(lambda space: _encode(space, builder, as_text), spaces)
    names = encoded[-1][0], encoded[0][0], encoded[-2][0]
    reading.check_nodes("The input", *map(len, names))
    if not all(map(len, names)):
        raise ValueError("The input holds no edges. Check that it was exported whole.")
    codes = encoded[-1][1], encoded[0][1][: len(pieces)], encoded[-2][1][-len(pieces) :]
    layer_codes, row_codes, column_codes = (per_edge(axis, pieces) for axis in codes)
    del encoded, codes
    announce("grouping edges")
    weights = weights_of(pieces, reading)
    network = from_codes((layer_codes, row_codes, column_codes), weights, names, directed, builder)
    notes = reading.notes + network.notes + lookalike_notes(names, directed)
    if reading.options.directed is None and all(piece.directed is None for piece in pieces):
        notes += _shared_ids_note(network)
    return replace(network, notes=notes)


def is_directed(pieces: Sequence[Piece], reading: Reading) -> bool:
    if not pieces:
        raise ValueError("The input holds no edges.")
    given = reading.options.directed
    return any(piece.directed for piece in pieces) if given is None else bool(given)


def ids(piece: Piece, axis: int) -> tuple[pa.ChunkedArray, pa.ChunkedArray | None]:
    """Along rows, columns or layers: the edges' ids (or one for all), and the declared ones."""
    layers = column_of([piece.layers]) if isinstance(piece.layers, str) else piece.layers
    pairs = (
        (piece.rows, piece.row_ids),
        (piece.columns, piece.column_ids),
        (layers, piece.layer_ids),
    )
    return pairs[axis]


def per_edge(codes: Sequence[HostArray], pieces: Sequence[Piece]) -> HostArray:
    """Each piece's codes in one array, with a code that stands for all its edges repeated."""
    return np.concatenate(
        [np.broadcast_to(part, len(p.rows)) for part, p in zip(codes, pieces, strict=True)]
    )


def _encode(
    space: list[tuple[pa.ChunkedArray, pa.ChunkedArray | None]],
    builder: NumpyBackend,
    as_text: bool,
) -> tuple[HostArray, list[HostArray]]:
    used = [column for column, _ in space]
    declared = list({id(column): column for _, column in space if column is not None}.values())
    columns = used + declared
    kinds = {column.type for column in columns if len(column)} or {pa.string()}
    kind = kinds.pop() if len(kinds) == 1 else pa.large_string()
    joined = pa.chunked_array([chunk for c in columns for chunk in c.cast(kind).chunks], kind)
    names, [codes] = encode([joined], builder, as_text=as_text)
    return names, np.split(codes, np.cumsum([len(column) for column in used]))[:-1]


def weights_of(pieces: Sequence[Piece], reading: Reading) -> HostArray | None:
    if all(piece.weights is None for piece in pieces):
        return None
    n_plain = sum(len(piece.rows) for piece in pieces if piece.weights is None)
    reading.count("Gave the weight 1 to {} from inputs without weights.", "edge", n_plain)
    return np.concatenate(
        [np.ones(len(p.rows)) if p.weights is None else p.weights for p in pieces]
    )


def lookalike_notes(axes: Sequence[HostArray], directed: bool) -> tuple[str, ...]:
    """A hint for each name space where ids differ only as slips of typing would make them."""
    notes = []
    for names in (axis for axis in axes[: 3 - directed] if isinstance(axis[0], str)):
        plain = given = pa.array(names, pa.large_string())
        if not pc.all(pc.string_is_ascii(plain)).as_py():
            plain = pa.array([unicodedata.normalize("NFKC", name) for name in names], plain.type)
        if (plain := pc.utf8_rtrim(pc.utf8_lower(plain), ".")).equals(given):
            continue
        codes = plain.dictionary_encode().indices.to_numpy()
        if len(shared := np.flatnonzero(np.bincount(codes) > 1)):
            notes.append(
                f"Found {counted(len(shared), 'set')} of ids that differ only in case, Unicode "
                f"form or a last full stop, such as {listed(names[codes == shared[0]], 3)}. They "
                "were kept apart."
            )
    return tuple(notes)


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
