"""The search for the state of greatest ELBO: variational EM with split-merge moves.

A start has more communities than it may need, and merges take away those that the ELBO has no use
for. If hardly any go, the start is *saturated*: the network has structure at a finer scale still.
Every move is a proposal, and is kept only if the ELBO rises. The search fits finely and merges,
because fitting few communities to real data halves the largest group to explain its inside.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from coblock._base.progress import announce
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.bounds import Bounds, least_counts
from coblock._estimators.coblock.model.inference import State
from coblock._estimators.coblock.model.labels import Kind
from coblock._estimators.coblock.search import moves
from coblock._estimators.coblock.search.embeddings import Embedding
from coblock._estimators.coblock.search.starts import Start, Starts


class Fit(NamedTuple):
    state: State
    embeddings: Pair[Embedding]  # that it started from
    is_saturated: bool

    def is_flat(self, side: Side) -> bool:
        """Whether a side's communities are few or well separated, as where the model holds.

        Real ones have structure at every scale, so most of their merges lose little.
        """
        if self.is_saturated or self.state.counts.on(side) <= c.FEW_LEAVES:
            return not self.is_saturated
        return bool(np.median(moves.merge_order(self.state, side).costs) >= c.SEPARATION)

    @property
    def may_have_more(self) -> bool:
        """Whether a finer start may gain. If all eigenvalues are alike, a coarse one was poor."""
        if self.is_saturated or not self.state.has_evidence:
            return True
        if not self.state.is_confident:
            return not self.state.model.edges.is_large
        spectra = zip(self.embeddings, self.state.counts, strict=True)
        return any(
            (own.values[max(k, 2) :] > c.EIGENGAP * own.values[1:2]).any() for own, k in spectra
        )


@dataclass
class Search:
    bounds: Pair[Bounds]
    max_iter: int
    rng: np.random.Generator
    n_iter: int = 0  # sweeps so far
    has_converged: bool = True  # or else `max_iter` ended the last sweeps
    seen: dict[tuple[Pair[float], Pair[int]], float] = field(default_factory=dict)
    """The best ELBO for each β and numbers of communities."""

    def run(self, starts: Starts, labels: Pair[HostArray] | None = None) -> Fit:
        """From the best of the starts, or from the `labels` of an earlier fit."""
        if labels is None:
            fit = self._best_start(starts)
        else:
            embeddings = starts.embeddings(starts.schedule[0])
            fit = self._refined(Fit(starts.from_labels(labels), embeddings, True), starts.fine)
            if any(map(fit.is_flat, Side)):  # there is one right answer, and it may have changed
                fit = self._better(fit, self._best_start(starts))
        if fit.state.kind is Kind.DIRECTED and all(own.known is None for own in starts.model.given):
            fit = self._with_two_labels(fit)
        return self.finish(fit)

    def finish(self, fit: Fit) -> Fit:
        """Split-merge moves and sweeps to the end, if the communities may be shown as they are."""
        if not any(map(fit.is_flat, Side)):
            return fit
        is_large = fit.state.model.edges.is_large
        slack = c.CONFIDENT_TOLERANCE if is_large and fit.state.is_confident else c.FINAL_TOLERANCE
        state = self.climb(fit.state, slack)
        costs = (moves.merge_order(state, side).costs for side in state.kind.sides)
        if is_large and self._is_as_asked(state) and all((x >= c.SEPARATION).all() for x in costs):
            return fit._replace(state=state)  # a poor optimum would have one community in two
        split = self._split_merge(state)
        return fit._replace(state=state if split is state else self.climb(split, slack))

    def climb(self, state: State, slack: float | None = None) -> State:
        """Sweep and merge in turn: some merges pay only once the rest has been refined.

        Sweeps end within `slack` times the tolerance, or else roughly.
        """
        tolerance = _tolerance(state)
        rough = max(c.ROUGH_TOLERANCE * tolerance, c.ROUGH_SHARE * state.elbo)
        while True:
            state = self._sweeps(state, rough if slack is None else slack * tolerance)
            if (fewer := self.merge(state)) is state:
                return state
            state = fewer

    def merge(self, state: State) -> State:
        """Propose the best point on the path of the cheapest merges. Ties go to the coarser.

        On many nodes a spare community costs less than unfinished sweeps still leave to be gained.
        """
        estimate, best, last, n_losses = moves.MergeEstimator(state), None, state.elbo, 0
        highest = state
        for groups in moves.merge_path(state, self._least(state)):
            found = self._note(estimate(groups))
            n_losses, last = n_losses + 1 if found.elbo < last else 0, found.elbo
            highest = found if found.elbo > highest.elbo else highest
            tie = min(highest.divergence - found.divergence, c.TIE * highest.elbo)
            if highest.elbo - found.elbo <= max(tie, 0):
                best, n_losses = groups, 0
            if n_losses >= c.MERGE_PATIENCE and highest.elbo > 0:
                break
        if best is None:
            return state
        fewer = moves.merged(state, best)
        return self._accept("merge", state, fewer if fewer.elbo > state.elbo else fewer.swept())

    def _accept(self, move: str, state: State, proposal: State) -> State:
        """Every move passes through here, where the tests check its gain afresh."""
        least_gain = c.NEW_OPTIMUM if move in ("restart", "split") else 0
        return self._note(proposal if proposal.elbo > state.elbo + least_gain else state)

    def _note(self, state: State) -> State:
        key = state.model.activity_weights, state.counts
        self.seen[key] = max(state.elbo, self.seen.get(key, -np.inf))
        return state

    def _sweeps(self, state: State, least_gain: float) -> State:
        for _ in range(self.max_iter):
            self.n_iter += 1
            before, state = state, self._accept("sweep", state, state.swept())
            self.has_converged = state.elbo - before.elbo < least_gain
            if self.has_converged:
                break
        return state

    def _warm_up(self, state: State, n_sweeps: int) -> State:
        """Part of a proposal: sweeps under a weak prior, which let spare communities take shape."""
        least_change = c.WARM_UP_TOLERANCE * _tolerance(state)
        for _ in range(min(n_sweeps, self.max_iter)):
            self.n_iter += 1
            before, state = state, state.swept(weak_prior=True)
            if n_sweeps > c.FINE_SWEEPS and abs(state.elbo - before.elbo) < least_change:
                break
        return state

    def _best_start(self, starts: Starts) -> Fit:
        first, *others = starts.schedule
        best = self._from(starts, first)
        for start in others:
            needs_many = best.is_saturated and starts.is_fine(best.state.counts)
            if needs_many and max(start.counts) < starts.width:
                continue
            if best.may_have_more if starts.is_fine(start.counts) else not best.state.is_strong:
                best = self._better(best, self._from(starts, start))
        if best.is_saturated and not starts.is_fine(best.state.counts):
            # The fine start has lost, so the number of communities lies between the two.
            return Fit(self._split_merge(best.state), best.embeddings, is_saturated=False)
        return best

    def _from(self, starts: Starts, start: Start) -> Fit:
        announce(f"refining {start.counts.rows} x {start.counts.columns} communities")
        warm, is_fine = starts.state(start), starts.is_fine(start.counts)
        is_large, may_saturate = warm.model.edges.is_large, max(start.counts) >= starts.width
        quick = (1, 1) if is_large else (c.QUICK_SWEEPS,)
        for stage, n_sweeps in enumerate((c.FINE_SWEEPS,) if is_fine else (*quick, c.FAINT_SWEEPS)):
            state = self.merge(warm := self._warm_up(warm, n_sweeps))
            is_saturated = may_saturate and self._is_saturated(state, start.counts)
            is_settled = is_large and state.is_strong and state.is_confident
            if is_settled and not is_saturated:
                break
            if stage + 1 >= len(quick) and (is_saturated or state.is_strong):
                break
        state = state if is_saturated or is_settled else self.climb(state)
        return Fit(state, starts.embeddings(start), is_saturated)

    def _refined(self, fit: Fit, had: Pair[int]) -> Fit:
        """From labels that another fit has found, with at most `had` communities."""
        state = self.merge(self._warm_up(fit.state, c.QUICK_SWEEPS))
        is_saturated = fit.is_saturated and self._is_saturated(state, had)
        return Fit(state if is_saturated else self.climb(state), fit.embeddings, is_saturated)

    def _is_saturated(self, state: State, had: Pair[int]) -> bool:
        """One community may be lost by chance, so at least two must go.

        Of many it must be a quarter, or half of those beyond the least that were asked for.
        """
        limits = zip(state.counts, had, self._least(state), state.model.n_nodes, strict=True)
        return any(
            k > max(k0 - max(2, min(k0 // 4, (k0 - least) // 2)), least) and k0 < n
            for k, k0, least, n in limits
        )

    def _better(self, best: Fit, rival: Fit) -> Fit:
        return rival if self._accept("restart", best.state, rival.state) is rival.state else best

    def _with_two_labels(self, fit: Fit) -> Fit:
        """Let senders and receivers differ. On real data that always gains, so it must be flat."""
        if not fit.is_flat(Side.ROWS) and moves.sends_as_it_receives(fit.state):
            return fit
        paired = replace(fit.state.model, kind=Kind.PAIRED).state(fit.state.posteriors)
        rival = self._refined(fit._replace(state=paired), fit.state.counts)
        return self._better(fit, rival) if all(map(rival.is_flat, Side)) else fit

    def _split_merge(self, state: State) -> State:
        """Eigenvectors miss small communities, and a poor optimum has two in one."""
        while state.has_evidence and max(state.counts) <= c.FINE_COMMUNITIES:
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
