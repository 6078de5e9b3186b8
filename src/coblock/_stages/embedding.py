"""From an operator to labels: the solver's start and tolerance, the embedding, and K-means."""

from __future__ import annotations

from operator import or_, xor
from typing import NamedTuple

import numpy as np

from coblock._backends import Backend
from coblock._base.types import Array, HostArray
from coblock._stages.kmeans import by_falling_size, cluster
from coblock._stages.lanczos import (
    Accuracy,
    Eigenpairs,
    Which,
    block_width,
    leading_eigenpairs,
    random_block,
)
from coblock._stages.nodes import Nodes, reserve_blocks
from coblock._stages.operator import Operator

_FEW_NODES = 1000  # below this, one misplaced node shows in the error, so solves are tight
_MANY_NODES = 5000
_MANY_EDGES = 2**20  # from which products take most of a fit
_SETTLED_ANGLE = 0.25  # an eigenvector error at which over 99% of labels equal a tight solve's
_NOISE_BESIDE_A_HINT = 0.25  # the start's random share; more takes a further product to remove
_FAINT = 0.05  # a row below this share of the usual length for its degree may be solver error
_MOST_STEPS = 32  # hops from a node with a long row, beyond which float64 cannot hold a row


class Embedding(NamedTuple):
    points: Array  # (n, k), zero where `isolated`
    eigenvalues: HostArray
    isolated: Array  # (n,) bool


def solve(
    nodes: Nodes,
    operator: Operator,
    k: int,
    which: Which,
    degrees: Array,
    hint: Array | None,
    rng: np.random.Generator,
) -> Eigenpairs:
    """The leading eigenpairs of an operator on `nodes`, accurate enough for labels."""
    width = block_width(k)
    # An eigenvector that only the random half of the start holds has this share in it.
    share = np.sqrt(width / nodes.size)
    accuracy, noise = _for_labels(nodes.size, share), 1.0
    if nodes.size >= _MANY_NODES and nodes.network.n_edges >= _MANY_EDGES:
        # Sums of the other side's eigenvectors span all that the block model has on this side.
        accuracy = Accuracy(1e-3, _SETTLED_ANGLE, hidden_share=share if hint is None else np.inf)
        noise = 1.0 if hint is None else _NOISE_BESIDE_A_HINT
    elif nodes.sums.shape.n_layers >= width:
        hint = None  # the degrees in this many layers are as good a start, and quicker to sum
    start = first_block(nodes, operator, width, degrees, hint, rng, noise)
    return leading_eigenpairs(operator, k, which, accuracy, nodes.backend, rng, start)


def first_block(
    nodes: Nodes,
    operator: Operator,
    width: int,
    degrees: Array,
    hint: Array | None,
    rng: np.random.Generator,
    noise: float = 1.0,
) -> Array:
    """Make the solver's start: an informed guess, plus `noise` times as much at random.

    A `hint` is a block on the other side's nodes that separates their communities.
    """
    xp = nodes.backend.xp
    reserve_blocks(nodes.network, width, operator.dtype, nodes.backend)
    start = random_block(nodes.size, width, operator.dtype, nodes.backend, rng)
    start = nodes.backend.scaled(start, nodes.backend.by_rows(xp.sqrt, degrees)[:, None])
    if operator.matrix is not None:
        return start
    halves = [_leaning(nodes, operator, width, hint, rng), start]
    squares = nodes.backend.downloaded(*(nodes.backend.queued_inner([x], x) for x in halves))
    lengths = np.sqrt(list(map(np.diag, squares)))
    factors = np.array([[1], [noise]]) / np.where(lengths > 0, lengths, 1)
    return nodes.backend.combine(halves, np.vstack(list(map(np.diag, factors))))


def _for_labels(size: int, share: float) -> Accuracy:
    if size < _FEW_NODES:
        return Accuracy(1e-5, 1e-4)
    if size < _MANY_NODES:
        return Accuracy(1e-4, 1e-3)
    # Once the other errors are as small as that share, such an eigenvector has emerged.
    return Accuracy(1e-3, min(2e-2, 1.4 * share))


