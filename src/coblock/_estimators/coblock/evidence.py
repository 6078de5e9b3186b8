"""The model's evidence for a soft partition, from small tables on the host.

The edges of layer l between communities a and b are Poisson with mean λ[l, a, b] times what the
degrees and the layer's size alone would predict. Each λ has a Gamma prior of mean 1 and shape α.
A layer's α is inferred as well, so a layer of noise has its λ held at 1 and sways no label.
Integrating λ and the communities' shares out makes needless communities cost evidence.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, gammaln, logsumexp

from coblock._base.types import HostArray

SHAPES = 4.0 ** np.arange(-2, 6)
"""The values of α, all equally likely beforehand."""

_BOLD_SHAPE = 1.0


def cell_evidence(mass: HostArray, expected: HostArray, shape: HostArray) -> HostArray:
    """The log Bayes factor of each cell against λ = 1."""
    posterior = shape + mass
    prior = shape * np.log(shape) - gammaln(shape)
    return prior + gammaln(posterior) - posterior * np.log(shape + expected) + expected


def partition_evidence(sizes: HostArray) -> float:
    """The log probability of labels with these counts, under a flat prior on the shares."""
    k = len(sizes)
    return float(gammaln(k) - gammaln(k + sizes.sum()) + gammaln(1 + sizes).sum())


class Rates(NamedTuple):
    """The posterior of λ, as (L, K of the other side, K of this side)."""

    mean: HostArray
    mean_log: HostArray
    layer_shares: HostArray

    def tables(self, other_degrees: HostArray) -> HostArray:
        """What an edge to each community of the other side adds to a node's log odds."""
        exposure = np.outer(self.layer_shares, other_degrees / other_degrees.sum())
        return self.mean_log - np.einsum("lb,lba->a", exposure, self.mean)


@dataclass(frozen=True, eq=False)
class Blocks:
    mass: HostArray  # (L, K_r, K_c): the weight between communities

    @cached_property
    def layer_shares(self) -> HostArray:
        return self.mass.sum((1, 2)) / self.mass.sum()

    @cached_property
    def expected(self) -> HostArray:
        """The mass if there were no communities."""
        margins = np.outer(self.mass.sum((0, 2)), self.mass.sum((0, 1))) / self.mass.sum()
        return self.layer_shares[:, None, None] * margins

    @cached_property
    def _by_shape(self) -> HostArray:
        return cell_evidence(self.mass, self.expected, SHAPES[:, None, None, None]).sum((2, 3))

    @cached_property
    def layer_evidence(self) -> HostArray:
        return logsumexp(self._by_shape, axis=0) - np.log(len(SHAPES))

    @property
    def importance(self) -> HostArray:
        """Each layer's share of the evidence for the communities; all 0 if there is none."""
        evidence = np.where(self.layer_evidence > 1e-3, self.layer_evidence, 0)
        return evidence / (evidence.sum() or 1)

    @cached_property
    def shapes(self) -> HostArray:
        """(L, 1, 1): each layer's α, as a geometric mean over its posterior."""
        weights = np.exp(self._by_shape - self.layer_evidence) / len(SHAPES)
        return np.exp(np.log(SHAPES) @ weights)[:, None, None]

    def rates(self, side: int, *, is_bold: bool = False) -> Rates:
        """The rates as rows (0) or columns (1) see them.

        While beliefs are still vague every layer looks like noise, and holding it at 1 would keep
        them so. Bold rates take the mass nearly as it is.
        """
        shapes = np.minimum(self.shapes, _BOLD_SHAPE) if is_bold else self.shapes
        counts, exposures = shapes + self.mass, shapes + self.expected
        mean, mean_log = counts / exposures, digamma(counts) - np.log(exposures)
        if side == 0:
            mean, mean_log = mean.swapaxes(1, 2), mean_log.swapaxes(1, 2)
        return Rates(mean, mean_log, self.layer_shares)

    def merged(self, side: int, merge: HostArray) -> Blocks:
        """With a side's communities joined by a 0/1 matrix from old ones to new."""
        return Blocks(self.mass @ merge if side else merge.T @ self.mass)

    def merge_gains(self, side: int, community: int, partners: slice) -> HostArray:
        """What merging a community with each of some others would add, were α held."""
        mass, expected = (np.moveaxis(table, 1 + side, 0) for table in (self.mass, self.expected))

        def evidence(mass: HostArray, expected: HostArray) -> HostArray:
            return cell_evidence(mass, expected, self.shapes[:, 0]).sum((-2, -1))

        together = evidence(
            mass[community] + mass[partners], expected[community] + expected[partners]
        )
        return (
            together
            - evidence(mass[community], expected[community])
            - evidence(mass[partners], expected[partners])
        )
