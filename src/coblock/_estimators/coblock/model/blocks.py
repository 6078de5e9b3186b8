"""Tables of counts between communities, their rates, and their marginal likelihood.

The count M[l, a, b] of layer l between communities a and b is Poisson, with mean λ[l, a, b] times
E[l, a, b], what the table's margins predict (Karrer and Newman 2011). A rate is a product,
λ[l, a, b] = μ[a, b] · ν[l, a, b], of what all layers have in common and of each layer's departure
from that, so thin layers borrow from their sum. Both factors have Gamma priors of mean 1.

Any contingency table is the case of one layer.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock import constants as c

_TINY = 1e-30
_LEAST_VARIANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Blocks:
    counts: HostArray  # (L, K_r, K_c): M

    @cached_property
    def expected(self) -> HostArray:
        """E."""
        return self.counts.sum(2, keepdims=True) * self._shares.columns[:, None, :]

    @cached_property
    def evidence(self) -> float:
        """The log Bayes factor against λ = 1, with the rates integrated out."""
        return float(sum(factor.evidence().sum() for factor in self._factors))

    def bernoulli_gain(self, fills: HostArray) -> float:
        """What the evidence gains in dense blocks, as a cell holds one edge at most.

        A cell of mean p has a log-likelihood of f(p) = (1 − p) log(1 − p) + p above the Poisson
        one. Here p is λ times the layer's fill, and f goes on straight beyond `MOST_FILL`.
        """
        fills = np.maximum(fills, 1e-9)[:, None, None]

        def f(p: HostArray) -> HostArray:
            knee = np.minimum(p, c.MOST_FILL)
            return (1 - p) * np.log1p(-knee) + knee

        rates = self._rates  # less the tangent at λ = 1, which the margins cancel
        excess = f(rates * fills) - f(fills) + np.log1p(-fills) * fills * (rates - 1)
        return float(np.vdot(self.expected / fills, excess))

    def loop_gain(self, sizes: HostArray) -> float:
        """What it gains if no node is tied to itself, so that 1 / n_a of a block cannot fill."""
        expected, rates = (own.diagonal(0, 1, 2) for own in (self.expected, self._rates))
        return float((expected * (rates - 1) / np.maximum(sizes, 1)).sum())

    def rates(self, *, weak_prior: bool = False) -> HostArray:
        """The posterior mean of λ.

        While responsibilities are vague every table looks like noise, and holding λ at 1 would
        keep them so. A weak prior takes the counts nearly as they are.
        """
        common, *own = self._factors
        rates = common.mean(common.shapes, weak_prior)
        if own:
            departures = replace(own[0], expected=self.expected * rates)
            rates = rates * departures.mean(own[0].shapes, weak_prior)
        return rates

    def log_odds(self, side: Side, *, weak_prior: bool = False) -> HostArray:
        """(L, K of the other side, K): what a unit of an edge adds to a node's log odds.

        That is log λ, less the further edges that λ would lead one to expect for each.
        """
        rates = self.rates(weak_prior=True) if weak_prior else self._rates
        rates = rates.swapaxes(1, 2) if side is Side.ROWS else rates
        return np.log(rates) - (self._shares.on(side.other)[:, None, :] @ rates - 1)

    def profiles(self, side: Side) -> HostArray:
        """(K, L, K of the other side): the counts less their noise, λ · E."""
        return by_community(self.expected * self._rates, side)

    def activity(self, side: Side, weight: float) -> Blocks:
        """The table of a side's communities against the layers, with its counts weighted."""
        return Blocks(weight * by_community(self.counts, side).sum(2)[None])

    def occam_factors(self, side: Side) -> HostArray:
        """(K,): about the nats that the rates of each of a side's communities cost."""
        costs = (own.occam_factors for own in self._factors)
        return np.sum([by_community(own, side).sum((1, 2)) for own in costs], axis=0)

    @property
    def importance(self) -> HostArray:
        """Each layer's share of the evidence for the communities; all 0 if there is none.

        A layer is held against the margins of all layers, so its activity counts too.
        """
        [pooled] = self.summed.expected
        expected = self.counts.sum((1, 2), keepdims=True) * pooled / max(pooled.sum(), _TINY)
        gains = GammaPoisson(self.counts, expected).evidence()
        if 2 * gains.clip(0).sum() < self.evidence:  # layers too thin to tell much alone
            gains = self.counts * np.log(self._rates) - self.expected * (self._rates - 1)
            gains = gains.sum((1, 2))
        gains = np.where(gains > 1e-3, gains, 0)
        return gains / (gains.sum() or 1)

    @property
    def summed(self) -> Blocks:
        """As one layer."""
        return Blocks(self.counts.sum(0, keepdims=True))

    def merged(self, side: Side, members: HostArray) -> Blocks:
        """With a side's communities joined by a 0/1 matrix from old ones to new."""
        return Blocks(members.T @ self.counts if side is Side.ROWS else self.counts @ members)

    @cached_property
    def _factors(self) -> list[GammaPoisson]:
        """μ, and ν if there are several layers."""
        if len(self.counts) == 1:
            return [GammaPoisson(self.counts, self.expected, self.freedom)]
        summed = self.summed
        common = GammaPoisson(summed.counts, self.expected.sum(0, keepdims=True), summed.freedom)
        expected = self.expected * common.mean(common.shapes)
        return [common, GammaPoisson(self.counts, expected, self.freedom)]

    @property
    def freedom(self) -> HostArray:
        rows, columns = self._shares
        return abs(1 - rows)[:, :, None] * abs(1 - columns)[:, None, :]

    @cached_property
    def _rates(self) -> HostArray:
        return self.rates()

    @cached_property
    def _shares(self) -> Pair[HostArray]:
        """(L, K): a community's share of each layer."""
        margins = Pair(self.counts.sum(2), self.counts.sum(1))
        totals = np.maximum(margins.rows.sum(1, keepdims=True), _TINY)
        return margins.map(lambda own: own / totals)


