"""An embedding by known labels or attributes, for edges that are too faint to give one."""

from __future__ import annotations

import numpy as np

from coblock._backends import host_backend
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock.given.attributes import Attributes
from coblock._estimators.coblock.model.inference import BlockModel
from coblock._estimators.coblock.model.labels import membership
from coblock._estimators.coblock.search.spectral import Embedding, regularized
from coblock._stages.lanczos import Accuracy, leading_eigenpairs
from coblock._stages.operator import Operator

_WIDTH = 8  # of the blocks that go through the edges
_ROUNDS = 3
_ACCURACY = Accuracy(1e-3, 0.25, 6, must_converge=False)


def covariate_embedding(model: BlockModel, k: int, rng: np.random.Generator) -> Pair[Embedding]:
    """Each node's own covariates, beside their sums over its neighbours."""
    own = model.kind.by_side(lambda side: _covariates(model, side, k, rng))

    def embedding(side: Side) -> Embedding:
        parts = []
        if (covariates := own.on(side)) is not None:
            product = _product(model, regularized(model, side), covariates)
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


def _covariates(
    model: BlockModel, side: Side, k: int, rng: np.random.Generator
) -> HostArray | None:
    """Centred known labels, or else the k blends of attributes that neighbours share most."""
    given = model.given.on(side)
    if given.known is not None:
        members = membership(given.known + 1)[:, 1:]
        return members - np.outer(members.sum(1), members.sum(0) / members.sum())
    return (
        None if given.attributes is None else _blends(model, side, given.attributes.table, k, rng)
    )


def _blends(
    model: BlockModel, side: Side, table: Attributes, k: int, rng: np.random.Generator
) -> HostArray:
    """F V, for the standardised levels F and the leading eigenvectors V of Fᵀ S F.

    As in sparse PCA, attributes are reweighted by their loadings, so that one that tells stands
    out from many that do not.
    """
    operator, cells, owners = regularized(model, side), table.cells, table.owners
    reach = model.backend.to_numpy(model.degrees.on(side) * operator.scale[:, 0])[:, None]
    means = (cells.T @ reach**2) / (reach**2).sum()
    standard = scales = ((means * (1 - means)).clip(0) + 1 / len(reach)) ** -0.5

    def blended(block: HostArray) -> HostArray:
        return cells @ (block * scales) - means.T @ (block * scales)

    def shared(block: HostArray) -> HostArray:
        found = reach * _product(model, operator, reach * blended(block))
        return (cells.T @ found - means * found.sum(0)) * scales

    on_levels, host = Operator(len(means), np.float64, shared), host_backend("numpy")
    for _ in range(_ROUNDS):
        pairs = leading_eigenpairs(on_levels, min(k, len(means)), "largest", _ACCURACY, host, rng)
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
