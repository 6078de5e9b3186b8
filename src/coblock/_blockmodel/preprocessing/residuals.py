"""The scatter of a subsample's cells around what degrees predict, layer by layer."""

from functools import cached_property

import numpy as np

from coblock._backends import host_backend
from coblock._backends.groups import layer_starts
from coblock._base.types import HostArray, Pair
from coblock._blockmodel import constants as c
from coblock._blockmodel.preprocessing.subsample import Subsample


class Residuals:
    """Each layer is taken as a matrix of just the rows and columns that have edges in it."""

    def __init__(self, sample: Subsample, n_layers: int) -> None:
        self._sample, self._n_layers = sample, n_layers
        self._starts = layer_starts(sample.layers)
        self._rows = _number(sample.layers, sample.nodes)
        self._columns = _number(sample.layers, sample.others)
        self._n_rows = self._total(1 / _sums(self._rows)).round()
        self._n_columns = self._total(1 / _sums(self._columns)).round()
        self._n_cells = np.maximum(self._n_rows * self._n_columns, 1)

    def has_light_tails(self) -> HostArray:
        """Mark the layers whose weights stay near what degrees predict, or scatter like counts."""
        weights, layers = self._sample.weights, self._sample.layers
        total = self._total(weights)
        rows, columns = _sums(self._rows, weights), _sums(self._columns, weights)
        chi_square = total * (self._total(weights / rows * weights / columns) - 1)
        least = np.full(self._n_layers, np.inf)
        np.minimum.at(least, layers, weights)
        # For Poisson counts of mean E, w (w − 1) has the mean E².
        pairs = self._total(weights * (weights - least[layers]))
        shares = weights / total[layers]
        expected_pairs = self._total(shares * rows) * self._total(shares * columns)
        is_poisson = pairs <= c.LIGHT_PAIRS * expected_pairs
        is_poisson &= chi_square <= c.LIGHT_VARIANCE * least * self._n_cells
        # In a dense layer, their variance may also be any multiple of the mean.
        expected = rows / total[layers] * columns
        squares = self._total((weights - expected) ** 2)
        is_proportional = squares * self._n_cells <= c.LIGHT_VARIANCE * chi_square * total
        return (self._freedom > 0) & (is_poisson | (is_proportional & (chi_square <= total / 2)))

    def dispersions(self, values: HostArray) -> HostArray:
        """Each layer's share of Σ x² that is variance.

        In a dense layer, most is the squared mean.
        """
        squares = self._total(values**2).clip(1e-300)
        rows, columns = _sums(self._rows, values), _sums(self._columns, values)
        lengths = self._total(values * rows) * self._total(values * columns)
        explained = self._total(values * rows * columns) ** 2 / lengths.clip(1e-300) / squares
        fill = self._total() / self._n_cells
        shares = (1 - fill * explained) * self._n_cells / self._freedom.clip(1)
        least = np.minimum(c.OUTLIER_DISPERSION * (1 - fill), c.OUTLIER_CAP)
        shares = np.maximum(shares, least).clip(max=1)
        return np.where((self._freedom > 0) & (shares > 1e-11), shares.clip(1e-8), 1)

    def design_effects(self, values: HostArray, labels: Pair[HostArray] | None = None) -> HostArray:
        """For each layer, the effective number of layers that repeat a tie, including itself.

        Repeats count only beyond chance, which is what the other layers' degrees predict, within
        the communities of `labels` if those are given.
        """
        sample, totals = self._sample, self._total(values)
        if np.count_nonzero(totals) < 2:
            return np.ones(self._n_layers)

        def elsewhere(codes: HostArray) -> HostArray:
            return _sums(codes, values) - _sums(_number(sample.layers, codes), values)

        ties = _number(sample.nodes, sample.others)
        repeated = _sums(ties, values) - values
        if labels is None:
            rows = _sums(sample.nodes, values) - _sums(self._rows, values)
            columns = _sums(sample.others, values) - _sums(self._columns, values)
            block = (totals.sum() - totals)[sample.layers]
        else:
            label, other = labels.rows[sample.nodes], labels.columns[sample.others]
            rows = elsewhere(_number(sample.nodes, other))
            columns = elsewhere(_number(sample.others, label))
            block = elsewhere(_number(label, other))
        # Without the tie itself, which would pass for chance in a small block.
        rest = block - rows - columns + repeated
        chance = (rows - repeated) * (columns - repeated) / np.maximum(rest, values)
        chance = np.minimum(chance, np.minimum(rows, columns))  # no cell exceeds its margins
        most = self._total(_sums(ties)) / self._total().clip(1)
        return (1 + self._shrunk_means(repeated - chance, values)).clip(1, most.max())

    def fills(self, values: HostArray) -> HostArray:
        """Each layer's correction for 0/1 cells that `dispersions` has not already made.

        Without weights it is p (1 − p), where p is the mean probability that degrees give an edge's
        cell.
        """
        n_edges, pairs = self._total().clip(1), _sums(self._rows) * _sums(self._columns) - 1
        chances = self._total((pairs / n_edges[self._sample.layers]).clip(max=1)) / n_edges
        evenness = self._total(values) ** 2 / (n_edges * self._total(values**2)).clip(1e-300)
        return chances * (1 - chances) * evenness

    def _shrunk_means(self, samples: HostArray, weights: HostArray) -> HostArray:
        """Each layer's weighted mean, or the overall one unless they differ significantly."""
        totals, terms = self._total(weights).clip(1e-300), weights * samples
        means, common = self._total(terms) / totals, terms.sum() / totals.sum()
        least = samples.var() / self._total().clip(1)
        variances = np.maximum(self._total(terms**2) / totals / totals, least)
        return np.where((means - common) ** 2 > c.APART**2 * variances, means, common)

    @cached_property
    def _freedom(self) -> HostArray:
        return (self._n_rows - 1).clip(0) * (self._n_columns - 1).clip(0)

    def _total(self, values: HostArray | None = None) -> HostArray:
        """Sum values by layer, or count the edges.

        Edges come in runs of one layer, which is quick.
        """
        starts, layers = self._starts, self._sample.layers
        counts = np.diff(starts, append=len(layers))
        sums = counts if values is None else np.add.reduceat(values, starts)
        return np.bincount(layers[starts], sums, self._n_layers).astype(np.float64)


def _number(first: HostArray, second: HostArray) -> HostArray:
    """A small code for each distinct pair."""
    keys = first.astype(np.int64) * (int(second.max(initial=0)) + 1) + second
    if keys.max(initial=0) < 8 * len(keys):
        return keys
    keys, places = host_backend("numpy").edges.sort_with(keys, np.arange(len(keys)))
    codes = np.empty_like(places)
    codes[places] = np.cumsum(np.diff(keys, prepend=keys[:1]) > 0)
    return codes


def _sums(codes: HostArray, values: HostArray | None = None) -> HostArray:
    """For each entry, the sum of the values of all entries with the same code."""
    return np.bincount(codes, values)[codes]
