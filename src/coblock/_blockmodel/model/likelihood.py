"""The noise model: the only part of the ELBO that depends on how edges are distributed.

Edges are quasi-Poisson. `preprocessing` scales their weights so that variance equals mean, and the
block counts M then have the Gamma-Poisson marginal likelihood g(M) of `blocks.py`. Its terms are:

    within layers   g(M), corrected for 0/1 cells and for absent self-loops
    among layers    g(β · activity) for each side

A side's *activity* is the table of its communities against the layers, and β is its weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coblock._base.types import HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.blocks import Blocks
from coblock._blockmodel.model.edges import ScaledEdges


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The edges' terms of the ELBO, and the E step that goes with them."""

    edges: ScaledEdges
    activity_weights: Pair[float]  # β

    def within_layers(self, blocks: Blocks, sizes: HostArray | None) -> float:
        """The log Bayes factor of the blocks.

        `sizes` are given if both sides share their labels.
        """
        total = blocks.evidence + bernoulli_gain(blocks, self._fills)
        if sizes is not None and not self.edges.dispersion.has_loops:
            total += loop_gain(blocks, sizes)
        return total

    def among_layers(self, blocks: Blocks, views: Sequence[Side]) -> float:
        """The log Bayes factor of the layer activity of some sides."""
        return sum(table.evidence for table in self.activities(blocks, views))

    def log_odds(self, view: Side, blocks: Blocks, *, weak_prior: bool = False) -> HostArray:
        """(L, K of the other side, K): the log odds that a unit of edge weight adds."""
        found = blocks.log_odds(view, weak_prior=weak_prior)
        if not (weight := self.activity_weights.on(view)):
            return found
        [by_layer] = blocks.activity(view, weight).log_odds(Side.ROWS, weak_prior=weak_prior)
        return found + weight * by_layer[:, None, :]

    def activities(self, blocks: Blocks, views: Sequence[Side]) -> list[Blocks]:
        """The weighted activity tables of those sides whose β is not zero."""
        weights = ((view, self.activity_weights.on(view)) for view in views)
        return [blocks.activity(view, weight) for view, weight in weights if weight]

    @cached_property
    def _fills(self) -> HostArray:
        return self.edges.by_pool(self.edges.dispersion.fills)


def bernoulli_gain(blocks: Blocks, fills: HostArray) -> float:
    """The evidence that dense blocks gain because a 0/1 cell holds at most one edge.

    A cell of mean p has a log-likelihood of f(p) = (1 − p) log(1 − p) + p above the Poisson one.
    Here p is λ times the layer's fill, and f is continued linearly beyond `MOST_FILL`. The margins
    cancel its tangent at λ = 1. One dispersion for a whole layer would not do instead, because it
    makes the sparse blocks overconfident.
    """
    fills = np.maximum(fills, 1e-9)
    gains = blocks.math.bernoulli_gains(blocks.expected, blocks.rates(), fills, c.MOST_FILL)
    return float(gains.sum())


def loop_gain(blocks: Blocks, sizes: HostArray) -> float:
    """The evidence gained without self-loops, where 1 / n_a of a diagonal block stays empty."""
    expected, rates = (tables.diagonal(0, 1, 2) for tables in (blocks.expected, blocks.rates()))
    return float((expected * (rates - 1) / np.maximum(sizes, 1)).sum())
