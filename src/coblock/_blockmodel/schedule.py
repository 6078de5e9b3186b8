"""The short cuts that a fit takes for speed, depending on the size of the network.

Each has a safeguard. A start from a sample is refined and judged on all edges, and other starts
follow if it is not clear. A wider fit is skipped only if `search/screening.py` finds nothing for it
to gain. Coded responsibilities have an ELBO of their own, and the last sweep is exact.
"""

from typing import NamedTuple

from coblock._backends import Backend
from coblock._blockmodel import constants as c

_COSTLY_EDGES = 2**20
"""The number of edges beyond which passes over them take most of a fit's time."""

_NODE_EDGES = 8
"""The number of edges that take as long in a sweep as one node does."""

_SAMPLE_SHARE = 0.25
"""The share of the edges in the first start's sample. Less costs more sweeps than it saves."""

_SAMPLE_DEGREES = 10, 128
"""The least and the greatest mean degree in that sample. The latter bounds its memory."""

_FIRST_MATVECS = 4
"""The most products on that sample. A weaker signal is found sooner on all edges."""

_CACHED_NODES = 2**16
"""The most nodes whose rows of 24 eigenvectors stay in cache during a product."""

_CODED_LAYER_EDGES = 2**12
"""The fewest edges per layer for codes, as each layer needs a table with a row per code."""

_SCREENED_NODES = 256
"""The nodes per community in the sample that is tested for a split."""

_SETTLED_SHARES = 0.02, 0.05
"""The share of labels that a last sweep may change: in general, and in a confident fit."""


class Schedule(NamedTuple):
    n_edges: int
    n_layers: int
    n_nodes: int  # on the longer side
    backend: Backend

    @property
    def is_costly(self) -> bool:
        """True if the fit should try a cheap start first, and screen before each wider fit."""
        return self.n_edges + _NODE_EDGES * self.n_nodes > _COSTLY_EDGES

    @property
    def uses_codes(self) -> bool:
        """True if the search keeps each node's responsibilities in one byte."""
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
        """The eigenvectors to compute at first. On a small network, the fine start's come too."""
        return coarse if self.is_costly else fine

    def block_width(self, n_vectors: int) -> int:
        """The number of eigenvectors, out of `n_vectors`, to solve for together."""
        return 8 if self.is_costly and self.n_nodes > _CACHED_NODES else n_vectors

    def n_matvecs(self, most: int, *, is_first: bool) -> tuple[int, int]:
        """The fewest and the most operator products for one block of eigenvectors."""
        if not self.is_costly:
            return c.FINE_MATVECS, c.FINE_MATVECS
        return 3, min(most, _FIRST_MATVECS) if is_first else most

    def n_screened(self, k: int) -> int:
        """The size of the sample on which a side with k communities is tested for a split."""
        return _SCREENED_NODES * max(k, 8)

    def slack(self, *, is_confident: bool) -> float:
        """The multiple of the tolerance at which the search's last sweeps end."""
        if not self.is_costly:
            return c.FINAL_TOLERANCE
        return (
            c.CONFIDENT_TOLERANCE if is_confident else c.ROUGH_TOLERANCE if self.uses_codes else 1
        )

    def settled_share(self, *, is_confident: bool) -> float:
        """Sweeps on a strong fit also end once one changes less than this share of the labels."""
        return 0.0 if not self.is_costly else _SETTLED_SHARES[is_confident]

    def n_last_sweeps(self, *, is_flat: bool) -> tuple[int, int]:
        """The fewest and the most exact sweeps after the search.

        A flat fit is reported unrefined.
        """
        if self.uses_codes:
            return 1, c.LAST_SWEEPS if is_flat else 1
        return (c.LAST_SWEEPS, c.LAST_SWEEPS) if is_flat and not self.is_costly else (0, 0)
