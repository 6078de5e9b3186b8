"""A test of communities on cells that their fit has not seen, against the degree null.

The null (see `preprocessing/strata.py`) takes pairs of nodes to be independent, and assumes no
distribution. So a tie may recur in other layers, or be returned.

Both the memberships and the hidden cells are cleared of what the strata of degree predict, so a
bias needs both corrections to fail. Their covariance over its sandwich error is then about standard
normal. This is the generalised covariance measure (Shah and Peters 2020).

Sums over all hidden cells, most of which are empty, are estimated from a sample of the cells with
Horvitz-Thompson weights. In a dense layer, that sample has every cell.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from coblock._backends.groups import layer_starts, offsets
from coblock._base.types import HostArray, Pair, Side
from coblock._blockmodel.preprocessing.strata import LayerSlots, rising, stratified, table_of
from coblock._check.sample import CellList, Sample

N_FOLDS = 5

_CELLS_AN_EDGE = 4  # in the sample of cells, which adds a quarter to the variance
_STRATA_POWER, _STRATA_DIVISOR = 0.6, 2.0  # strata grow with the nodes, or bias would outgrow error
_PRIOR_EDGES = 10.0  # with which a layer's contrasts are held to those of all layers
_IMPUTATIONS = 3  # steps of EM, each of which leaves a fifth of the error
_FULL = 0.5  # the share of a weighted layer's cells beyond which a zero is an outlier


class _Part(NamedTuple):
    """Cells by their slots. A value is a weight, or how many cells a sampled one stands for."""

    rows: HostArray
    columns: HostArray
    values: HostArray
    pairs: HostArray
    folds: HostArray  # −1 for a self-loop that cannot be, which no fit sees

    def on(self, side: Side) -> HostArray:
        return Pair(self.rows, self.columns).on(side)

    def where(self, is_chosen: HostArray) -> _Part:
        chosen = np.flatnonzero(is_chosen)
        return _Part(*(array.take(chosen) for array in self))


class Folds:
    """A random split of a network's pairs of nodes. A pair is hidden in all layers at once.

    If refits also see the edges that are `leaving` the sample, they know the rows' sizes better
    than the sample does. So those edges then count for the rows' strata too.
    """

    def __init__(self, sample: Sample, rng: Generator, leaving: CellList | None = None) -> None:
        self._leaving = leaving
        self._sample, self._rng, self._salt = sample, rng, rng.integers(2**63, dtype=np.uint64)
        layers, *ends, weights = edges = sample.edges
        self._slots = Pair(*(LayerSlots.of(layers, nodes) for nodes in ends))
        self._edges = self._part(
            self._slots.rows.of_edges, self._slots.columns.of_edges, weights, edges
        )

    def visible(self, fold: int) -> CellList:
        """The edges outside a fold. In a full table of weights, hidden cells are imputed."""
        edges = self._sample.edges.where(is_visible := self._edges.folds != fold)
        if not (is_full := self._are_full).any():
            return edges
        cells = self._cells.where(
            np.isin(self._cells.folds, [fold, -1])
            & is_full[self._slots.rows.layers[self._cells.rows]]
        )
        margins = self._slots.map(lambda slots: slots.layers)
        seen, means = self._edges.where(is_visible), None
        for _ in range(4):  # measurements may vary by a mere thousandth of their size
            means = _Means.of(seen, cells, margins, margins, means)
        assert means is not None
        rows, columns = self._slots
        values = means.at(cells := cells.where(cells.folds == fold))
        filled = CellList(
            rows.layers[cells.rows], rows.nodes[cells.rows], columns.nodes[cells.columns], values
        )
        return CellList.joined(edges, filled)

    def z_score(self, fold: int, memberships: Pair[HostArray]) -> float:
        """Test on a fold the (n, K) `memberships` that were fitted without it."""
        edges = self._edges._replace(values=self._tamed(self._sample.edges))
        layers = self._slots.map(lambda slots: slots.layers)
        seen, hidden = edges.where(edges.folds != fold), edges.where(edges.folds == fold)
        unseen = self._cells.where((self._cells.folds == fold) | (self._cells.folds < 0))
        q = Pair(
            *(q.T.take(slots.nodes, 1) for q, slots in zip(memberships, self._slots, strict=True))
        )

        means = plain = _Means.of(seen, unseen, layers, layers)
        for _ in range(2):  # better means give better strengths, and so better strata
            means = _Means.of(seen, unseen, layers, self._strata(seen, means), means)
        filled = _filled(means, seen, unseen)
        dispersion = _dispersion(means, hidden, unseen)
        if any(_is_disordered(means, filled, dispersion, q, side) for side in Side):
            means, filled = plain, _filled(plain, seen, unseen)

        rows, columns = _predicted_contrasts(means, filled, q)
        cells = unseen.where(unseen.folds == fold)
        terms = [
            values * sum(a[part.rows] * b[part.columns] for a, b in zip(rows, columns, strict=True))
            for part, values in ((hidden, hidden.values), (cells, -cells.values * means.at(cells)))
        ]
        pairs = np.unique(np.append(hidden.pairs, cells.pairs), return_inverse=True)[1]
        by_pair = np.bincount(pairs, np.concatenate(terms))
        return float(by_pair.sum() / max(np.linalg.norm(by_pair), 1e-9))

    def _strata(self, seen: _Part, means: _Means) -> Pair[HostArray]:
        """Stratify by strength. With weights, the number of edges is a second kind of size."""

        def strata(side: Side) -> HostArray:
            layers, strengths = self._slots.on(side).layers, means.strengths.on(side)
            counts = np.bincount(layers) ** _STRATA_POWER / _STRATA_DIVISOR
            degrees = np.bincount(seen.on(side), minlength=len(layers))
            if side is Side.ROWS and self._leaving is not None:
                degrees, strengths = np.add([degrees, strengths], self._outside(self._leaving))
            if not self._sample.whole.weighted:
                return stratified(layers, strengths, counts.round())
            n_coarse = np.where(self._are_full[: len(counts)], 1, np.sqrt(counts).round().clip(1))
            coarse = stratified(layers, degrees, n_coarse)
            n_fine = np.zeros(coarse.max() + 1)
            n_fine[coarse] = (counts / n_coarse).round()[layers]
            return stratified(coarse, strengths, n_fine)

        return Pair.by_side(strata)

    def _outside(self, leaving: CellList) -> list[HostArray]:
        """The number and the tamed weight of each row slot's edges outside the sample."""
        slots, n_rows = self._slots.rows, self._sample.whole.shape[1]
        keys = slots.layers * n_rows + self._sample.nodes.rows[slots.nodes]
        wanted = leaving.layers.astype(np.int64) * n_rows + leaving.rows
        places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        is_slot = keys[places] == wanted
        return [np.bincount(places, is_slot * x, len(keys)) for x in (1.0, self._tamed(leaving))]

    def _tamed(self, edges: CellList) -> HostArray:
        """The logarithms of weights, which have no unit and no heavy tails."""
        if not self._sample.whole.weighted:
            return edges.values
        layers, n_layers = self._sample.edges.layers, self._sample.whole.shape[0]
        totals = np.bincount(layers, np.log(self._sample.edges.values), n_layers)
        usual = totals / np.bincount(layers, minlength=n_layers).clip(1)
        return np.logaddexp(0, np.log(edges.values) - usual[edges.layers]) / np.log(2)

    @cached_property
    def _are_full(self) -> HostArray:
        layers, weights = self._sample.edges.layers, self._sample.edges.values
        n_rows, n_columns = (np.bincount(slots.layers) for slots in self._slots)
        some = np.zeros(len(n_rows))
        some[layers] = weights
        vary = np.bincount(layers, weights != some[layers]) > 0
        return vary & (np.bincount(layers) > _FULL * n_rows * n_columns)

    @cached_property
    def _cells(self) -> _Part:
        """A systematic sample of each row's cells, in proportion to the columns' degrees."""
        (rows, columns), degrees = self._slots, self._slots.map(LayerSlots.totals)
        n_edges, n_draws = np.bincount(self._sample.edges.layers), _CELLS_AN_EDGE * degrees.rows
        steps = n_edges[rows.layers] / n_draws
        owners = np.arange(len(n_draws)).repeat(n_draws)
        # Each row takes equal steps along its layer's edges, which are sorted by column.
        draws = (
            np.arange(len(owners)) + (self._rng.random(len(steps)) - offsets(n_draws)[:-1])[owners]
        )
        places = (offsets(n_edges)[rows.layers][owners] + draws * steps[owners]).astype(int)
        members = np.arange(len(columns.nodes)).repeat(degrees.columns).take(places, mode="clip")
        is_new = (np.diff(owners, prepend=-1) != 0) | (np.diff(members, prepend=-1) != 0)
        owners, members = owners[is_new], members[is_new]
        counts = np.maximum(steps[owners] / degrees.columns[members], 1)
        cells = CellList(owners, rows.nodes[owners], columns.nodes[members], counts)
        return self._part(owners, members, counts, cells)

    def _part(
        self, rows: HostArray, columns: HostArray, values: HostArray, cells: CellList
    ) -> _Part:
        pairs = self._sample.pairs(cells)
        folds = (_mixed(pairs.view(np.uint64) + self._salt) * N_FOLDS >> 32).astype(np.int8)
        if self._sample.is_square:
            folds[cells.rows == cells.columns] = -1
        return _Part(rows, columns, values, pairs, folds)


