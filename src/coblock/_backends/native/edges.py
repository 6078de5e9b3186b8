"""The edge primitives that have compiled kernels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from coblock._backends.devices import on_device
from coblock._backends.groups import Groups, count_edges
from coblock._backends.keys import KeyCoding, Positions
from coblock._backends.native.counting import Counting
from coblock._backends.native.library import COPIES, Kernels
from coblock._backends.native.sums import EDGE_WORK
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.numpy.edges import NumpyEdges
from coblock._backends.tiles import CANDIDATES_PER_CHUNK, Tiles
from coblock._base.types import HostArray, Pair


class NativeEdges(NumpyEdges):
    backend: NumpyBackend

    def __init__(self, backend: NumpyBackend, kernels: Kernels) -> None:
        super().__init__(backend)
        self.kernels = kernels

    def pack(self, coding: KeyCoding, edges: Positions) -> HostArray:
        if not all(axis.dtype == np.int32 and axis.flags.c_contiguous for axis in edges):
            return super().pack(coding, edges)
        keys = np.empty(len(edges.layers), np.int64)
        bits = coding.first_layer, coding.owner_bits, coding.member_bits

        def fill(rows: slice) -> None:
            self.kernels.pack_keys(*edges.select(rows), *bits, keys[rows])

        self.backend.map_rows(fill, len(keys), 32)
        return keys

    def group_layers(self, layers: Sequence[Any]) -> Groups | None:
        groups = None
        if all(_is_compressed(layer) for layer in layers):
            layers = self.backend.map(lambda layer: layer.tocsr(), layers)
            groups = Counting(self.backend, self.kernels).from_tidy_layers(layers)
        return super().group_layers(layers) if groups is None else groups

    def group_keys(
        self, coding: KeyCoding, keys: HostArray, weights: HostArray | None
    ) -> Groups | None:
        return Counting(self.backend, self.kernels).from_sorted_keys(coding, keys, weights)

    def transpose(self, groups: Groups) -> Groups | None:
        swapped = Counting(self.backend, self.kernels).transposed(groups)
        return super().transpose(groups) if swapped is None else swapped

    def rescaled(self, groups: Groups, factors: HostArray, powers: HostArray | None) -> HostArray:
        out, factors = np.empty(groups.n_edges, np.float32), np.ascontiguousarray(factors, float)
        n_roots = np.zeros(len(factors), int) if powers is None else -np.log2(powers).astype(int)
        groups = replace(groups, weights=None) if powers is None else groups
        parts = groups.split(self.backend.threads_for(groups.n_edges * EDGE_WORK))
        rooms = np.split(out, np.cumsum([part.n_edges for part in parts[:-1]], dtype=int))
        rescale, tasks = self.kernels.rescale, zip(parts, rooms, strict=True)
        self.backend.map(lambda task: rescale(task[0], factors, n_roots, task[1]), tasks)
        return out

    def marked(self, is_marked: HostArray, nodes: HostArray) -> HostArray:
        out = np.empty(len(nodes), np.int64)  # only what is filled is ever mapped
        return out[: self.kernels.marked(np.ascontiguousarray(is_marked), nodes, out)].copy()

    def edges_at(
        self, groups: Groups, places: HostArray, runs: HostArray
    ) -> tuple[HostArray, HostArray | None]:
        members = np.empty(count_edges(runs), np.int32)
        weights = None if groups.weights is None else np.empty(len(members), groups.weights.dtype)
        self.kernels.copy_groups(groups, places, members, weights)
        return members, weights

    def imbalance(self, groups: Groups) -> int:
        return self.kernels.imbalance(groups)

    def tally(
        self, groups: Groups, cells: Pair[HostArray], layer_step: int, n_cells: int
    ) -> HostArray:
        out = np.zeros((n_cells, COPIES))
        self.kernels.tally(groups, cells.rows, cells.columns, layer_step, out)
        return out.sum(1)

    def draw_edges(self, tiles: Tiles, first: int, last: int) -> HostArray:
        keys = np.empty((last - first + 4) * CANDIDATES_PER_CHUNK, np.int64)
        while (n_keys := self.kernels.draw_edges(tiles, first, last, keys)) < 0:
            keys = np.empty(2 * len(keys), np.int64)
        return keys[:n_keys]


def _is_compressed(layer: Any) -> bool:
    return getattr(layer, "format", None) in ("csr", "csc") and not on_device(layer)
