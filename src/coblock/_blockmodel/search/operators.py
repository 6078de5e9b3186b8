"""The regularised Gram operators whose eigenvectors a search starts from.

Two nodes are alike if they share neighbours. NcDSoS counts a neighbour that they share within one
layer, which is right where layers differ. Where L layers are alike, a neighbour that they share
across layers says as much, and counting those too raises the signal-to-noise ratio by √L.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from coblock._backends import Backend
from coblock._backends.groups import COUNT, LAYER, SIZE
from coblock._base.types import Array, HostArray, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.inference import BlockModel
from coblock._network.derived import of_nodes
from coblock._stages.lanczos import Eigenpairs
from coblock._stages.nodes import Nodes
from coblock._stages.operator import Operator

_LOOKED_AT = 2**14  # neighbours whose degrees stand for all


class Signal(NamedTuple):
    """The choice of Gram matrix to embed."""

    has_layers: bool  # the sum of the layers' Gram matrices
    has_sum: bool  # the Gram matrix of the layers' sum; with both, they have equal noise
    is_sampled: bool = False  # from the schedule's sample of the neighbours

    @property
    def is_blend(self) -> bool:
        return self.has_layers and self.has_sum


LAYERS, SUM, BLEND = Signal(True, False), Signal(False, True), Signal(True, True)
COVARIATES = Signal(False, False)


class Gram:
    """S with symmetric degree normalisation: each end is divided by √(degree + mean degree)."""

    def __init__(self, model: BlockModel, side: Side, signal: Signal, rng: Generator) -> None:
        self._model, self._side = model, side
        self._scale = _inverse_degrees(model, model.degrees(side), 0.5)
        self._views = [_View(model, view, signal, rng) for view in model.kind.views(side)]

    @property
    def operator(self) -> Operator:
        size, dtype = self._model.n_nodes.on(self._side), self._model.edges.dtype
        return Operator(size, dtype, self._product, scale=self._scale)

    def partners(self, pairs: Eigenpairs, width: int, rng: Generator) -> Eigenpairs:
        """Derive the other side's eigenvectors from some of this side's, without a solver.

        They are the principal components of the sums of `pairs.vectors` over each node's edges in
        each layer. Subspace iteration finds each layer's loadings on the sample, and one pass
        applies them. The values are the components' lengths, scaled so that the first equals that
        of `pairs`.
        """
        model, backend, [view] = self._model, self._model.backend, self._views
        put, other = model.edges.put, self._side.other
        block, height = backend.scaled(pairs.vectors, self._scale), len(pairs.values)
        scale = _inverse_degrees(model, model.degrees(other), 0.5)
        sampled_scale, n_layers = scale[view.chosen, :], view.nodes.sums.shape.n_layers
        mixes = rng.standard_normal((n_layers, height, width)) / height**0.5
        by_layer = view.layer_factors
        loadings = (np.eye(height, width) + mixes) * (by_layer**0.5 if by_layer.any() else 1)
        for _ in range(c.PARTNER_STEPS):
            found = backend.scaled(view.neighbours.scores(block, put(loadings)), sampled_scale)
            found = backend.scaled(_principal_axes(found, backend)[0], sampled_scale)
            tables = backend.to_numpy(view.nodes.sums.mass(found, block)).swapaxes(1, 2)
            loadings = by_layer * tables + view.weight * tables.sum(0)
            loadings /= abs(loadings).max() or 1
        found = model.edges.nodes.on(other).scores(block, put(loadings))
        vectors, lengths = _principal_axes(backend.scaled(found, scale), backend)
        return Eigenpairs(lengths * pairs.values[0] / (lengths[0] or 1), vectors, np.nan)

    def _product(self, block: Array) -> Array:
        backend = self._model.backend
        block = backend.scaled(block, self._scale)
        terms = [(term, self._scale) for view in self._views for term in view.products(block)]
        if self._views[0].weight:
            terms.append((block, self._diagonal))
        return backend.weighted_sum(terms)

    @cached_property
    def _diagonal(self) -> Array:
        """(n, 1): the factors that subtract the diagonal from the summed layers' Gram matrix."""
        noises = [view.noise_diagonal() for view in self._views]
        return self._model.backend.by_rows(lambda s, *parts: -s * sum(parts), self._scale, *noises)