def _mixed(keys: HostArray) -> HostArray:
    """32 random bits for each key, by the finaliser of SplitMix64 (Steele et al. 2014)."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> shift
        keys *= np.uint64(factor)
    return keys >> 32


@dataclass(frozen=True, eq=False)
class _Means:
    """The degree null's mean of a cell: its nodes' shares of the weight between their strata."""

    layers: Pair[HostArray]  # of each slot, as are the next two
    strata: Pair[HostArray]
    strengths: Pair[HostArray]
    tiles: HostArray  # the weight between each row stratum and its layer's column strata
    places: HostArray  # each column slot's place along the second axis of `tiles`
    shares: Pair[HostArray]  # of each slot in the strength of its stratum

    @classmethod
    def of(
        cls,
        seen: _Part,
        unseen: _Part,
        layers: Pair[HostArray],
        strata: Pair[HostArray],
        start: _Means | None = None,
    ) -> _Means:
        """Fit the means to the edges that are seen, with the unseen cells imputed by EM.

        A sampled cell is imputed for itself alone, as EM could diverge with its sampling weight.
        """
        firsts = np.full(layers.columns[-1] + 1, strata.columns.max())
        np.minimum.at(firsts, layers.columns, strata.columns)
        places = strata.columns - firsts[layers.columns]
        shape = strata.rows.max() + 1, places.max() + 1

        def sums(part: _Part, values: HostArray) -> list[HostArray]:
            tiles = (strata.rows * shape[1])[part.rows] + places[part.columns]
            by_slot = (np.bincount(part.on(side), values, len(layers.on(side))) for side in Side)
            return [*by_slot, np.bincount(tiles, values, shape[0] * shape[1])]

        of_seen, means = sums(seen, seen.values), start
        for _ in range(_IMPUTATIONS):
            imputed = means.at(unseen) if means else np.zeros(len(unseen.rows))
            rows, columns, tiles = map(np.add, of_seen, sums(unseen, imputed))
            shares = Pair(_shares(rows, strata.rows), _shares(columns, strata.columns))
            means = cls(layers, strata, Pair(rows, columns), tiles.reshape(shape), places, shares)
        assert means is not None
        return means

    def at(self, part: _Part) -> HostArray:
        tiles = (self.strata.rows * self.tiles.shape[1])[part.rows] + self.places[part.columns]
        shares = self.shares.rows[part.rows] * self.shares.columns[part.columns]
        return shares * self.tiles.take(tiles)

    def residuals(self, side: Side, q: HostArray) -> HostArray:
        """(K, slots): memberships less their stratum's mean; 0 without a visible edge."""
        strata, shares = self.strata.on(side), self.shares.on(side)
        means = np.array([np.bincount(strata, shares * line) for line in q])
        return (q - means.take(strata, 1)) * (shares > 0)


