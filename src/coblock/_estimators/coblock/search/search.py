"""The search for the state of greatest ELBO: variational EM from spectral starts, and splits.

A start has more communities than it may need, and merges take away those that the ELBO has no use
for. If hardly any go, the start is *saturated*: the network has structure at a finer scale still.
The search fits finely and merges, because fitting few communities to real data halves the largest
group to explain its inside.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from coblock._base.progress import announce
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.bounds import Bounds
from coblock._estimators.coblock.model.inference import State
from coblock._estimators.coblock.model.labels import Kind
from coblock._estimators.coblock.search import moves
from coblock._estimators.coblock.search.ascent import Ascent
from coblock._estimators.coblock.search.embeddings import Embedding
from coblock._estimators.coblock.search.screening import Screening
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
        if self.is_saturated or not (self.state.has_evidence and self.state.is_confident):
            return True
        spectra = zip(self.embeddings, self.state.counts, strict=True)
        return any(
            (own.values[max(k, 2) :] > c.EIGENGAP * own.values[1:2]).any() for own, k in spectra
        )


@dataclass
class Search(Ascent):
    _screening: Screening = field(init=False)

    def __post_init__(self) -> None:
        self._screening = Screening(self.rng)

    def run(self, starts: Starts, labels: Pair[HostArray] | None = None) -> Fit:
        """From the best of the starts, or from the `labels` of an earlier fit."""
        if labels is None and (whole := self._with_fewer_than_asked(starts)):
            return whole
        if labels is None:
            fit = self._best_start(starts)
        else:
            embeddings = starts.embeddings(starts.first)
            fit = self._refined(Fit(starts.from_labels(labels), embeddings, True), starts.fine)
            if any(map(fit.is_flat, Side)):  # there is one right answer, and it may have changed
                fit = self._better(fit, self._best_start(starts))
        if fit.state.kind is Kind.DIRECTED and all(own.known is None for own in starts.model.given):
            fit = self._with_two_labels(fit)
        return self.finish(fit)

    def finish(self, fit: Fit) -> Fit:
        """Split-merge moves and sweeps to the end, if the communities may be shown as they are."""
        if not fit.is_saturated and not any(map(fit.is_flat, Side)):
            fit = fit._replace(state=self._without_spare(fit.state))
        if not any(map(fit.is_flat, Side)) or self._needs_only_polish(fit.state):
            return fit
        slack = fit.state.model.edges.schedule.slack(is_confident=fit.state.is_confident)
        state = self.climb(self._without_spare(self.climb(fit.state, slack)), slack)
        return fit._replace(state=self.climb(self._split_merge(state), slack))

    def _with_fewer_than_asked(self, starts: Starts) -> Fit | None:
        """Where very many communities are asked for, a fit of fewer that leaves nothing to find.

        Sweeps would only fit the others to noise, at a cost of K² an edge. The repair adds them.
        """
        has_known = any(own.known is not None for own in starts.model.given)
        if starts.width <= c.FINE_COMMUNITIES or has_known:
            return None
        bounds = self.bounds.map(lambda own: Bounds(1, min(own.most, c.FINE_AXES), is_given=False))
        free = Search(bounds, self.max_iter, self.rng)
        fit = free.run(starts.afresh(bounds))
        self.n_iter += free.n_iter
        is_whole = fit.state.has_evidence and all(map(fit.is_flat, Side))
        return fit if is_whole and not self._screening.finds_more(fit.state) else None

    def _best_start(self, starts: Starts) -> Fit:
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
            for faint in () if best.state.is_strong else (start, *starts.fewer(start)):
                best = self._better(best, self._from(starts, faint, c.FAINT_SWEEPS))
        if best.is_saturated and not starts.is_fine(best.state.counts):
            # The fine start has lost, so the number of communities lies between the two.
            return Fit(self._split_merge(best.state), best.embeddings, is_saturated=False)
        if any(map(best.is_flat, Side)) and not self._has_room(best.state):
            # No split will follow, so it is saturated unless it has found all that there is.
            return best._replace(is_saturated=self._screening.finds_more(best.state))
        return best

    def _coarse(self, starts: Starts) -> tuple[Start, Fit]:
        """The first start that is clear at once, or else the best of all after many sweeps."""
        faint: list[tuple[Start, State | None]] = []
        found: tuple[Start, Fit] | None = None
        for start in (Start(source, starts.coarse) for source in starts.sources):
            warm, fit = self._briefly_from(starts, start)
            if fit.state.is_strong:
                return start, fit if fit.is_saturated else fit._replace(state=self.climb(fit.state))
            if (plain := self._if_plain(starts, start, fit)) and (
                not found or self._better(found[1], plain) is plain
            ):
                found = start, plain
            if found and not start.source.is_blend:  # a part of a blend has less noise than both
                return found
            faint += [(start, warm), *((few, None) for few in starts.fewer(start))]
        return self._best_of(starts, faint)

    def _if_plain(self, starts: Starts, start: Start, brief: Fit) -> Fit | None:
        """A faint fit that needs no other start: saturated, or as large as its spectrum shows.

        Spare communities would fit the noise first, so one is started for each outlier.
        """
        fit = brief
        for few in starts.as_many_as_outliers(start):
            fit = self._better(fit, self._from(starts, few, c.FAINT_SWEEPS))
        return fit if fit.state.has_evidence and (fit is not brief or fit.is_saturated) else None

    def _best_of(
        self, starts: Starts, faint: list[tuple[Start, State | None]]
    ) -> tuple[Start, Fit]:
        """The best of some starts after many sweeps. Each may have a warm state to go on from."""
        (start, warm), *others = faint
        best = self._from(starts, start, c.FAINT_SWEEPS, warm)
        for other, warm in others:
            if best.state.is_strong or best.is_saturated:
                break
            rival = self._from(starts, other, c.FAINT_SWEEPS, warm)
            start, best = (other, rival) if self._better(best, rival) is rival else (start, best)
        return start, best

    def _briefly_from(self, starts: Starts, start: Start) -> tuple[State, Fit]:
        """A start's state after a sweep or two, and the fit that merges make of it."""
        announce(f"refining {start.counts.rows} x {start.counts.columns} communities")
        warm = self._warm_up(starts.state(start), 1)
        if not (warm.model.edges.schedule.is_costly and (state := self.merge(warm)).is_clear):
            state = self.merge(warm := self._warm_up(warm, c.QUICK_SWEEPS - 1))
        elif self._is_given:  # so a merge that comes too early cannot lose a community
            state = self._without_spare(state)
        return warm, Fit(state, starts.embeddings(start), self._is_saturated(state, start.counts))

    def _from(self, starts: Starts, start: Start, n_sweeps: int, warm: State | None = None) -> Fit:
        """A start's fit, which may go on from a `warm` state of it."""
        announce(f"refining {start.counts.rows} x {start.counts.columns} communities")
        state = self._warm_up(warm or starts.state(start), n_sweeps)
        if n_sweeps == c.FAINT_SWEEPS and not state.is_strong:
            # The weak prior has fitted each layer's noise, which may cost all of the evidence.
            state = self._sweeps(state, self._least_gain(state))
        state = self.merge(state)
        is_saturated = max(start.counts) >= starts.width and self._is_saturated(state, start.counts)
        state = state if is_saturated else self.climb(state)
        return Fit(state, starts.embeddings(start), is_saturated)

    def _screened(self, fit: Fit) -> tuple[Fit, bool]:
        """A coarse fit, split once if it plainly needs that, and whether a fine start may gain."""
        state, screening = self._without_spare(self.climb(fit.state)), self._screening
        is_done = self._is_as_asked(state)
        if fit.is_saturated and not is_done and screening.finds_more(state):
            return fit, True  # as brief as the fine start that it is to be compared with
        if state.is_strong and not is_done and screening.has_mixed_community(state):
            state = self._from_halves(state, moves.split(state, self.rng))
        may_gain = state.is_strong and not self._is_as_asked(state)
        return Fit(state, fit.embeddings, False), may_gain and screening.has_residual(state)

    def _refined(self, fit: Fit, had: Pair[int]) -> Fit:
        """From labels that another fit has found, with at most `had` communities."""
        state = self.merge(self._warm_up(fit.state, c.QUICK_SWEEPS))
        is_saturated = fit.is_saturated and self._is_saturated(state, had)
        return Fit(state if is_saturated else self.climb(state), fit.embeddings, is_saturated)

    def _with_two_labels(self, fit: Fit) -> Fit:
        """Let senders and receivers differ. On real data that always gains, so it must be flat."""
        if not fit.is_flat(Side.ROWS) and moves.sends_as_it_receives(fit.state):
            return fit
        paired = replace(fit.state.model, kind=Kind.PAIRED).state(fit.state.posteriors)
        rival = self._refined(fit._replace(state=paired), fit.state.counts)
        return self._better(fit, rival) if all(map(rival.is_flat, Side)) else fit

    def _split_merge(self, state: State) -> State:
        """Eigenvectors miss small communities, and a poor optimum has two in one."""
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
        """The proposals that may gain."""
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

    def _better(self, best: Fit, rival: Fit) -> Fit:
        return rival if self._accept("restart", best.state, rival.state) is rival.state else best

    def _is_saturated(self, state: State, had: Pair[int]) -> bool:
        """One community may be lost by chance, so at least two must go.

        Of many it must be a quarter, or half of those beyond the least that were asked for.
        """
        limits = zip(state.counts, had, self._least(state), state.model.n_nodes, strict=True)
        return any(
            k > max(k0 - max(2, min(k0 // 4, (k0 - least) // 2)), least) and k0 < n
            for k, k0, least, n in limits
        )

    def _screens(self, state: State) -> bool:
        """Whether a wider fit is tried only once a test has shown that it may gain."""
        return state.model.edges.schedule.is_costly and self._screening.can_screen(state)

    def _has_room(self, state: State) -> bool:
        """Whether further communities could change what is shown."""
        halvable = c.FINE_COMMUNITIES // 2  # beyond a given K, a split may still mend a fit
        limits = zip(state.counts, self.bounds, strict=True)
        may_grow = any(k <= max(own.most, own.is_given * halvable) for k, own in limits)
        return may_grow and max(state.counts) <= c.FINE_COMMUNITIES
