"""The block model's objective, and mean-field variational EM for it (Daudin et al. 2008).

    ELBO = the edges' log Bayes factor + Σ_sides [E log P(labels) + H(q) − penalties]

`likelihood.py` has the first term, and `labels.py` the second. The search accepts or rejects each
move by `State.elbo`, and proposes moves from `State.profiles` and `State.merge_order`.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from coblock._backends import Backend, Coded, decoded, host_of
from coblock._base.special import entr
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.agglomeration import Profiles, Tree, agglomerate, split_cost
from coblock._blockmodel.model.blocks import Blocks
from coblock._blockmodel.model.edges import ScaledEdges
from coblock._blockmodel.model.labels import Kind, Posterior, label_cost, log_prior
from coblock._blockmodel.model.likelihood import Likelihood
from coblock._blockmodel.model.side_information import SideInformation

ISOLATED = -1
"""The label of a node without an edge, attribute or known label."""

NO_SIDE_INFORMATION = Pair(SideInformation(), SideInformation())


@dataclass(frozen=True, eq=False)
class BlockModel:
    """Everything that the ELBO depends on, other than the responsibilities."""

    likelihood: Likelihood
    kind: Kind
    given: Pair[SideInformation] = NO_SIDE_INFORMATION
    is_coded: bool = False  # E steps quantise their responsibilities to one byte per node
    _degrees: dict[Side, Array] = field(init=False, default_factory=dict)

    @property
    def edges(self) -> ScaledEdges:
        return self.likelihood.edges

    @property
    def activity_weights(self) -> Pair[float]:
        return self.likelihood.activity_weights

    @property
    def has_known_labels(self) -> bool:
        return any(given.known is not None for given in self.given)

    def with_likelihood(self, **changes: Any) -> BlockModel:
        return replace(self, likelihood=replace(self.likelihood, **changes))

    @property
    def backend(self) -> Backend:
        return self.edges.backend

    @property
    def n_nodes(self) -> Pair[int]:
        return self.edges.nodes.map(lambda nodes: nodes.size)

    def degrees(self, side: Side) -> Array:
        """Each node's total weight.

        It is positive for any node with an attribute or a known label.
        """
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
        """Run the M step for some posteriors."""
        pairing = None
        if self.kind is Kind.PAIRED:
            rows, columns = map(self.dense, posteriors)
            pairing = Blocks(self.backend.inner([rows], columns)[None], self.edges.math)
        return State(self, posteriors, self.blocks(posteriors), pairing)

    def blocks(self, posteriors: Pair[Posterior]) -> Blocks:
        return self.edges.blocks(*(posterior.responsibilities for posterior in posteriors))

    def posterior(
        self, side: Side, scores: Array, sizes: HostArray, prior_ratios: HostArray | None = None
    ) -> Posterior:
        """Compute q ∝ exp(scores + E log π) · `prior_ratios`, and its KL divergence."""
        xp, gain = self.backend.xp, 0.0
        if prior_ratios is not None:
            scores = scores + (log_ratios := self.edges.put(np.log(prior_ratios)))
        is_coded = self.is_coded and prior_ratios is None
        softmax = host_of(self.backend).coded_softmax if is_coded else self.backend.softmax
        q, sizes, entropy = softmax(scores, log_prior(sizes), self.degrees(side))
        if prior_ratios is not None:
            totals = self.edges.put(np.log(prior_ratios @ (sizes / sizes.sum()))[:, None])
            gain = float(xp.sum(q * (log_ratios - totals), dtype=xp.float64))
        return Posterior(q, sizes, label_cost(sizes) - entropy - gain, prior_ratios)

    def with_attributes(
        self, side: Side, scores: Array, sizes: HostArray, prior_ratios: HostArray | None = None
    ) -> Posterior:
        """Compute `posterior`, and again with a prior from the attributes if they predict it."""
        found = self.posterior(side, scores, sizes, prior_ratios)
        attributes = self.given.on(side).attributes
        if attributes is None or (prior := attributes.fit(self.on_host(found))) is None:
            return found
        ratios = prior.ratios if prior_ratios is None else prior_ratios * prior.ratios
        return self.posterior(side, scores, sizes, ratios)

    def from_labels(self, side: Side, labels: Array, k: int, smoothing: float = 1e-9) -> Posterior:
        """A posterior that is nearly certain of the given labels. The label k means undecided."""
        odds = self.edges.put(np.log((1 - smoothing) * np.eye(k + 1, k) + smoothing / k))
        scores = self.backend.by_rows(lambda z: self.backend.xp.take(odds, z, axis=0), labels)
        return self.posterior(side, scores, np.zeros(k))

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
        """The responsibilities of all nodes, or of the given ones, as a float64 host array."""
        if isinstance(q := posterior.responsibilities, Coded):
            return q.book.astype(np.float64)[q.codes if nodes is None else q.codes[nodes]]
        if nodes is not None:
            q = self.backend.xp.take(q, self.backend.asarray(nodes), axis=0)
        return self.backend.to_numpy(q).astype(np.float64)

    def log(self, q: Array) -> Array:
        xp = self.backend.xp
        return self.backend.by_rows(lambda rows: xp.log(xp.maximum(rows, 1e-30)), q)

    def plus(self, scores: Array, posterior: Posterior, term: Callable[[Array], Array]) -> Array:
        """Compute `scores + term(q)`, where row i of the term depends only on row i of q."""
        backend, q = self.backend, posterior.responsibilities
        if not isinstance(q, Coded):
            return backend.by_rows(lambda rest, rows: rest + term(rows), scores, q)
        by_code = term(q.book)
        return backend.by_rows(lambda rest, codes: rest + by_code.take(codes, 0), scores, q.codes)

    def merged(self, side: Side, posterior: Posterior, members: HostArray) -> Posterior:
        """Join a posterior's communities by a 0/1 matrix from old communities to new ones."""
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
    """Responsibilities with their block tables. None of it is larger than nodes x K."""

    model: BlockModel
    posteriors: Pair[Posterior]
    blocks: Blocks
    pairing: Blocks | None  # if PAIRED, the table of sending against receiving communities
    _merge_orders: dict[Side, Tree] = field(init=False, default_factory=dict)

    @property
    def kind(self) -> Kind:
        return self.model.kind

    @property
    def counts(self) -> Pair[int]:
        return self.posteriors.map(lambda posterior: len(posterior.sizes))

    @cached_property
    def elbo(self) -> float:
        """The objective, in nats above a network without communities."""
        likelihood, kind, total = self.model.likelihood, self.kind, self.tie_evidence
        for side in kind.sides:
            total += likelihood.among_layers(self.blocks, kind.views(side))
            total += self.posteriors.on(side).elbo
        return total + (self.pairing.evidence if self.pairing else 0)

    @cached_property
    def tie_evidence(self) -> float:
        """The ELBO's term for who is tied to whom within the layers."""
        shared_sizes = self.posteriors.rows.sizes if self.kind.has_one_label else None
        total = self.model.likelihood.within_layers(self.blocks, shared_sizes)
        return total / (2 if self.kind is Kind.UNDIRECTED else 1)  # a tie counts from both ends

    def activities(self, side: Side) -> list[Blocks]:
        return self.model.likelihood.activities(self.blocks, self.kind.views(side))

    def profiles(self, view: Side) -> HostArray:
        """(K, L, K of the other side): the fitted counts of each community, to propose moves by."""
        return self.blocks.profiles(view)

    def merge_order(self, side: Side) -> Tree:
        """Merges in order of their estimated effect on the ELBO. Those of cost below 1 raise it.

        A cost is the log-likelihood that a merge loses for each nat saved on labels and rates.
        """

        def cost(losses: HostArray, one: HostArray, others: HostArray) -> HostArray:
            rates = np.minimum(one[1] / one[2], others[1] / others[2])
            return losses / (split_cost(one[0], others[0]) + rates)

        if side not in self._merge_orders:
            sizes, views = self.posteriors.on(side).sizes, self.kind.views(side)
            by_layer = (table.profiles(Side.ROWS) for table in self.activities(side))
            tables = [*map(self.profiles, views), *by_layer]
            occam = np.sum([self.blocks.occam_factors(view) for view in views], axis=0)
            amounts = np.stack([sizes, occam, np.ones(len(sizes))])
            profiles = Profiles.joined(list(map(Profiles.of, tables)))
            self._merge_orders[side] = agglomerate(profiles, amounts, cost, self.blocks.math)
        return self._merge_orders[side]

    @property
    def divergence(self) -> float:
        """The KL divergence of the responsibilities from their prior: the labels' cost in nats."""
        return sum(self.posteriors.on(side).divergence for side in self.kind.sides)

    @property
    def has_evidence(self) -> bool:
        return max(self.counts) > 1 and self.elbo > 0  # one community has 0, but for rounding

    @property
    def is_confident(self) -> bool:
        """True if the mean entropy of a node's label is below `CONFIDENT_ENTROPY` on both sides."""
        return all(
            label_cost(posterior.sizes) - posterior.divergence
            < c.CONFIDENT_ENTROPY * posterior.sizes.sum()
            for posterior in self.posteriors
        )

    @property
    def is_strong(self) -> bool:
        """True if the edges' evidence is more than twice the labels' cost."""
        return self.has_evidence and self.elbo > self.divergence

    @property
    def is_clear(self) -> bool:
        """True if the state is both strong and confident."""
        return self.is_strong and self.is_confident

    def swept(self, *, weak_prior: bool = False, alternates: bool = False) -> State:
        """Run one sweep: an E step for each side in turn, and then an M step.

        With `alternates`, an M step also comes between the two E steps, which helps while the
        tables are still changing fast.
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
        model, q = self.model, self.posteriors.map(lambda posterior: posterior.responsibilities)
        blocks = blocks or dict.fromkeys(self.kind.views(side), self.blocks)
        log_odds = partial(model.likelihood.log_odds, weak_prior=weak_prior)
        first, *rest = (
            model.edges.scores(view, q.on(view.other), step * log_odds(view, table))
            for view, table in blocks.items()
        )
        scores = model.backend.by_rows(operator.add, first, *rest) if rest else first
        if self.pairing is None:
            return scores
        by_twin = model.edges.put(step * self.pairing.log_odds(side)[0])
        return model.plus(scores, self.posteriors.on(side.other), lambda q: q @ by_twin)

    def with_(self, side: Side, posterior: Posterior) -> State:
        return self.model.state(self.kind.updated(self.posteriors, side, posterior))

    def merged(self, side: Side, members: HostArray, posterior: Posterior) -> State:
        """Join a side's communities by a 0/1 matrix. `posterior` is that of the joined ones."""
        blocks = self.blocks.merged(side, members)
        if self.kind.has_one_label:
            blocks = blocks.merged(side.other, members)
        pairing = self.pairing and self.pairing.merged(side, members)
        posteriors = self.kind.updated(self.posteriors, side, posterior)
        return State(self.model, posteriors, blocks, pairing)

    def weighted(self, activity_weights: Pair[float]) -> State:
        return replace(self, model=self.model.with_likelihood(activity_weights=activity_weights))


def _kept_log_odds(model: BlockModel, prior: Array, share: float, q: Array) -> Array:
    """The share of the previous log odds that a damped E step keeps."""
    xp = model.backend.xp
    return share * (xp.log(xp.maximum(q, 1e-30)) - prior)
