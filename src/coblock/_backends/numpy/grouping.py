"""Groups from large layers by SciPy's counting sorts, which beat sorting the edges' keys."""

from typing import Any

import numpy as np
import scipy

from coblock._backends.devices import on_device
from coblock._backends.groups import LAYER, SIZE, Groups, Shape, offsets
from coblock._backends.portable.grouping import compact, per_group
from coblock._backends.protocol import Backend
from coblock._base.types import HostArray


def are_large(n_edges: HostArray, n_nodes: int) -> bool:
    """True if layers are large enough for counting sorts, which visit every node and need SciPy."""
    return bool(n_edges.mean() >= max(2**15, n_nodes / 4) and n_edges.max() < 2**31)


def is_sound(layer: Any) -> bool:
    """True if a CSR matrix's arrays are consistent, so that a kernel stays within them."""
    indptr, indices = layer.indptr, layer.indices
    return (
        indptr.dtype in (np.int32, np.int64)
        and indices.dtype in (np.int32, np.int64)
        and len(indptr) == layer.shape[0] + 1
        and indptr[0] == 0
        and indptr[-1] <= min(len(indices), len(layer.data))
    )


def is_tidy(layer: Any) -> bool:
    """True for a CSR matrix with sorted, distinct, positive and finite entries."""
    if getattr(layer, "format", None) != "csr" or on_device(layer):
        return False
    indptr, indices, values = layer.indptr, layer.indices, layer.data
    return bool(
        is_sound(layer)
        and 0 < indptr[-1] == len(indices) == len(values)
        and np.diff(indptr).min() >= 0
        and 0 <= indices.min() <= indices.max() < layer.shape[1]
        and 0 < values.min() <= values.max() < np.inf
        and scipy.sparse.csr_array((values, indices, indptr), layer.shape).has_canonical_format
    )


def from_csr(shape: Shape, layer: int, matrix: Any) -> Groups:
    sizes = np.diff(matrix.indptr)
    counts = np.bincount(sizes)
    owners = sizes.astype(np.min_scalar_type(len(counts))).argsort(kind="stable")[counts[0] :]
    used, matrix = np.flatnonzero(counts[1:]) + 1, matrix[owners]
    runs = np.column_stack([np.full(len(used), layer), used, counts[used]])
    members, weights = matrix.indices.astype(np.int32, copy=False), compact(matrix.data, np)
    return Groups(shape, runs, owners.astype(np.int32), members, weights)


def transposed(backend: Backend, layer: Groups) -> Groups:
    bounds = offsets(per_group(backend, layer, layer.runs[:, SIZE])).astype(np.int32)
    values = np.ones(layer.n_edges, bool) if layer.weights is None else layer.weights
    by_group = scipy.sparse.csr_array(
        (values, layer.members, bounds), (layer.n_groups, layer.shape.n_members)
    )
    found = from_csr(layer.shape.transposed, layer.runs[0, LAYER], by_group.tocsc().T)
    return Groups(
        found.shape, found.runs, found.owners, layer.owners.take(found.members), found.weights
    )
