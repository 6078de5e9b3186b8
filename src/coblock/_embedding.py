"""From eigenvectors to labels: which nodes they speak of, and how those cluster."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coblock._backends import Backend
from coblock._eigen import Eigenpairs
from coblock._gram import Operator
from coblock._kmeans import by_falling_size, cluster
from coblock._types import Array, HostArray

_FAINT = 0.05  # of the usual length for its degree, below which a row may be only solver error
_MOST_STEPS = 32  # from a node with a clear row; farther ones have none that float64 can hold


class Embedding(NamedTuple):
    points: Array  # (n, k), zero where `isolated`
    eigenvalues: HostArray
    isolated: Array  # (n,) bool


def embed(
    pairs: Eigenpairs, operator: Operator, degrees: Array, backend: Backend, *, unit_rows: bool
) -> Embedding:
    """The eigenvectors' rows as points, without anything that the data does not decide.

    A vector of eigenvalue zero is arbitrary, so it is left out. So is a node of zero `degrees`,
    or one in a component of the network that no vector covers.
    """
    xp, values, vectors = backend.xp, pairs.values, pairs.vectors
    is_null = is_negligible(values, operator, backend)
    if is_null.any():
        vectors = backend.combine([vectors], np.diag(~is_null).astype(float))
    norms = backend.row_norms(vectors)
    covered = _covered(norms, degrees, operator, backend)
    scales = xp.astype(covered, vectors.dtype)
    if unit_rows:
        scales = scales / xp.where(covered, norms, 1.0)
    return Embedding(vectors * scales[:, None], values, ~covered)


def is_negligible(values: HostArray, operator: Operator, backend: Backend) -> HostArray:
    """Which eigenvalues are zero but for rounding."""
    return abs(values) <= 100 * float(backend.xp.finfo(operator.dtype).eps) * abs(values).max()


def _covered(norms: Array, degrees: Array, operator: Operator, backend: Backend) -> Array:
    """The nodes whose rows are not exactly zero in the true eigenvectors.

    A solver leaves a little error on the others, which scaling to length 1 would blow up. Faint
    rows are therefore trusted only if the operator joins them to clear ones.
    """
    xp = backend.xp
    possible = (degrees > 0) & (norms > 1e-10)
    usual = float(xp.sum(norms)) / max(float(xp.sum(degrees)), 1e-300)
    covered = possible & (norms >= _FAINT * usual * degrees)
    for _ in range(_MOST_STEPS):
        if not bool(xp.any(possible & ~covered)):
            break
        reached = operator.product(xp.astype(covered, operator.dtype)[:, None])[:, 0] != 0
        if not bool(xp.any(added := reached & possible & ~covered)):
            break
        covered = covered | added
    return covered


def label(embedding: Embedding, k: int, backend: Backend, rng: np.random.Generator) -> HostArray:
    """K-means labels, numbered by falling size. Isolated nodes join the largest community."""
    isolated, points = backend.to_numpy(embedding.isolated), embedding.points
    labels = np.zeros(len(isolated), np.int64)
    if isolated.any():
        points = backend.xp.take(points, backend.xp.nonzero(~embedding.isolated)[0], axis=0)
    if (k := min(k, points.shape[0])) > 1:
        labels[~isolated] = by_falling_size(cluster(points, k, backend, rng).labels, k)[0]
    return labels
