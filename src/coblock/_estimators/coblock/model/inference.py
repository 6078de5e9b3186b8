"""The block model's one objective, and mean-field variational EM for it (Daudin et al. 2008).

    ELBO = g(M) + b(M) + Σ_sides [g(β · activity) + E log P(labels) + H(q) − penalties]

M counts the edges between communities in each layer. g is `Blocks.evidence`, and b its corrections
for 0/1 cells and for absent self-loops. *Activity* is the table of a side's communities against the
layers, and β is how far it counts.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from coblock._backends import Backend, Coded, decoded
from coblock._base.special import entr
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.model.blocks import Blocks
from coblock._estimators.coblock.model.edges import ScaledEdges
from coblock._estimators.coblock.model.labels import Kind, Posterior, label_cost, log_prior
from coblock._estimators.coblock.model.side_information import SideInformation

ISOLATED = -1
"""The label of a node that nothing is known of."""

NO_SIDE_INFORMATION = Pair(SideInformation(), SideInformation())


@dataclass(frozen=True, eq=False)
class BlockModel:
    """All that the objective depends on but the responsibilities."""

    edges: ScaledEdges
    kind: Kind
    activity_weights: Pair[float]  # β
    given: Pair[SideInformation] = NO_SIDE_INFORMATION
    is_coded: bool = False  # whether E steps give their responsibilities in one byte a node
    _degrees: dict[Side, Array] = field(init=False, default_factory=dict)

    @property
    def backend(self) -> Backend:
        return self.edges.backend

    @property
    def n_nodes(self) -> Pair[int]:
        return self.edges.nodes.map(lambda nodes: nodes.size)

    def degrees(self, side: Side) -> Array:
        """Each node's total weight, which is zero just for the nodes that nothing is known of."""
        side = Side.ROWS if self.kind.has_one_label else side
        if side not in self._degrees:
            nodes, given = self.edges.nodes, self.given.on(side)
            if self.kind in (Kind.PAIRED, Kind.DIRECTED):
                found = self.backend.by_rows(
                    operator.add, nodes.rows.degrees, nodes.columns.degrees
                )
            else:
                found = nodes.on(side).degrees
            found = found + self.backend.asarray(1e-9 * given.is_told) if given else found
            self._degrees[side] = found
        return self._degrees[side]

    def state(self, posteriors: Pair[Posterior]) -> State:
        """The M step."""
        pairing = None
        if self.kind is Kind.PAIRED:
            rows, columns = map(self.dense, posteriors)
            pairing = Blocks(self.backend.inner([rows], columns)[None], self.edges.math)
        return State(self, posteriors, self.blocks(posteriors), pairing)

    def blocks(self, posteriors: Pair[Posterior]) -> Blocks:
        return self.edges.blocks(*(own.responsibilities for own in posteriors))

    def posterior(
        self, side: Side, scores: Array, sizes: HostArray, prior_ratios: HostArray | None = None
    ) -> Posterior:
        """q ∝ exp(scores + E log π), times the nodes' own priors."""
        xp, gain = self.backend.xp, 0.0
        if prior_ratios is not None:
            scores = scores + (log_ratios := self.edges.put(np.log(prior_ratios)))
        is_coded = self.is_coded and prior_ratios is None
        softmax = self.backend.coded_softmax if is_coded else self.backend.softmax
        q, sizes, entropy = softmax(scores, log_prior(sizes), self.degrees(side))
        if prior_ratios is not None:
            totals = self.edges.put(np.log(prior_ratios @ (sizes / sizes.sum()))[:, None])
            gain = float(xp.sum(q * (log_ratios - totals), dtype=xp.float64))
        return Posterior(q, sizes, label_cost(sizes) - entropy - gain, prior_ratios)

    def with_attributes(
        self, side: Side, scores: Array, sizes: HostArray, prior_ratios: HostArray | None = None
    ) -> Posterior:
        """As `posterior`, and with the attributes as far as they foretell that one."""
        found = self.posterior(side, scores, sizes, prior_ratios)
        attributes = self.given.on(side).attributes
        if attributes is None or (prior := attributes.fit(self.on_host(found))) is None:
            return found
        ratios = prior.ratios if prior_ratios is None else prior_ratios * prior.ratios
        return self.posterior(side, scores, sizes, ratios)

    def from_labels(self, side: Side, labels: Array, k: int, smoothing: float = 1e-9) -> Posterior:
        """All but sure of the labels. The label k stands for none."""
        odds = self.edges.put(np.log((1 - smoothing) * np.eye(k + 1, k) + smoothing / k))
        scores = self.backend.by_rows(lambda own: self.backend.xp.take(odds, own, axis=0), labels)
        return self.posterior(side, scores, np.zeros(k))

    def log_odds(self, view: Side, blocks: Blocks, *, weak_prior: bool = False) -> HostArray:
        """As `Blocks.log_odds`, and what an edge's layer says as far as activity counts."""
        found = blocks.log_odds(view, weak_prior=weak_prior)
        if not (weight := self.activity_weights.on(view)):
            return found
        [by_layer] = blocks.activity(view, weight).log_odds(Side.ROWS, weak_prior=weak_prior)
        return found + weight * by_layer[:, None, :]

    def likeliest(self, side: Side, posterior: Posterior) -> HostArray:
        backend, xp = self.backend, self.backend.xp

        def labels(q: Array, degrees: Array) -> Array:
            return xp.where(degrees > 0, xp.argmax(q, axis=1), ISOLATED)

        if isinstance(q := posterior.responsibilities, Coded):
            return labels(q.book, q.book.sum(1)).take(q.codes)
        return backend.to_numpy(backend.by_rows(labels, q, self.degrees(side)))

    def dense(self, posterior: Posterior) -> Array:
        """(n, K): the responsibilities, on the back end."""
        return decoded(posterior.responsibilities, self.backend)

    def on_host(self, posterior: Posterior, nodes: HostArray | None = None) -> HostArray:
        """The responsibilities of all nodes, or of some."""
        if isinstance(q := posterior.responsibilities, Coded):
            return q.book.astype(np.float64)[q.codes if nodes is None else q.codes[nodes]]
        if nodes is not None:
            q = self.backend.xp.take(q, self.backend.asarray(nodes), axis=0)
        return self.backend.to_numpy(q).astype(np.float64)

    def log(self, q: Array) -> Array:
        xp = self.backend.xp
        return self.backend.by_rows(lambda rows: xp.log(xp.maximum(rows, 1e-30)), q)

    def plus(self, scores: Array, posterior: Posterior, term: Callable[[Array], Array]) -> Array:
        """`scores + term(q)`, where each row of the term depends on that of q alone."""
        backend, q = self.backend, posterior.responsibilities
        if not isinstance(q, Coded):
            return backend.by_rows(lambda own, rows: own + term(rows), scores, q)
        by_code = term(q.book)
        return backend.by_rows(lambda own, codes: own + by_code.take(codes, 0), scores, q.codes)

    def merged(self, side: Side, posterior: Posterior, members: HostArray) -> Posterior:
        """With its communities joined by a 0/1 matrix from old ones to new."""
        if isinstance(q := posterior.responsibilities, Coded):
            book, sizes = (q.book @ members).astype(q.dtype), posterior.sizes @ members
            entropy = float(q.counts @ entr(book.astype(np.float64)).sum(1))
            return Posterior(replace(q, book=book), sizes, label_cost(sizes) - entropy)
        scores = self.log(self.backend.combine([q], members))
        if (ratios := posterior.merged_ratios(members)) is not None:
            scores = scores - self.edges.put(np.log(ratios))
        # A sum of responsibilities is known exactly, and coding it would only lose some of that.
        exact = replace(self, is_coded=False) if self.is_coded else self
        return exact.posterior(side, scores, np.zeros(members.shape[1]), ratios)


