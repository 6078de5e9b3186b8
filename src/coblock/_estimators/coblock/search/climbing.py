"""From a start to the nearest peak of the evidence, by sweeps, merges and splits."""

from __future__ import annotations

import sys
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from coblock._base.progress import announce
from coblock._base.types import Pair
from coblock._estimators.coblock.model.refinement import Refiner
from coblock._estimators.coblock.model.state import State
from coblock._estimators.coblock.search.fit import Bounds, least_counts
from coblock._estimators.coblock.search.merging import merges
from coblock._estimators.coblock.search.start import split

SOME_SWEEPS = 20  # at most, before it is looked at whether they lead anywhere
_ALL_SWEEPS = sys.maxsize
_CHEAP_SWEEP = 2**20  # edges
_SPLIT_SWEEPS = 4
_NEAR = 50  # nats that a merge may lose, and sweeps win back
_PATIENCE = 5  # merges in a row that lose, after which no more are tried


@dataclass
class Climber:
    bounds: Pair[Bounds]
    max_sweeps: int
    seen: dict[Pair[int], float] = field(default_factory=dict)  # the best evidence by counts
    was_cut_short: bool = False  # by `max_sweeps`

    @property
    def is_given(self) -> bool:
        return all(own.is_given for own in self.bounds)

    def swept(
        self,
        refiner: Refiner,
        state: State,
        most: int = _ALL_SWEEPS,
        *,
        is_bold: bool = False,
        haste: float = 1,
    ) -> State:
        state = refiner.refine(state, min(most, self.max_sweeps), is_bold=is_bold, haste=haste)
        self.was_cut_short |= most > self.max_sweeps and not state.is_settled
        return state

    def tried(self, refiner: Refiner, start: State) -> State:
        """As `settled`, unless two sweeps show the answer, or that it has too few communities."""
        early = self.swept(refiner, start, 1, is_bold=True)
        if self.is_given and self._is_answer(state := self.reduced(refiner, early)):
            return state
        early = self.swept(refiner, early, 1, is_bold=True)
        state = self.reduced(refiner, early)
        may_hold = self.has_room(refiner, state, start.counts) or self._is_near(state)
        return self.settled(refiner, early) if may_hold and not self._is_answer(state) else state

    def settled(self, refiner: Refiner, start: State) -> State:
        state = self.swept(refiner, start, SOME_SWEEPS, is_bold=True, haste=5)
        return self.polished(refiner, self.reduced(refiner, state))

    def polished(self, refiner: Refiner, state: State, most: int = SOME_SWEEPS) -> State:
        """Sweep and merge in turn: some merges pay only once the rest has been refined."""
        while True:
            state = self.swept(refiner, state, most, haste=10)
            fewer = self.reduced(refiner, state)
            if fewer.counts == state.counts:
                return state
            state = fewer

    def converged(self, refiner: Refiner, state: State) -> State:
        """As `polished`, to the end."""
        is_large = refiner.sides.network.n_edges > _CHEAP_SWEEP
        while True:
            # Sure beliefs converge so fast that one sweep's gain is far more than all that follow.
            state = self.swept(refiner, state, haste=50 if state.is_sure and is_large else 1)
            if state.is_settled and not is_large:  # for the probabilities' last digits
                state = refiner.refine(state, min(5, self.max_sweeps), haste=0.01)
            fewer = self._one_fewer(refiner, self.reduced(refiner, state))
            if fewer.counts == state.counts:
                return state
            state = fewer

    def reduced(self, refiner: Refiner, state: State) -> State:
        """The state of most merit along the cheapest merges."""
        path = merges(refiner, state, least_counts(self.bounds, refiner.kind))
        best = last = next(path)
        n_losses = 0
        for merged in path:
            n_losses = n_losses + 1 if merged.summary.merit < last.summary.merit else 0
            last = merged
            if self.note(merged.summary).merit > best.summary.merit:
                best = merged
            if n_losses == _PATIENCE:
                break
        self.note(best.summary)
        return best.realized(refiner)

    def escaped(self, refiner: Refiner, state: State) -> State:
        """Split all communities and merge back, for as long as that adds much merit.

        Eigenvectors miss small communities, and a poor optimum has two in one.
        """
        n_tries = 1 if refiner.sides.network.n_edges > _CHEAP_SWEEP or not self.is_given else 2
        while n_tries:
            announce(f"splitting and merging: {state.counts.rows} x {state.counts.columns}")
            twins = self.swept(refiner, split(refiner, state), _SPLIT_SWEEPS, is_bold=True)
            rival = self.polished(refiner, self.reduced(refiner, twins))
            gain = rival.merit - state.merit
            if gain < max(1, 0.002 * state.merit):
                n_tries -= 1
            state = rival if gain > 0 else state
        return state

    def has_room(self, refiner: Refiner, state: State, had: Pair[int]) -> bool:
        """Whether communities were to spare on each side. One may be lost by chance, so two."""
        least = least_counts(self.bounds, refiner.kind)
        return all(
            k <= max(had.on(side) - 2, least.on(side))
            or had.on(side) == refiner.nodes.on(side).size
            for side, k in state.counts.items()
        )

    def note(self, state: State) -> State:
        self.seen[state.counts] = max(state.evidence, self.seen.get(state.counts, -np.inf))
        return state

    def _one_fewer(self, refiner: Refiner, state: State) -> State:
        """A few odd nodes may each belong elsewhere, which only a sweep after the merge shows."""
        path = merges(refiner, state, least_counts(self.bounds, refiner.kind))
        for merged in islice(path, 1, 2):
            if state.merit - merged.summary.merit < _NEAR:
                rival = self.note(refiner.refine(merged.realized(refiner), 2))
                return rival if rival.merit > state.merit else state
        return state

    def _is_near(self, state: State) -> bool:
        """Whether there is just one community more than was given, which may yet dissolve."""
        least = least_counts(self.bounds, state.kind)
        return self.is_given and sum(state.counts) == sum(least) + 1

    def _is_answer(self, state: State) -> bool:
        return (
            self.is_given
            and state.counts == least_counts(self.bounds, state.kind)
            and state.is_sure
        )