def _shares(strengths: HostArray, strata: HostArray) -> HostArray:
    return strengths / np.bincount(strata, strengths).clip(1e-300)[strata]


def _filled(means: _Means, seen: _Part, unseen: _Part) -> _Part:
    """The visible edges, and the unseen cells with their means."""
    return _Part(*map(np.append, seen, unseen._replace(values=means.at(unseen))))


def _dispersion(means: _Means, hidden: _Part, unseen: _Part) -> float:
    """The hidden cells' variance over their mean."""
    imputed = means.at(unseen)
    squares = hidden.values @ (hidden.values - 2 * means.at(hidden))
    squares += (unseen.values * imputed) @ (imputed * (unseen.folds >= 0))
    return float(max(squares, 1e-9) / max(hidden.values.sum(), 1e-9))


def _predicted_contrasts(means: _Means, filled: _Part, q: Pair[HostArray]) -> Pair[HostArray]:
    """Factors by slot, whose product is how far the communities expect a cell above its mean."""
    rows, columns = Pair.by_side(lambda side: means.residuals(side, q.on(side)))
    weighted = (filled.values * line[filled.columns] for line in columns)
    reached = np.array([np.bincount(filled.rows, line, rows.shape[1]) for line in weighted])
    starts = means.layers.map(layer_starts)
    row_totals, column_totals = Pair.by_side(
        lambda side: np.add.reduceat(means.strengths.on(side) * q.on(side), starts.on(side), 1)
    )
    column_shares = column_totals / column_totals.sum(0).clip(1e-300)
    common = rows @ reached.T / (row_totals @ column_shares.T + _PRIOR_EDGES)
    predicted = np.empty_like(reached)
    for layer, (first, last) in enumerate(pairwise([*starts.rows, rows.shape[1]])):
        excess = rows[:, first:last] @ reached[:, first:last].T
        expected = np.outer(row_totals[:, layer], column_shares[:, layer])
        contrasts = (excess + _PRIOR_EDGES * common) / (expected + _PRIOR_EDGES)
        predicted[:, first:last] = contrasts.T @ rows[:, first:last]
    return Pair(predicted, columns)


def _is_disordered(
    means: _Means, filled: _Part, dispersion: float, q: Pair[HostArray], side: Side
) -> bool:
    """True if smaller nodes are tied to some community far more than larger ones are.

    Then degrees are no sizes, and the degree null is already refuted. They may just tell the
    communities apart, as with two cliques of unequal size, and strata would hide those. The
    evidence must exceed what the choice of the other side's labels could give.
    """
    layers, labels = means.layers.on(side), q.on(side.other).argmax(0)
    k = len(q.on(side.other))
    strata = stratified(layers, means.strengths.on(side), np.sqrt(np.bincount(layers)).round())
    tables = table_of(strata[filled.on(side)], labels[filled.on(side.other)], filled.values, k)
    tables = np.pad(tables, [(0, strata.max() + 1 - len(tables)), (0, 0)])
    ordered = rising(tables, strata, layers)
    evidence = ((tables - ordered) ** 2 / np.maximum(tables, ordered).clip(1e-9)).sum() / 2
    return bool(evidence / dispersion > len(labels) * np.log(k) + tables.size)
