"""Steering a fit: its communities are refined anew, and compete with a start from the guides."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import reduce

from coblock._base.progress import announce
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock.model.guide import Guide
from coblock._estimators.coblock.results.parting import delivered
from coblock._estimators.coblock.search.climbing import SOME_SWEEPS, Climber
from coblock._estimators.coblock.search.fit import Bounds, Fit, least_counts
from coblock._estimators.coblock.steering.classes import with_classes, without_empty
from coblock._estimators.coblock.steering.start import attribute_axes, guided_start

_FINE_SWEEPS = 6
_GUESSES = (2, 3, 4, 6, 8)  # of K, where the edges alone show no communities
_INTACT = 0.95  # the share of a clear fit's evidence that shows it to agree with known labels


@dataclass(frozen=True)
class Steering:
    guides: Pair[Guide]
    climber: Climber

    def run(self, plain: Fit) -> Fit:
        """The same fit, if only attributes were given and they do not count."""
        announce("steering")
        aside = replace(plain.refiner, rng=deepcopy(plain.refiner.rng))  # so `plain` stays as is
        return self._best(plain._replace(refiner=aside)) or plain

    def _best(self, plain: Fit) -> Fit | None:
        kind, guides = plain.state.kind, self.guides
        if kind.has_one_label:
            guides = kind.updated(guides, Side.ROWS, guides.rows.joined(guides.columns))
        least = least_counts(self.climber.bounds, kind)
        whole = plain._replace(state=delivered(plain, least)[0])
        if plain.state.has_merit and not any(map(plain.holds, kind.sides)):
            whole = whole._replace(has_room=False)  # it stays a tree, however sure sweeps make it
        has_labels = any(guide.known is not None for guide in guides)

        def is_worthy(fit: Fit) -> bool:
            return has_labels or (fit.state.has_merit and any(fit.refiner.guides))

        best = None
        if not has_labels or all(k >= least.on(side) for side, k in whole.state.counts.items()):
            guides = kind.by_side(
                lambda side: with_classes(guides.on(side), whole, side, self._bounds(side, least))
            )
            if any((counting := _counting(_guided(whole, guides))).refiner.guides):
                best = refined if is_worthy(refined := self._refined(counting)) else None
            is_intact = (best or plain).state.evidence > _INTACT * plain.state.evidence
            if (plain.is_clear and is_intact) or not whole.has_room:
                return best
        starts = list(self._starts(whole, guides, least))
        for rival in filter(is_worthy, map(self._refined, starts)):
            best = rival if best is None and has_labels else (best or plain).or_better(rival)
        if best and has_labels and not best.state.has_merit:
            # The bound is too loose for so few edges: sweeps have wiped out what the labels tell.
            return _filled(_counting(reduce(Fit.or_better, starts)))
        return None if best is plain else best

    def _bounds(self, side: Side, least: Pair[int]) -> Bounds:
        own = self.climber.bounds.on(side)
        return own._replace(least=least.on(side), most=max(own.most, least.on(side)))

    def _refined(self, fit: Fit) -> Fit:
        refiner, swept = fit.refiner, self.climber.swept
        state = swept(refiner, fit.state, 1, is_bold=True)  # the first to hold the known labels
        if fit.has_room:
            state = swept(refiner, state, SOME_SWEEPS, is_bold=True, haste=5)
            state = swept(refiner, state, SOME_SWEEPS)
        else:
            state = swept(refiner, state, _FINE_SWEEPS, is_bold=True, haste=10)
        fit = _counting(fit._replace(state=state))
        if fit.refiner.guides != refiner.guides:
            fit = fit._replace(state=fit.refiner.refine(state, 1))
        return _filled(fit)

    def _starts(self, fit: Fit, guides: Pair[Guide], least: Pair[int]) -> Iterator[Fit]:
        kind = fit.state.kind

        def count(side: Side, guess: int) -> int:
            guide, bounds = guides.on(side), self._bounds(side, least)
            if guide.known is not None:
                return bounds.least if guide.classes is None else int(guide.classes.max()) + 1
            k = fit.state.counts.on(side)
            return max(bounds.least, min(k if k > 1 else guess, bounds.most))

        def axes_of(side: Side) -> HostArray | None:
            guide = guides.on(side)
            if guide.known is not None or guide.prior is None:
                return None
            k = count(side, max(_GUESSES))
            return attribute_axes(fit.refiner, side, guide.prior.attributes, max(k - 1, 1))

        axes = kind.by_side(axes_of)
        for counts in dict.fromkeys(Pair(*(count(side, k) for side in Side)) for k in _GUESSES):
            counts = kind.by_side(counts.on)
            start = _guided(fit, Pair(*map(Guide.for_labels, guides, counts)))
            yield start._replace(state=guided_start(start.refiner, axes, counts), has_room=True)


def _guided(fit: Fit, guides: Pair[Guide]) -> Fit:
    return fit._replace(refiner=replace(fit.refiner, guides=guides))


def _filled(fit: Fit) -> Fit:
    return reduce(without_empty, fit.state.kind.sides, fit)


def _counting(fit: Fit) -> Fit:
    """Without the attributes that say nothing of its communities."""
    refiner, state = fit.refiner, fit.state

    def counting(side: Side) -> Guide:
        guide = refiner.guides.on(side)
        is_idle = guide.prior is not None and refiner.traits(side, state) is None
        return replace(guide, prior=None) if is_idle else guide

    return _guided(fit, state.kind.by_side(counting))