def _leaning(
    nodes: Nodes, operator: Operator, width: int, hint: Array | None, rng: np.random.Generator
) -> Array:
    """Guess a block near the leading eigenvectors, in one pass.

    Each node sums the `hint` over its neighbours, with a different random mix for each layer.
    Without a hint this gives mixed degrees by layer, which also differ between communities.
    """
    backend, xp, height = nodes.backend, nodes.backend.xp, 1 if hint is None else hint.shape[1]
    mixes = rng.standard_normal((nodes.sums.shape.n_layers, height, width))
    if hint is not None:
        hint = xp.astype(hint, operator.dtype, copy=False)
    block = nodes.scores(hint, backend.asarray(mixes.astype(operator.dtype)))
    return block if operator.scale is None else backend.scaled(block, operator.scale)


def embed(
    pairs: Eigenpairs, operator: Operator, degrees: Array, backend: Backend, *, unit_rows: bool
) -> Embedding:
    """Turn eigenvectors into one point per node, leaving out what the data does not determine.

    An eigenvector of eigenvalue zero is arbitrary, so it is set to zero. A node is *isolated*, with
    a zero point, if its degree is zero or no eigenvector covers its connected component.
    """
    xp, values, vectors = backend.xp, pairs.values, pairs.vectors
    is_null = is_negligible(values, operator, backend)
    if is_null.any():
        vectors = backend.combine([vectors], np.diag(~is_null).astype(float))
    norms = backend.row_norms(vectors)
    isolated = _uncovered(pairs, norms, degrees, operator, backend)

    def scales(is_isolated: Array, norms: Array) -> Array:
        ones = xp.astype(~is_isolated, vectors.dtype)
        return ones / xp.where(is_isolated, 1.0, norms) if unit_rows else ones

    points = backend.scaled(vectors, backend.by_rows(scales, isolated, norms)[:, None])
    return Embedding(points, values, isolated)


def is_negligible(values: HostArray, operator: Operator, backend: Backend) -> HostArray:
    """Mark the eigenvalues that are zero up to rounding error."""
    return abs(values) <= 100 * float(backend.xp.finfo(operator.dtype).eps) * abs(values).max()


def _uncovered(
    pairs: Eigenpairs, norms: Array, degrees: Array, operator: Operator, backend: Backend
) -> Array:
    """Mark the nodes whose rows are exactly zero in the true eigenvectors.

    The solver leaves a small error on them, which scaling to length 1 would blow up. So a short row
    is trusted only if the operator connects its node to nodes with long rows, or if its first entry
    exceeds the error of the first eigenvector, which converges much further than the rest.
    """
    xp, by_rows = backend.xp, backend.by_rows
    total_norm, total_degree = map(float, backend.downloaded(xp.sum(norms), xp.sum(degrees)))
    least = _FAINT * (total_norm / max(total_degree, 1e-300))
    empty = by_rows(lambda norm, degree: (degree <= 0) | (norm <= 1e-10), norms, degrees)
    faint = by_rows(lambda e, norm, degree: ~e & (norm < least * degree), empty, norms, degrees)
    if not xp.any(faint):
        return empty
    first = xp.abs(pairs.vectors[:, 0])
    error = 2 * float(pairs.first_error) + 32 * float(xp.finfo(operator.dtype).eps) * float(
        xp.max(first)
    )
    faint = by_rows(lambda is_faint, entry: is_faint & (entry <= error), faint, first)
    for _ in range(_MOST_STEPS):
        if not xp.any(faint):
            break
        clear = by_rows(lambda e, f: xp.astype(~(e | f), operator.dtype), empty, faint)
        reach = operator.product(clear[:, None])[:, 0]
        added = by_rows(lambda is_faint, total: is_faint & (total != 0), faint, reach)
        if not xp.any(added):
            break
        faint = by_rows(xor, faint, added)
    return by_rows(or_, empty, faint)


def label(embedding: Embedding, k: int, backend: Backend, rng: np.random.Generator) -> HostArray:
    """K-means labels, numbered by falling size. Isolated nodes join the largest community."""
    isolated = backend.to_numpy(embedding.isolated)
    points = backend.xp.astype(embedding.points, backend.xp.float32, copy=False)
    labels = np.zeros(len(isolated), np.int64)
    if isolated.any():
        points = backend.xp.take(points, backend.asarray(np.flatnonzero(~isolated)), axis=0)
    if (k := min(k, points.shape[0])) > 1:
        labels[~isolated] = by_falling_size(cluster(points, k, backend, rng).labels, k)[0]
    return labels
