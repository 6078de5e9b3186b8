"""Changing the number of communities: splitting them all at once, and merging pairs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.special import entr, gammaln

from coblock._backends.protocol import Backend, Beliefs
from coblock._base.types import HostArray
from coblock._estimators.coblock.evidence import Rates
from coblock._estimators.coblock.refinement import Refiner, State, log_prior

T = TypeVar("T")

_PANEL = 2048  # nodes whose beliefs stand for all when merges are ranked


def split(
    refiner: Refiner, state: State, sides: tuple[int, ...], rng: np.random.Generator
) -> State:
    """Give each community of `sides` a twin, with rates that differ a little at random.

    Sweeps then pull the twins apart where there is something to find, and otherwise together.
    """
    beliefs = list(state.beliefs)
    for side in sides:
        own, rates = state.beliefs[side], [t.rates(side, is_bold=True) for t in state.tables]
        # Scaled so that the two twins' log odds differ by about 2 for a usual node.
        spread = np.minimum(0.5, np.sqrt((own.sizes + 1) / (own.degrees + 1)))
        twins = [_twinned(rates[0], spread * rng.standard_normal(rates[0].mean.shape))]
        twins += [_twinned(pairing, np.zeros_like(pairing.mean)) for pairing in rates[1:]]
        beliefs[side] = refiner.beliefs(
            side, state.beliefs[1 - side], twins, np.tile(log_prior(own), 2)
        )
    return refiner.state(*beliefs)


def _twinned(rates: Rates, nudge: HostArray) -> Rates:
    nudges = np.dstack([nudge, -nudge])
    return Rates(
        np.tile(rates.mean, 2) * np.exp(nudges),
        np.tile(rates.mean_log, 2) + nudges,
        rates.layer_shares,
    )


class Merger:
    """Merges the best pair of communities again and again, without a pass over the edges."""

    def __init__(self, refiner: Refiner, state: State) -> None:
        self._backend = refiner.backend
        self.current = Merged(state, (np.eye(state.counts[0]), np.eye(state.counts[1])))
        self._panels = [
            self._backend.to_numpy(side.probabilities[:: -(-nodes.size // _PANEL), :]).astype(float)
            for side, nodes in zip(state.beliefs, refiner.sides, strict=True)
        ]
        # About what each merge would add to the evidence, for a < b. A merge renews only the
        # entries of its own community; they just rank, as each state's evidence is worked out anew.
        self._gains = [np.full((k, k), -np.inf) for k in state.counts]
        for side, gains in enumerate(self._gains):
            for a in range(len(gains) - 1):
                gains[a, a + 1 :] = self._estimates(side, a, slice(a + 1, None))

    def path(self, least: tuple[int, int], most: tuple[int, int]) -> Iterator[Merged]:
        """The states along the way whose counts are within bounds."""
        while True:
            counts = self.current.summary.counts
            if not (sides := [side for side in (0, 1) if counts[side] > most[side]]):
                yield self.current
                sides = [side for side in (0, 1) if counts[side] > least[side]]
            if not sides:
                return
            self.merge(max(sides, key=lambda side: self._gains[side].max()))

    def merge(self, side: int) -> Merged:
        (state, members), gains = self.current, self._gains[side]
        kept, gone = map(int, np.unravel_index(gains.argmax(), gains.shape))
        merge = np.delete(np.eye(len(gains)), gone, axis=1)
        merge[gone, kept] = 1
        old, members = state.beliefs[side], _with(members, side, members[side] @ merge)
        entropies = old.entropies @ merge
        entropies[kept] = self._backend.entropy(
            self._backend.combine([old.probabilities], members[side][:, [kept]])
        )
        beliefs = Beliefs(old.probabilities, old.sizes @ merge, old.degrees @ merge, entropies)
        tables = tuple(table.merged(side, merge) for table in state.tables)
        self.current = Merged(State(_with(state.beliefs, side, beliefs), tables), members)

        self._panels[side] = self._panels[side] @ merge
        self._gains[side] = gains = np.delete(np.delete(gains, gone, axis=0), gone, axis=1)
        renewed = self._estimates(side, kept, slice(None))
        gains[:kept, kept], gains[kept, kept + 1 :] = renewed[:kept], renewed[kept + 1 :]
        return self.current

    def _estimates(self, side: int, community: int, partners: slice) -> HostArray:
        state, panel = self.current.summary, self._panels[side]
        sizes = state.beliefs[side].sizes
        own, others = sizes[community], sizes[partners]
        labels = gammaln(1 + own + others) - gammaln(1 + own) - gammaln(1 + others)
        unsure = panel[(panel[:, community] > 1e-3) & (panel[:, community] < 1 - 1e-3)]
        own, others = unsure[:, [community]], unsure[:, partners]
        lost_entropy = (entr(own) + entr(others) - entr(own + others)).sum(0)
        cells = sum(table.merge_gains(side, community, partners) for table in state.tables)
        return cells + labels - lost_entropy * sizes.sum() / max(panel.sum(), 1)


class Merged(NamedTuple):
    summary: State  # its beliefs have the merged totals, but the probabilities from before
    members: tuple[HostArray, HostArray]  # 0/1, from old communities to new ones

    def realized(self, backend: Backend) -> State:
        rows, columns = (
            side._replace(probabilities=backend.combine([side.probabilities], members))
            for side, members in zip(self.summary.beliefs, self.members, strict=True)
        )
        return replace(self.summary, beliefs=(rows, columns))

    @property
    def undoes_a_split(self) -> bool:
        """Whether each community is just a pair of twins from `split`, or was never touched."""
        return all(
            np.array_equal(m, np.tile(np.eye(m.shape[1]), (len(m) // m.shape[1], 1)))
            for m in self.members
        )


def _with(pair: tuple[T, T], side: int, value: T) -> tuple[T, T]:
    return (pair[0], value) if side else (value, pair[1])
