"""A card for each community: its partners, and its most typical members, layers and attributes.

There is a card for each branch of the tree, so the page's script only has to show and hide them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coblock._base.messages import shortened
from coblock._base.special import xlogy
from coblock._base.types import HostArray, Pair, Side
from coblock._charts.chart import colour_of
from coblock._fit.fit import BlockFit, Fit
from coblock._network.binning import count_between, negative_weights, tally_by_layer
from coblock._network.network import Network, axis_lengths
from coblock._read.nodes.attributes import Attributes

LONGEST_NAME = 80

_MEMBERS, _OTHERS = 8, 3  # on a card; and of partners, layers and attributes each
_CANDIDATES = 40  # of an atom's busiest nodes, among which the telling ones are looked for
_MOST_CELLS = 2**22
_BUSIER = 1.25
_BEYOND_CHANCE = 5  # nats
MOST_SHOWN = 64  # communities at one level


class Feature(NamedTuple):
    name: Any
    share: float  # of the community's weight, or of its nodes
    usual: float  # the same share, for the whole side


class Card(NamedTuple):
    numbers: dict[int, int]  # by level
    parents: list[int]  # the fitted communities that it lies in, or is made of
    colour: str
    size: int
    share: float
    degree: float
    certainty: float | None
    members: list[str]
    partners: list[Feature]
    layers: list[Feature]
    attributes: list[Feature]


@dataclass(frozen=True, eq=False)
class Portraits:
    """Makes a side's cards from tables with one row per atom, in three passes over the edges."""

    network: Network
    fit: Fit
    side: Side
    levels: Pair[Levels]
    attributes: Attributes | None

    def cards(self) -> list[Card]:
        return [self._card(list(a), numbers) for a, numbers in self._levels.communities().items()]

    def _card(self, atoms: list[int], numbers: dict[int, int]) -> Card:
        nodes = np.concatenate([self._nodes[atom] for atom in atoms])
        chances, number = self.fit.on(self.side).probabilities, numbers.get(self._levels.fitted)
        parents = np.unique(self._levels.numbers[self._levels.fitted][atoms]).tolist()
        return Card(
            numbers=numbers,
            parents=parents,
            colour=colour_of(parents[0]) if len(parents) == 1 else "grey",
            size=len(nodes),
            share=len(nodes) / len(self._levels.atoms),
            degree=np.median(self.fit.on(self.side).degrees[nodes]),
            certainty=None if chances is None or number is None else chances[nodes, number].mean(),
            members=self._members(atoms),
            partners=self._partners(atoms),
            layers=self._layers(atoms) if axis_lengths(self.network).layers > 1 else [],
            attributes=self._attributes(atoms, len(nodes)),
        )

    def _members(self, atoms: list[int]) -> list[str]:
        """The nodes whose edges are the strongest evidence for the community.

        A general hub is none.
        """
        candidates, weights = self._candidates
        shares, usual = _shares(self._by_atom[atoms].sum(0)), _shares(self._by_atom.sum(0))
        inside = np.flatnonzero(np.isin(self._levels.atoms[candidates], atoms))
        gains = weights[inside] @ np.log((shares + 0.01 * usual + 1e-12) / (usual + 1e-12))
        best = candidates[inside[np.argsort(-gains, kind="stable")[:_MEMBERS]]]
        return [shortened(name, LONGEST_NAME) for name in self.fit.on(self.side).names[best]]

    def _partners(self, atoms: list[int]) -> list[Feature]:
        other = self.levels.on(self.side.other)
        weights = self._friendly @ np.eye(self._n_others)[other.numbers[other.fitted]]
        n_shown = self._n_others - (other.fitted > MOST_SHOWN)  # the last atom is all the rest
        shares, usual = (_shares(w.sum(0))[:n_shown] for w in (weights[atoms], weights))
        lifts = shares / usual.clip(1e-300)
        first, *rest = np.argsort(-lifts, kind="stable").tolist()
        chosen = [first, *(i for i in rest if lifts[i] > 1.2 and shares[i] >= 0.05)][:_OTHERS]
        return [Feature(i, shares[i], usual[i]) for i in chosen if shares[i] > usual[i]]

    def _layers(self, atoms: list[int]) -> list[Feature]:
        """The layers where a community's edges differ most from its side's, in number or ends."""
        counts, every = self._by_layer[:, atoms].sum(1), self._by_layer.sum(1)
        expected = every * (counts.sum() / every.sum()) + 1e-300
        gains = (xlogy(counts, counts / expected) - counts + expected - (expected > 1) / 2).sum(1)
        shares, usual = _shares(counts.sum(1)), _shares(every.sum(1))
        names = self.network.layer_names
        stands_out = _shares(gains.clip(0)) > np.minimum(_BUSIER * usual, 0.7)
        stands_out |= (shares > _BUSIER * usual) | (usual > _BUSIER * shares)
        best = _best(np.where(stands_out, gains, 0))
        return [Feature(shortened(names[i], LONGEST_NAME), shares[i], usual[i]) for i in best]

    def _attributes(self, atoms: list[int], size: int) -> list[Feature]:
        if self.attributes is None:
            return []
        shares = self._by_level[:, atoms].sum(1) / size
        usual = self._by_level.sum(1) / len(self._levels.atoms)
        words = [level.words for level in self.attributes.levels]
        gains = size * (
            xlogy(shares, shares / usual) + xlogy(1 - shares, (1 - shares) / (1 - usual))
        )
        gains -= np.log(len(words))  # the luckiest of many would stand out by chance
        is_shown = (shares > usual) & (shares >= 0.1) & (np.array(words, object) != "")
        best = _best(np.where(is_shown, gains, 0))
        return [Feature(shortened(words[i], LONGEST_NAME), shares[i], usual[i]) for i in best]

    @property
    def _levels(self) -> Levels:
        return self.levels.on(self.side)

    @property
    def _n_others(self) -> int:
        other = self.levels.on(self.side.other)
        return int(other.numbers[other.fitted].max()) + 1

    @cached_property
    def _nodes(self) -> list[HostArray]:
        """Each atom's nodes, by falling degree."""
        order = np.lexsort((-self.fit.on(self.side).degrees, self._levels.atoms))
        return np.split(order, np.bincount(self._levels.atoms).cumsum()[:-1])

    def _weights(self, bins: HostArray) -> HostArray:
        """The weight between bins of this side's nodes and the other side's atoms."""
        both = self.levels.map(lambda levels: levels.atoms).with_(self.side, bins)
        weights = count_between(self.network, None, both, weighted=True)
        return weights if self.side is Side.ROWS else weights.T

    @cached_property
    def _by_atom(self) -> HostArray:
        return self._weights(self._levels.atoms)

    @cached_property
    def _friendly(self) -> HostArray:
        """As `_by_atom`, without a signed network's negative edges."""
        hostile = negative_weights(self.network, self.levels.map(lambda levels: levels.atoms))
        return (self._by_atom - (hostile if self.side is Side.ROWS else hostile.T)).clip(0)

    @cached_property
    def _candidates(self) -> tuple[HostArray, HostArray]:
        nodes = np.concatenate([members[:_CANDIDATES] for members in self._nodes])
        bins = np.zeros(len(self._levels.atoms), int)
        bins[nodes] = 1 + np.arange(len(nodes))
        return nodes, self._weights(bins)[1:]

    @cached_property
    def _by_layer(self) -> HostArray:
        """(L, atoms, other side's communities): numbers of edges.

        If too large, the last axis is summed.
        """
        other, n_atoms = self.levels.on(self.side.other), len(self._nodes)
        fits = axis_lengths(self.network).layers * n_atoms * self._n_others <= _MOST_CELLS
        k, ends = self._n_others if fits else 1, other.numbers[other.fitted][other.atoms] * fits
        cells = Pair(ends, ends).with_(self.side, self._levels.atoms * k)
        counts = tally_by_layer(self.network, cells, n_atoms * k, weighted=False)
        return counts.reshape(-1, n_atoms, k)

    @cached_property
    def _by_level(self) -> HostArray:
        assert self.attributes is not None
        return self.attributes.totals(np.eye(len(self._nodes))[self._levels.atoms])


