"""The weight of evidence of an edge: `factor · weight ** power`, both chosen by layer."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from coblock._backends.groups import offsets
from coblock._base.types import HostArray


@dataclass(frozen=True, eq=False)
class EdgeScaling:
    """A `Reweighting`.

    A factor that all layers share is `scale`, which is applied to sums instead.
    """

    powers: HostArray | None  # None leaves the weights out
    factors: HostArray | None = None
    scale: float = 1.0
    pools: HostArray | None = None  # for each layer, the pool of layers whose rates it shares

    def pooled(self, n_edges: HostArray, most: int) -> EdgeScaling:
        """Pool neighbouring layers into at most `most` pools, of about equally many edges."""
        if len(n_edges) <= most:
            return replace(self, pools=None)
        middles = offsets(n_edges)[:-1] + n_edges // 2
        places = np.minimum(middles * most // n_edges.sum(), most - 1)
        return replace(self, pools=np.unique(places, return_inverse=True)[1])

    def pools_of(self, layers: HostArray) -> HostArray:
        """The pool of each layer. −1, for a layer that was not fitted, stays −1."""
        return layers if self.pools is None else np.where(layers < 0, -1, self.pools[layers])

    def for_layers(self, layers: HostArray) -> EdgeScaling:
        """The scaling for a network with these fitted layers.

        Neighbours in one pool stay pooled.
        """
        is_new = np.diff(self.pools_of(layers), prepend=-2) != 0
        if self.factors is not None:  # a new layer is rescaled as a middling one is
            ranked = np.argsort(self.factors)[np.count_nonzero(self.factors <= 0) :]
            layers = np.where(layers < 0, ranked[len(ranked) // 2], layers)
        powers, factors = (None if x is None else x[layers] for x in (self.powers, self.factors))
        return EdgeScaling(powers, factors, self.scale, is_new.cumsum() - 1)

    @property
    def is_plain(self) -> bool:
        """True if every edge counts 1, apart from `scale`."""
        return self.factors is None

    def values(self, layers: HostArray, weights: HostArray) -> HostArray:
        """The scaled weights of edges on the host, including `scale`."""
        values = np.ones(len(layers)) if self.powers is None else weights ** self.powers[layers]
        return values * (self.scale if self.factors is None else self.factors[layers])
