"""The spectral start: NcDSoS with degrees regularised, so that hubs and loners do not lead it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coblock._backends.protocol import Beliefs
from coblock._base.progress import announce
from coblock._base.types import Array, Pair, Side
from coblock._estimators.coblock.model.refinement import Refiner
from coblock._estimators.coblock.model.state import State
from coblock._stages.embedding import first_block
from coblock._stages.kmeans import rough_labels
from coblock._stages.lanczos import Accuracy, Eigenpairs, leading_eigenpairs
from coblock._stages.nodes import reserve_blocks
from coblock._stages.operator import Operator

DOUBT = 0.1  # the share of a node's first belief that is spread over all communities


class Request(NamedTuple):
    """How to embed."""

    width: int  # the number of eigenvectors
    n_products: int  # at most
    n_axes: Pair[int]  # the leading ones that are used. Their convergence ends the products sooner.
    is_summed: bool = False  # whether nodes are alike that share a neighbour in different layers


def embed(refiner: Refiner, request: Request, hint: Array | None = None) -> Pair[Eigenpairs]:
    """Each side's largest eigenpairs, roughly. Sweeps will mend the rest."""
    found, backend, rng = [], refiner.backend, refiner.rng
    for side in refiner.kind.sides:
        announce(f"eigenvectors of the {side}")
        operator = regularized(refiner, side, request.is_summed)
        degrees = refiner.degrees.on(side) * operator.scale[:, 0] ** 2
        start = first_block(refiner.nodes.on(side), operator, request.width, degrees, hint, rng)
        k = min(request.n_axes.on(side), request.width)
        least = request.n_products if k == request.width else 3
        accuracy = Accuracy(1e-3, 0.25, request.n_products, least, must_converge=False)
        pairs = leading_eigenpairs(
            operator, k, "largest", accuracy, backend, rng, start, request.width - k
        )
        hint = backend.xp.astype(pairs.vectors, refiner.sides.dtype, copy=False)
        found.append(pairs._replace(vectors=hint))
    return Pair(found[0], found[-1])


def _points(refiner: Refiner, pairs: Eigenpairs, n_axes: int, *, is_faded: bool) -> Array:
    """The unit rows of the first eigenvectors whose eigenvalues are positive.

    With `is_faded`, an axis counts as far as its eigenvalue stands above the last one known.
    """
    backend, values = refiner.backend, pairs.values
    epsilon = float(backend.xp.finfo(refiner.sides.dtype).eps)
    n_axes = max(1, int((values[:n_axes] > 100 * epsilon * abs(values).max()).sum()))
    weights = np.ones(n_axes)
    if is_faded and values[0] > 0:
        weights = 1.01 - max(values[-1], 0) / values[:n_axes]
    points = pairs.vectors[:, :n_axes] * refiner.put(weights)
    return points / backend.xp.maximum(backend.row_norms(points), 1e-20)[:, None]


def first_state(
    refiner: Refiner,
    pairs: Pair[Eigenpairs],
    n_axes: Pair[int],
    counts: Pair[int],
    *,
    is_faded: bool = True,
) -> State:
    reserve_blocks(refiner.sides.network, max(counts), refiner.sides.dtype, refiner.backend)

    def beliefs(side: Side) -> Beliefs:
        points = _points(refiner, pairs.on(side), n_axes.on(side), is_faded=is_faded)
        labels = rough_labels(points, counts.on(side), refiner.backend, refiner.rng)
        return refiner.certain(side, labels, counts.on(side), DOUBT)

    return refiner.state(refiner.kind.by_side(beliefs))


def split(refiner: Refiner, state: State) -> State:
    """Give each community a twin, with rates that differ a little at random.

    Sweeps then pull the twins apart where there is something to find, and otherwise together.
    """

    def twins(side: Side) -> Beliefs:
        own, others = state.beliefs.on(side), state.beliefs.on(side.other)
        # Centred and scaled so that the twins' log odds differ by about 2 for a usual node.
        profiles = state.blocks.profiles(side).transpose(1, 2, 0)
        nudges = refiner.rng.standard_normal(profiles.shape)
        mass = profiles.sum((0, 1)).clip(1e-300)
        nudges -= (nudges * profiles).sum((0, 1)) / mass
        nudges *= np.minimum(0.5, np.sqrt((own.sizes + 1) / (mass + 1)))
        shifts = refiner.table_scores(side, others, nudges)
        scores = refiner.all_scores(side, state, is_bold=True)
        both = refiner.backend.xp.concat([scores + shifts, scores - shifts], axis=1)
        return refiner.beliefs(side, both, np.tile(own.sizes, 2))

    return refiner.state(state.kind.by_side(twins))


def regularized(refiner: Refiner, side: Side, is_summed: bool) -> Operator:
    """S, with each node and each group scaled by the root of its degree plus the mean one."""
    scale = _inverse_degrees(refiner, refiner.degrees.on(side)) ** 0.5
    make = _summed_gram if is_summed else _layered_gram
    first, *others = (make(refiner, view) for view in refiner.kind.views(side))

    def product(block: Array) -> Array:
        block = scale * block
        result = sum((other(block) for other in others), first(block))
        result *= scale
        return result

    return Operator(refiner.nodes.on(side).size, refiner.sides.dtype, product, scale=scale)


def _layered_gram(refiner: Refiner, side: Side) -> Callable[[Array], Array]:
    nodes = refiner.nodes.on(side)
    damping = refiner.sides.damping(side)
    return lambda block: nodes.sums.gram_product(block, damping)


def _summed_gram(refiner: Refiner, side: Side) -> Callable[[Array], Array]:
    nodes, others = refiner.nodes.on(side), refiner.nodes.on(side.other)
    inverses = _inverse_degrees(refiner, others.degrees)
    diagonal = nodes.summed(inverses)  # near enough, as tempered weights have Σ x² near Σ x
    return lambda block: nodes.summed(inverses * others.summed(block)) - diagonal * block


def _inverse_degrees(refiner: Refiner, degrees: Array) -> Array:
    xp = refiner.backend.xp
    return xp.astype(1 / (degrees + xp.mean(degrees)), refiner.sides.dtype)[:, None]
