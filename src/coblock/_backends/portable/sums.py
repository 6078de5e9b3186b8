"""The dense way to form a Gram matrix, which all back ends share."""

import numpy as np

from coblock._backends.groups import SIZE, Groups
from coblock._backends.portable.grouping import per_group
from coblock._backends.protocol import Backend
from coblock._base.types import Array


def add_dense_gram(backend: Backend, groups: Groups, gram: Array) -> None:
    """Add `M.T @ M` for the (n_groups, n_members) matrix of weights, from dense slices of it."""
    xp, n = backend.xp, groups.shape.n_members
    step = max(256, 2**22 // n)
    for first in range(0, groups.n_groups, step):
        part = groups.between(first, min(first + step, groups.n_groups))
        sizes = per_group(backend, part, part.runs[:, SIZE].astype(np.int32))
        rows = backend.edges.repeat(xp.arange(part.n_groups, dtype=xp.int64), sizes, part.n_edges)
        dense = xp.zeros((part.n_groups, n), dtype=xp.float64)
        dense[rows, part.members] = (
            1.0 if part.weights is None else xp.astype(part.weights, xp.float64)
        )
        gram += dense.T @ dense
