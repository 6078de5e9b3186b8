"""Overdispersion of the edges against independent Poisson counts, and the scaling that corrects it.

Each layer's weights get a power transform, so that a few large ones do not dominate. They are then
divided by their dispersion, which makes their variance equal their mean (Wedderburn 1974), and by
the design effect of ties that recur in other layers or in reverse (Kish 1965).

A node's degrees by layer, its *activity*, are Poisson in the paper's model, and on sparse layers
they are most of the signal. But a real node may be absent from a layer, or busy in it, for reasons
unrelated to its community. So the log-likelihood of activity is divided by its dispersion too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coblock._backends import Backend
from coblock._backends.groups import LAYER, Groups, layer_starts
from coblock._base.types import HostArray, Pair
from coblock._blockmodel import constants as c
from coblock._blockmodel.preprocessing.residuals import Residuals
from coblock._blockmodel.preprocessing.subsample import Subsample, draw_subsamples
from coblock._network.network import Network, edges_of, has_shared_nodes, layer_sizes
from coblock._network.scaling import EdgeScaling

_POWERS = 0.5 ** np.arange(-1, 5)  # 2, and then those that a weight may be raised to


class Dispersion:
    def __init__(
        self, network: Network, layer_weights: HostArray, backend: Backend, rng: np.random.Generator
    ) -> None:
        self.samples = rows, columns = draw_subsamples(network, backend, rng)
        self.has_loops = bool((rows.nodes == rows.others).any())
        self._layer_weights, self._n_edges = layer_weights, layer_sizes(network)
        n_layers = len(layer_weights)
        self._residuals = Residuals(rows, n_layers)
        self._powers, units = None, np.ones(n_layers)
        if network.weighted:
            is_light = self._residuals.has_light_tails()
            self._powers, units = _powers_and_units(network, backend, is_light)
        self.by_layer = self._residuals.dispersions(_values(rows, self._powers, units))
        """(L,): the share of Σ x² that is variance."""
        self._factors = units / self.by_layer

        self._ties = _values(rows, self._powers, self._factors)
        self.fills = self._residuals.fills(self._ties)
        """(L,): each layer's fill, for `likelihood.bernoulli_gain`."""
        if has_shared_nodes(network) and not network.symmetric:  # mirror images may repeat ties
            mirrored = columns._replace(layers=columns.layers + n_layers)
            self._residuals = Residuals(Subsample.joined([rows, mirrored]), 2 * n_layers)
            self._ties = np.append(self._ties, _values(columns, self._powers, self._factors))
        self._design_effects = self._residuals.design_effects(self._ties)[:n_layers]
        self.scaling = self._divided_by(self._design_effects)
        """The scaling of the edges before any community is known."""

    @property
    def has_design_effect(self) -> bool:
        return bool(np.average(self._design_effects, weights=self._n_edges) > c.NOTABLE_RATIO)

    def scaling_given(self, labels: Pair[HostArray]) -> EdgeScaling:
        """Estimate the design effects again within communities, where ties also recur by chance."""
        effects = self._residuals.design_effects(self._ties, labels)[: len(self._n_edges)]
        effects = np.minimum(effects, self._design_effects)
        ratio = np.average(self._design_effects / effects, weights=self._n_edges)
        return self._divided_by(effects) if ratio > c.NOTABLE_RATIO else self.scaling

    def design_effect_in(self, scaling: EdgeScaling) -> float:
        """The mean design effect that a scaling has divided the weights by."""
        factors = scaling.scale if scaling.factors is None else scaling.factors
        undivided = self._factors * self._layer_weights
        return float(undivided @ self._n_edges / np.sum(factors * self._n_edges))

    def of_activity(self, scaling: EdgeScaling) -> Pair[ActivityDispersion]:
        return self.activity(scaling).map(ActivityDispersion.of)

    def activity(self, scaling: EdgeScaling) -> Pair[HostArray]:
        return self.samples.map(lambda sample: _degrees_by_layer(sample, scaling, self._n_edges))

    def _divided_by(self, design_effects: HostArray) -> EdgeScaling:
        factors = self._factors / design_effects * self._layer_weights
        used = factors[self._n_edges > 0]
        if self._powers is None and used.max() <= c.SAME_FACTORS * used.min():
            return EdgeScaling(None, None, float(np.average(factors, weights=self._n_edges)))
        return EdgeScaling(self._powers, factors)


