"""Building groups by counting sorts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from coblock._backends.groups import LAYER, Groups, Shape, edges_by_layer, offsets
from coblock._backends.keys import KeyCoding
from coblock._backends.native.library import COPIES, Kernels
from coblock._backends.numpy.backend import NumpyBackend
from coblock._backends.numpy.grouping import is_sound
from coblock._backends.portable import grouping
from coblock._base.threads import free_threads
from coblock._base.types import HostArray

_NODES_PER_EDGE = 16  # counting visits every node in every layer; past this, sorting is faster
_EDGES_A_THREAD = 2**16


class _Csr(NamedTuple):
    indptr: HostArray
    indices: HostArray
    values: HostArray | None


class _Room(NamedTuple):
    """The slices of the output arrays that one layer's edges are written to."""

    members: HostArray
    weights: HostArray | None


@dataclass(frozen=True)
class Counting:
    """Each public method returns None if its input must be sorted instead."""

    backend: NumpyBackend
    kernels: Kernels

    def from_tidy_layers(self, layers: Sequence[Any]) -> Groups | None:
        """Groups of CSR layers, unless any entry needs sorting, merging or refusing."""
        shape = grouping.shape_of(layers)
        sizes = np.array([layer.nnz for layer in layers])
        if shape.n_layers * shape.n_owners > _NODES_PER_EDGE * sizes.sum():
            return None
        ranges = np.array(self.backend.map(self._value_range, layers), np.float64)
        if not (ranges[:, 0].min() > 0 and ranges[:, 1].max() < np.inf):
            return None
        is_single = all(np.can_cast(layer.dtype, np.float32) for layer in layers)
        dtype = None if (ranges == 1).all() else np.float32 if is_single else np.float64

        def group(index: int, room: _Room) -> Groups | None:
            layer = layers[index]
            if not is_sound(layer):
                return None
            values = None if dtype is None else np.ascontiguousarray(layer.data, dtype)
            indptr, indices = map(np.ascontiguousarray, (layer.indptr, layer.indices))
            return self._from_csr(shape, index, _Csr(indptr, indices, values), room)

        groups = self._by_layer(group, sizes, dtype, shape.n_owners)
        return groups and replace(groups, weights=grouping.compact(groups.weights, np))

    def from_sorted_keys(
        self, coding: KeyCoding, keys: HostArray, weights: HostArray | None
    ) -> Groups | None:
        shape = coding.shape
        bits = coding.owner_bits + coding.member_bits
        layers = range(keys[0] >> bits, (keys[-1] >> bits) + 1) if len(keys) else ()
        if len(layers) * shape.n_owners >= _NODES_PER_EDGE * len(keys):
            return None
        bounds = [*np.searchsorted(keys, np.array(layers) << bits), len(keys)]

        def group(index: int, room: _Room) -> Groups | None:
            edges = slice(bounds[index], bounds[index + 1])
            values = None if weights is None else np.ascontiguousarray(weights[edges])
            matrix = _Csr(np.zeros(shape.n_owners + 1, int), np.empty_like(room.members), values)
            self.kernels.split_keys(keys[edges], coding.owner_bits, coding.member_bits, matrix)
            return self._from_csr(shape, coding.first_layer + layers[index], matrix, room)

        dtype = None if weights is None else weights.dtype
        return self._by_layer(group, np.diff(bounds), dtype, shape.n_owners)

    def transposed(self, groups: Groups) -> Groups | None:
        shape = groups.shape.transposed
        sizes = edges_by_layer(groups.runs)
        sizes = sizes[sizes > 0]
        if len(sizes) * shape.n_owners >= _NODES_PER_EDGE * groups.n_edges or sizes.max() >= 2**32:
            return None
        layers = groups.by_layer()

        def transpose(index: int, room: _Room) -> Groups:
            parts = self._parts(layers[index], shape.n_owners)
            counts = np.zeros((len(parts), shape.n_owners), np.uint32)
            tasks = list(zip(parts, counts, strict=True))
            self.backend.map(lambda task: self.kernels.count_members(*task), tasks)
            totals = counts.sum(0, np.int32) if len(parts) > 1 else counts[0].view(np.int32)
            layer = layers[index].runs[0, LAYER]
            swapped = self._arranged(shape, layer, totals, int(totals.max()), room)
            self.kernels.place_members(swapped, counts)
            self.backend.map(lambda task: self.kernels.move_edges(*task, swapped), tasks)
            return swapped

        weights = groups.weights
        dtype = None if weights is None else weights.dtype
        return self._by_layer(transpose, sizes, dtype, shape.n_owners)

    def _by_layer(
        self,
        group: Callable[[int, _Room], Groups | None],
        sizes: HostArray,
        dtype: Any,
        n_owners: int,
    ) -> Groups | None:
        """Group each layer, and concatenate the results. `dtype` is the weights', or None.

        Threads take one layer each. A layer so large that it would keep the others waiting is
        instead split among all threads, if that occupies more of them.
        """
        bounds = offsets(sizes)
        members = np.empty(bounds[-1], np.int32)
        weights = None if dtype is None else np.empty(bounds[-1], dtype)
        layers: list[Any] = [None] * len(sizes)

        def fill(index: int) -> None:
            edges = slice(bounds[index], bounds[index + 1])
            room = _Room(members[edges], None if weights is None else weights[edges])
            layers[index] = group(index, room)

        is_large = sizes > bounds[-1] / self.backend.n_threads / 2
        is_large &= _most_parts(sizes, n_owners) > np.count_nonzero(is_large)
        for index in np.flatnonzero(is_large).tolist():
            fill(index)
        self.backend.map(fill, np.flatnonzero(~is_large).tolist())
        if None in layers:
            return None
        runs = np.concatenate([layer.runs for layer in layers])
        owners = self._joined([layer.owners for layer in layers])
        return Groups(layers[0].shape, runs, owners, members, weights)

    def _joined(self, pieces: list[HostArray]) -> HostArray:
        """`np.concatenate` on all threads, because touching fresh pages is slow."""
        bounds = offsets(np.array([len(piece) for piece in pieces]))
        out = np.empty(bounds[-1], pieces[0].dtype)

        def copy(some: slice) -> None:
            np.concatenate(pieces[some], out=out[bounds[some.start] : bounds[some.stop]])

        self.backend.map_rows(copy, len(pieces), 128 * len(out) // len(pieces))
        return out

    def _from_csr(self, shape: Shape, layer: int, matrix: _Csr, room: _Room) -> Groups | None:
        sizes = np.empty(shape.n_owners, np.int32)
        if not 0 <= (largest := self.kernels.measure_rows(matrix.indptr, sizes)) <= shape.n_members:
            return None
        groups = self._arranged(shape, layer, sizes, largest, room)
        are_tidy = self.backend.map(
            lambda part: self.kernels.copy_rows(matrix, shape.n_members, part), self._parts(groups)
        )
        return groups if all(are_tidy) else None

    def _arranged(
        self, shape: Shape, layer: int, sizes: HostArray, largest: int, room: _Room
    ) -> Groups:
        """Lay out a layer's groups from each owner's number of edges.

        Members are filled in later.
        """
        counts = np.zeros((largest + 1, COPIES), np.uint32)
        n_edges = len(room.members)
        runs = np.empty((min(len(counts), isqrt(2 * n_edges)), 3), np.int64)
        owners = np.empty(min(len(sizes), n_edges) + 1, np.int32)
        n_runs = self.kernels.arrange(sizes, layer, counts, (runs, owners, None, None))
        return Groups(shape, runs[:n_runs], owners[: counts[0, 0]], *room)

    def _parts(self, groups: Groups, table_rows: int = 0) -> list[Groups]:
        most = _most_parts(len(groups.members), table_rows)
        return groups.split(min(free_threads(self.backend.n_threads), most))

    def _value_range(self, layer: Any) -> tuple[float, float]:
        values = np.ascontiguousarray(layer.data[: layer.nnz])
        if not len(values):
            return 1, 1
        if self.kernels.is_constant(values):
            return values[0], values[0]
        return values.min(), values.max()


def _most_parts(n_edges: Any, table_rows: int) -> Any:
    """The most threads that each get enough edges to be worth a wake-up and a table of counts."""
    return n_edges // max(_EDGES_A_THREAD, 2 * table_rows)