def by_community(tables: HostArray, side: Side) -> HostArray:
    """(L, K_r, K_c) tables as (K, L, K of the other side)."""
    return tables.transpose((1, 0, 2) if side is Side.ROWS else (2, 0, 1))


@dataclass(frozen=True, eq=False)
class GammaPoisson:
    """Tables of Poisson counts, whose rates have a Gamma(α, α) prior with an α for each table."""

    counts: HostArray
    expected: HostArray
    freedom: HostArray | float = 1.0  # the share of a cell's variance that fitted margins leave

    @cached_property
    def shapes(self) -> HostArray:
        """α, by the method of moments. A small table's is shrunk toward that of all."""
        counts, expected = self.counts, self.expected
        weights = 1 / (expected + 1)
        excess = np.einsum("lab,lab->l", (counts - expected) ** 2 - self.freedom * counts, weights)
        sizes = np.einsum("lab,lab->l", self.freedom * expected**2, weights) + _LEAST_VARIANCE
        excess = np.maximum(excess, 0)
        common = excess.sum() / sizes.sum()
        signal = np.maximum(common * sizes, excess / 3) ** 2
        own = signal / (signal + 2 * counts[0].size)
        variances = own * excess / sizes + (1 - own) * common
        return 1 / np.maximum(variances, _LEAST_VARIANCE)[:, None, None]

    def mean(self, shapes: HostArray, weak_prior: bool = False) -> HostArray:
        if weak_prior:
            shapes = np.minimum(shapes, np.maximum(c.WEAK_PRIOR_COUNT - self.expected, 1))
        return (shapes + self.counts) / (shapes + self.expected)

    @cached_property
    def occam_factors(self) -> HostArray:
        return np.log1p(self.expected / self.shapes) / 2

    def evidence(self) -> HostArray:
        """(L,): Σ log ∫ Poisson(M; λE) Gamma(λ; α, α) dλ − log Poisson(M; E).

        What the margins fix owes no Occam factor. Half of that is given back, as is due in the
        worst case, a symmetric table of two communities.
        """
        counts, shapes = self.counts, self.shapes
        rising = gammaln(shapes + counts) - gammaln(shapes) - counts * np.log(shapes)
        exponents = 2 * (shapes + counts) - (1 - self.freedom) / 2
        return (rising - exponents * self.occam_factors + self.expected).sum((1, 2))