def _values(sample: Subsample, powers: HostArray | None, factors: HostArray) -> HostArray:
    return EdgeScaling(powers, factors).values(sample.layers, sample.weights)


def _powers_and_units(
    network: Network, backend: Backend, is_light: HostArray
) -> tuple[HostArray, HostArray]:
    """Each layer's power, and the factor Σ x / Σ x² that makes x = w ** power free of units."""
    n_edges = layer_sizes(network)
    sums = np.zeros((len(_POWERS), len(n_edges)))
    for layers, part in edges_of(network).visit(_sums_of_powers, backend):
        np.add.at(sums.T, layers, part.T)
    sums[:, n_edges == 0] = 1
    firsts, seconds = sums[1:], sums[:-1].clip(1e-300)
    skews = n_edges * seconds / firsts**2
    is_even = skews <= c.WEIGHT_SKEW
    is_even[1:] &= skews[:-1] <= c.WEIGHT_SKEW**4  # which is the same for x², and so sees outliers
    is_even[0], is_even[-1] = is_light, True
    chosen, layers = is_even.argmax(0), np.arange(len(n_edges))
    return _POWERS[1:][chosen], (firsts / seconds)[chosen, layers]


def _sums_of_powers(groups: Groups, backend: Backend) -> tuple[HostArray, HostArray]:
    xp = backend.xp
    first_runs = layer_starts(groups.runs[:, LAYER])
    layers = groups.runs[first_runs, LAYER]
    if groups.weights is None:
        return layers, np.diff(groups.edge_offsets[[*first_runs, -1]])[None]
    starts = backend.asarray(groups.edge_offsets[first_runs])
    values = xp.astype(groups.weights, xp.float64)
    sums = [backend.edges.segment_sums(backend.by_rows(lambda rows: rows * rows, values), starts)]
    sums.append(backend.edges.segment_sums(values, starts))
    while len(sums) < len(_POWERS):
        values = xp.sqrt(values)
        sums.append(backend.edges.segment_sums(values, starts))
    return layers, np.stack(backend.downloaded(*sums))


class ActivityDispersion(NamedTuple):
    """Variances of the Pearson residuals of degrees by layer; infinite if layers share no nodes."""

    total: float
    residual: float  # winsorised, and without the leading components, which communities may explain

    @classmethod
    def of(cls, degrees: HostArray) -> ActivityDispersion:
        if np.count_nonzero(degrees) <= c.EXCLUSIVE_LAYERS * len(degrees):
            return cls(np.inf, np.inf)
        residuals = pearson_residuals(degrees)
        squares = (residuals**2).sum(1).clip(1e-30)
        residuals *= np.minimum(1, c.ACTIVITY_CAP * np.median(squares) / squares)[:, None] ** 0.5
        total = squares.mean() / (degrees.shape[1] - 1)
        lesser = lesser_variance(residuals, min(degrees.shape[1] // 2, c.ACTIVITY_VECTORS))
        return cls(max(total, 1), lesser**c.ACTIVITY_EXPONENT)


def pearson_residuals(table: HostArray) -> HostArray:
    expected = np.outer(table.sum(1), table.sum(0)) / table.sum()
    return (table - expected) / np.sqrt(expected)


def lesser_variance(residuals: HostArray, n_leading: int) -> float:
    """The mean variance along the principal components after the leading ones, and at least 1."""
    variances = np.linalg.eigvalsh(residuals.T @ residuals / len(residuals))[::-1][n_leading:-1]
    return max(variances.sum() / max(len(variances), 1), 1)


def _degrees_by_layer(sample: Subsample, scaling: EdgeScaling, n_edges: HostArray) -> HostArray:
    """The (nodes, layers) table of the subsample's scaled degrees, without empty lines."""
    pools = scaling.pooled(n_edges, c.ACTIVITY_LAYERS).pools
    layers = sample.layers if pools is None else pools[sample.layers]
    nodes = np.flatnonzero(np.bincount(sample.nodes))
    n_layers = int(layers.max(initial=0)) + 1
    kept = nodes[:: max(1, -(-len(nodes) // c.ACTIVITY_NODES))]
    places = np.full(int(nodes.max(initial=0)) + 1, len(kept))
    places[kept] = np.arange(len(kept))
    cells = places[sample.nodes] * n_layers + layers
    values = scaling.values(sample.layers, sample.weights)
    degrees = np.bincount(cells, values, (len(kept) + 1) * n_layers).reshape(-1, n_layers)[:-1]
    return degrees[degrees.any(1)][:, degrees.any(0)]
