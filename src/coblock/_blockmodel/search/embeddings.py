"""The embeddings that starts are made from.

The main one is NcDSoS with regularised degrees (Qin and Rohe 2013), so that neither hubs nor nodes
of low degree dominate it. Known labels or attributes give another, for edges with too little
signal.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from coblock._backends import Backend, host_backend
from coblock._base.progress import announce
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.inference import BlockModel
from coblock._blockmodel.model.labels import membership
from coblock._blockmodel.search.operators import LAYERS, Gram, Signal
from coblock._read.nodes.attributes import Attributes
from coblock._stages.embedding import first_block
from coblock._stages.lanczos import Accuracy, Eigenpairs, leading_eigenpairs
from coblock._stages.operator import Operator, deflated

_WIDTH = 8  # of the blocks of covariates that go through the edges


class SpectralStart(NamedTuple):
    blocks: list[Array]  # of its vectors, side by side
    values: HostArray  # falling within each block

    def n_outliers(self, most: int) -> int:
        """Count those of the first `most` eigenvalues that lie well above the bulk of the rest."""
        values = self.leading_values(most)
        gaps, spreads = values[:-2] - values[1:-1], values[1:-1] - values[-1]
        is_clear = gaps > c.OUTLIER_GAP * spreads + c.EDGE_RISE * abs(values[1:-1])
        return int(np.flatnonzero(is_clear).max(initial=-1)) + 1

    def vectors(self, n_vectors: int, backend: Backend) -> Array:
        """(n, at most `n_vectors`): the eigenvectors of the largest eigenvalues."""
        return backend.combine(self.blocks, self._choice(n_vectors))

    def leading_values(self, n_vectors: int) -> HostArray:
        return self.values @ self._choice(n_vectors)

    def points(self, n_vectors: int, backend: Backend) -> Array:
        """The unit rows of the first `n_vectors` eigenvectors whose eigenvalues are positive.

        If more were computed, each is weighted by how far its eigenvalue lies above the smallest
        one.
        """
        xp, values = backend.xp, self.leading_values(n_vectors)
        least = 100 * float(xp.finfo(self.blocks[0].dtype).eps) * abs(self.values).max()
        weights = np.ones(max(1, int((values > least).sum())))
        if n_vectors < len(self.values) and values[0] > 0:
            weights = 1.01 - max(self.values.min(), 0) / values[: len(weights)]
        points = backend.combine(self.blocks, self._choice(len(weights)) * weights)
        factors = backend.by_rows(
            lambda norms: 1 / xp.maximum(norms, 1e-20), backend.row_norms(points)
        )
        return backend.scaled(points, factors[:, None])

    def _choice(self, n_vectors: int) -> HostArray:
        return np.eye(len(self.values))[:, np.argsort(-self.values, kind="stable")[:n_vectors]]


class Spectrum:
    """Each side's leading eigenpairs, computed roughly and one block at a time."""

    def __init__(self, model: BlockModel, signal: Signal, rng: Generator) -> None:
        self._model, self._source, self._rng = model, signal, rng
        self._gram = cache(partial(Gram, model, signal=signal, rng=rng))
        self._found = model.kind.by_side(lambda _: SpectralStart([], np.zeros(0)))
        self._width = 0

    def embeddings(self, width: int, n_wanted: int, n_matvecs: int) -> Pair[SpectralStart]:
        """Compute further blocks until each side has at least `width` eigenvectors.

        The first block stops early once `n_wanted` have converged, and a later one once all have.
        """
        model, schedule = self._model, self._model.edges.schedule
        first, *others = sorted(model.kind.sides, key=model.n_nodes.on)
        while self._width < width:
            step = schedule.block_width(width - self._width)
            k = step if self._width else min(n_wanted, step)
            limits = schedule.n_matvecs(
                min(n_matvecs, c.FINE_MATVECS) if self._width else n_matvecs,
                is_first=self._source.is_sampled and not self._width,
            )
            pairs = self._solved(first, step, k, limits, None)
            self._add(first, pairs)
            for side in others:
                if schedule.is_costly:
                    n_vectors = min(step, model.n_nodes.on(side))
                    self._add(side, self._gram(first).partners(pairs, n_vectors, self._rng))
                else:
                    self._add(side, self._solved(side, step, k, limits, pairs.vectors))
            self._width += step
        return self._found

    def _solved(
        self, side: Side, width: int, k: int, limits: tuple[int, int], hint: Array | None
    ) -> Eigenpairs:
        announce(f"eigenvectors of the {side}")
        model, rng, operator = self._model, self._rng, self._gram(side).operator
        backend, (least, most) = model.backend, limits
        degrees = backend.by_rows(lambda d, s: d * s**2, model.degrees(side), operator.scale[:, 0])
        start = first_block(model.edges.nodes.on(side), operator, width, degrees, hint, rng)
        if known := self._found.on(side).blocks:
            operator = deflated(operator, known, backend)
        accuracy = Accuracy(0, c.OUTLIER_ANGLE, most, least, must_converge=False)
        pairs = leading_eigenpairs(operator, k, "largest", accuracy, backend, rng, start, width - k)
        return pairs._replace(vectors=backend.xp.astype(pairs.vectors, operator.dtype, copy=False))

    def _add(self, side: Side, pairs: Eigenpairs) -> None:
        blocks, values = self._found.on(side)
        found = SpectralStart([*blocks, pairs.vectors], np.append(values, pairs.values))
        self._found = self._model.kind.updated(self._found, side, found)


