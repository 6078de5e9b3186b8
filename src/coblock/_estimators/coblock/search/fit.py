"""What a search is asked for, and what it has in hand."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from coblock._base.types import Pair, Side
from coblock._estimators.coblock.model.refinement import Refiner
from coblock._estimators.coblock.model.state import Kind, State
from coblock._estimators.coblock.search.merging import are_distinct
from coblock._estimators.coblock.search.start import Request
from coblock._stages.lanczos import Eigenpairs

_FEW = 6  # communities, that stand as they are if the evidence wants no more
_DROP = 0.8  # the ratio of neighbouring eigenvalues that counts as a gap


class Bounds(NamedTuple):
    """On the number of a side's communities."""

    least: int
    most: int
    is_given: bool


def least_counts(bounds: Pair[Bounds], kind: Kind) -> Pair[int]:
    least = bounds.map(lambda own: own.least)
    return Pair(max(least), max(least)) if kind.has_one_label else least


class Fit(NamedTuple):
    refiner: Refiner
    state: State
    request: Request
    pairs: Pair[Eigenpairs]  # that it started from
    has_room: bool  # whether the evidence wants fewer communities than it started with

    def holds(self, side: Side) -> bool:
        """Whether the model holds for a side, so that its communities are the answer."""
        is_few = self.state.counts.on(side) <= _FEW
        return self.has_room and (is_few or are_distinct(self.refiner, self.state, side))

    @property
    def is_clear(self) -> bool:
        """Whether another start could hardly do better."""
        state = self.state
        return self.has_room and state.has_merit and state.is_sure and min(state.counts) > 1

    @property
    def is_confirmed(self) -> bool:
        """Whether the spectrum drops after the communities, and is flat from there on.

        Room alone is no proof: a poor start leaves some too.
        """

        def drops(side: Side) -> bool:
            values, k = self.pairs.on(side).values, self.state.counts.on(side)
            ranks = range(min(k, 2), k + 1)  # the rank may be less than the communities
            return k >= len(values) or any(_drops_to_noise(*values[[j - 1, j, -1]]) for j in ranks)

        return self.has_room and self.state.has_merit and all(map(drops, Side))

    @property
    def is_beyond_doubt(self) -> bool:
        """With K given, a poor optimum has two communities in one, and so another in two."""
        sides = self.state.kind.sides
        return self.is_confirmed and all(are_distinct(self.refiner, self.state, s) for s in sides)

    def or_better(self, rival: Fit) -> Fit:
        return rival if rival.state.merit > self.state.merit else self

    def trusting(self, trust: Pair[float]) -> Fit:
        state = replace(self.state, blocks=replace(self.state.blocks, trust=trust))
        return self._replace(refiner=replace(self.refiner, trust=trust), state=state)


def _drops_to_noise(before: float, after: float, last: float) -> bool:
    """On thin networks the noise is nearly as high as the signal, but all the flatter."""
    is_steep = after <= _DROP * before or before - after > max(4 * (after - last), 0.05 * after)
    return is_steep and _DROP**2 * after <= last
