"""From the columns of an edge table to pieces, with named layers and one layer per weight."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from coblock._base.types import HostArray
from coblock._network.ids import as_text
from coblock._read.context import ReadContext, ReadError
from coblock._read.options import flag
from coblock._read.pieces import Piece, column_of, joined_names, uncoded
from coblock._read.tables.roles_by_name import Roles
from coblock._read.tables.times import Periods, Times, is_date, is_epoch

ID_ROLES = "row", "column", "layer", "direction", "target_layer"


class Columns(NamedTuple):
    """Some rows of a table. `ids` are in the order of `id_positions`."""

    ids: list[pa.ChunkedArray]
    weights: list[HostArray]


def id_positions(roles: Roles) -> list[int]:
    return [index for role in ID_ROLES for index in roles.on(role)]


def within_layers(columns: Columns, context: ReadContext) -> Columns:
    """Keep the edges of an extended list that stay in one layer. Its last ids are target layers."""
    *ids, others = columns.ids
    is_kept = pc.equal(ids[2].cast(pa.string()), others.cast(pa.string())).to_numpy()
    context.count("Left out {} between layers.", "edge", int((~is_kept).sum()))
    return Columns([x.filter(is_kept) for x in ids], [x[is_kept] for x in columns.weights])


def edge_pieces(
    source: str,
    batches: Iterable[Columns],
    roles: Roles,
    names: Sequence[str] | None,
    layer: str,
    context: ReadContext,
) -> Iterator[Piece]:
    """Make pieces. `names` are the header's, and `layer` names edges if no column does."""
    if roles.target_layer:
        batches = (within_layers(batch, context) for batch in batches)
    if context.options.every is not None:
        batches = _by_period(source, batches, len(roles.layer), context)
    titles = [f"field {i + 1}" if names is None else names[i] for i in roles.weight]
    for (rows, columns, *others), weights in batches:
        layers = others[: len(roles.layer)]
        for title, values in zip_longest(titles or [""], weights):
            parts = [*layers, title] if len(titles) > 1 else layers
            piece = Piece(rows, columns, joined_names(parts, " / ") if parts else layer, values)
            if not layers and len(titles) > 1:
                piece = replace(piece, layer_ids=column_of([title]))
            yield from (
                _by_direction(source, piece, others[-1], context) if roles.direction else [piece]
            )


def _by_direction(
    source: str, piece: Piece, directions: pa.ChunkedArray, context: ReadContext
) -> list[Piece]:
    directions = pc.utf8_lower(directions.cast(pa.string()))
    if odd := set(directions.unique().to_pylist()) - {"directed", "undirected"}:
        raise ReadError(
            f"{source}: its column of types gives directions, but also {odd.pop()[:40]!r}. If "
            f"these are layers, name that column with {flag('layer')}."
        )
    if context.options.directed is False:
        return [piece]
    is_tie = pc.equal(directions, "undirected").to_numpy()
    return [replace(piece.select(~is_tie), directed=True), piece.select(is_tie).mirrored()]


def _by_period(
    source: str, batches: Iterable[Columns], n_layers: int, context: ReadContext
) -> Iterator[Columns]:
    """Replace times by their periods. Rows are held back until a date shows if days come first."""
    options = context.options
    if not n_layers:
        raise ReadError(f"{source}: --every needs a column of times. Name it with {flag('layer')}.")
    context.heed("every", "day_first")
    periods = Periods(source, str(options.every), options.day_first)
    waiting: list[tuple[Columns, Times]] = []
    at = None
    for batch in (batch for batch in batches if len(batch.ids[0])):
        batch = batch._replace(ids=[*batch.ids[:2], *map(uncoded, batch.ids[2:])])
        if at is None:
            starts = (str(as_text(column[:1])[0]) for column in batch.ids[2 : 2 + n_layers])
            at = 2 + next((i for i, x in enumerate(starts) if is_date(x) or is_epoch(x)), 0)
        waiting.append((batch, periods.parsed(batch.ids[at])))
        while waiting and not periods.is_in_doubt:
            batch, times = waiting.pop(0)
            yield batch._replace(ids=[*batch.ids[:at], periods.names(times), *batch.ids[at + 1 :]])
    if waiting:
        raise periods.doubt()
