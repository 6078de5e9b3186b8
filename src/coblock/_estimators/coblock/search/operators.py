"""The regularised Gram operators whose eigenvectors a search starts from.

Two nodes are alike if they share neighbours. NcDSoS counts a neighbour that they share within one
layer, which is right where layers differ. Where L layers are alike, a neighbour that they share
across layers says as much, and counting those too raises the signal-to-noise ratio by √L.
"""

import math
from enum import Enum, auto

import numpy as np
from numpy.random import Generator

from coblock._backends import Backend
from coblock._backends.groups import COUNT, LAYER, SIZE
from coblock._base.types import Array, HostArray, Side
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.model.inference import BlockModel
from coblock._network.network import of_nodes
from coblock._stages.lanczos import Eigenpairs
from coblock._stages.nodes import Nodes
from coblock._stages.operator import Operator


class Source(Enum):
    """What is embedded."""

    BLEND = auto()  # of the next two, with equal noise
    SUM = auto()  # the Gram matrix of the layers' sum
    LAYERS = auto()  # the sum of the layers' Gram matrices
    COVARIATES = auto()


class Gram:
    """S, with each node and each neighbour scaled by the root of its degree plus the mean one.

    With `rng`, a blend is taken from the schedule's sample of the neighbours.
    """

    def __init__(
        self, model: BlockModel, side: Side, source: Source, rng: Generator | None = None
    ) -> None:
        self._model, self._side = model, side
        self._views = [_View(model, view, source, rng) for view in model.kind.views(side)]
        self.scale = _inverse_degrees(model, model.degrees.on(side), 0.5)

    @property
    def operator(self) -> Operator:
        return Operator(
            self.scale.shape[0], self._model.edges.dtype, self._product, scale=self.scale
        )

    def partners(self, pairs: Eigenpairs, width: int, rng: Generator) -> Eigenpairs:
        """The other side's vectors that go with some of this side's, without a solver.

        Their values are scaled to the same first one. They are the principal axes of the sums of the vectors over each node's edges in each layer.
        Subspace iteration finds each layer's loadings on the sample, and one pass applies them.
        """
        model, backend, [view] = self._model, self._model.backend, self._views
        put, other = model.edges.put, self._side.other
        block, height = backend.scaled(pairs.vectors, self.scale), len(pairs.values)
        scale = _inverse_degrees(model, model.degrees.on(other), 0.5)
        sampled_scale, n_layers = scale[view.chosen, :], view.nodes.sums.shape.n_layers
        loadings = (
            np.eye(height, width) + rng.standard_normal((n_layers, height, width)) / height**0.5
        )
        for _ in range(c.PARTNER_STEPS):
            found = backend.scaled(view.neighbours.scores(block, put(loadings)), sampled_scale)
            found = backend.scaled(_principal_axes(found, backend)[0], sampled_scale)
            tables = backend.to_numpy(view.nodes.sums.mass(found, block)).swapaxes(1, 2)
            loadings = n_layers * tables * (view.damping is not None) + view.weight * tables.sum(0)
            loadings /= abs(loadings).max() or 1
        found = model.edges.nodes.on(other).scores(block, put(loadings))
        vectors, lengths = _principal_axes(backend.scaled(found, scale), backend)
        return Eigenpairs(lengths * pairs.values[0] / (lengths[0] or 1), vectors, np.nan)

    def _product(self, block: Array) -> Array:
        backend, scale = self._model.backend, self.scale
        block = backend.scaled(block, scale)
        terms = [term for view in self._views for term in view.terms(block)]
        return backend.weighted_sum(
            [(own, scale if factors is None else factors) for own, factors in terms]
        )


