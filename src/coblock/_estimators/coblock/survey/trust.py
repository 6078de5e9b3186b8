"""How far a node's degrees by layer speak of its community.

Where the paper's model holds they are Poisson, and on sparse layers they are most of the signal.
But a node may also be absent from a layer, or busy in it, for reasons of its own. Communities move
degrees along a few directions only, so what scatters along all the others is nuisance.
"""

import numpy as np

from coblock._base.types import HostArray
from coblock._estimators.coblock.survey.panel import Panel
from coblock._estimators.coblock.survey.tempering import Tempering

_MOST_LAYERS, _MOST_NODES = 64, 2048
_MANY = 5.0  # expected edges, of which a node that is present hardly ever has none
_MOST_ABSENT = 0.05


class Profiles:
    """The degrees by layer of some nodes of one side."""

    def __init__(self, panel: Panel, tempering: Tempering, n_edges: HostArray) -> None:
        pools = tempering.pooled(n_edges, _MOST_LAYERS).pools
        layers = panel.layers if pools is None else pools[panel.layers]
        nodes = np.flatnonzero(np.bincount(panel.nodes))
        n_layers = int(layers.max(initial=0)) + 1
        self.nodes = nodes[:: max(1, -(-len(nodes) // _MOST_NODES))]
        places = np.full(int(nodes.max(initial=0)) + 1, len(self.nodes))
        places[self.nodes] = np.arange(len(self.nodes))
        cells = places[panel.nodes] * n_layers + layers
        values = tempering.values(panel.layers, panel.weights)
        degrees = np.bincount(cells, values, (len(self.nodes) + 1) * n_layers)
        degrees = degrees.reshape(-1, n_layers)[:-1]
        self._degrees = degrees[:, degrees.any(0)]

    @property
    def is_exclusive(self) -> bool:
        """Whether nearly every node has just one layer."""
        return int(np.count_nonzero(self._degrees)) <= 1.1 * len(self._degrees)

    def trust(self, labels: HostArray | None = None) -> float:
        """β, from 0 to 1. With the `labels` of `nodes`, what these explain is no nuisance."""
        degrees = self._degrees
        freedom = degrees.shape[1] - 1
        if freedom < 1:
            return 1.0
        members = np.ones((len(degrees), 1)) if labels is None else np.eye(labels.max() + 1)[labels]
        profiles = members @ (members.T @ degrees)
        totals = degrees.sum(1, keepdims=True)
        expected = profiles * totals / profiles.sum(1, keepdims=True).clip(1e-300)
        is_due = expected > _MANY
        n_absent = (is_due & (degrees == 0)).sum(0)
        if (n_absent > _MOST_ABSENT * (is_due.sum(0) + len(degrees)) / 2 + 1).any():
            return 0.0
        residuals = (degrees - expected) / np.sqrt(expected.clip(1e-300))
        variances = np.linalg.eigvalsh(residuals.T @ residuals / np.count_nonzero(totals))[1:]
        dispersion = variances[: freedom - min(freedom // 2, 16)].mean()
        return float(max(dispersion, 1) ** -4)
