"""NcDSoS with degrees regularised (Qin and Rohe 2013), so that neither hubs nor leaves lead it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coblock._base.progress import announce
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._estimators.coblock.model.inference import BlockModel
from coblock._stages.embedding import first_block
from coblock._stages.lanczos import Accuracy, leading_eigenpairs
from coblock._stages.operator import Operator


class Embedding(NamedTuple):
    vectors: Array  # (n, width)
    values: HostArray  # falling


def spectral_embedding(
    model: BlockModel,
    width: int,
    n_axes: Pair[int],
    n_matvecs: int,
    rng: np.random.Generator,
    *,
    is_summed: bool,
) -> Pair[Embedding]:
    """Each side's largest eigenpairs, roughly. Products end sooner once `n_axes` have converged."""
    found: list[Embedding] = []
    for side in model.kind.sides:
        announce(f"eigenvectors of the {side}")
        operator, backend = regularized(model, side, is_summed=is_summed), model.backend
        degrees = model.degrees.on(side) * operator.scale[:, 0] ** 2
        hint = found[0].vectors if found else None
        start = first_block(model.edges.nodes.on(side), operator, width, degrees, hint, rng)
        k = min(n_axes.on(side), width)
        accuracy = Accuracy(1e-3, 0.25, n_matvecs, n_matvecs if k == width else 3, False)
        pairs = leading_eigenpairs(operator, k, "largest", accuracy, backend, rng, start, width - k)
        vectors = backend.xp.astype(pairs.vectors, model.edges.dtype, copy=False)
        found.append(Embedding(vectors, pairs.values))
    return Pair(found[0], found[-1])


def regularized(model: BlockModel, side: Side, *, is_summed: bool = False) -> Operator:
    """S, with each node and each neighbour scaled by the root of its degree plus the mean one.

    With `is_summed`, nodes are alike that share a neighbour in different layers too.
    """
    scale = _inverse_degrees(model, model.degrees.on(side)) ** 0.5
    make = _summed_gram if is_summed else _layered_gram
    first, *others = (make(model, view) for view in model.kind.views(side))

    def product(block: Array) -> Array:
        block = scale * block
        result = sum((other(block) for other in others), first(block))
        result *= scale
        return result

    return Operator(model.n_nodes.on(side), model.edges.dtype, product, scale=scale)


def _layered_gram(model: BlockModel, side: Side) -> Callable[[Array], Array]:
    sums, damping = model.edges.nodes.on(side).sums, model.edges.damping(side)
    return lambda block: sums.gram_product(block, damping)


def _summed_gram(model: BlockModel, side: Side) -> Callable[[Array], Array]:
    nodes, others = model.edges.nodes.on(side), model.edges.nodes.on(side.other)
    inverses = _inverse_degrees(model, others.degrees)
    diagonal = nodes.summed(inverses)  # near enough, as rescaled weights have Σ x² near Σ x
    return lambda block: nodes.summed(inverses * others.summed(block)) - diagonal * block


def _inverse_degrees(model: BlockModel, degrees: Array) -> Array:
    xp = model.backend.xp
    return xp.astype(1 / (degrees + xp.mean(degrees)), model.edges.dtype)[:, None]