class _View:
    """One term of a `Gram`: that of the edges which the nodes have as rows, or as columns."""

    def __init__(self, model: BlockModel, side: Side, signal: Signal, rng: Generator) -> None:
        edges = model.edges
        self.nodes, self.neighbours = edges.nodes.on(side), edges.nodes.on(side.other)
        self.chosen: HostArray | slice = slice(None)  # the neighbours that count
        self.regularisation = edges.regularisation(side) if signal.has_layers else None
        self.weight = float(not signal.has_layers)  # of the Gram matrix of the sum
        self._degrees = self.nodes.degrees, (degrees := self.neighbours.degrees)
        some = model.backend.to_numpy(degrees[:: self.neighbours.size // _LOOKED_AT + 1])
        if signal.is_blend and edges.network.shape[0] > 1:
            self.weight = _weight_of_the_sum(self.nodes, some)
        share = edges.schedule.sample_share(self.nodes.size) if signal.is_sampled else 1
        if share < 1 and some.any():
            self._sample(degrees * odds_per_degree(some, share), rng)
        if self.weight:
            inverses = _inverse_degrees(model, degrees)[self.chosen, :]
            self._inverses = model.backend.by_rows(lambda rows: self.weight * rows, inverses)

    @property
    def layer_factors(self) -> HostArray:
        """(L, 1, 1): about how much a pair weighs within each layer, relative to one in the sum."""
        if self.regularisation is None:
            return np.zeros((1, 1, 1))
        means = np.array(self.regularisation.offsets)[:, None, None]
        return float(self.nodes.backend.xp.mean(self._degrees[1])) / means

    def products(self, block: Array) -> list[Array]:
        """The terms of its product with a block, before the diagonal of the sum is removed."""
        found = []
        if self.regularisation is not None:
            found.append(self.nodes.sums.gram_product(block, self.regularisation))
        if self.weight:
            totals = self.nodes.backend.scaled(self.neighbours.scores(block), self._inverses)
            found.append(self.nodes.scores(totals))
        return found

    def noise_diagonal(self) -> Array:
        """(n, 1): the part of the summed layers' Gram diagonal that is due to noise.

        Scaled weights have Σ x² ≈ Σ x. A 0/1 cell of mean p has the variance p (1 − p), with p from
        degrees.
        """
        backend, xp = self.nodes.backend, self.nodes.backend.xp
        squares = (xp.sum(backend.by_rows(lambda rows: rows**2, side)) for side in self._degrees)
        total, rows, columns = backend.downloaded(xp.sum(self._degrees[0]), *squares)
        fill = min(1.0, float(rows / total * (columns / total) / total))
        return backend.by_rows(lambda rows: (1 - fill) * rows, self.nodes.scores(self._inverses))

    def _sample(self, chances: HostArray, rng: Generator) -> None:
        nodes, backend = self.nodes, self.nodes.backend
        is_chosen = rng.random(len(chances), np.float32) < chances
        is_chosen[chances.argmax()] = True
        self.chosen = np.flatnonzero(is_chosen)
        sample = of_nodes(nodes.network, nodes.members.other, self.chosen, backend)
        self.neighbours, self.nodes = (Nodes(sample, s, backend, nodes.reweighting) for s in Side)


def _weight_of_the_sum(nodes: Nodes, degrees: HostArray) -> float:
    """The factor that gives the Gram matrix of the sum as much noise as that of the layers.

    Noise is measured by the Frobenius norm. `degrees` are those of a sample of the neighbours.
    """
    runs, n_neighbours = nodes.sums.runs, nodes.sums.shape.n_owners
    sizes, counts, layers = runs[:, SIZE].astype(float), runs[:, COUNT], runs[:, LAYER]
    means = np.bincount(layers, sizes * counts) / np.bincount(layers, counts).clip(1)
    pairs = counts * sizes * (sizes - 1)
    within = pairs @ (sizes + means[layers]) ** -2
    across = n_neighbours * np.mean((degrees / (degrees + degrees.mean() + 1e-300)) ** 2)
    # With few pairs per node, noise has outlying eigenvalues that its norm understates.
    thinness = 1 + c.THIN_PAIRS * nodes.size / (pairs.sum() + 1)
    return float(thinness * math.sqrt((within + 1) / (across + 1)))


def odds_per_degree(degrees: HostArray, share: float) -> float:
    """The sampling probability per unit of degree that picks `share` of the edges.

    Sampling goes by degree because a neighbour with many edges joins the most pairs per edge.
    """
    odds = share / degrees.max()
    for _ in range(8):  # a fixed point, as no chance passes 1
        odds *= share * degrees.sum() / (np.minimum(odds * degrees, 1) @ degrees)
    return odds


def _principal_axes(block: Array, backend: Backend) -> tuple[Array, HostArray]:
    """An orthonormal basis of a block's columns, and its singular values in falling order."""
    squares, rotation = (part[..., ::-1] for part in np.linalg.eigh(backend.inner([block], block)))
    is_real = squares > 10 * float(backend.xp.finfo(block.dtype).eps) * squares[0]
    lengths = np.sqrt(np.where(is_real, squares, 0))
    return backend.combine([block], rotation / np.where(is_real, lengths, np.inf)), lengths


def _inverse_degrees(model: BlockModel, degrees: Array, power: float = 1) -> Array:
    """(n, 1): (degree + mean degree) to the power of −`power`."""
    xp, mean = model.backend.xp, model.backend.xp.mean(degrees)

    def inverses(rows: Array) -> Array:
        return xp.astype(1 / (rows + mean), model.edges.dtype) ** power

    return model.backend.by_rows(inverses, degrees)[:, None]
