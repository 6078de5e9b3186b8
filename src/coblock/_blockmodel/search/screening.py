"""Two tests of whether a fit has missed communities, each far cheaper than a wider fit.

A community that should be two may have halves that differ in their edges to the other side's fitted
communities. Sweeps on any sample of its nodes reveal that.

Or a community of the other side should be two as well, and each pair of halves shows only against
the other. Random halves then overlap the true ones by 1 / √n, so a few sweeps find them among a
thousand nodes but not among a million. An eigensolver on all edges does find them.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from coblock._base.progress import announce
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.edges import SampledEdges
from coblock._blockmodel.model.inference import BlockModel, State
from coblock._blockmodel.model.labels import Kind
from coblock._blockmodel.search import moves
from coblock._blockmodel.search.embeddings import matvecs_to_emerge
from coblock._blockmodel.search.operators import LAYERS, SUM, Gram, Signal
from coblock._stages.lanczos import Accuracy, expected_vectors, leading_eigenpairs, random_block
from coblock._stages.operator import deflated


class Screening:
    """Runs the two tests, and remembers their answers for later states of the same optimum."""

    def __init__(self, rng: Generator) -> None:
        self._rng = rng
        self._residuals: dict[Signal, tuple[_Optimum, Pair[Array] | None]] = {}
        self._unmixed: _Optimum | None = None

    @staticmethod
    def can_screen(state: State) -> bool:
        """True if the shorter side has enough nodes for its eigenvalues to form a bulk."""
        return expected_vectors(n := min(state.model.n_nodes), 1) < n

    @staticmethod
    def is_within_reach_of_sweeps(state: State) -> bool:
        """True if nodes are so few that sweeps from random halves find what the solver would."""
        return matvecs_to_emerge(min(state.model.n_nodes), c.RESIDUAL_GROWTH) < c.FINE_SWEEPS

    def finds_more(self, state: State) -> bool:
        return self.has_mixed_community(state) or self.has_residual(state)

    def has_residual(self, state: State) -> bool:
        return next(self.residuals(state), None) is not None

    def residuals(self, state: State) -> Iterator[Pair[Array]]:
        """Yield both sides' (n, 1) outlying eigenvectors that the communities do not explain.

        The layers and their sum are searched separately, as each would add noise to the other.
        """
        edges, signals = state.model.edges, [LAYERS]
        if edges.network.shape[0] > 1:
            signals = [SUM] if edges.has_thin_layers else [SUM, LAYERS]
        for signal in signals if self.can_screen(state) else ():
            if signal not in self._residuals or not self._residuals[signal][0].is_near(state):
                found = _residual_direction(state, signal, self._rng)
                self._residuals[signal] = _Optimum.of(state), found
            if (direction := self._residuals[signal][1]) is not None:
                yield direction

    def has_mixed_community(self, state: State) -> bool:
        """True if a sample of either side's nodes gains from a split, with neighbours fixed."""
        if self._unmixed is not None and self._unmixed.is_near(state):
            return False
        sides = (Side.ROWS,) if state.kind is Kind.UNDIRECTED else tuple(Side)
        if any(_splits(_sampled(state, side, self._rng), self._rng) for side in sides):
            return True
        self._unmixed = _Optimum.of(state)
        return False


class _Optimum(NamedTuple):
    """A state's signature, by which later sweeps and merges of it are recognised."""

    kind: Kind
    counts: Pair[int]
    elbo: float

    @staticmethod
    def of(state: State) -> "_Optimum":
        return _Optimum(state.kind, state.counts, state.elbo)

    def is_near(self, state: State) -> bool:
        has_no_more = all(k <= k0 for k, k0 in zip(state.counts, self.counts, strict=True))
        is_as_good = abs(state.elbo - self.elbo) <= c.SAME_OPTIMUM * abs(self.elbo)
        return state.kind is self.kind and has_no_more and is_as_good