def matvecs_to_emerge(n_nodes: int, growth: float) -> int:
    """The products after which an eigenvector shows, if each multiplies its share by `growth`.

    Its share of a random start is 1 / √n.
    """
    return math.ceil(math.log(n_nodes + 99) / 2 / math.log(growth))


def covariate_embedding(model: BlockModel, k: int, rng: Generator) -> Pair[SpectralStart]:
    """Embed nodes by their known labels or attributes, and by those of their neighbours."""
    by_side = model.kind.by_side(lambda side: _covariates(model, side, k, rng))

    def embedding(side: Side) -> SpectralStart:
        parts = []
        if (covariates := by_side.on(side)) is not None:
            product = _product(model, Gram(model, side, LAYERS, rng).operator, covariates)
            parts.append(_unit(covariates) + _unit(product) / 2)
        for view in model.kind.views(side):
            if (others := by_side.on(view.other)) is not None and not parts:
                n_layers, width = model.edges.nodes.rows.sums.shape.n_layers, others.shape[1]
                mixes = np.eye(width) + rng.standard_normal((n_layers, width, width)) / 2
                sums = model.edges.scores(view, model.edges.put(others), mixes)
                parts.append(_unit(model.backend.to_numpy(sums)))
        points = np.hstack(parts)
        return SpectralStart([model.edges.put(points)], np.ones(points.shape[1]))

    return model.kind.by_side(embedding)


def _covariates(model: BlockModel, side: Side, k: int, rng: Generator) -> HostArray | None:
    """Centred known labels, or else the k mixes of attributes that neighbours share most."""
    given = model.given.on(side)
    if given.known is not None:
        members = membership(given.known + 1)[:, 1:]
        return members - np.outer(members.sum(1), members.sum(0) / members.sum())
    return _blends(model, side, given.attributes.table, k, rng) if given.attributes else None


def _blends(model: BlockModel, side: Side, table: Attributes, k: int, rng: Generator) -> HostArray:
    """F V, for the standardised attribute levels F and the leading eigenvectors V of Fᵀ S F.

    As in sparse PCA, attributes are reweighted by their loadings, so that one informative attribute
    stands out from many uninformative ones.
    """
    operator, cells, owners = Gram(model, side, LAYERS, rng).operator, table.cells, table.owners
    reach = model.backend.to_numpy(model.degrees(side) * operator.scale[:, 0])[:, None]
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
