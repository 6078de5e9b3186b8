"""The numba back end: NumPy's arrays, with threaded SIMD kernels for the hot primitives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse as sp

from coblock._backends import grouping
from coblock._backends.numba import build_kernels, dense_kernels
from coblock._backends.numba.dictionary import text_dictionary
from coblock._backends.numba.sums import FusedSums, lanes_for
from coblock._backends.numpy import NumpyBackend
from coblock._backends.protocol import LEAST_LOG_ODDS, Assignment, Beliefs, Sums
from coblock._groups import Groups, offsets
from coblock._tiles import CANDIDATES_PER_CHUNK, Tiles
from coblock._types import HostArray

_NODES_PER_EDGE = 16  # counting visits every node in every layer; past this, sorting is faster


class NumbaBackend(NumpyBackend):
    name = "numba"

    def sums(self, groups: Groups) -> Sums:
        return FusedSums(self, groups)

    def dictionary(self, column: pa.ChunkedArray) -> tuple[pa.Array, HostArray]:
        is_text = column.type in (pa.string(), pa.large_string())
        return text_dictionary(column) if is_text else super().dictionary(column)

    def group_layers(self, layers: Sequence[Any]) -> tuple[Groups, grouping.Tally]:
        groups = None
        if all(sp.issparse(layer) and layer.format in ("csr", "csc") for layer in layers):
            groups = self._group_tidy_layers(self.map(lambda layer: layer.tocsr(), layers))
        return super().group_layers(layers) if groups is None else (groups, grouping.Tally())

    def _group_tidy_layers(self, layers: Sequence[sp.csr_array]) -> Groups | None:
        """Groups of CSR layers, or None if any entry needs sorting, merging or refusing."""
        shape = grouping.shape_of(layers)
        bounds = offsets(np.array([layer.nnz for layer in layers]))
        if shape[0] * shape[1] > _NODES_PER_EDGE * bounds[-1]:
            return None
        ranges = np.array(self.map(_value_range, layers), np.float64)
        if not (ranges[:, 0].min() > 0 and ranges[:, 1].max() < np.inf):
            return None
        members, weights = np.empty(bounds[-1], np.int32), None
        if (ranges != 1).any():
            is_single = all(np.can_cast(layer.dtype, np.float32) for layer in layers)
            weights = np.empty(bounds[-1], np.float32 if is_single else np.float64)

        def group(index: int) -> tuple[HostArray, HostArray] | None:
            layer, edges = layers[index], slice(bounds[index], bounds[index + 1])
            sizes = np.diff(layer.indptr)
            if sizes.min() < 0 or layer.indptr[0] != 0 or layer.nnz > len(layer.indices):
                return None
            runs, owners = build_kernels.arrange(index, sizes.astype(np.int32, copy=False))
            build_kernels.copy_rows(runs, owners, layer.indptr, layer.indices, members[edges])
            if weights is not None:
                values = layer.data.astype(weights.dtype, copy=False)
                build_kernels.copy_rows(runs, owners, layer.indptr, values, weights[edges])
            return (runs, owners) if build_kernels.is_tidy(runs, members[edges], shape[2]) else None

        results = [result for result in self.map(group, range(shape[0])) if result is not None]
        if len(results) < shape[0]:
            return None
        return _assembled(shape, results, members, grouping.compact(weights, self.xp))

    def group_keys(
        self, coding: grouping.KeyCoding, keys: HostArray, weights: HostArray | None
    ) -> Groups:
        bits, n_owners = (coding.owner_bits, coding.member_bits), coding.shape[1]
        layers = range(keys[0] >> sum(bits), (keys[-1] >> sum(bits)) + 1) if len(keys) else ()
        if weights is not None or len(layers) * n_owners >= _NODES_PER_EDGE * len(keys):
            return super().group_keys(coding, keys, weights)
        bounds = [*np.searchsorted(keys, np.array(layers) << sum(bits)), len(keys)]
        members = np.empty(len(keys), np.int32)

        def group(index: int) -> tuple[HostArray, HostArray]:
            edges, layer = (
                slice(bounds[index], bounds[index + 1]),
                coding.first_layer + layers[index],
            )
            return build_kernels.split_keys(keys[edges], *bits, n_owners, layer, members[edges])

        return _assembled(coding.shape, self.map(group, range(len(layers))), members, None)

    def transpose(self, groups: Groups) -> Groups:
        n_layers, n_owners, n_members = groups.shape
        parts = [groups.between(first, last) for _, first, last in groups.layer_bounds()]
        bounds = offsets(np.array([part.n_edges for part in parts]))
        is_sparse = len(parts) * n_members >= _NODES_PER_EDGE * groups.n_edges
        if is_sparse or np.diff(bounds).max() >= 2**32:
            return super().transpose(groups)
        members = np.empty_like(groups.members)
        weights = None if groups.weights is None else np.empty_like(groups.weights)

        def transpose(index: int) -> tuple[HostArray, HostArray]:
            part, edges = parts[index], slice(bounds[index], bounds[index + 1])
            outputs = members[edges], np.empty(0) if weights is None else weights[edges]
            inputs = part.runs, part.owners, part.members, part.weights
            return build_kernels.transpose_layer(*inputs, n_members, *outputs)

        results = self.map(transpose, range(len(parts)))
        return _assembled((n_layers, n_members, n_owners), results, members, weights)

    def draw_edges(self, tiles: Tiles, first: int, last: int) -> HostArray:
        room = (last - first) * CANDIDATES_PER_CHUNK + 2 * build_kernels.QUEUE
        while True:
            keys = np.empty(room, np.int64)
            if (n_keys := build_kernels.draw_edges(tiles, first, last, keys)) >= 0:
                return keys[:n_keys]
            room *= 2

    def _add_inner(self, left: HostArray, right: HostArray, out: HostArray) -> None:
        if _are_vectors(left, right):
            dense_kernels.add_inner(left, right, out, lanes_for(right))
        else:
            super()._add_inner(left, right, out)

    def _add_product(self, left: HostArray, right: HostArray, out: HostArray) -> None:
        if _are_vectors(left, right):
            dense_kernels.add_product(left, right, out, lanes_for(right))
        else:
            super()._add_product(left, right, out)

    def softmax(self, scores: HostArray, log_prior: HostArray, degrees: HostArray) -> Beliefs:
        scores, degrees = np.ascontiguousarray(scores), np.ascontiguousarray(degrees)
        out = np.empty_like(scores)

        def fill(rows: slice) -> HostArray:
            return dense_kernels.softmax(
                scores[rows], log_prior, degrees[rows], LEAST_LOG_ODDS, out[rows]
            )

        return Beliefs(out, *np.sum(self.map_rows(fill, len(out)), axis=0))

    def assign(
        self, points: HostArray, weights: HostArray | None, centres: HostArray
    ) -> Assignment:
        points, centres = np.ascontiguousarray(points), centres.astype(points.dtype, order="C")
        labels = np.empty((len(centres), len(points)), np.int32)
        distances = np.empty(labels.shape, points.dtype)

        def assign(rows: slice) -> HostArray:
            chosen = None if weights is None else weights[rows]
            return dense_kernels.assign(
                points[rows], chosen, centres, rows.start, labels, distances
            )

        return Assignment(labels, distances, np.sum(self.map_rows(assign, len(points)), axis=0))


def _are_vectors(left: HostArray, right: HostArray) -> bool:
    """Whether the rows of both are SIMD vectors of one kind. BLAS is slow on blocks that narrow."""
    is_alike = left.dtype == right.dtype and left.shape[1] == right.shape[1] in (4, 8, 16)
    return is_alike and left.flags.c_contiguous and right.flags.c_contiguous


def _value_range(layer: sp.csr_array) -> tuple[float, float]:
    values = layer.data[: layer.nnz]
    return (values.min(), values.max()) if len(values) else (1, 1)


def _assembled(
    shape: tuple[int, int, int],
    layers: Sequence[tuple[HostArray, HostArray]],
    members: HostArray,
    weights: HostArray | None,
) -> Groups:
    runs, owners = map(np.concatenate, zip(*layers, strict=True))
    return Groups(shape, runs, owners, members, weights)