def _shares(weights: HostArray) -> HostArray:
    return weights / (weights.sum() or 1)


def _best(gains: HostArray) -> list[int]:
    order = np.argsort(-gains, kind="stable")[:_OTHERS]
    return [i for i in order if gains[i] > max(_BEYOND_CHANCE, gains[order[0]] / 10)]


class Levels(NamedTuple):
    """A side's levels of the tree.

    Each community at each level is a set of *atoms*, the finest shown.
    """

    atoms: HostArray  # (n,): each node's
    numbers: dict[int, HostArray]  # for each level, by its K: each atom's community there
    fitted: int  # the K of the fit

    @classmethod
    def of(cls, fit: Fit, side: Side) -> Levels:
        labels, k = fit.labels.on(side), fit.on(side).n_found
        if k > MOST_SHOWN or not isinstance(fit, BlockFit):
            used = np.flatnonzero(np.bincount(labels))[: MOST_SHOWN + 1]
            return cls(np.searchsorted(used, labels).clip(max=MOST_SHOWN), {k: used}, k)
        n_atoms = min(len(fit.on(side).tree) + 1, MOST_SHOWN)
        of_leaves = {level: fit.on(side).leaves_at(level) for level in range(1, n_atoms + 1)}
        # One leaf of each atom, and each leaf's atom.
        _, leaves, atoms = np.unique(of_leaves[n_atoms], return_index=True, return_inverse=True)
        numbers = {level: z[leaves] for level, z in of_leaves.items() if level >= min(k, 2)}
        return cls(atoms[fit.on(side).fine_labels], numbers, k)

    def communities(self) -> dict[tuple[int, ...], dict[int, int]]:
        """Each distinct set of atoms, with its number at the levels that have it."""
        found = dict[tuple[int, ...], dict[int, int]]()
        for level in sorted(self.numbers, key=lambda level: level != self.fitted):
            for number in np.unique(self.numbers[level])[:MOST_SHOWN].tolist():
                atoms = tuple(np.flatnonzero(self.numbers[level] == number).tolist())
                found.setdefault(atoms, {})[level] = number
        return found