@dataclass(frozen=True, eq=False)
class State:
    """Responsibilities, with the tables that follow from them. None of it outgrows nodes x K."""

    model: BlockModel
    posteriors: Pair[Posterior]
    blocks: Blocks
    pairing: Blocks | None  # if PAIRED, the table of sending against receiving communities

    @property
    def kind(self) -> Kind:
        return self.model.kind

    @property
    def counts(self) -> Pair[int]:
        return self.posteriors.map(lambda own: len(own.sizes))

    @cached_property
    def elbo(self) -> float:
        """The objective, in nats above a network without communities."""
        total = self.blocks.evidence + self.blocks.bernoulli_gain(self.model.edges.fills)
        if self.kind.has_one_label and not self.model.edges.dispersion.has_loops:
            total += self.blocks.loop_gain(self.posteriors.rows.sizes)
        total /= 2 if self.kind is Kind.UNDIRECTED else 1
        for side in self.kind.sides:
            total += sum(own.evidence for own in self.activities(side))
            total += self.posteriors.on(side).elbo
        return total + (self.pairing.evidence if self.pairing else 0)

    def activities(self, side: Side) -> list[Blocks]:
        """The weighted tables of a side's communities against the layers, where those count."""
        weights = ((view, self.model.activity_weights.on(view)) for view in self.kind.views(side))
        return [self.blocks.activity(view, weight) for view, weight in weights if weight]

    @property
    def divergence(self) -> float:
        """What the labels cost, in nats."""
        return sum(self.posteriors.on(side).divergence for side in self.kind.sides)

    @property
    def has_evidence(self) -> bool:
        return max(self.counts) > 1 and self.elbo > 0  # one community has 0, but for rounding

    @property
    def is_confident(self) -> bool:
        """Whether little is left to learn of the labels."""
        return all(
            label_cost(own.sizes) - own.divergence < c.CONFIDENT_ENTROPY * own.sizes.sum()
            for own in self.posteriors
        )

    @property
    def is_strong(self) -> bool:
        """Whether the edges repay what the labels cost twice over."""
        return self.has_evidence and self.elbo > self.divergence

    @property
    def is_clear(self) -> bool:
        """Whether the evidence is strong, and most nodes are nearly sure of their labels."""
        return self.is_strong and self.is_confident

    def swept(self, *, weak_prior: bool = False, alternates: bool = False) -> State:
        """After an E step for each side in turn, and an M step.

        Tables that are still taking shape change fast. If it `alternates`, an M step also comes
        between the two E steps.
        """
        state, model = self, self.model
        for side in self.kind.sides:
            old, given = state.posteriors.on(side), model.given.on(side)
            step = c.STEP if self.kind.has_one_label else 1.0
            scores = state.scores(side, weak_prior=weak_prior, step=step)
            if step < 1:
                prior = model.edges.put(log_prior(old.sizes))
                scores = model.plus(scores, old, partial(_kept_log_odds, model, prior, 1 - step))
                if old.prior_ratios is not None:
                    scores = scores - model.edges.put((1 - step) * np.log(old.prior_ratios))
            ratios = None if given.known is None else given.label_ratios(model.on_host(old))
            found = model.with_attributes(side, scores, old.sizes, ratios)
            if alternates or side is self.kind.sides[-1]:
                state = state.with_(side, found)
            else:
                state = replace(state, posteriors=state.posteriors.with_(side, found))
        return state

    def scores(
        self,
        side: Side,
        *,
        weak_prior: bool = False,
        blocks: dict[Side, Blocks] | None = None,
        step: float = 1.0,
    ) -> Array:
        """(n, K): each node's expected log-likelihood in each community, times `step`.

        `blocks` has a table for each view, if the side's communities are not the state's own.
        """
        model, others = self.model, self.posteriors.map(lambda own: own.responsibilities)
        first, *rest = (
            model.edges.scores(
                view, others.on(view.other), step * model.log_odds(view, own, weak_prior=weak_prior)
            )
            for view, own in (blocks or dict.fromkeys(self.kind.views(side), self.blocks)).items()
        )
        scores = model.backend.by_rows(operator.add, first, *rest) if rest else first
        if self.pairing is None:
            return scores
        by_twin = model.edges.put(step * self.pairing.log_odds(side)[0])
        return model.plus(scores, self.posteriors.on(side.other), lambda q: q @ by_twin)

    def with_(self, side: Side, posterior: Posterior) -> State:
        return self.model.state(self.kind.updated(self.posteriors, side, posterior))

    def merged(self, side: Side, members: HostArray, posterior: Posterior) -> State:
        """With a side's communities joined by a 0/1 matrix, which gives them this `posterior`."""
        blocks = self.blocks.merged(side, members)
        if self.kind.has_one_label:
            blocks = blocks.merged(side.other, members)
        pairing = self.pairing and self.pairing.merged(side, members)
        posteriors = self.kind.updated(self.posteriors, side, posterior)
        return State(self.model, posteriors, blocks, pairing)

    def weighted(self, activity_weights: Pair[float]) -> State:
        return replace(self, model=replace(self.model, activity_weights=activity_weights))


def _kept_log_odds(model: BlockModel, prior: Array, share: float, q: Array) -> Array:
    """The share of the log odds behind q that a damped E step keeps."""
    xp = model.backend.xp
    return share * (xp.log(xp.maximum(q, 1e-30)) - prior)