class _View:
    """The Gram matrix of the edges that nodes have as one side."""

    def __init__(
        self, model: BlockModel, side: Side, source: Source, rng: Generator | None
    ) -> None:
        edges, backend = model.edges, model.backend
        self.nodes, self.neighbours = edges.nodes.on(side), edges.nodes.on(side.other)
        self.chosen: HostArray | slice = slice(None)  # the neighbours that count
        self.damping = None if source is Source.SUM else edges.damping(side)
        self.weight = float(source is Source.SUM)  # of the pairs across layers
        degrees = self.neighbours.degrees
        if source is Source.BLEND:
            some = backend.to_numpy(degrees[:: self.neighbours.size // 2**14 + 1])
            self.weight = (
                _weight_of_the_sum(self.nodes, some) if edges.network.shape[0] > 1 else 0.0
            )
            if rng is not None and (share := edges.schedule.sample_share(self.nodes.size)) < 1:
                self._sample(degrees * _odds(some, share), rng)
        if self.weight:
            self._inverses = self.weight * _inverse_degrees(model, degrees)[self.chosen, :]
            # The diagonal is near enough, as rescaled weights have Σ x² near Σ x.
            scale = _inverse_degrees(model, model.degrees.on(side), 0.5)
            self._diagonal = (
                -_emptiness(edges.nodes.on(side), degrees)
                * scale
                * self.nodes.scores(self._inverses)
            )

    def terms(self, block: Array) -> list[tuple[Array, Array | None]]:
        """The blocks that add up to its product, with their rows' factors unless it is the scale."""
        terms: list[tuple[Array, Array | None]] = []
        if self.damping is not None:
            terms.append((self.nodes.sums.gram_product(block, self.damping), None))
        if self.weight:
            totals = self.nodes.backend.scaled(self.neighbours.scores(block), self._inverses)
            terms += [(self.nodes.scores(totals), None), (block, self._diagonal)]
        return terms

    def _sample(self, chances: HostArray, rng: Generator) -> None:
        nodes = self.nodes
        self.chosen = np.flatnonzero(rng.random(len(chances), np.float32) < chances)
        sample = of_nodes(nodes.network, nodes.members.other, self.chosen, nodes.backend)
        self.neighbours, self.nodes = (
            Nodes(sample, own, nodes.backend, nodes.recast) for own in Side
        )


def _emptiness(nodes: Nodes, degrees: Array) -> float:
    """1 − p, for the mean p that degrees give the cell of an edge in the sum of the layers."""
    xp = nodes.backend.xp
    ends = (float(xp.sum(own * own)) for own in (nodes.degrees, degrees))
    return max(0.0, 1 - math.prod(ends) / float(xp.sum(degrees)) ** 3)


def _principal_axes(block: Array, backend: Backend) -> tuple[Array, HostArray]:
    """Orthonormal vectors that span a block, and its length along each, falling."""
    squares, rotation = (own[..., ::-1] for own in np.linalg.eigh(backend.inner([block], block)))
    is_real = squares > (100 * float(backend.xp.finfo(block.dtype).eps)) ** 2 * squares[0]
    lengths = np.sqrt(np.where(is_real, squares, 0))
    return backend.combine([block], rotation / np.where(is_real, lengths, np.inf)), lengths


def _weight_of_the_sum(nodes: Nodes, degrees: HostArray) -> float:
    """The factor that gives the Gram matrix of the sum as much noise as that of the layers.

    `degrees` are those of some neighbours. The noise is the Frobenius norm of the pairs.
    """
    runs, n_neighbours = nodes.sums.runs, nodes.sums.shape.n_owners
    sizes, counts, layers = runs[:, SIZE].astype(float), runs[:, COUNT], runs[:, LAYER]
    means = np.bincount(layers, sizes * counts) / np.bincount(layers, counts).clip(1)
    pairs = counts * sizes * (sizes - 1)
    within = pairs @ (sizes + means[layers]) ** -2
    across = n_neighbours * np.mean((degrees / (degrees + degrees.mean() + 1e-300)) ** 2)
    # Few pairs a node make a noise with outliers, which is larger than its norm suggests.
    thinness = 1 + c.THIN_PAIRS * nodes.size / (pairs.sum() + 1)
    return thinness * math.sqrt((within + 1) / (across + 1))


def _odds(degrees: HostArray, share: float) -> float:
    """The chance of being chosen, per unit of degree, at which neighbours bring a share of the edges.

    A neighbour of many edges joins the most pairs for each of them.
    """
    odds = share / (degrees.max() + 1e-300)
    for _ in range(8):
        odds *= share * degrees.sum() / (np.minimum(odds * degrees, 1) @ degrees + 1e-300)
    return odds


def _inverse_degrees(model: BlockModel, degrees: Array, power: float = 1) -> Array:
    """(n, 1): a power of 1 / (the degree + the mean one)."""
    xp, mean = model.backend.xp, model.backend.xp.mean(degrees)

    def inverses(own: Array) -> Array:
        return xp.astype(1 / (own + mean), model.edges.dtype) ** power

    return model.backend.by_rows(inverses, degrees)[:, None]
