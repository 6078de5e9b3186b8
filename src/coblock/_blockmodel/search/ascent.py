"""Sweeps and merges. A move is kept only if the ELBO rises, or if a given K needs it."""

from dataclasses import dataclass, field, replace

import numpy as np

from coblock._base.types import Pair
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.inference import State
from coblock._blockmodel.search import moves
from coblock._blockmodel.settings import Bounds, least_counts


@dataclass
class Ascent:
    bounds: Pair[Bounds]
    max_iter: int
    rng: np.random.Generator
    n_iter: int = 0  # sweeps so far
    has_converged: bool = True  # or else `max_iter` ended the last sweeps
    seen: dict[tuple[Pair[float], Pair[int]], float] = field(default_factory=dict)
    """The best ELBO for each β and numbers of communities."""
    _last_sweep: tuple[State, float] | None = None  # the state that it left, and its gain

    def climb(self, state: State, slack: float | None = None) -> State:
        """Alternate sweeps and merges, as some merges raise the ELBO only after refinement."""
        least_gain = self._least_gain(state, slack)
        if self._last_sweep and self._last_sweep[0] is state and self._last_sweep[1] < least_gain:
            return state
        while not self._needs_only_polish(state):
            state = self._sweeps(state, least_gain)
            if (fewer := self.merge(state)) is state:
                break
            state = fewer
        return state

    def merge(self, state: State) -> State:
        """Propose the best point on the path of the cheapest merges.

        Ties go to the coarser point, because on many nodes a spare community costs less than the
        ELBO that unfinished sweeps have still to gain.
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

    def polished(self, state: State, *, is_flat: bool) -> State:
        """Run the last exact sweeps, which are kept even if the ELBO falls.

        The search ends at the first sweep that gains nothing, which is just short of a fixed point
        of q.
        """
        least, most = state.model.edges.schedule.n_last_sweeps(is_flat=is_flat)
        if state.model.is_coded:
            state = replace(state, model=replace(state.model, is_coded=False))
        for sweep in range(1, most + 1):
            self.n_iter += 1
            before, state = state, state.swept()
            if sweep >= least and _has_settled(before, state):
                break
        return state

    def _without_spare(self, state: State) -> State:
        """Try merges that nearly break even, each followed by sweeps that let the nodes settle."""
        while (groups := moves.near_merges(state, self._least(state))) is not None:
            if self._needs_only_polish(fewer := moves.merged(state, groups)):
                return self._note(fewer)  # the number that was given calls for it anyway
            for _ in range(c.QUICK_SWEEPS):
                self.n_iter += 1
                if (fewer := fewer.swept()).elbo > state.elbo:
                    break
            if self._accept("merge", state, fewer) is state:
                break
            state = self.climb(fewer)
        return state

    def _warm_up(self, state: State, n_sweeps: int) -> State:
        """Run sweeps under a weak prior, which let a proposal's spare communities take shape."""
        least_change = c.WARM_UP_TOLERANCE * _tolerance(state)
        alternates = n_sweeps > 1 or not (state.model.is_coded and state.is_strong)
        for _ in range(min(n_sweeps, self.max_iter)):
            self.n_iter += 1
            before, state = state, state.swept(weak_prior=True, alternates=alternates)
            has_converged = (
                n_sweeps > c.FINE_SWEEPS and abs(state.elbo - before.elbo) < least_change
            )
            if has_converged or _has_settled(before, state):
                break
        return state

    def _sweeps(self, state: State, least_gain: float) -> State:
        for _ in range(self.max_iter):
            self.n_iter += 1
            before, state = state, self._accept("sweep", state, state.swept())
            gain = 0.0 if _has_settled(before, state) else state.elbo - before.elbo
            self._last_sweep, self.has_converged = (state, gain), gain < least_gain
            if self.has_converged:
                break
        return state

    @staticmethod
    def _least_gain(state: State, slack: float | None = None) -> float:
        """The gain below which sweeps end: `slack` times the tolerance, or else a rough one."""
        if slack is None:
            return max(c.ROUGH_TOLERANCE * _tolerance(state), c.ROUGH_SHARE * state.elbo)
        return slack * _tolerance(state)

    def _accept(self, move: str, state: State, proposal: State) -> State:
        """Keep a proposal if it raises the ELBO.

        The tests recompute every gain that passes here.
        """
        least_gain = c.NEW_OPTIMUM if move in ("restart", "split") else 0
        return self._note(proposal if proposal.elbo > state.elbo + least_gain else state)

    def _note(self, state: State) -> State:
        key = state.model.activity_weights, state.counts
        self.seen[key] = max(state.elbo, self.seen.get(key, -np.inf))
        return state

    def _needs_only_polish(self, state: State) -> bool:
        """True if a coded search is clear and has the given K, so only `polished` is left to do."""
        return state.model.is_coded and state.is_clear and self._is_as_asked(state)

    @property
    def _is_given(self) -> bool:
        return all(bounds.is_given for bounds in self.bounds)

    def _is_as_asked(self, state: State) -> bool:
        """True if the state has the given K, and no two of its communities are cheap to merge."""
        if state.counts != self._least(state) or not self._is_given:
            return False
        costs = (state.merge_order(side).costs for side in state.kind.sides)
        return all((side_costs >= c.SEPARATION).all() for side_costs in costs)

    def _least(self, state: State) -> Pair[int]:
        return least_counts(self.bounds, state.kind)


def _has_settled(before: State, after: State) -> bool:
    """True if a sweep has changed so few labels of a strong fit that it may be the last."""
    share = after.model.edges.schedule.settled_share(is_confident=after.is_confident)
    if not (share and after.is_strong):
        return False
    return all(moves.share_changed(before, after, side) < share for side in after.kind.sides)


def _tolerance(state: State) -> float:
    return c.TOLERANCE * sum(state.model.n_nodes.on(side) for side in state.kind.sides)
