"""The search for the state of greatest ELBO: variational EM with split-merge moves.

A start has more communities than it may need, and merges take away those that the ELBO has no use
for. If hardly any go, the start is *saturated*: the network has structure at a finer scale still.
Every move is a proposal, and is kept only if the ELBO rises.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from coblock._base.progress import announce
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.bounds import Bounds, least_counts
from coblock._estimators.coblock.model.inference import State
from coblock._estimators.coblock.model.kind import Kind
from coblock._estimators.coblock.search import moves
from coblock._estimators.coblock.search.spectral import Embedding
from coblock._estimators.coblock.search.starts import Start, Starts


class Fit(NamedTuple):
    state: State
    embeddings: Pair[Embedding]  # that it started from
    is_saturated: bool

    def is_flat(self, side: Side) -> bool:
        """Whether a side's communities are few or well separated, as where the model holds.

        Real ones have structure at every scale, so their finest merges are all but free.
        """
        if self.is_saturated or self.state.counts.on(side) <= c.FEW_LEAVES:
            return not self.is_saturated
        return is_separated(self.state, side)

    @property
    def may_have_more(self) -> bool:
        """Whether a finer start may gain. If all eigenvalues are alike, a coarse one was poor."""
        if self.is_saturated or self.state.elbo <= 0:
            return True
        if not self.state.is_confident:
            return not self.state.model.edges.is_large
        spectra = zip(self.embeddings, self.state.counts, strict=True)
        return any(
            (own.values[max(k, 2) :] > c.EIGENGAP * own.values[1:2]).any() for own, k in spectra
        )

    @property
    def is_decisive(self) -> bool:
        """Whether another start could hardly do better."""
        has_communities = min(self.state.counts) > 1 and self.state.elbo > 0
        return has_communities and self.state.is_confident and not self.is_saturated


def is_separated(state: State, side: Side) -> bool:
    return bool((moves.merge_order(state, side).costs[:1] >= c.SEPARATION).all())


@dataclass
class Search:
    bounds: Pair[Bounds]
    max_iter: int
    rng: np.random.Generator
    n_iter: int = 0  # sweeps so far
    has_converged: bool = True  # or else `max_iter` ended the last sweeps
    seen: dict[Pair[int], float] = field(default_factory=dict)  # the best ELBO by counts

    def run(self, starts: Starts, labels: Pair[HostArray] | None = None) -> Fit:
        """From the best of the starts, or from the `labels` of an earlier fit."""
        fit = None if labels is None else self._from_labels(starts, labels)
        if fit is None:
            fit = self._best_start(starts)
        elif any(map(fit.is_flat, Side)):  # there is one right answer, and it may have changed
            fit = self._better(fit, self._best_start(starts))
        if fit.state.kind is Kind.DIRECTED and all(own.known is None for own in starts.model.given):
            fit = self._with_two_labels(fit)
        return fit

    def finish(self, fit: Fit) -> Fit:
        """Split-merge moves and sweeps to the end, if the communities may be shown as they are."""
        is_few_asked = self._is_as_asked(fit.state) and max(fit.state.counts) <= c.FEW_ASKED
        if not (is_few_asked or any(map(fit.is_flat, Side))):
            return fit
        state = self._converge(fit.state)
        is_large, sides = state.model.edges.is_large, state.kind.sides
        if is_large and self._is_as_asked(state) and all(is_separated(state, s) for s in sides):
            return fit._replace(state=state)  # a poor optimum would have one community in two
        split = self._split_merge(state)
        return fit._replace(state=state if split is state else self._converge(split))

    def climb(self, state: State, slack: float = c.ROUGH_TOLERANCE) -> State:
        """Sweep and merge in turn: some merges pay only once the rest has been refined."""
        while True:
            state = self._sweeps(state, slack)
            if (fewer := self.merge(state)) is state:
                return state
            state = fewer

    def merge(self, state: State) -> State:
        """Propose the best point on the path of the cheapest merges."""
        estimate, best, last, n_losses = moves.MergeEstimator(state), None, state.elbo, 0
        highest = state.elbo
        for groups in moves.merge_path(state, self._least(state)):
            elbo = self._note(estimate(groups)).elbo
            n_losses, last = n_losses + 1 if elbo < last else 0, elbo
            if elbo > highest:
                best, highest = groups, elbo
            if n_losses >= c.MERGE_PATIENCE and highest > 0:
                break
        return state if best is None else self._accept("merge", state, moves.merged(state, best))

    def _accept(self, move: str, state: State, proposal: State) -> State:
        """Every move passes through here, where the tests check its gain afresh."""
        least_gain = c.NEW_OPTIMUM if move in ("restart", "split") else 0
        return self._note(proposal if proposal.elbo > state.elbo + least_gain else state)

    def _note(self, state: State) -> State:
        self.seen[state.counts] = max(state.elbo, self.seen.get(state.counts, -np.inf))
        return state

    def _sweeps(self, state: State, slack: float) -> State:
        for _ in range(self.max_iter):
            self.n_iter += 1
            before, state = state, self._accept("sweep", state, state.swept())
            self.has_converged = state.elbo - before.elbo < slack * _tolerance(state)
            if self.has_converged:
                break
        return state

    def _warm_up(self, state: State, n_sweeps: int) -> State:
        """Part of a proposal: sweeps under a weak prior, which let spare communities take shape."""
        for _ in range(min(n_sweeps, self.max_iter)):
            self.n_iter += 1
            before, state = state, state.swept(weak_prior=True)
            if n_sweeps > c.FINE_SWEEPS and abs(
                state.elbo - before.elbo
            ) < c.ROUGH_TOLERANCE / 2 * _tolerance(state):
                break
        return state

    def _best_start(self, starts: Starts) -> Fit:
        first, *others = starts.schedule
        best = self._from(starts, first)
        for start in others:
            state = best.state
            if starts.is_fine(start.counts):
                is_promising = start.source is first.source and best.may_have_more
            else:
                is_promising = not best.is_decisive and (
                    not state.is_strong or min(state.counts) <= max(start.counts)
                )
            if is_promising:
                best = self._better(best, self._from(starts, start))
        # If a finer start did no better, it has fitted noise, and little is left to find.
        return best._replace(is_saturated=best.is_saturated and starts.is_fine(best.state.counts))

    def _from(self, starts: Starts, start: Start) -> Fit:
        state, is_fine = starts.state(start), starts.is_fine(start.counts)
        announce(f"refining {start.counts.rows} x {start.counts.columns} communities")
        may_saturate = max(start.counts) >= starts.width

        def fit_of(warm: State) -> Fit:
            state = self.merge(warm)
            is_saturated = may_saturate and self._is_saturated(state, start.counts)
            return Fit(state, starts.embeddings(start), is_saturated)

        is_large = state.model.edges.is_large
        n_sweeps = c.FINE_SWEEPS if is_fine else 1 if is_large else c.QUICK_SWEEPS
        fit = fit_of(warm := self._warm_up(state, n_sweeps))
        if n_sweeps == 1 and not (fit.is_decisive and self._is_as_asked(fit.state)):
            fit = fit_of(warm := self._warm_up(warm, 1))
        if not (is_fine or fit.is_saturated or fit.state.is_strong):
            fit = fit_of(self._warm_up(warm, c.WARM_UP_SWEEPS))
        if fit.is_saturated or (fit.is_decisive and is_large):
            return fit
        return fit._replace(state=self.climb(fit.state))

    def _from_labels(self, starts: Starts, labels: Pair[HostArray]) -> Fit:
        state = self.merge(self._warm_up(starts.from_labels(labels), c.QUICK_SWEEPS))
        is_saturated = self._is_saturated(state, starts.fine)
        embeddings = starts.embeddings(starts.schedule[0])
        return Fit(state if is_saturated else self.climb(state), embeddings, is_saturated)

    def _is_saturated(self, state: State, had: Pair[int]) -> bool:
        """One community may be lost by chance, so at least two must go, and a quarter of many."""
        limits = zip(state.counts, had, self._least(state), state.model.n_nodes, strict=True)
        return any(k > max(k0 - max(2, k0 // 4), least) and k0 < n for k, k0, least, n in limits)

    def _better(self, best: Fit, rival: Fit) -> Fit:
        return rival if self._accept("restart", best.state, rival.state) is rival.state else best

    def _with_two_labels(self, fit: Fit) -> Fit:
        """Let senders and receivers differ. On real data that always gains, so it must be flat."""
        if not fit.is_flat(Side.ROWS) and moves.sends_as_it_receives(fit.state):
            return fit
        paired = replace(fit.state.model, kind=Kind.PAIRED).state(fit.state.posteriors)
        state = self.merge(self._warm_up(paired, c.QUICK_SWEEPS))
        if fit.is_saturated and self._is_saturated(state, fit.state.counts):
            return fit
        rival = Fit(self.climb(state), fit.embeddings, is_saturated=False)
        return self._better(fit, rival) if all(map(rival.is_flat, Side)) else fit

    def _converge(self, state: State) -> State:
        is_costly = state.model.edges.is_large and state.is_confident
        slack = c.CONFIDENT_TOLERANCE if is_costly else c.FINAL_TOLERANCE
        while (fewer := self._dissolve(state := self.climb(state, slack))) is not state:
            state = fewer
        return state

    def _dissolve(self, state: State) -> State:
        """A few odd nodes may each belong elsewhere, which only sweeps after their merge show."""
        groups = next(moves.merge_path(state, self._least(state)), None)
        if groups is None or moves.MergeEstimator(state)(groups).elbo < state.elbo - c.NEAR_MERGE:
            return state
        return self._accept("dissolve", state, moves.merged(state, groups).swept().swept())

    def _split_merge(self, state: State) -> State:
        """Eigenvectors miss small communities, and a poor optimum has two in one."""
        while state.elbo > 0 and max(state.counts) <= c.FINE_COMMUNITIES:
            announce(f"splitting and merging {state.counts.rows} x {state.counts.columns}")
            halves = self._warm_up(moves.split(state, self.rng), c.FINE_SWEEPS)
            before, state = state, self._accept("split", state, self.climb(self.merge(halves)))
            if state.elbo - before.elbo < max(c.NEW_OPTIMUM, c.SPLIT_GAIN * before.elbo):
                break
        return state

    def _is_as_asked(self, state: State) -> bool:
        return state.counts == self._least(state) and all(own.is_given for own in self.bounds)

    def _least(self, state: State) -> Pair[int]:
        return least_counts(self.bounds, state.kind)


def _tolerance(state: State) -> float:
    return c.TOLERANCE * sum(state.model.n_nodes.on(side) for side in state.kind.sides)
