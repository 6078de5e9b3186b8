"""The search for the finest communities that the evidence supports.

A coarse fit has a few more communities than are asked for. If the evidence has no use for those,
the model holds, and that fit is the answer. Otherwise a fine fit follows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from coblock._backends.groups import count_edges, count_pairs
from coblock._base.progress import announce
from coblock._base.types import Pair, Side
from coblock._estimators.coblock.model.blocks import FULL_TRUST, Blocks
from coblock._estimators.coblock.model.refinement import Refiner
from coblock._estimators.coblock.model.state import Kind, label_cost
from coblock._estimators.coblock.search.climbing import SOME_SWEEPS, Climber
from coblock._estimators.coblock.search.fit import Bounds, Fit, least_counts
from coblock._estimators.coblock.search.merging import Merged
from coblock._estimators.coblock.search.start import Request, embed, first_state
from coblock._estimators.coblock.survey.measures import Survey
from coblock._network.network import axis_lengths

_FINE, _FINE_AXES = 48, 24  # communities of a fine fit, and the eigenvectors that they start from
_FINE_PRODUCTS, _FINE_SWEEPS = 7, 6
_ALONE, _THIN = 0.2, 2.0  # company, below which summed layers are tried first, or at all
_DOUBTED = 0.5  # trust, below which degrees by layer are mostly nuisance
_AGREEMENT = 0.2  # NMI of sending and receiving communities, from which a node has one label


@dataclass(frozen=True)
class Search:
    survey: Survey
    climber: Climber

    @property
    def _bounds(self) -> Pair[Bounds]:
        return self.climber.bounds

    def run(self, refiner: Refiner) -> Fit:
        fit = self._coarse(refiner)
        if refiner.kind is Kind.PAIRED:
            fit = self._one_label_or_two(fit)
        if self.survey.has_repeats:
            fit = self._resurveyed(fit)
        if not fit.is_confirmed:
            # A fine fit that does no better has fitted noise, so there are few more to find.
            fit = fit._replace(has_room=True).or_better(self._fine(fit))
        fit = self._without_absence(fit) if fit.state.has_merit else self._second_look(fit)
        may_be_shown = self.climber.is_given or any(map(fit.holds, fit.state.kind.sides))
        if not (fit.has_room and may_be_shown):
            return fit  # good enough for a tree
        if fit.state.has_merit and not (self.climber.is_given and fit.is_beyond_doubt):
            fit = fit._replace(state=self.climber.escaped(fit.refiner, fit.state))
        return self._finished(fit)

    def _coarse(self, refiner: Refiner, patience: int = 1) -> Fit:
        most_asked = max(own.least for own in self._bounds)
        width = _in_eights(most_asked + max(2, most_asked // 4))
        counts = _at_most(refiner, width)
        refiner = replace(refiner, sides=refiner.sides.for_counts(counts))
        least = least_counts(self._bounds, refiner.kind)

        def n_axes(side: Side) -> int:
            """Nuisance in the degrees by layer has eigenvectors too."""
            is_known = self._bounds.on(side).is_given and refiner.trust.on(side) >= _DOUBTED
            return max(least.on(side), 2) if is_known else width - 1

        # An eigenvector's share of 1 / √n in a random start grows by a factor with each product.
        n_products = patience * math.ceil(math.log(max(nodes.size for nodes in refiner.nodes) + 99))
        request = Request(width, n_products, Pair.by_side(n_axes), _company(refiner) < _ALONE)
        fit = self._best_start(refiner, request, counts)
        may_gain = _company(refiner) < _THIN or min(refiner.trust) < _DOUBTED
        if fit.has_room and not fit.is_clear and may_gain:
            request = request._replace(is_summed=not request.is_summed)
            fit = fit.or_better(self._best_start(refiner, request, counts))
        return fit

    def _best_start(self, refiner: Refiner, request: Request, counts: Pair[int]) -> Fit:
        """Where communities are faint, spare ones fit the noise first. So fewer are tried too."""
        pairs = embed(refiner, request)
        announce("refining")
        state = self.climber.tried(refiner, first_state(refiner, pairs, request.n_axes, counts))
        fit = Fit(refiner, state, request, pairs, self.climber.has_room(refiner, state, counts))
        for fewer in dict.fromkeys(self._guess(refiner, k) for k in (4, 2)):
            if not fit.has_room or fit.is_clear or min(fit.state.counts) > max(fewer):
                break
            state = self.climber.settled(refiner, first_state(refiner, pairs, fewer, fewer))
            fit = fit.or_better(fit._replace(state=state))
        return fit

    def _guess(self, refiner: Refiner, k: int) -> Pair[int]:
        """The counts that were given, and k where none was."""
        least, most = least_counts(self._bounds, refiner.kind), _at_most(refiner, k)
        return refiner.kind.by_side(
            lambda side: max(least.on(side), 1 if self._bounds.on(side).is_given else most.on(side))
        )

    def _fine(self, coarse: Fit) -> Fit:
        refiner, width = coarse.refiner, coarse.request.width
        most = max(own.most for own in self._bounds)
        wanted = max(_FINE, min(2 * most, most + 128))
        counts = refiner.nodes.map(
            lambda nodes: min(max(width, min(wanted, nodes.size // 2)), nodes.size)
        )
        refiner = replace(refiner, sides=refiner.sides.for_counts(counts))
        width = max(_FINE_AXES, width, _in_eights(min(most, max(counts))))
        request = Request(width, _FINE_PRODUCTS, Pair(width, width), coarse.request.is_summed)
        pairs = embed(refiner, request, hint=coarse.pairs.columns.vectors)
        announce(f"refining: {counts.rows} x {counts.columns} communities")
        state = first_state(refiner, pairs, request.n_axes, counts, is_faded=False)
        state = self.climber.swept(refiner, state, _FINE_SWEEPS, is_bold=True, haste=10)
        state = self.climber.reduced(refiner, state)
        has_room = all(4 * k <= 3 * had for k, had in zip(state.counts, counts, strict=True))
        if has_room:
            state = self.climber.polished(refiner, state, most=3)
        return Fit(refiner, state, request, pairs, has_room)

    def _one_label_or_two(self, paired: Fit) -> Fit:
        """By merit where the model holds, and otherwise by how far the two labels agree."""
        trust = Kind.DIRECTED.shared(paired.refiner.trust)
        refiner = replace(paired.refiner, kind=Kind.DIRECTED, trust=trust)
        if paired.has_room:
            return paired.or_better(self._coarse(refiner))
        if _agreement(paired.state.pairing) < _AGREEMENT:
            return paired
        senders = paired.state.beliefs.rows
        return paired._replace(refiner=refiner, state=refiner.state(Pair(senders, senders)))

    def _resurveyed(self, fit: Fit) -> Fit:
        """Give back the weight of repeats that the communities explain."""
        refiner, beliefs = fit.refiner, fit.state.beliefs
        if max(fit.state.counts) == 1:  # they may be all that a tiny network's evidence lacks
            two = _at_most(refiner, 2)
            beliefs = first_state(refiner, fit.pairs, two, two).beliefs
        labels = refiner.kind.by_side(
            lambda side: refiner.likeliest(side, beliefs.on(side)).clip(0)
        )
        if (tempering := self.survey.tempering_given(labels)) is None:
            return fit
        self.climber.seen.clear()
        sides = replace(refiner.sides, tempering=tempering).for_counts(fit.state.counts)
        refiner = replace(refiner, sides=sides)
        if fit.has_room and not (self.climber.is_given and fit.is_clear):
            return self._coarse(refiner)
        return fit._replace(refiner=refiner, state=refiner.state(beliefs))

    def _without_absence(self, fit: Fit) -> Fit:
        """Join communities that differ only in being absent from a layer, if others remain."""
        blocks = fit.state.blocks
        trust = Pair.by_side(
            lambda side: 0.0 if blocks.has_absentees(side) else blocks.trust.on(side)
        )
        trust = fit.state.kind.shared(trust)
        falls = any(trust.on(side) < blocks.trust.on(side) - _DOUBTED for side in Side)
        if not (fit.has_room and falls):
            return fit
        doubting = fit.trusting(trust)
        state = self.climber.reduced(doubting.refiner, doubting.state)
        if state.counts == fit.state.counts or not state.has_merit:
            return fit
        self.climber.seen.clear()
        return doubting._replace(state=self.climber.polished(doubting.refiner, state))

    def _second_look(self, fit: Fit) -> Fit:
        """Nothing was found. Take more products, and let degrees by layer have their say.

        Nodes that are absent at random would get a community for each pattern of absence, which
        is more than there are layers; and a layer's own columns would get one for being its own.
        """
        refiner, seen = fit.refiner, dict(self.climber.seen)
        has_own_columns = (
            self.survey.profiles.columns.is_exclusive and not refiner.kind.has_one_label
        )
        trust = Pair(1.0, refiner.trust.columns if has_own_columns else 1.0)
        second = self._coarse(replace(refiner, trust=trust), patience=3)
        n_layers = axis_lengths(refiner.sides.network).layers
        are_many = any(
            k > max(n_layers, self._bounds.on(side).least) and refiner.trust.on(side) < _DOUBTED
            for side, k in second.state.counts.items()
        )
        if second.state.has_merit and not are_many:
            return second
        self.climber.seen = seen
        return self._fewest(fit)

    def _fewest(self, fit: Fit) -> Fit:
        """With one community on each side whose count is ours to choose."""
        merged = Merged.of(fit.refiner, fit.state)
        least = least_counts(self._bounds, fit.state.kind)
        for side in fit.state.kind.sides:
            if least.on(side) == 1:
                merged = merged.joined(side, np.zeros(fit.state.counts.on(side), int))
        return fit._replace(state=merged.realized(fit.refiner), has_room=True)

    def _finished(self, fit: Fit) -> Fit:
        """Trust degrees by layer as far as the communities explain them, and sweep to the end."""
        if min(fit.refiner.trust) < 1:
            fit = fit.trusting(Pair(*map(max, fit.refiner.trust, self._trust_given(fit))))
        if min(fit.refiner.trust) < _DOUBTED and fit.state.has_merit:
            fit = self._on_trial(fit)
        return fit._replace(state=self.climber.converged(fit.refiner, fit.state))

    def _on_trial(self, fit: Fit) -> Fit:
        """Labels that were found without degrees by layer may be too rough to explain them.

        They are signal if, given their say, they are explained at no cost within the layers.
        """
        trial = fit.trusting(FULL_TRUST)
        trial = trial._replace(
            state=self.climber.swept(trial.refiner, trial.state, SOME_SWEEPS, haste=5)
        )
        trust = self._trust_given(trial)
        within_layers = replace(trial.state.blocks, trust=fit.refiner.trust).evidence
        is_signal = min(trust) >= _DOUBTED and within_layers >= 0.9 * fit.state.blocks.evidence
        return trial.trusting(trust) if is_signal else fit

    def _trust_given(self, fit: Fit) -> Pair[float]:
        def trust(side: Side) -> float:
            profiles = self.survey.profiles.on(side)
            probabilities = fit.refiner.fetch(fit.state.beliefs.on(side), profiles.nodes)
            return profiles.trust(probabilities.argmax(1))

        return fit.state.kind.shared(Pair.by_side(trust))


def _in_eights(count: int) -> int:
    """Rounded up to fill SIMD registers, so that the spare ones come free."""
    return 8 * math.ceil(count / 8)


def _at_most(refiner: Refiner, k: int) -> Pair[int]:
    return refiner.nodes.map(lambda nodes: min(k, nodes.size))


def _company(refiner: Refiner) -> float:
    """How many others a node meets at a neighbour within a layer, if there are many layers."""
    if axis_lengths(refiner.sides.network).layers <= 3:
        return math.inf
    return min(
        count_pairs(nodes.sums.runs) / count_edges(nodes.sums.runs) - 1 for nodes in refiner.nodes
    )


def _agreement(pairing: Blocks | None) -> float:
    """The NMI of the sending and the receiving communities."""
    assert pairing is not None
    [table] = pairing.mass
    margins = label_cost(table.sum(0)) + label_cost(table.sum(1))
    return 2 * (1 - label_cost(table.ravel()) / max(margins, 1e-300))
