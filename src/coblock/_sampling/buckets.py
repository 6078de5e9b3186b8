"""Lining nodes up so that neighbours in the line have alike chances of an edge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coblock._base.types import HostArray

# This, like CANDIDATES_PER_CHUNK, decides which network a seed gives.
_TAIL_SHARE = 0.05  # of a community's θ, that its last bucket may waste


class Buckets(NamedTuple):
    """One side's nodes, lined up by community and by falling θ."""

    labels: HostArray  # of each node, in the caller's order
    nodes: HostArray  # the line-up
    shares: HostArray  # for each node of the line-up, θ over its bucket's `top`
    first: HostArray  # the rest is for each bucket
    size: HostArray
    community: HostArray
    top: HostArray

    @classmethod
    def of(cls, labels: HostArray, theta: HostArray, n_clusters: int, steps: int) -> Buckets:
        """Make `steps` buckets each time θ halves, but just one of a community's light tail."""
        top = np.zeros(n_clusters)
        nodes = np.flatnonzero(theta)
        n_levels = 64 * steps
        np.maximum.at(top, labels, theta)
        own = labels[nodes]
        levels = (
            (steps * (np.log2(top[own]) - np.log2(theta[nodes]))).astype(int).clip(max=n_levels - 1)
        )
        counts = np.bincount(own * n_levels + levels, minlength=n_clusters * n_levels)
        lighter = counts.reshape(n_clusters, -1)[:, ::-1].cumsum(1)[:, ::-1]
        waste = lighter * np.outer(top, 0.5 ** (np.arange(n_levels) / steps))
        allowed = _TAIL_SHARE / steps * np.bincount(labels, theta, n_clusters)
        keys = own * n_levels + np.minimum(levels, (waste > allowed[:, None]).sum(1)[own])
        order = np.argsort(keys.astype(np.min_scalar_type(counts.size)), kind="stable")
        nodes, keys = nodes[order], keys[order]
        first = np.flatnonzero(np.diff(keys, prepend=-1))
        size = np.diff(first, append=len(nodes))
        top = np.maximum.reduceat(theta[nodes], first)
        shares = theta[nodes] / top.repeat(size)
        return cls(labels, nodes, shares, first, size, keys[first] // n_levels, top)

    def reach(self, n_clusters: int) -> HostArray:
        """Each community's sum of θ, were every θ its bucket's largest."""
        return np.bincount(self.community, self.size * self.top, n_clusters)
