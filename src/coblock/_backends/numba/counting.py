"""Building groups by counting, a layer a thread. None means that sorting has to do it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from coblock._backends.groups import Groups, Shape, offsets
from coblock._backends.keys import KeyCoding
from coblock._backends.numba.kernels import grouping as kernels
from coblock._backends.portable import grouping
from coblock._backends.protocol import Backend
from coblock._base.types import HostArray

_NODES_PER_EDGE = 16  # counting visits every node in every layer; past this, sorting is faster


def from_tidy_layers(backend: Backend, layers: Sequence[sp.csr_array]) -> Groups | None:
    """Groups of CSR layers, or None if any entry needs sorting, merging or refusing."""
    shape = grouping.shape_of(layers)
    bounds = offsets(np.array([layer.nnz for layer in layers]))
    if shape.n_layers * shape.n_owners > _NODES_PER_EDGE * bounds[-1]:
        return None
    ranges = np.array(backend.map(_value_range, layers), np.float64)
    if not (ranges[:, 0].min() > 0 and ranges[:, 1].max() < np.inf):
        return None
    members = np.empty(bounds[-1], np.int32)
    weights = None
    if (ranges != 1).any():
        is_single = all(np.can_cast(layer.dtype, np.float32) for layer in layers)
        weights = np.empty(bounds[-1], np.float32 if is_single else np.float64)

    def group(index: int) -> tuple[HostArray, HostArray] | None:
        layer = layers[index]
        edges = slice(bounds[index], bounds[index + 1])
        sizes = np.diff(layer.indptr)
        if sizes.min() < 0 or layer.indptr[0] != 0 or layer.nnz > len(layer.indices):
            return None
        runs, owners = kernels.arrange(index, sizes.astype(np.int32, copy=False))
        kernels.copy_rows(runs, owners, layer.indptr, layer.indices, members[edges])
        if weights is not None:
            values = layer.data.astype(weights.dtype, copy=False)
            kernels.copy_rows(runs, owners, layer.indptr, values, weights[edges])
        return (runs, owners) if kernels.is_tidy(runs, members[edges], shape.n_members) else None

    results = [result for result in backend.map(group, range(shape.n_layers)) if result is not None]
    if len(results) < shape.n_layers:
        return None
    return _assembled(shape, results, members, grouping.compact(weights, backend.xp))


def from_sorted_keys(backend: Backend, coding: KeyCoding, keys: HostArray) -> Groups | None:
    bits = (coding.owner_bits, coding.member_bits)
    n_owners = coding.shape.n_owners
    layers = range(keys[0] >> sum(bits), (keys[-1] >> sum(bits)) + 1) if len(keys) else ()
    if len(layers) * n_owners >= _NODES_PER_EDGE * len(keys):
        return None
    bounds = [*np.searchsorted(keys, np.array(layers) << sum(bits)), len(keys)]
    members = np.empty(len(keys), np.int32)

    def group(index: int) -> tuple[HostArray, HostArray]:
        edges = slice(bounds[index], bounds[index + 1])
        layer = coding.first_layer + layers[index]
        return kernels.split_keys(keys[edges], *bits, n_owners, layer, members[edges])

    return _assembled(coding.shape, backend.map(group, range(len(layers))), members, None)


def transposed(backend: Backend, groups: Groups) -> Groups | None:
    n_members = groups.shape.n_members
    parts = [groups.between(first, last) for _, first, last in groups.layer_bounds()]
    bounds = offsets(np.array([part.n_edges for part in parts]))
    is_sparse = len(parts) * n_members >= _NODES_PER_EDGE * groups.n_edges
    if is_sparse or np.diff(bounds).max() >= 2**32:
        return None
    members = np.empty_like(groups.members)
    weights = None if groups.weights is None else np.empty_like(groups.weights)

    def transpose(index: int) -> tuple[HostArray, HostArray]:
        part = parts[index]
        edges = slice(bounds[index], bounds[index + 1])
        new_weights = np.empty(0) if weights is None else weights[edges]
        return kernels.transpose_layer(
            part.runs,
            part.owners,
            part.members,
            part.weights,
            n_members,
            members[edges],
            new_weights,
        )

    results = backend.map(transpose, range(len(parts)))
    return _assembled(groups.shape.transposed, results, members, weights)


def _value_range(layer: sp.csr_array) -> tuple[float, float]:
    values = layer.data[: layer.nnz]
    return (values.min(), values.max()) if len(values) else (1, 1)


def _assembled(
    shape: Shape,
    layers: Sequence[tuple[HostArray, HostArray]],
    members: HostArray,
    weights: HostArray | None,
) -> Groups:
    runs, owners = map(np.concatenate, zip(*layers, strict=True))
    return Groups(shape, runs, owners, members, weights)
