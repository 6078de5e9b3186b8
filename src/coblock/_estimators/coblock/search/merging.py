"""Merging communities without a pass over the edges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import entr

from coblock._backends.protocol import Beliefs
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock.model.refinement import Refiner
from coblock._estimators.coblock.model.state import State, label_cost
from coblock._estimators.coblock.search.tree import Tree, agglomerate

_DISTINCT = 2.0  # evidence that a merge must lose for each nat that it saves on labels
_STEPS = 40  # among hundreds of communities, cheap merges are made several at a time
_SAMPLE = 2048  # nodes whose beliefs stand for all in the entropy that a merge removes


@dataclass(frozen=True, eq=False)
class Merged:
    """A state whose tables and totals are merged, while its probabilities are as they were."""

    summary: State
    groups: Pair[HostArray]  # for each community of the probabilities, the merged one
    samples: Pair[HostArray]  # some nodes' merged probabilities

    @classmethod
    def of(cls, refiner: Refiner, state: State) -> Merged:
        def sample(side: Side) -> HostArray:
            beliefs, n = state.beliefs.on(side), refiner.nodes.on(side).size
            if n <= _SAMPLE:
                return refiner.backend.to_numpy(beliefs.probabilities)
            return refiner.fetch(beliefs, refiner.rng.integers(n, size=_SAMPLE))

        return cls(state, state.counts.map(np.arange), state.kind.by_side(sample))

    def joined(self, side: Side, groups: HostArray) -> Merged:
        """With each of a side's communities in its group."""
        if groups.max() + 1 == len(groups) and (groups[1:] > groups[:-1]).all():
            return self
        state, sample = self.summary, self.samples.on(side)
        old, step = state.beliefs.on(side), np.eye(groups.max() + 1)[groups]
        merged = sample @ step.astype(sample.dtype)
        entropy = old.entropy
        for group in np.flatnonzero(step.sum(0) > 1):
            parts, whole = sample[:, groups == group], merged[:, group]
            lost = float(entr(parts).sum() - entr(whole).sum()) / max(float(whole.sum()), 1e-9)
            entropy -= lost * old.sizes[groups == group].sum()
        entropy = max(entropy, 0) if merged.shape[1] > 1 else 0
        beliefs = Beliefs(old.probabilities, old.sizes @ step, entropy)
        return Merged(
            state.merged(side, step, beliefs),
            state.kind.updated(self.groups, side, groups[self.groups.on(side)]),
            state.kind.updated(self.samples, side, merged),
        )

    def realized(self, refiner: Refiner) -> State:
        def beliefs(side: Side) -> Beliefs:
            own, groups = self.summary.beliefs.on(side), self.groups.on(side)
            if len(groups) == len(own.sizes):
                return own
            members = np.eye(len(own.sizes))[groups]
            return own._replace(probabilities=refiner.backend.combine([own.probabilities], members))

        return replace(self.summary, beliefs=self.summary.kind.by_side(beliefs))


def by_price(state: State, side: Side) -> Tree:
    """A price is the log-likelihood that a merge loses for each nat that it saves."""
    sizes = state.beliefs.on(side).sizes
    fees = np.sum([state.blocks.fees(view) for view in state.kind.views(side)], axis=0)
    return agglomerate(state.profiles(side), state.blocks.trust.on(side), sizes, 1, fees=fees)


def merges(refiner: Refiner, state: State, least: Pair[int]) -> Iterator[Merged]:
    """The state, and what the cheapest merge on either side makes of it, again and again."""
    yield (merged := Merged.of(refiner, state))
    queue: list[tuple[float, Side, int, list[int]]] = []
    for side in state.kind.sides:
        if (n_merges := state.counts.on(side) - least.on(side)) > 0:
            tree = by_price(state, side)
            prices = np.maximum.accumulate(tree.prices[:n_merges]).tolist()
            queue += [(price, side, i, tree.pairs[i].tolist()) for i, price in enumerate(prices)]
    places = state.counts.map(np.arange)  # of each first community among the merged ones
    waiting = places  # the groups that the merges not yet made will give those
    stride = max(1, max(state.counts) // _STEPS)
    for index, (price, side, _, (kept, gone)) in enumerate(sorted(queue), 1):
        own = places.on(side)
        groups = joining(own.max() + 1, own[kept], own[gone])
        places = places.with_(side, groups[own])
        waiting = waiting.with_(side, groups[waiting.on(side)])
        if index % stride == 0 or price > 1 or index == len(queue):
            for own_side in state.kind.sides:
                merged = merged.joined(own_side, waiting.on(own_side))
            waiting = merged.summary.counts.map(np.arange)
            yield merged


def joining(k: int, kept: int, gone: int) -> HostArray:
    """The groups of k communities in which just two are joined."""
    groups = np.arange(k)
    groups[gone + 1 :] -= 1
    groups[gone] = groups[kept]
    return groups


def are_distinct(refiner: Refiner, state: State, side: Side) -> bool:
    """Whether even the cheapest merges lose much evidence.

    Where the model holds they do. Real communities have structure at every scale, so the
    evidence ends where the data runs out, with merges that are all but free.
    """
    merged = Merged.of(refiner, state)
    sizes, tree = state.beliefs.on(side).sizes, by_price(state, side)
    for pair in tree.pairs[:3]:
        loss = state.evidence - merged.joined(side, joining(len(sizes), *pair)).summary.evidence
        if loss < _DISTINCT * label_cost(sizes[pair]):
            return False
    return True
