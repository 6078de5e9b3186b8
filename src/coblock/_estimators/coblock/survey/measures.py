"""What is measured before any community is known: how far edges are from independent counts.

The likelihood takes an edge's value x for a Poisson count. So each layer's weights are tempered
until no few of them decide everything, scaled until their variance is their mean, and divided by
the number of times that the network tells of the same tie.
"""

from __future__ import annotations

import numpy as np

from coblock._backends import Backend
from coblock._backends.groups import LAYER, Groups
from coblock._base.types import HostArray, Pair
from coblock._estimators.coblock.survey.panel import Panel, draw_panels
from coblock._estimators.coblock.survey.tables import Tables
from coblock._estimators.coblock.survey.tempering import Tempering
from coblock._estimators.coblock.survey.trust import Profiles
from coblock._network.network import Network, edges_of, has_shared_nodes, layer_sizes

_POWERS = 0.5 ** np.arange(-1, 5)  # 2, and then those that a weight may be raised to
_NOTABLE = 1.2  # the factor on the evidence that is worth another search
_EVEN = 1.6  # the largest mean of x² over the squared mean of x that tempering leaves


class Survey:
    def __init__(
        self, network: Network, layer_weights: HostArray, backend: Backend, rng: np.random.Generator
    ) -> None:
        panels = draw_panels(network, backend, rng)
        self._layer_weights, self._n_edges = layer_weights, layer_sizes(network)
        n_layers = len(layer_weights)
        self._tables = Tables(panels.rows, n_layers)
        self._powers, units = None, np.ones(n_layers)
        if network.weighted:
            is_light = self._tables.has_light_tails()
            self._powers, units = _powers_and_units(network, backend, is_light)
        self.noise_shares = self._tables.noise_shares(_values(panels.rows, self._powers, units))
        """(L,): the share of Σ x² that is variance."""
        self._factors = units / self.noise_shares

        self._ties = _values(panels.rows, self._powers, self._factors)
        if has_shared_nodes(network) and not network.symmetric:  # mirror images may repeat ties
            mirrored = panels.columns._replace(layers=panels.columns.layers + n_layers)
            self._tables = Tables(Panel.joined([panels.rows, mirrored]), 2 * n_layers)
            self._ties = np.append(self._ties, _values(panels.columns, self._powers, self._factors))
        self._repeats = self._tables.repeats(self._ties)[:n_layers]
        self.profiles = panels.map(lambda panel: Profiles(panel, self.tempering, self._n_edges))

    @property
    def tempering(self) -> Tempering:
        return self._divided_by(self._repeats)

    @property
    def has_repeats(self) -> bool:
        return bool(np.average(self._repeats, weights=self._n_edges) > _NOTABLE)

    def tempering_given(self, labels: Pair[HostArray]) -> Tempering | None:
        """Dense communities repeat ties by themselves. None if these explain few of the repeats."""
        repeats = self._tables.repeats(self._ties, labels)[: len(self._repeats)]
        repeats = np.minimum(repeats, self._repeats)
        gain = np.average(self._repeats / repeats, weights=self._n_edges)
        return self._divided_by(repeats) if gain > _NOTABLE else None

    def _divided_by(self, repeats: HostArray) -> Tempering:
        factors = self._factors / repeats * self._layer_weights
        return Tempering.of(self._powers, factors, self._n_edges)


def _values(panel: Panel, powers: HostArray | None, factors: HostArray) -> HostArray:
    return Tempering(powers, factors).values(panel.layers, panel.weights)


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
    unevenness = n_edges * seconds / firsts**2
    is_even = unevenness <= _EVEN
    is_even[1:] &= unevenness[:-1] <= _EVEN**4  # which is the same for x², and so sees outliers
    is_even[0], is_even[-1] = is_light, True
    chosen, layers = is_even.argmax(0), np.arange(len(n_edges))
    return _POWERS[1:][chosen], (firsts / seconds)[chosen, layers]


def _sums_of_powers(groups: Groups, backend: Backend) -> tuple[HostArray, HostArray]:
    xp = backend.xp
    first_runs = np.flatnonzero(np.diff(groups.runs[:, LAYER], prepend=-1))
    layers = groups.runs[first_runs, LAYER]
    if groups.weights is None:
        return layers, np.diff(groups.edge_offsets[[*first_runs, -1]])[None]
    starts = backend.asarray(groups.edge_offsets[first_runs])
    values = xp.astype(groups.weights, xp.float64)
    sums = [backend.segment_sums(values * values, starts), backend.segment_sums(values, starts)]
    while len(sums) < len(_POWERS):
        values = xp.sqrt(values)
        sums.append(backend.segment_sums(values, starts))
    return layers, backend.to_numpy(xp.stack(sums))
