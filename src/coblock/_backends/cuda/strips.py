"""Groups on a device, with the lookup tables that the kernels need."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from coblock._backends.cuda.device import Device, count_vectors, vector_width
from coblock._backends.cuda.formulas import Formula
from coblock._backends.cuda.tall import Segments, fold, outer_sums, stretch_length
from coblock._backends.groups import COUNT, LAYER, SIZE, Groups, layer_starts, offsets
from coblock._base.types import Array, HostArray

PIECE = 256  # edges that one thread adds up, as in gather.cu
ANY_SIZE = range(1, 2**31)
MOST_COLLECTED = 512  # groups of a node that one thread adds up
_GROUP_BITS = 32  # of an entry in `Strip.by_owner`
_GROUP_MASK = 2**_GROUP_BITS - 1


class Scaling(NamedTuple):
    """A factor of `numerators[layer] / (Σ w + offsets[layer])` on each group's total.

    Groups whose size is not in `sizes` count 0. A table that is None is left out of the factor.
    """

    sizes: range = ANY_SIZE
    numerators: Array | None = None
    offsets: Array | None = None


UNSCALED = Scaling()


class Slots(NamedTuple):
    """A table with a row for each node in each layer, from `first_layer` on."""

    table: Array
    first_layer: int
    n_nodes: int


class _Lists(NamedTuple):
    """Lists of groups, as `collect` in gather.cu takes them."""

    starts: Array | None
    entries: Array | None
    owners: Array | None


class Memo:
    """Keeps the arrays that are derived from some groups, so that each is made once."""

    def __init__(self) -> None:
        self.kept: dict[Any, Any] = {}

    def recall(self, device: Device, key: Any, make: Callable[[], Any]) -> Any:
        """Return the cached arrays and numbers for `key`, calling `make` the first time."""
        if key not in self.kept:
            self.kept[key] = make()
        return self.kept[key]


class Strip:
    """Groups of any layers, with the table of runs in which a thread looks up its group."""

    def __init__(self, device: Device, groups: Groups, memo: Memo | None = None) -> None:
        self.device = device
        self.groups = groups
        self.weight_type = np.float32 if groups.weights is None else groups.weights.dtype
        self._recall = partial((memo or Memo()).recall, device)
        table, self._n_tasks, self._n_pieces, self._n_layers = self._recall("runs", self._runs)
        self.runs = table, len(groups.runs)  # `Run` in common.cu, and their number

    def each_edge(self, name: str, *dtypes: Any, steps: int = 16) -> Callable[..., None]:
        """A launcher for a kernel of edges.cu, with one thread per edge and the runs bound."""
        job = self.device.kernels.job(name, *dtypes, n_threads=self.groups.n_edges, steps=steps)
        return partial(job, *self.runs)

    def gather(
        self,
        block: Array | Slots | None,
        dtype: Any,
        scaling: Scaling = UNSCALED,
        *,
        power: int = 1,
        members: Array | None = None,
        out: Slots | None = None,
    ) -> Array:
        """Compute each group's scaled Σ w ** power · block[member], in a new table or in `out`.

        Rows are padded to whole vectors. A block of None stands for ones, and with it a power of 0
        gives a total of 1.
        """
        empty, kernels, groups = self.device.xp.empty, self.device.kernels, self.groups
        source = block if isinstance(block, Slots) else Slots(block, 0, 0)
        n_vectors = 1 if block is None else count_vectors(source.table.shape[1], dtype)
        width = n_vectors * vector_width(1, dtype)
        target = out or Slots(empty((groups.n_groups, width), dtype), source.first_layer, 0)
        hubs: Any = None, None
        if self._n_pieces:
            hubs = empty((self._n_pieces, width), dtype), empty(self._n_pieces, dtype)
        members = groups.members if members is None else members
        edges = members, groups.weights, power, scaling.sizes[0], scaling.sizes[-1]
        slots = target.first_layer, None if out is None else groups.owners, target.n_nodes
        result = n_vectors, *slots, scaling.numerators, scaling.offsets, target.table
        n_threads, steps = self._n_tasks * n_vectors, groups.n_edges // max(self._n_tasks, 1)
        gather = kernels.job("gather", dtype, self.weight_type, n_threads=n_threads, steps=steps)
        gather(*self.runs, *edges, source.table, source.n_nodes, *result, *hubs)
        if self._n_pieces:
            add = kernels.job("add_pieces", dtype, n_threads=self._n_pieces * n_vectors, steps=1)
            add(*self.runs, *hubs, *result)
        return target.table

    def collect(
        self, totals: Array, out: Array, tables: Array | None = None, pools: Array | None = None
    ) -> None:
        """out[owner] += totals[group] @ tables[pools[layer]], over the groups."""
        lists = _Lists(None, None, self.groups.owners)
        if self._n_layers > 1:
            lists = _Lists(*self.by_owner(), self.groups.owners)
        if self._n_layers > MOST_COLLECTED:  # one thread would take too long over a node
            cuts, firsts, owners = self._cut_lists()
            partial_sums = self.device.xp.zeros((len(cuts), out.shape[1]), dtype=out.dtype)
            self._collect(_Lists(cuts, lists.entries, None), totals, partial_sums, tables, pools)
            lists, totals, tables = _Lists(firsts, None, owners), partial_sums, None
        self._collect(lists, totals, out, tables, pools)

    def add_outer_sums(
        self, owner_block: Array, totals: Array, out: Array, pools: HostArray | None
    ) -> None:
        """out[pools[layer]] += outer(owner_block[owner], totals[group]), over the groups."""
        device, runs = self.device, self.groups.runs
        length = stretch_length(*out.shape[1:])

        def cut() -> Segments:
            layers = runs[:, LAYER] if pools is None else pools[runs[:, LAYER]]
            return Segments.of(device, layers, runs[:, COUNT], length)

        key = length, None if pools is None else pools.tobytes()
        segments = Segments._make(self._recall(key, cut))
        sums = outer_sums(device, [owner_block], totals, out.shape[2], segments, self.groups.owners)
        fold(device, sums, segments.bounds, segments.layers, out)

    def rescaled(self, factors: Array, powers: Array | None) -> Array:
        """New weights, as in `Reweighting`."""
        out = self.device.xp.empty(self.groups.n_edges, np.float32)
        self.each_edge("rescale", self.weight_type)(self.groups.weights, factors, powers, out)
        return out

    def by_owner(self) -> tuple[Array, Array]:
        """Where each owner's groups start in a list by owner and layer, and that list.

        An entry has a group's layer in its upper bits, and its number in the lower ones.
        """

        def listed() -> tuple[Array, Array]:
            xp, groups = self.device.xp, self.groups
            layers = self._layers(groups.group_offsets, xp.positions(groups.n_groups))
            order = _keys(xp.formula(groups.owners), layers).evaluated().argsort()
            entries = xp.take(layers << _GROUP_BITS, xp.formula(order)) | order
            owners, places = xp.take(groups.owners, order), xp.positions(len(order))
            is_first = (places == 0) | (xp.take(owners, xp.maximum(places - 1, 0)) != owners)
            return xp.nonzero(is_first)[0], entries.evaluated()

        return self._recall("by owner", listed)

    def links(self, other: Strip) -> Array:
        """For each edge, the number of its group in the `other` order of the same edges."""

        def found() -> tuple[Array]:
            xp, entries = self.device.xp, self.device.xp.formula(other.by_owner()[1])
            numbers = entries & _GROUP_MASK
            known = _keys(xp.take(other.groups.owners, numbers), entries >> _GROUP_BITS)
            wanted = _keys(xp.formula(self.groups.members), self.edge_layers())
            places = xp.searchsorted(known, wanted)
            return (xp.take(xp.astype(numbers, np.int32), places).evaluated(),)

        return self._recall("links", found)[0]

    def edge_layers(self) -> Formula:
        return self._layers(self.groups.edge_offsets, self.device.xp.positions(self.groups.n_edges))

    def _collect(
        self, lists: _Lists, totals: Array, out: Array, tables: Array, pools: Array
    ) -> None:
        (starts, entries, owners), (n_groups, room), width = lists, totals.shape, out.shape[1]
        n_lists = n_groups if starts is None else len(starts)
        depth = 1 if tables is None else tables.shape[1]
        steps, layer = depth * n_groups // max(n_lists, 1), int(self.groups.runs[0, LAYER])
        job = self.device.kernels.job("collect", out.dtype, n_threads=n_lists * width, steps=steps)
        listed = starts, n_lists, entries, n_groups, layer, owners
        job(*listed, totals, room, tables, pools, depth, width, out)

    def _cut_lists(self) -> tuple[Array, Array, Array]:
        """Cut `by_owner` into short lists.

        Return the cuts, each owner's first list, and the owners.
        """

        def cut() -> tuple[Array, Array, Array]:
            xp, (starts, entries) = self.device.xp, self.by_owner()
            # A cut may come twice. The empty list between is the owner's that follows.
            cuts = xp.concat(
                [starts, xp.positions(len(entries), stride=MOST_COLLECTED)]
            ).evaluated()
            cuts.sort()
            owners = xp.take(self.groups.owners, xp.take(entries, xp.formula(cuts)) & _GROUP_MASK)
            return cuts, xp.searchsorted(cuts, starts), owners.evaluated()

        return self._recall("short lists", cut)

    def _layers(self, run_offsets: HostArray, places: Formula) -> Formula:
        """The layers of the groups or edges at some places."""
        xp, layers = self.device.xp, self.groups.runs[:, LAYER]
        changes = layer_starts(layers)
        firsts, layers = self.device.uploaded(run_offsets[changes[1:]], layers[changes])
        return xp.take(layers, xp.searchsorted(firsts, places, side="right"))

    def _runs(self) -> tuple[Array, int, int, int]:
        """The table, and the numbers of tasks, of hubs' pieces and of layers."""
        groups = self.groups
        layers, sizes, counts = (groups.runs[:, column] for column in (LAYER, SIZE, COUNT))
        tasks = -(-sizes // PIECE) * counts
        first_tasks, first_pieces = offsets(tasks), offsets(np.where(sizes > PIECE, tasks, 0))
        firsts = groups.edge_offsets, groups.group_offsets, first_tasks, first_pieces
        table = np.column_stack([*(first[:-1] for first in firsts), sizes, layers])
        n_layers = len(np.unique(layers))
        return self.device.asarray(table), int(first_tasks[-1]), int(first_pieces[-1]), n_layers


def _keys(nodes: Formula, layers: Formula) -> Formula:
    """Numbers that sort by node, and then by layer."""
    return nodes.cast(layers.dtype) << 31 | layers
