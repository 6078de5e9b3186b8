"""The spectral start: NcDSoS with degrees regularised, so that hubs and loners do not lead it."""

from __future__ import annotations

import numpy as np

from coblock._backends.groups import COUNT
from coblock._backends.protocol import Beliefs
from coblock._base.progress import announce
from coblock._estimators.coblock.refinement import Refiner, State
from coblock._stages.embedding import Embedding, embed, label, solve
from coblock._stages.lanczos import Accuracy
from coblock._stages.nodes import Nodes
from coblock._stages.operator import Operator

_DOUBT = 0.1  # the share of a node's first belief that is spread over all communities


def embeddings(
    refiner: Refiner, counts: tuple[int, int], products: int, rng: np.random.Generator
) -> list[Embedding]:
    """Each side's unit rows of its largest eigenvectors. Sweeps will mend what is rough in them."""
    found, hint, accuracy = [], None, Accuracy(1e-3, 3e-2, products, must_converge=False)
    for nodes, k in zip(refiner.sides, counts, strict=True):
        announce(f"eigenvectors of the {nodes.side}")
        operator = _regularized(nodes)
        degrees = nodes.shared_degrees * operator.scale[:, 0]
        pairs = solve(nodes, operator, k, "largest", degrees, hint, rng, accuracy)
        found.append(embed(pairs, operator, degrees, nodes.backend, unit_rows=True))
        hint = pairs.vectors
    return found


def first_state(
    refiner: Refiner, sides: list[Embedding], counts: tuple[int, int], rng: np.random.Generator
) -> State:
    return refiner.state(
        *(_beliefs(refiner, side, sides[side], counts[side], rng) for side in (0, 1))
    )


def _beliefs(
    refiner: Refiner, side: int, embedding: Embedding, k: int, rng: np.random.Generator
) -> Beliefs:
    backend = refiner.backend
    if k < embedding.points.shape[1]:
        norms = backend.row_norms(leading := embedding.points[:, :k])
        embedding = embedding._replace(points=leading / backend.xp.maximum(norms, 1e-12)[:, None])
    labels = np.where(backend.to_numpy(embedding.isolated), k, label(embedding, k, backend, rng))
    choices = np.vstack([(1 - _DOUBT) * np.eye(k) + _DOUBT / k, np.ones(k)])
    scores = backend.xp.take(refiner.put(np.log(choices)), backend.asarray(labels), axis=0)
    return backend.softmax(scores, np.zeros(k), refiner.degrees[side])


def _regularized(nodes: Nodes) -> Operator:
    """S, with each node and each group scaled by the root of its degree plus the mean one."""
    xp, sums, total = nodes.backend.xp, nodes.sums, float(nodes.backend.xp.sum(nodes.degrees))
    scale = xp.astype((nodes.degrees + total / nodes.size) ** -0.5, nodes.dtype)[:, None]
    damping = total / int(sums.runs[:, COUNT].sum())
    return Operator(
        nodes.size,
        nodes.dtype,
        lambda x: scale * sums.gram_product(scale * x, damping),
        scale=scale,
    )
