"""The short cuts that a fit takes for the sake of speed, by the size of the network.

A start from a sample is refined and judged on all edges, and is followed by others if it is not
clear. A wider fit is left out only if `search/screening.py` finds nothing for it to gain. Coded
responsibilities have an ELBO of their own, and the last sweep is exact.
"""

from __future__ import annotations

from typing import NamedTuple

from coblock._backends import Backend
from coblock._estimators.coblock import constants as c

_COSTLY_EDGES = 2**20
"""The edges beyond which passes, and not the calls around them, take most of a fit's time."""

_NODE_EDGES = 8
"""The edges that take as long in a sweep as one node does."""

_SAMPLE_SHARE = 0.25
"""The share of the edges for a first start. One from fewer takes more sweeps than it saves."""

_SAMPLE_DEGREES = 10, 128
"""The fewest edges that a mean node keeps in that sample, and the most, which bounds its memory."""

_FIRST_MATVECS = 4
"""The most products on that sample. A fainter signal is found sooner on all edges."""

_CACHED_NODES = 2**16
"""The most nodes whose rows of 24 eigenvectors stay in cache during a product."""

_CODED_LAYER_EDGES = 2**12
"""The fewest edges in a mean layer for codes, as each layer needs a table with a row for each."""

_SCREENED_NODES = 256
"""The nodes of a mean community in the sample that is tested for a split."""

_SETTLED_SHARES = 0.02, 0.05
"""The share of labels that a last sweep may change, and that where the fit is confident."""


class Schedule(NamedTuple):
    n_edges: int
    n_layers: int
    n_nodes: int  # on the longer side
    backend: Backend

    @property
    def is_costly(self) -> bool:
        """Whether to try a cheap start first, and to test before a wider fit if it may gain."""
        return self.n_edges + _NODE_EDGES * self.n_nodes > _COSTLY_EDGES

    @property
    def uses_codes(self) -> bool:
        """Whether the search keeps each node's responsibilities in one byte."""
        least = max(_COSTLY_EDGES, _NODE_EDGES * self.n_nodes, _CODED_LAYER_EDGES * self.n_layers)
        return self.backend.has_coded_passes and self.n_edges >= least

    def sample_share(self, n_nodes: int) -> float:
        """The share of the edges from which a side of `n_nodes` is first embedded.

        A device takes all edges, as picking a sample out is expected to cost more than it saves.
        """
        least, most = (degree * n_nodes / self.n_edges for degree in _SAMPLE_DEGREES)
        share = max(least, min(_SAMPLE_SHARE, most), _COSTLY_EDGES / 2 / self.n_edges)
        return share if self.backend.has_host_passes and share < 0.5 else 1.0

    def first_width(self, coarse: int, fine: int) -> int:
        """The eigenvectors to take at first. Where they cost little, a fine start's come too."""
        return coarse if self.is_costly else fine

    def block_width(self, n_axes: int) -> int:
        """How many of `n_axes` eigenvectors to solve for together."""
        return 8 if self.is_costly and self.n_nodes > _CACHED_NODES else n_axes

    def n_matvecs(self, most: int, *, is_first: bool) -> tuple[int, int]:
        """The fewest and the most products for a block. A wide one has its outliers sooner."""
        if not self.is_costly:
            return c.FINE_MATVECS, c.FINE_MATVECS
        return 3, min(most, _FIRST_MATVECS) if is_first else most

    def n_screened(self, k: int) -> int:
        """The nodes of a side with k communities on which a split is tried first."""
        return _SCREENED_NODES * max(k, 8)

    def slack(self, *, is_confident: bool) -> float:
        """The multiple of the tolerance at which the last sweeps end: labels have then settled."""
        if not self.is_costly:
            return c.FINAL_TOLERANCE
        return (
            c.CONFIDENT_TOLERANCE if is_confident else c.ROUGH_TOLERANCE if self.uses_codes else 1
        )

    def settled_share(self, *, is_confident: bool) -> float:
        """Sweeps on a clear fit also end once one changes under this share of the labels."""
        return 0.0 if not self.is_costly else _SETTLED_SHARES[is_confident]

    def n_last_sweeps(self, *, is_flat: bool) -> tuple[int, int]:
        """The fewest and the most exact sweeps after the search. A flat fit is shown as it is."""
        if self.uses_codes:
            return 1, c.LAST_SWEEPS if is_flat else 1
        return (c.LAST_SWEEPS, c.LAST_SWEEPS) if is_flat and not self.is_costly else (0, 0)