def _residual_direction(state: State, signal: Signal, rng: Generator) -> Pair[Array] | None:
    """Look for an outlying eigenvector of the Gram matrix less the span of the communities.

    In pure noise, every Lanczos step estimates the same edge of the spectrum. An outlier raises
    that estimate some steps before it converges, so the solver goes on only if the estimate has
    risen.
    """
    model, backend, xp = state.model, state.model.backend, state.model.backend.xp
    side = min(model.kind.sides, key=model.n_nodes.on)
    n = model.n_nodes.on(side)
    announce("looking for further communities")
    gram = Gram(model, side, signal, rng)
    operator = gram.operator
    reach = backend.scaled(operator.scale, model.degrees(side)[:, None])
    explained = backend.scaled(model.dense(state.posteriors.on(side)), reach)
    start = backend.scaled(random_block(operator.size, 1, operator.dtype, backend, rng), reach)
    operator = deflated(operator, [explained], backend)
    n_first, most = (matvecs_to_emerge(n, growth) for growth in (c.RESIDUAL_GROWTH, c.START_GROWTH))

    def bulk(edges: Sequence[float]) -> float:
        return (edges[1] + edges[2]) / 2  # the first step shows the start, and not the spectrum

    def has_risen(edges: Sequence[float]) -> bool:
        return max(edges[1:]) >= bulk(edges) * (1 + max(c.EDGE_RISE, c.EDGE_NOISE / n**0.5))

    def is_decided(values: HostArray, edges: Sequence[float]) -> bool:
        return len(edges) == n_first and (not has_risen(edges) or values[0] >= bulk(edges))

    accuracy = Accuracy(0, c.OUTLIER_ANGLE, most, 3, must_converge=False, is_decided=is_decided)
    pairs = leading_eigenpairs(operator, 1, "largest", accuracy, backend, rng, start)
    edges = pairs.bulk_edges
    stands_out = (
        has_risen(edges) if len(edges) == n_first else pairs.values[0] >= np.median(edges[1:])
    )
    if not (pairs.has_converged or stands_out):
        return None
    found = pairs._replace(vectors=xp.astype(pairs.vectors, operator.dtype))
    others = found if model.kind.has_one_label else gram.partners(found, 1, rng)
    return Pair(others.vectors, others.vectors).with_(side, found.vectors)


def _sampled(state: State, side: Side, rng: Generator) -> State:
    """A bipartite state whose rows are a sample of the side, with all of their edges."""
    model, posterior = state.model, state.posteriors.on(side)
    size = model.edges.schedule.n_screened(state.counts.on(side))
    nodes = np.flatnonzero(model.backend.to_numpy(model.edges.nodes.on(side).degrees))
    nodes = np.sort(rng.choice(nodes, min(len(nodes), size), replace=False))
    edges = SampledEdges.of(model.edges, side, nodes)
    sample = BlockModel(model.likelihood, Kind.BIPARTITE).with_likelihood(
        edges=edges, activity_weights=Pair(model.activity_weights.on(side), 0.0)
    )
    scores = sample.log(edges.put(model.on_host(posterior, nodes)))
    rows = sample.posterior(Side.ROWS, scores, np.zeros(scores.shape[1]))
    return sample.state(Pair(rows, state.posteriors.on(side.other)))


def _splits(state: State, rng: Generator) -> bool:
    """True if any of the rows' communities comes apart under sweeps of the rows alone."""
    k, model = state.counts.rows, state.model
    state = state.with_(Side.ROWS, moves.random_halves(state, Side.ROWS, rng))
    for _ in range(c.FINE_SWEEPS):
        scores = state.scores(Side.ROWS, weak_prior=True)
        state = state.with_(
            Side.ROWS, model.posterior(Side.ROWS, scores, state.posteriors.rows.sizes)
        )
    costs = state.merge_order(Side.ROWS).costs
    return bool(np.count_nonzero(costs < c.MIXED_COST) < k)
