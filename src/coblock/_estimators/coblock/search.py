"""The search for the partition of most evidence, with K given or between bounds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from coblock._base.progress import announce
from coblock._estimators.coblock.moves import Merged, Merger, split
from coblock._estimators.coblock.refinement import Refiner, State
from coblock._estimators.coblock.start import embeddings, first_state
from coblock._stages.embedding import Embedding

_MOST_ROUNDS = 30


class Effort(NamedTuple):
    guesses: tuple[int, ...]  # the K that starts have, falling, when K is to be chosen
    products: int  # of the spectral start
    first_sweeps: int  # bold ones, from the start
    split_sweeps: int  # bold ones, after a split
    patience: int  # rounds in a row without a gain, after which the search ends


THOROUGH = Effort((7, 4, 2), 30, 20, 10, 3)  # small networks are cheap, and have more poor optima
BRISK = Effort((7, 2), 6, 1, 4, 1)


@dataclass
class Search:
    refiner: Refiner
    least: tuple[int, int]
    most: tuple[int, int]
    max_sweeps: int
    effort: Effort
    rng: np.random.Generator
    seen: dict[tuple[int, int], float] = field(default_factory=dict)  # the best evidence by counts

    def start(self) -> tuple[State, list[Embedding]]:
        """The best refined spectral start, and the embeddings that were the last to be made.

        Splits cannot find communities that differ only in each other, as in one layer of plain
        blocks. So while the best start has used up its eigenvectors, twice as many are tried.
        """
        guesses, states = self.effort.guesses if self.least != self.most else (max(self.most),), []
        while True:
            counts = [(min(self.most[0], k), min(self.most[1], k)) for k in guesses]
            sides = embeddings(self.refiner, counts[0], self.effort.products, self.rng)
            announce("refining")
            states += [
                self._settled(first_state(self.refiner, sides, k, self.rng))
                for k in dict.fromkeys(counts)
            ]
            states = [best := max(states, key=lambda state: state.evidence)]
            if counts[0] == self.most or min(best.counts) < guesses[0] - 1:
                return best, sides
            guesses = (2 * guesses[0] + 1,)

    def improve(self, best: State) -> State:
        """Split all communities and merge back, for as long as that finds more evidence.

        A poor optimum has two true communities in one, and another in two; this mends both.
        """
        failures = 0
        for _ in range(_MOST_ROUNDS):
            sides = tuple(side for side in (0, 1) if self.most[side] > 1)
            if failures == self.effort.patience or not sides:
                break
            announce(f"splitting and merging: {best.counts[0]} x {best.counts[1]} communities")
            twins = split(self.refiner, best, sides, self.rng)
            twins = self.refiner.refine(twins, self.effort.split_sweeps, is_bold=True)
            merged = self._best_merge(twins)
            failures += 1
            if merged.undoes_a_split and merged.summary.counts == best.counts:
                continue
            rival = self._polished(merged.realized(self.refiner.backend))
            if rival.evidence > best.evidence + max(1.0, 10 * self.refiner.tolerance):
                best, failures = rival, 0
        return best

    def trace_fewer(self, state: State) -> None:
        """Note the evidence for each smaller K on each side, without refining."""
        for side in (0, 1):
            if n_merges := state.counts[side] - self.least[side]:
                merger = Merger(self.refiner, state)
                for _ in range(n_merges):
                    self._note(merger.merge(side).summary)

    def _settled(self, start: State) -> State:
        state = self.refiner.refine(start, self.effort.first_sweeps, is_bold=True)
        if self.least != self.most:
            merged = self._best_merge(self._refined(state, self.effort.split_sweeps))
            state = merged.realized(self.refiner.backend)
        return self._polished(state)

    def _refined(self, state: State, sweeps: int) -> State:
        return self._note(self.refiner.refine(state, min(sweeps, self.max_sweeps)))

    def _best_merge(self, state: State) -> Merged:
        path = Merger(self.refiner, state).path(self.least, self.most)
        return max(path, key=lambda merged: self._note(merged.summary).evidence)

    def _polished(self, state: State) -> State:
        """Refine, and try one community fewer: some merges pay only once they are refined."""
        state = self._refined(state, self.max_sweeps)
        for side in (0, 1):
            while state.counts[side] > self.least[side]:
                fewer = Merger(self.refiner, state).merge(side).realized(self.refiner.backend)
                trial = self._refined(fewer, 2)
                # Go on only if sweeps are making up the loss fast enough to catch up.
                if state.evidence - trial.evidence > 2 * (trial.evidence - fewer.evidence):
                    break
                trial = self._refined(trial, self.max_sweeps)
                if trial.evidence <= state.evidence:
                    break
                state = trial
        return state

    def _note(self, state: State) -> State:
        self.seen[state.counts] = max(state.evidence, self.seen.get(state.counts, -np.inf))
        return state
