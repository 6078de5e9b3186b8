"""How far edges are from independent Poisson counts, and the scaling that makes up for it.

Each layer's weights get a power transform, so that no few of them decide everything. They are then
divided by their dispersion, which makes their variance their mean (Wedderburn 1974), and by the
design effect of ties that recur in other layers or in reverse (Kish 1965).

A node's degrees by layer, its *activity*, are Poisson in the paper's model, and on sparse layers
they are most of the signal. But it may also be absent from a layer, or busy in it, for reasons of
its own. Their log-likelihood is then divided by their dispersion in the same way.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coblock._backends import Backend
from coblock._backends.groups import LAYER, Groups, layer_starts
from coblock._base.types import HostArray, Pair
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.preprocessing.residuals import Residuals
from coblock._estimators.coblock.preprocessing.scaling import EdgeScaling
from coblock._estimators.coblock.preprocessing.subsample import Subsample, draw_subsamples
from coblock._network.network import Network, edges_of, has_shared_nodes, layer_sizes

_POWERS = 0.5 ** np.arange(-1, 5)  # 2, and then those that a weight may be raised to


class Dispersion:
    def __init__(
        self, network: Network, layer_weights: HostArray, backend: Backend, rng: np.random.Generator
    ) -> None:
        self._samples = rows, columns = draw_subsamples(network, backend, rng)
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
        """(L,): for `Blocks.bernoulli_gain`."""
        if has_shared_nodes(network) and not network.symmetric:  # mirror images may repeat ties
            mirrored = columns._replace(layers=columns.layers + n_layers)
            self._residuals = Residuals(Subsample.joined([rows, mirrored]), 2 * n_layers)
            self._ties = np.append(self._ties, _values(columns, self._powers, self._factors))
        self._design_effects = self._residuals.design_effects(self._ties)[:n_layers]
        self.scaling = self._divided_by(self._design_effects)
        """What edges count for while no community is known."""

    @property
    def has_design_effect(self) -> bool:
        return bool(np.average(self._design_effects, weights=self._n_edges) > c.NOTABLE_RATIO)

    def scaling_given(self, labels: Pair[HostArray]) -> EdgeScaling:
        """Ties recur in dense communities by chance alone, which is no design effect."""
        effects = self._residuals.design_effects(self._ties, labels)[: len(self._n_edges)]
        effects = np.minimum(effects, self._design_effects)
        ratio = np.average(self._design_effects / effects, weights=self._n_edges)
        return self._divided_by(effects) if ratio > c.NOTABLE_RATIO else self.scaling

    def of_activity(self, scaling: EdgeScaling) -> Pair[ActivityDispersion]:
        return self.activity(scaling).map(ActivityDispersion.of)

    def activity(self, scaling: EdgeScaling) -> Pair[HostArray]:
        return self._samples.map(lambda own: _degrees_by_layer(own, scaling, self._n_edges))

    def _divided_by(self, design_effects: HostArray) -> EdgeScaling:
        factors = self._factors / design_effects * self._layer_weights
        return EdgeScaling.of(self._powers, factors, self._n_edges)


def _values(sample: Subsample, powers: HostArray | None, factors: HostArray) -> HostArray:
    return EdgeScaling(powers, factors).values(sample.layers, sample.weights)


def _powers_and_units(
    network: Network, backend: Backend, is_light: HostArray
) -> tuple[HostArray, HostArray]:
    """Each layer's power, and Σ x / Σ x² for x = w ** power, which makes its unit irrelevant."""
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
    sums = [backend.segment_sums(backend.by_rows(lambda rows: rows * rows, values), starts)]
    sums.append(backend.segment_sums(values, starts))
    while len(sums) < len(_POWERS):
        values = xp.sqrt(values)
        sums.append(backend.segment_sums(values, starts))
    return layers, np.stack(backend.downloaded(*sums))


class ActivityDispersion(NamedTuple):
    """Variances of the Pearson residuals. Both are infinite where activity can say nothing."""

    total: float
    residual: float  # winsorised, and without the leading axes, which communities may explain

    @classmethod
    def of(cls, degrees: HostArray) -> ActivityDispersion:
        if np.count_nonzero(degrees) <= c.EXCLUSIVE_LAYERS * len(degrees):
            return cls(np.inf, np.inf)
        residuals = pearson_residuals(degrees)
        squares = (residuals**2).sum(1).clip(1e-30)
        residuals *= np.minimum(1, c.ACTIVITY_CAP * np.median(squares) / squares)[:, None] ** 0.5
        total = squares.mean() / (degrees.shape[1] - 1)
        lesser = lesser_variance(residuals, min(degrees.shape[1] // 2, c.ACTIVITY_AXES))
        return cls(max(total, 1), lesser**c.ACTIVITY_EXPONENT)


def pearson_residuals(table: HostArray) -> HostArray:
    expected = np.outer(table.sum(1), table.sum(0)) / table.sum()
    return (table - expected) / np.sqrt(expected)


def lesser_variance(residuals: HostArray, n_leading: int) -> float:
    """Their mean variance along all principal axes but the leading ones, and at least 1."""
    variances = np.linalg.eigvalsh(residuals.T @ residuals / len(residuals))[::-1][n_leading:-1]
    return max(variances.sum() / max(len(variances), 1), 1)


def _degrees_by_layer(sample: Subsample, scaling: EdgeScaling, n_edges: HostArray) -> HostArray:
    """(nodes, layers), without empty ones."""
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
