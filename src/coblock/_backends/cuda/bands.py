"""A network's edges in both directions, so that a product only ever gathers.

A product first gives each group the total of its members, in a table, and then each node the total
of its groups. For one layer, the table has a row for each owner, and the way back is the other
side's groups: two orders of the edges serve both sides. Thin layers are too many to take one by
one. Their table has a row for each group of a band of layers, and each side its own way back.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coblock._backends.groups import LAYER, Groups, Shape, count_edges, edges_by_layer, offsets
from coblock._backends.protocol import Backend, Shard
from coblock._backends.shards import Stretch
from coblock._base.types import HostArray

THICK = 2**20  # edges from which a layer repays launches of its own
BAND_EDGES = 2**23  # of thin layers that are taken together


class Band(NamedTuple):
    forward: Sequence[Shard]  # the groups; just one piece if `is_numbered`
    back: Sequence[Shard]  # owned by their members, which list the table's rows
    is_numbered: bool  # whether those rows are groups, and not owners


class Span(NamedTuple):
    """The layers of a band."""

    layers: range
    n_edges: int
    n_used: int  # layers that have edges


def spans(runs: HostArray) -> list[Span]:
    sizes = edges_by_layer(runs)
    layers = np.flatnonzero(sizes)
    sizes = sizes[layers]
    is_thick = sizes >= THICK
    begins = is_thick | (np.diff(offsets(sizes)[:-1] // BAND_EDGES, prepend=-1) > 0)
    begins[1:] |= is_thick[:-1]
    firsts = np.flatnonzero(begins).tolist()
    return [
        Span(range(layers[first], layers[stop - 1] + 1), int(sizes[first:stop].sum()), stop - first)
        for first, stop in zip(firsts, [*firsts[1:], len(layers)], strict=False)
    ]


def pieces(shards: Sequence[Shard], span: Span, limit: int | None = None) -> Iterator[Stretch]:
    """The groups of some layers, about `limit` edges or fewer at a time."""
    for shard in shards:
        low, high = np.searchsorted(shard.runs[:, LAYER], [span.layers.start, span.layers.stop])
        start = count_edges(shard.runs[:low])
        stop = start + count_edges(shard.runs[low:high])
        step = limit or max(stop - start, 1)
        for first in range(start, stop, step):
            yield Stretch(shard, first, min(first + step, stop))


def way_back(backend: Backend, groups: Groups) -> Groups:
    """For each member, the numbers of its groups."""
    runs = groups.runs.copy()
    runs[:, LAYER] = 0
    shape = Shape(1, max(groups.n_groups, 1), groups.shape.n_members)
    numbers = backend.xp.arange(groups.n_groups, dtype=backend.xp.int32)
    return backend.transpose(replace(groups, shape=shape, runs=runs, owners=numbers))
