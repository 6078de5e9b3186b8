"""A card for each community: its title, its typical members, its partners and its markers."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from coblock._base.types import HostArray, Pair, Side
from coblock._blockmodel.model.labels import contingency
from coblock._fit.fit import Fit
from coblock._network.binning import count_between, negative_weights, tally_by_layer
from coblock._network.network import Network, axis_lengths, has_one_mode
from coblock._read.nodes.attributes import Attributes
from coblock._report.levels import Levels
from coblock._report.markers import (
    ATTRIBUTE,
    LAYER,
    NEIGHBOUR,
    NEIGHBOUR_ATTRIBUTE,
    Marker,
    MarkerTable,
)
from coblock._report.titles import titles_of_markers

_MEMBERS, _PARTNERS = 8, 3
_CANDIDATES = 40  # of an atom's busiest nodes, among which its typical members are looked for
_MOST_NEIGHBOURS = 2**15  # of the other side's nodes, among which markers are looked for
_MOST_CELLS = 2**22


class Partner(NamedTuple):
    number: int  # of a fitted community of the other side
    share: float  # of the community's weight
    usual: float  # the same share, for the whole side


class Card(NamedTuple):
    numbers: dict[int, int]  # by level
    parents: list[int]  # the fitted communities that it lies in, or is made of
    title: str
    full_title: str
    size: int
    weight_share: float
    degree: float
    certainty: float | None
    members: list[str]
    partners: list[Partner]
    markers: list[Marker]


@dataclass(frozen=True, eq=False)
class Portraits:
    """Makes a side's cards from tables with one row per atom, in a few passes over the edges."""

    network: Network
    fit: Fit
    side: Side
    levels: Pair[Levels]
    names: Pair[HostArray]  # as they are shown
    attributes: Pair[Attributes | None]

    @cached_property
    def fitted(self) -> dict[int, Card]:
        """The cards of the fitted communities, by number."""
        level = self._levels.fitted
        found = self._levels.communities().items()
        cards = {n[level]: self._card(list(atoms), n) for atoms, n in found if level in n}
        uses = Counter(card.title for card in cards.values())
        return {
            number: card._replace(title=card.full_title) if uses[card.title] > 1 else card
            for number, card in cards.items()
        }

    def at_other_levels(self) -> list[Card]:
        found = self._levels.communities().items()
        return [self._card(list(atoms), n) for atoms, n in found if self._levels.fitted not in n]

    def _card(self, atoms: list[int], numbers: dict[int, int]) -> Card:
        nodes, found = np.concatenate([self._nodes[atom] for atom in atoms]), self.fit.on(self.side)
        chances, number = found.probabilities, numbers.get(self._levels.fitted, -1)
        members, n_edges = self._members(atoms), self._n_edges[atoms].sum()
        markers = [
            marker
            for table in self._marker_tables
            for marker in table.markers(atoms, None if table.kind == ATTRIBUTE else n_edges)
        ]
        weight = found.degrees[nodes].sum()
        classes = dict(enumerate(() if found.classes is None else found.classes))
        title, full_title = self._titles(markers, members, weight)
        return Card(
            numbers=numbers,
            parents=np.unique(self._levels.numbers[self._levels.fitted][atoms]).tolist(),
            title=classes.get(number, title),
            full_title=classes.get(number, full_title),
            size=len(nodes),
            weight_share=weight / found.degrees.sum(),
            degree=np.median(found.degrees[nodes]),
            certainty=None if chances is None or number < 0 else chances[nodes].max(1).mean(),
            members=list(map(str, self.names.on(self.side)[members])),
            partners=self._partners(atoms),
            markers=markers,
        )

    def _titles(self, markers: list[Marker], members: HostArray, weight: float) -> tuple[str, str]:
        """On a side with far fewer nodes, or in a graph, members stand in for the neighbours."""
        degrees, n_nodes = self.fit.on(self.side).degrees, axis_lengths(self.network).sides
        is_shorter = 2 * n_nodes.on(self.side) < n_nodes.on(self.side.other)
        if is_shorter or has_one_mode(self.network) or all(x.kind == LAYER for x in markers):
            shares, lift = degrees[members] / (weight or 1), degrees.sum() / (weight or 1)
            noun, names = self.fit.noun(self.side), self.names.on(self.side)[members]
            markers = [marker for marker in markers if marker.kind != NEIGHBOUR]
            markers += [
                Marker(NEIGHBOUR, noun, str(name), share, share / lift, share * np.log(lift))
                for name, share in zip(names, shares, strict=True)
            ]
        return titles_of_markers(markers)

    def _members(self, atoms: list[int]) -> HostArray:
        """The nodes whose edges are the strongest evidence for the community, so no general hub."""
        candidates, weights = self._candidates
        shares, usual = _shares(self._by_atom[atoms].sum(0)), _shares(self._by_atom.sum(0))
        inside = np.flatnonzero(np.isin(self._levels.atoms[candidates], atoms))
        gains = weights[inside] @ np.log((shares + 0.01 * usual + 1e-12) / (usual + 1e-12))
        return candidates[inside[np.argsort(-gains, kind="stable")[:_MEMBERS]]]

    def _partners(self, atoms: list[int]) -> list[Partner]:
        numbers = self._others.numbers[self._others.fitted]
        shares, usual = (
            _shares(np.bincount(numbers, weights.sum(0)))
            for weights in (self._friendly[atoms], self._friendly)
        )
        lifts = shares / usual.clip(1e-300)
        first, *rest = np.argsort(-lifts, kind="stable").tolist()
        chosen = [first, *(i for i in rest if lifts[i] > 1.2 and shares[i] >= 0.05)][:_PARTNERS]
        return [Partner(i, shares[i], usual[i]) for i in chosen if lifts[i] > 1.01]

    @cached_property
    def _marker_tables(self) -> list[MarkerTable]:
        n_atoms, atoms, other = self._levels.n_atoms, self._levels.atoms, self.side.other

        def weights_to(bins: HostArray) -> HostArray:
            return self._without_negative(self._between(atoms, bins), atoms, bins)

        nodes = self._likely_neighbours()
        weights = weights_to(_apart(nodes, len(self._others.atoms)))[:, 1:]
        names, totals = self.names.on(other)[nodes], self._friendly.sum(1, keepdims=True)
        found = [MarkerTable.of(NEIGHBOUR, self.fit.noun(other), names, weights, totals)]
        if table := self.attributes.on(other):
            found.append(MarkerTable.of_attributes(NEIGHBOUR_ATTRIBUTE, table, n_atoms, weights_to))
        if table := self.attributes.on(self.side):
            found.append(
                MarkerTable.of_attributes(ATTRIBUTE, table, n_atoms, partial(contingency, atoms))
            )
        if len(layers := self.network.layer_names) > 1:
            cells = self.levels.map(lambda levels: 0 * levels.atoms).with_(self.side, atoms)
            weights = tally_by_layer(self.network, cells, n_atoms).T
            found.append(
                MarkerTable.of(
                    LAYER, self.fit.layer_noun, layers, weights, weights.sum(1, keepdims=True)
                )
            )
        return found

    def _likely_neighbours(self) -> HostArray:
        """The busiest nodes of each of the other side's atoms, or all nodes if they are few."""
        atoms, most = self._others.atoms, min(_MOST_NEIGHBOURS, _MOST_CELLS // self._levels.n_atoms)
        order = np.lexsort((-self.fit.on(self.side.other).degrees, atoms))
        ranks = np.arange(len(order)) - np.searchsorted(atoms[order], atoms[order])
        return np.sort(order[np.argsort(ranks, kind="stable")[:most]])

    @property
    def _levels(self) -> Levels:
        return self.levels.on(self.side)

    @property
    def _others(self) -> Levels:
        return self.levels.on(self.side.other)

    @cached_property
    def _nodes(self) -> list[HostArray]:
        """Each atom's nodes, by falling degree."""
        order = np.lexsort((-self.fit.on(self.side).degrees, self._levels.atoms))
        return np.split(order, np.bincount(self._levels.atoms).cumsum()[:-1])

    def _between(self, own: HostArray, others: HostArray, *, weighted: bool = True) -> HostArray:
        """The weight between bins of this side and of the other."""
        bins = Pair(others, others).with_(self.side, own)
        weights = count_between(self.network, None, bins, weighted=weighted)
        return weights if self.side is Side.ROWS else weights.T

    def _without_negative(self, weights: HostArray, own: HostArray, others: HostArray) -> HostArray:
        """Take the weight of negative layers out of the `weights` between some bins."""
        negative = negative_weights(self.network, Pair(others, others).with_(self.side, own))
        return (weights - (negative if self.side is Side.ROWS else np.transpose(negative))).clip(0)

    @cached_property
    def _by_atom(self) -> HostArray:
        return self._between(self._levels.atoms, self._others.atoms)

    @cached_property
    def _friendly(self) -> HostArray:
        return self._without_negative(self._by_atom, self._levels.atoms, self._others.atoms)

    @cached_property
    def _n_edges(self) -> HostArray:
        if not self.network.weighted:
            return self._by_atom.sum(1)
        return self._between(self._levels.atoms, 0 * self._others.atoms, weighted=False)[:, 0]

    @cached_property
    def _candidates(self) -> tuple[HostArray, HostArray]:
        most = int(np.clip(_MOST_CELLS // self._by_atom.size, _MEMBERS, _CANDIDATES))
        nodes = np.concatenate([members[:most] for members in self._nodes])
        return nodes, self._between(_apart(nodes, len(self._levels.atoms)), self._others.atoms)[1:]


def _apart(nodes: HostArray, n_nodes: int) -> HostArray:
    """Bins from 1 for some nodes, and the bin 0 for all others."""
    bins = np.zeros(n_nodes, int)
    bins[nodes] = 1 + np.arange(len(nodes))
    return bins


def _shares(weights: HostArray) -> HostArray:
    return weights / (weights.sum() or 1)
