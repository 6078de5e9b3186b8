"""Tables of counts between communities, their rates, and their marginal likelihood.

The count M[l, a, b] of layer l between communities a and b is Poisson, with mean λ[l, a, b] times
E[l, a, b], what the table's margins predict (Karrer and Newman 2011). A rate is a product,
λ[l, a, b] = μ[a, b] · ν[l, a, b], of what all layers have in common and of each layer's departure
from that, so thin layers borrow from their sum. Both factors have Gamma priors of mean 1.

Any contingency table is the case of one layer.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from coblock._base.types import HostArray, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.tables import GammaPoisson, Margins, TableMath

_TINY = 1e-30
_NUMPY = TableMath()


class _Factor(NamedTuple):
    counts: HostArray
    expected: HostArray
    fit: GammaPoisson


@dataclass(frozen=True, eq=False)
class Blocks:
    counts: HostArray  # (L, K_r, K_c): M
    math: TableMath = _NUMPY

    @property
    def expected(self) -> HostArray:
        """E, the counts that the margins predict."""
        return self._margins.expected

    @cached_property
    def evidence(self) -> float:
        """The log Bayes factor against λ = 1, with the rates integrated out."""
        return float(sum(factor.fit.evidence.sum() for factor in self._factors))

    def rates(self, *, weak_prior: bool = False) -> HostArray:
        """The posterior mean of λ.

        While responsibilities are nearly uniform, every table looks like noise, and shrinking λ to
        1 would keep them uniform. `weak_prior` takes the counts nearly as they are.
        """
        if not weak_prior:
            return self._rates
        common, *others = self._factors
        rates = _weakly_held(common.counts, common.expected, common.fit.shapes)
        for factor in others:
            rates = rates * _weakly_held(factor.counts, self.expected * rates, factor.fit.shapes)
        return rates

    def log_odds(self, side: Side, *, weak_prior: bool = False) -> HostArray:
        """(L, K of the other side, K): what a unit of edge weight adds to a node's log odds.

        That is log λ, less the excess of the node's expected weight under λ for each unit of its
        degree.
        """
        rates = self.rates(weak_prior=weak_prior)
        rates = rates.swapaxes(1, 2) if side is Side.ROWS else rates
        return self.math.log(rates) - (self._margins.shares.on(side.other)[:, None, :] @ rates - 1)

    def profiles(self, side: Side) -> HostArray:
        """(K, L, K of the other side): the fitted counts λ · E, after shrinkage."""
        return by_community(self.expected * self._rates, side)

    def activity(self, side: Side, weight: float) -> Blocks:
        """The table of a side's communities against the layers, with its counts weighted."""
        return Blocks(weight * self._margins.totals.on(side).T[None], self.math)

    def occam_factors(self, side: Side) -> HostArray:
        """(K,): the approximate cost in nats of the rates of each of a side's communities."""
        costs = (self.math.log(1 + expected / fit.shapes) / 2 for _, expected, fit in self._factors)
        return np.sum([by_community(cost, side).sum((1, 2)) for cost in costs], axis=0)

    @property
    def importance(self) -> HostArray:
        """Each layer's share of the evidence for the communities; all 0 if there is none.

        A layer is compared with the margins of the sum of all layers, so its activity counts too.
        """
        [pooled] = self.summed.expected
        expected = self.counts.sum((1, 2), keepdims=True) * pooled / max(pooled.sum(), _TINY)
        gains = self.math.gamma_poisson(self.counts, expected).evidence
        if 2 * gains.clip(0).sum() < self.evidence:  # layers too thin to tell much alone
            gains = self.counts * np.log(self._rates) - self.expected * (self._rates - 1)
            gains = gains.sum((1, 2))
        gains = np.where(gains > 1e-3, gains, 0)
        return gains / (gains.sum() or 1)

    def contrasts(self, side: Side) -> tuple[float, float]:
        """The dissimilarity from chance of a side's ties within layers, and of its activity."""
        return self.dissimilarity, self.activity(side, 1).dissimilarity

    @property
    def dissimilarity(self) -> float:
        """The index of dissimilarity from chance, ½ Σ |λ − 1| E / Σ E."""
        moved = (self.expected * abs(self._rates - 1)).sum() / 2
        return float(moved / max(self.expected.sum(), _TINY))

    @property
    def summed(self) -> Blocks:
        """The sum of all layers, as one layer."""
        return Blocks(self.counts.sum(0, keepdims=True), self.math)

    def merged(self, side: Side, members: HostArray) -> Blocks:
        """Join a side's communities by a 0/1 matrix from old communities to new ones."""
        counts = members.T @ self.counts if side is Side.ROWS else self.counts @ members
        return Blocks(counts, self.math)

    @cached_property
    def _factors(self) -> list[_Factor]:
        """The fit of μ, and that of ν if there are several layers."""

        def factor(blocks: Blocks, expected: HostArray) -> _Factor:
            fit = self.math.gamma_poisson(blocks.counts, expected, blocks._margins.shares)
            return _Factor(blocks.counts, expected, fit)

        if len(self.counts) == 1:
            return [factor(self, self.expected)]
        common = factor(self.summed, self.expected.sum(0, keepdims=True))
        return [common, factor(self, self.expected * common.fit.means)]

    @cached_property
    def _rates(self) -> HostArray:
        return reduce(np.multiply, (factor.fit.means for factor in self._factors))

    @cached_property
    def _margins(self) -> Margins:
        return self.math.margins(self.counts)


def by_community(tables: HostArray, side: Side) -> HostArray:
    """Rearrange (L, K_r, K_c) tables as (K, L, K of the other side)."""
    return tables.transpose((1, 0, 2) if side is Side.ROWS else (2, 0, 1))


def _weakly_held(counts: HostArray, expected: HostArray, shapes: HostArray) -> HostArray:
    shapes = np.minimum(shapes, np.maximum(c.WEAK_PRIOR_COUNT - expected, 1))
    return (shapes + counts) / (shapes + expected)
