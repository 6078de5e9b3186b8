"""Markers: what a community has a greater share of than its whole side has.

A marker's strength is the Kullback-Leibler divergence between having it at the community's share
and at the usual one. So it takes both a large share and a large lift to come first.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from coblock._base.special import xlogy
from coblock._base.types import HostArray
from coblock._read.nodes.attributes import Attributes

NEIGHBOUR, NEIGHBOUR_ATTRIBUTE = "neighbour", "neighbour attribute"
ATTRIBUTE, LAYER = "attribute", "layer"

_MOST = 20  # of one kind
_LEAST_ODDS = 1.25  # as a multiple of the usual odds
_BEYOND_CHANCE = 5  # nats, beyond what the luckiest of all candidates would get
_CELLS_AT_ONCE = 2**24


class Marker(NamedTuple):
    kind: str
    attribute: str  # such as "aisle"; or the word for the other side's nodes, or for a layer
    value: str
    share: float  # of the community's weight; of its members, for an attribute of their own
    usual: float  # the same share, for the whole side
    strength: float

    @property
    def lift(self) -> float:
        return self.share / self.usual


class MarkerTable(NamedTuple):
    """The amounts of one kind of marker, with a row for each atom."""

    kind: str
    attributes: HostArray  # (candidates,)
    values: HostArray  # (candidates,)
    amounts: HostArray  # (atoms, candidates)
    totals: HostArray  # that the amounts are shares of, with a column for each or one for all
    usual: HostArray  # (candidates,)

    @classmethod
    def of(
        cls,
        kind: str,
        attributes: HostArray | str,
        values: HostArray,
        amounts: HostArray,
        totals: HostArray,
    ) -> MarkerTable:
        usual = amounts.sum(0) / totals.sum(0).clip(1e-300)
        attributes = np.broadcast_to(np.asarray(attributes, object), len(values))
        return cls(kind, attributes, values, amounts, totals, usual)

    @classmethod
    def of_attributes(
        cls,
        kind: str,
        table: Attributes,
        n_atoms: int,
        weights_of: Callable[[HostArray], HostArray],
    ) -> MarkerTable:
        """`weights_of` adds up (atoms, bins) weights. Shares are among the nodes with a value.

        Nodes that have all the same levels share a bin, which keeps those tables small.
        """
        keys = np.random.default_rng(0).integers(2**63, size=table.cells.shape[1], dtype=np.uint64)
        hashes = table.cells.astype(np.uint64) @ keys
        _, examples, bins = np.unique(hashes, return_index=True, return_inverse=True)
        amounts, step = np.zeros((len(table.levels), n_atoms)), max(1, _CELLS_AT_ONCE // n_atoms)
        for start in range(0, len(examples), step):
            part = table._replace(cells=table.cells[examples[start : start + step]])
            is_inside = (bins >= start) & (bins < start + step)
            amounts += part.totals(weights_of(is_inside * (1 + bins - start))[:, 1:].T)
        told = [at for at, level in enumerate(table.levels) if level.words]
        owners, totals = table.all_owners[told], np.zeros((table.owners[-1] + 1, n_atoms))
        np.add.at(totals, owners, amounts[told])
        names = np.array([table.levels[at].name for at in told], object)
        values = np.array([table.levels[at].words for at in told], object)
        return cls.of(kind, names, values, amounts[told].T, totals[owners].T)

    def markers(self, atoms: list[int], n_edges: float | None) -> Iterator[Marker]:
        """A community's markers, by falling strength. `n_edges` is None if nodes are counted."""
        totals = np.broadcast_to(self.totals[atoms].sum(0), self.usual.shape)
        shares = (self.amounts[atoms].sum(0) / totals.clip(1e-300)).clip(max=1)
        odds, usual_odds = shares * (1 - self.usual), self.usual * (1 - shares)
        found = np.flatnonzero((odds > _LEAST_ODDS * usual_odds) & (self.usual < 1))
        p, q = shares[found], self.usual[found]
        inside = (totals / self.totals.sum(0).clip(1e-300))[found].clip(max=1 - 1e-12)
        strengths, outside = _divergence(p, q), ((q - inside * p) / (1 - inside)).clip(0, 1)
        # Half the G statistic of the table of inside or outside against with or without.
        evidence = strengths + (1 / inside - 1) * _divergence(outside, q)
        evidence *= totals[found] if n_edges is None else n_edges
        shown = np.flatnonzero(evidence > _BEYOND_CHANCE + np.log(max(len(shares), 1)))
        for at in shown[np.argsort(-strengths[shown], kind="stable")[:_MOST]]:
            attribute, value = self.attributes[found[at]], str(self.values[found[at]])
            yield Marker(self.kind, attribute, value, p[at], q[at], strengths[at])


def _divergence(p: HostArray, q: HostArray) -> HostArray:
    return xlogy(p, p / q) + xlogy(1 - p, (1 - p) / (1 - q))
