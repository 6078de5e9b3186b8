"""The embeddings that starts are made from.

The main one is NcDSoS with regularised degrees (Qin and Rohe 2013), so that neither hubs nor leaves
lead it. Known labels or attributes give one where the edges are too faint to.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from coblock._backends import Backend, host_backend
from coblock._base.progress import announce
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.model.inference import BlockModel
from coblock._estimators.coblock.model.labels import membership
from coblock._read.nodes.attributes import Attributes
from coblock._stages.embedding import first_block
from coblock._stages.lanczos import Accuracy, leading_eigenpairs
from coblock._stages.operator import Operator

_WIDTH = 8  # of the blocks of covariates that go through the edges


class Source(Enum):
    """What is embedded."""

    LAYERS = auto()
    SUM = auto()  # of the layers: nodes are alike that share a neighbour in different ones too
    COVARIATES = auto()


class Embedding(NamedTuple):
    vectors: Array  # (n, width)
    values: HostArray  # falling

    def points(self, n_axes: int, backend: Backend) -> Array:
        """The unit rows of the first vectors whose values are positive.

        If some are left out, an axis counts as far as its value stands above the last of all.
        """
        xp, values = backend.xp, self.values[:n_axes]
        least = 100 * float(xp.finfo(self.vectors.dtype).eps) * abs(self.values).max()
        weights = np.ones(max(1, int((values > least).sum())))
        if n_axes < len(self.values) and values[0] > 0:
            weights = 1.01 - max(self.values[-1], 0) / values[: len(weights)]
        points = backend.combine([self.vectors], np.eye(len(self.values), len(weights)) * weights)
        return backend.scaled(points, 1 / xp.maximum(backend.row_norms(points), 1e-20)[:, None])


def spectral_embedding(
    model: BlockModel, source: Source, width: int, n_axes: Pair[int], n_matvecs: int, rng: Generator
) -> Pair[Embedding]:
    """Each side's largest eigenpairs, roughly. Matvecs end sooner once `n_axes` have converged."""
    found: list[Embedding] = []
    for side in model.kind.sides:
        announce(f"eigenvectors of the {side}")
        operator, backend = _regularized(model, side, source), model.backend
        degrees = model.degrees.on(side) * operator.scale[:, 0] ** 2
        hint = found[0].vectors if found else None
        start = first_block(model.edges.nodes.on(side), operator, width, degrees, hint, rng)
        k = min(n_axes.on(side), width)
        accuracy = Accuracy(1e-3, 0.25, n_matvecs, n_matvecs if k == width else 3, False)
        pairs = leading_eigenpairs(operator, k, "largest", accuracy, backend, rng, start, width - k)
        vectors = backend.xp.astype(pairs.vectors, model.edges.dtype, copy=False)
        found.append(Embedding(vectors, pairs.values))
    return Pair(found[0], found[-1])


def _regularized(model: BlockModel, side: Side, source: Source = Source.LAYERS) -> Operator:
    """S, with each node and each neighbour scaled by the root of its degree plus the mean one."""
    scale = _inverse_degrees(model, model.degrees.on(side)) ** 0.5
    make = _summed_gram if source is Source.SUM else _layered_gram
    first, *others = (make(model, view) for view in model.kind.views(side))

    def product(block: Array) -> Array:
        block = model.backend.scaled(block, scale)
        return model.backend.scaled(sum((own(block) for own in others), first(block)), scale)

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


def covariate_embedding(model: BlockModel, k: int, rng: Generator) -> Pair[Embedding]:
    """Each node's own covariates, beside their sums over its neighbours."""
    own = model.kind.by_side(lambda side: _covariates(model, side, k, rng))

    def embedding(side: Side) -> Embedding:
        parts = []
        if (covariates := own.on(side)) is not None:
            product = _product(model, _regularized(model, side), covariates)
            parts.append(_unit(covariates) + _unit(product) / 2)
        for view in model.kind.views(side):
            if (others := own.on(view.other)) is not None and not parts:
                n_layers, width = model.edges.nodes.rows.sums.shape.n_layers, others.shape[1]
                mixes = np.eye(width) + rng.standard_normal((n_layers, width, width)) / 2
                sums = model.edges.scores(view, model.edges.put(others), mixes)
                parts.append(_unit(model.backend.to_numpy(sums)))
        points = np.hstack(parts)
        return Embedding(model.edges.put(points), np.ones(points.shape[1]))

    return model.kind.by_side(embedding)


def _covariates(model: BlockModel, side: Side, k: int, rng: Generator) -> HostArray | None:
    """Centred known labels, or else the k blends of attributes that neighbours share most."""
    given = model.given.on(side)
    if given.known is not None:
        members = membership(given.known + 1)[:, 1:]
        return members - np.outer(members.sum(1), members.sum(0) / members.sum())
    return _blends(model, side, given.attributes.table, k, rng) if given.attributes else None


def _blends(model: BlockModel, side: Side, table: Attributes, k: int, rng: Generator) -> HostArray:
    """F V, for the standardised levels F and the leading eigenvectors V of Fᵀ S F.

    As in sparse PCA, attributes are reweighted by their loadings, so that one that tells stands
    out from many that do not.
    """
    operator, cells, owners = _regularized(model, side), table.cells, table.owners
    reach = model.backend.to_numpy(model.degrees.on(side) * operator.scale[:, 0])[:, None]
    means = (cells.T @ reach**2) / (reach**2).sum()
    standard = scales = ((means * (1 - means)).clip(0) + 1 / len(reach)) ** -0.5

    def blended(block: HostArray) -> HostArray:
        return cells @ (block * scales) - means.T @ (block * scales)

    def shared(block: HostArray) -> HostArray:
        found = reach * _product(model, operator, reach * blended(block))
        return (cells.T @ found - means * found.sum(0)) * scales

    on_levels, host = Operator(len(means), np.float64, shared), host_backend("numpy")
    accuracy = Accuracy(1e-3, 0.25, c.FINE_MATVECS, must_converge=False)
    for _ in range(c.REWEIGHTINGS):
        pairs = leading_eigenpairs(on_levels, min(k, len(means)), "largest", accuracy, host, rng)
        loadings = pairs.vectors * (pairs.values / (abs(pairs.values[0]) or 1)).clip(1e-3)
        found = blended(loadings)
        strengths = np.bincount(owners, (loadings**2).sum(1)) / np.bincount(owners)
        scales = standard * (strengths / strengths.max())[owners, None] ** 0.25
    return found


def _product(model: BlockModel, operator: Operator, block: HostArray) -> HostArray:
    parts = (model.edges.put(block[:, i : i + _WIDTH]) for i in range(0, block.shape[1], _WIDTH))
    return np.hstack([model.backend.to_numpy(operator.product(part)) for part in parts])


def _unit(block: HostArray) -> HostArray:
    return block / (block.std() or 1)
