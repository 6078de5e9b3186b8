"""The search for the state of greatest ELBO: variational EM from spectral starts, with splits.

A start has more communities than it may need, and merges remove those that do not raise the ELBO.
If hardly any are removed, the start is *saturated*: the network has structure at a still finer
scale. The search fits many communities and merges them, because fitting few to real data tends to
halve the largest group, to explain the structure inside it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from coblock._base.progress import announce
from coblock._base.types import HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.inference import State
from coblock._blockmodel.model.labels import Kind
from coblock._blockmodel.search import moves
from coblock._blockmodel.search.ascent import Ascent
from coblock._blockmodel.search.embeddings import SpectralStart
from coblock._blockmodel.search.screening import Screening
from coblock._blockmodel.search.starts import Start, Starts
from coblock._blockmodel.settings import Bounds


class Candidate(NamedTuple):
    state: State
    embeddings: Pair[SpectralStart]  # that it started from
    is_saturated: bool

    def is_flat(self, side: Side) -> bool:
        """True if a side's communities are few or well separated, as under the model.

        Real communities have structure at every scale, so most of their merges lose little.
        """
        if self.is_saturated or self.state.counts.on(side) <= c.FEW_LEAVES:
            return not self.is_saturated
        return bool(np.median(self.state.merge_order(side).costs) >= c.SEPARATION)

    @property
    def may_have_more(self) -> bool:
        """True if the fit is saturated or unsure, or if large eigenvalues are unused."""
        if self.is_saturated or not (self.state.has_evidence and self.state.is_confident):
            return True
        spectra = zip(self.embeddings, self.state.counts, strict=True)
        return any(
            (spectrum.values[max(k, 2) :] > c.EIGENGAP * spectrum.values[1:2]).any()
            for spectrum, k in spectra
        )


@dataclass
class Search(Ascent):
    _screening: Screening = field(init=False)

    def __post_init__(self) -> None:
        self._screening = Screening(self.rng)

    def run(self, starts: Starts, labels: Pair[HostArray] | None = None) -> Candidate:
        """Search from the best of the starts, and of the `labels` of an earlier fit."""
        if labels is None and (whole := self._with_fewer_than_asked(starts)):
            return whole
        if labels is None:
            trial = self._best_start(starts)
        else:  # sweeps from earlier labels cannot find a new community, but a fresh start can
            earlier = Candidate(starts.from_labels(labels), starts.embeddings(starts.first), True)
            trial = self._better(self._refined(earlier, starts.fine), self._best_start(starts))
        if trial.state.kind is Kind.DIRECTED and not starts.model.has_known_labels:
            trial = self._with_two_labels(trial)
        return self.finish(trial)

    def finish(self, trial: Candidate) -> Candidate:
        """Refine a flat fit to convergence, with split-merge moves.

        A tree is built over any other.
        """
        if not trial.is_saturated and not any(map(trial.is_flat, Side)):
            trial = trial._replace(state=self._without_spare(trial.state))
        if not any(map(trial.is_flat, Side)) or self._needs_only_polish(trial.state):
            return trial
        slack = trial.state.model.edges.schedule.slack(is_confident=trial.state.is_confident)
        state = self.climb(self._without_spare(self.climb(trial.state, slack)), slack)
        return trial._replace(state=self.climb(self._split_merge(state), slack))

    def _with_fewer_than_asked(self, starts: Starts) -> Candidate | None:
        """If very many communities are asked for, try whether a fit of fewer explains everything.

        Sweeps would fit the further communities to noise, at a cost of K² per edge.
        `results/repair.py` adds them afterwards.
        """
        if starts.width <= c.FINE_COMMUNITIES or starts.model.has_known_labels:
            return None
        bounds = self.bounds.map(lambda side: Bounds(1, min(side.most, c.FINE_VECTORS), False))
        free = Search(bounds, self.max_iter, self.rng)
        trial = free.run(starts.afresh(bounds))
        self.n_iter += free.n_iter
        is_whole = trial.state.has_evidence and all(map(trial.is_flat, Side))
        return trial if is_whole and not self._screening.finds_more(trial.state) else None

    def _best_start(self, starts: Starts) -> Candidate:
        start, best = self._coarse(starts)
        if self._needs_only_polish(best.state):
            return best
        if self._screens(best.state):
            best, may_have_more = self._screened(best)
        else:
            may_have_more = best.may_have_more
        if may_have_more and starts.is_fine(starts.fine):
            best = self._better(best, self._from(starts, starts.finer(start), c.FINE_SWEEPS))
        if best.is_saturated and not starts.is_fine(best.state.counts):
            for weak in () if best.state.is_strong else (start, *starts.fewer(start)):
                best = self._better(best, self._from(starts, weak, c.FAINT_SWEEPS))
        if best.is_saturated and not starts.is_fine(best.state.counts):
            # The fine start has lost, so the number of communities lies between the two.
            return Candidate(self._split_merge(best.state), best.embeddings, is_saturated=False)
        if any(map(best.is_flat, Side)) and not self._has_room(best.state):
            # No split will follow, so it is saturated unless it has found all that there is.
            return best._replace(is_saturated=self._screening.finds_more(best.state))
        return best

    def _coarse(self, starts: Starts) -> tuple[Start, Candidate]:
        """Return the first start that is strong at once, or else the best after many sweeps."""
        weak: list[tuple[Start, State | None]] = []
        found: tuple[Start, Candidate] | None = None
        for start in (Start(signal, starts.coarse) for signal in starts.signals):
            warm, trial = self._briefly_from(starts, start)
            if trial.state.is_strong:
                return start, trial if trial.is_saturated else trial._replace(
                    state=self.climb(trial.state)
                )
            if (plain := self._if_plain(starts, start, trial)) and (
                not found or self._better(found[1], plain) is plain
            ):
                found = start, plain
            if found and not start.signal.is_blend:  # a part of a blend has less noise than both
                return found
            weak += [(start, warm), *((few, None) for few in starts.fewer(start))]
        return self._best_of(starts, weak)

    def _if_plain(self, starts: Starts, start: Start, brief: Candidate) -> Candidate | None:
        """Return a weak fit if it needs no other start: it is saturated, or suits the spectrum.

        Spare communities would fit the noise first, so this tries one community per outlying
        eigenvalue.
        """
        trial = brief
        for few in starts.as_many_as_outliers(start):
            trial = self._better(trial, self._from(starts, few, c.FAINT_SWEEPS))
        is_enough = trial.state.has_evidence and (trial is not brief or trial.is_saturated)
        return trial if is_enough else None

    def _best_of(
        self, starts: Starts, weak: list[tuple[Start, State | None]]
    ) -> tuple[Start, Candidate]:
        """Return the best of some starts after many sweeps.

        Each may continue from a warmed-up state.
        """
        (start, warm), *others = weak
        best = self._from(starts, start, c.FAINT_SWEEPS, warm)
        for other, warm in others:
            if best.state.is_strong or best.is_saturated:
                break
            rival = self._from(starts, other, c.FAINT_SWEEPS, warm)
            start, best = (other, rival) if self._better(best, rival) is rival else (start, best)
        return start, best

    def _briefly_from(self, starts: Starts, start: Start) -> tuple[State, Candidate]:
        """Warm up a start for one or two sweeps. Return that state, and its merged candidate."""
        announce(f"refining {start.counts.rows} x {start.counts.columns} communities")
        warm = self._warm_up(starts.state(start), 1)
        if not (warm.model.edges.schedule.is_costly and (state := self.merge(warm)).is_clear):
            state = self.merge(warm := self._warm_up(warm, c.QUICK_SWEEPS - 1))
        elif self._is_given:  # so a merge that comes too early cannot lose a community
            state = self._without_spare(state)
        return warm, Candidate(
            state, starts.embeddings(start), self._is_saturated(state, start.counts)
        )

    def _from(
        self, starts: Starts, start: Start, n_sweeps: int, warm: State | None = None
    ) -> Candidate:
        """Warm up a start, or continue from its `warm` state, and then merge and refine it."""
        announce(f"refining {start.counts.rows} x {start.counts.columns} communities")
        state = self._warm_up(warm or starts.state(start), n_sweeps)
        if n_sweeps == c.FAINT_SWEEPS and not state.is_strong:
            # The weak prior has fitted each layer's noise, which may cost all of the evidence.
            state = self._sweeps(state, self._least_gain(state))
        state = self.merge(state)
        is_saturated = max(start.counts) >= starts.width and self._is_saturated(state, start.counts)
        state = state if is_saturated else self.climb(state)
        return Candidate(state, starts.embeddings(start), is_saturated)

    def _screened(self, trial: Candidate) -> tuple[Candidate, bool]:
        """Split a coarse fit once if screening calls for it.

        Also return whether a fine start may gain.
        """
        state, screening = self._without_spare(self.climb(trial.state)), self._screening
        is_done = self._is_as_asked(state)
        if trial.is_saturated and not is_done and screening.finds_more(state):
            return trial, True  # as brief as the fine start that it is to be compared with
        if state.is_strong and not is_done and screening.has_mixed_community(state):
            state = self._from_halves(state, moves.split(state, self.rng))
        may_gain = state.is_strong and not self._is_as_asked(state)
        return Candidate(state, trial.embeddings, False), may_gain and screening.has_residual(state)

    def _refined(self, trial: Candidate, had: Pair[int]) -> Candidate:
        """Refine labels that another fit has found, from a start of `had` communities."""
        state = self.merge(self._warm_up(trial.state, c.QUICK_SWEEPS))
        is_saturated = trial.is_saturated and self._is_saturated(state, had)
        return Candidate(
            state if is_saturated else self.climb(state), trial.embeddings, is_saturated
        )

    def _with_two_labels(self, trial: Candidate) -> Candidate:
        """Try separate labels for senders and receivers, and keep them if they gain and are flat.

        On real data a second label always raises the ELBO, so the gain alone is not enough.
        """
        if not trial.is_flat(Side.ROWS) and moves.sends_as_it_receives(trial.state):
            return trial
        paired = replace(trial.state.model, kind=Kind.PAIRED).state(trial.state.posteriors)
        rival = self._refined(trial._replace(state=paired), trial.state.counts)
        return self._better(trial, rival) if all(map(rival.is_flat, Side)) else trial

    def _split_merge(self, state: State) -> State:
        """Split and merge until that stops gaining.

        It finds small communities and escapes poor optima.
        """
        while state.has_evidence and self._has_room(state):
            before = state
            least = max(c.NEW_OPTIMUM, c.SPLIT_GAIN * (state.elbo + state.divergence))
            for halves in self._splits(before):
                if (state := self._from_halves(state, halves)).elbo >= before.elbo + least:
                    break
            else:
                break
        return state

    def _splits(self, state: State) -> Iterator[State]:
        """Yield the split proposals that screening has not ruled out."""
        screens, screening = self._screens(state), self._screening
        if screens and self._is_as_asked(state):
            return
        if not screens or screening.has_mixed_community(state):
            yield moves.split(state, self.rng)
        if screens or not screening.is_within_reach_of_sweeps(state):
            for direction in screening.residuals(state):
                yield moves.split(state, self.rng, direction)

    def _from_halves(self, state: State, halves: State) -> State:
        announce(f"splitting and merging {state.counts.rows} x {state.counts.columns}")
        found = self.climb(self.merge(self._warm_up(halves, c.FINE_SWEEPS)))
        return self._accept("split", state, found)

    def _better(self, best: Candidate, rival: Candidate) -> Candidate:
        return rival if self._accept("restart", best.state, rival.state) is rival.state else best

    def _is_saturated(self, state: State, had: Pair[int]) -> bool:
        """True if merges have removed few of the start's `had` communities on either side.

        One may be removed by chance, so an unsaturated side must lose at least two. It must also
        lose a quarter of them, or half of those beyond the given K if that is fewer.
        """
        limits = zip(state.counts, had, self._least(state), state.model.n_nodes, strict=True)
        return any(
            k > max(k0 - max(2, min(k0 // 4, (k0 - least) // 2)), least) and k0 < n
            for k, k0, least, n in limits
        )

    def _screens(self, state: State) -> bool:
        """True if a wider fit is tried only after a test has shown that it may gain."""
        return state.model.edges.schedule.is_costly and self._screening.can_screen(state)

    def _has_room(self, state: State) -> bool:
        """True if further communities could change what is reported."""
        halvable = c.FINE_COMMUNITIES // 2  # beyond a given K, a split may still mend a fit
        limits = zip(state.counts, self.bounds, strict=True)
        may_grow = any(k <= max(bounds.most, bounds.is_given * halvable) for k, bounds in limits)
        return may_grow and max(state.counts) <= c.FINE_COMMUNITIES
