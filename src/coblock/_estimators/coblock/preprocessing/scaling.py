"""How much evidence an edge is: `factor · weight ** power`, with both chosen for each layer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coblock._backends import off_device
from coblock._backends.groups import offsets
from coblock._base.messages import listed
from coblock._base.types import HostArray
from coblock._estimators.coblock import constants as c
from coblock._network.network import Network, layer_sizes


@dataclass(frozen=True, eq=False)
class EdgeScaling:
    """A `Recast`. What all factors have in common is `scale`, which is applied to sums instead."""

    powers: HostArray | None  # None leaves the weights out
    factors: HostArray | None = None
    scale: float = 1.0
    pools: HostArray | None = None  # for each layer, the pool of layers whose rates it shares

    @classmethod
    def of(cls, powers: HostArray | None, factors: HostArray, n_edges: HostArray) -> EdgeScaling:
        used = factors[n_edges > 0]
        if powers is None and used.max() <= c.SAME_FACTORS * used.min():
            return cls(None, None, float(np.average(factors, weights=n_edges)))
        return cls(powers, factors)

    def pooled(self, n_edges: HostArray, most: int) -> EdgeScaling:
        """With neighbouring layers in at most `most` pools, of about as many edges each."""
        if len(n_edges) <= most:
            return replace(self, pools=None)
        middles = offsets(n_edges)[:-1] + n_edges // 2
        places = np.minimum(middles * most // n_edges.sum(), most - 1)
        return replace(self, pools=np.unique(places, return_inverse=True)[1])

    def pools_of(self, layers: HostArray) -> HostArray:
        """Among layers and pools, −1 stands for one that we do not have."""
        return layers if self.pools is None else np.where(layers < 0, -1, self.pools[layers])

    def for_layers(self, layers: HostArray) -> EdgeScaling:
        """For a network that has these of our layers. Neighbours in one pool stay together."""
        is_new = np.diff(self.pools_of(layers), prepend=-2) != 0
        if self.factors is not None:  # a new layer is rescaled as a middling one is
            ranked = np.argsort(self.factors)[np.count_nonzero(self.factors <= 0) :]
            layers = np.where(layers < 0, ranked[len(ranked) // 2], layers)
        powers, factors = (None if x is None else x[layers] for x in (self.powers, self.factors))
        return EdgeScaling(powers, factors, self.scale, is_new.cumsum() - 1)

    @property
    def is_plain(self) -> bool:
        """Whether every edge counts 1."""
        return self.factors is None

    def values(self, layers: HostArray, weights: HostArray) -> HostArray:
        """What edges on the host count for, `scale` included."""
        values = np.ones(len(layers)) if self.powers is None else weights ** self.powers[layers]
        return values * (self.scale if self.factors is None else self.factors[layers])


def check_layer_weights(given: Any, network: Network) -> HostArray:
    """One weight for each layer, the largest scaled to 1."""
    if given is None:
        return np.ones(len(network.layer_names))
    if isinstance(given, Mapping):
        names = [str(name) for name in network.layer_names]
        by_name = {str(name): weight for name, weight in given.items()}
        if unknown := [name for name in by_name if name not in names]:
            raise ValueError(
                f"layer_weights names {listed(unknown)}, but the layers are {listed(names)}."
            )
        given = [by_name.get(name, 1.0) for name in names]
    weights = np.asarray(off_device(given), np.float64)
    if weights.shape != network.shape[:1]:
        raise ValueError(
            f"layer_weights has shape {weights.shape}, but the network has {network.shape[0]} "
            "layers. Give a weight for each, or a dict by name."
        )
    if not ((weights >= 0) & (weights < np.inf)).all():
        raise ValueError(
            f"layer_weights must be finite and not negative, but got {listed(weights)}."
        )
    if not weights @ layer_sizes(network):
        raise ValueError("layer_weights leaves no edges. Give a layer with edges a weight above 0.")
    return weights / weights.max()
