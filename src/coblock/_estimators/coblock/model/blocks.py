"""The rates between communities, and the evidence for them, from small tables on the host.

The mass M[l, a, b] of layer l between communities a and b is Poisson, with mean λ[l, a, b] times
E[l, a, b], what degrees alone predict. A rate is a product, λ[l, a, b] = μ[a, b] · ν[l, a, b]: what
all layers have in common, and each layer's departure from that. Both have Gamma priors of mean 1.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from coblock._base.types import HostArray, Pair, Side

FULL_TRUST = Pair(1.0, 1.0)

_TINY = 1e-30
_LEAST_VARIANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Blocks:
    mass: HostArray  # (L, K_r, K_c)
    trust: Pair[float] = FULL_TRUST  # β: how far a side's degrees by layer count

    @cached_property
    def _totals(self) -> HostArray:
        return self.mass.sum((1, 2))

    @cached_property
    def _shares(self) -> Pair[HostArray]:
        """(L, K): a community's share of a layer, from its share of all layers and of that one."""

        def shares(side: Side) -> HostArray:
            own, trust = self.mass.sum(2 if side is Side.ROWS else 1), self.trust.on(side)
            overall = own.sum(0) / max(own.sum(), _TINY)
            return trust * overall + (1 - trust) * own / self._totals.clip(_TINY)[:, None]

        return Pair.by_side(shares)

    @cached_property
    def expected(self) -> HostArray:
        rows, columns = self._shares
        return (self._totals[:, None] * rows)[:, :, None] * columns[:, None, :]

    @cached_property
    def _factors(self) -> list[_Gamma]:
        """μ, and ν if there are several layers."""
        common = _Gamma(self.mass.sum(0, keepdims=True), self.expected.sum(0, keepdims=True))
        if len(self.mass) == 1:
            return [common]
        return [common, _Gamma(self.mass, self.expected * common.mean())]

    @cached_property
    def evidence(self) -> float:
        """The log Bayes factor against λ = 1."""
        return sum(factor.evidence() for factor in self._factors)

    def rates(self, *, is_bold: bool = False) -> HostArray:
        """The posterior mean of λ.

        While beliefs are still vague every table looks like noise, and holding λ at 1 would keep
        them so. Bold rates take the mass nearly as it is.
        """
        common, *own = self._factors
        rates = common.mean(is_bold)
        if own:
            rates = rates * replace(own[0], expected=self.expected * rates).mean(is_bold, own[0])
        return rates

    def log_odds(self, side: Side, *, is_bold: bool = False) -> HostArray:
        """(L, K of the other side, K): what a unit of an edge adds to a node's log odds.

        That is log λ, less the edges that λ would lead one to expect for each that the node has.
        """
        rates = self.rates(is_bold=is_bold)
        rates = rates.swapaxes(1, 2) if side is Side.ROWS else rates
        by_layer = np.einsum("lb,lba->la", self._shares.on(side.other), rates)
        overall = self._totals @ by_layer / max(self._totals.sum(), _TINY)
        trust = self.trust.on(side)
        return np.log(rates) - (trust * overall + (1 - trust) * by_layer - 1)[:, None, :]

    def log_odds_within(self, side: Side) -> HostArray:
        """As `log_odds`, for one layer alone: a node's degree there is taken as it is."""
        rates = self.rates().swapaxes(1, 2) if side is Side.ROWS else self.rates()
        by_layer = np.einsum("lb,lba->la", self._shares.on(side.other), rates)
        return np.log(rates / by_layer.clip(_TINY)[:, None, :])

    def profiles(self, side: Side) -> HostArray:
        """(K, L, K of the other side): the mass less its noise, λ · E."""
        fitted = self.expected * self.rates()
        return fitted.transpose((1, 0, 2) if side is Side.ROWS else (2, 0, 1))

    def has_absentees(self, side: Side) -> bool:
        """Whether a community has next to no edges in a layer where many are due."""
        own = self.mass.sum(2 if side is Side.ROWS else 1)
        due = np.outer(self._totals, own.sum(0)) / max(own.sum(), _TINY)
        return bool(((due > 20) & (own < 0.02 * due)).any())

    def fees(self, side: Side) -> HostArray:
        """(K,): about what the rates of each of a side's communities cost in evidence."""
        axes = (0, 2 if side is Side.ROWS else 1)
        return np.sum([factor.fees().sum(axes) for factor in self._factors], axis=0)

    @property
    def importance(self) -> HostArray:
        """Each layer's share of the evidence for the communities; all 0 if there is none."""
        apart = _Gamma(self.mass, self.expected)
        gains = cell_evidence(self.mass, self.expected, apart.shapes).sum((1, 2))
        if 2 * gains.clip(0).sum() < self.evidence:  # layers too thin to tell much alone
            rates = self.rates()
            gains = (self.mass * np.log(rates) - self.expected * (rates - 1)).sum((1, 2))
        gains = np.where(gains > 1e-3, gains, 0)
        return gains / (gains.sum() or 1)

    @property
    def summed(self) -> Blocks:
        """As one layer."""
        return replace(self, mass=self.mass.sum(0, keepdims=True))

    def merged(self, side: Side, members: HostArray) -> Blocks:
        """With a side's communities joined by a matrix from old ones to new."""
        return replace(
            self, mass=members.T @ self.mass if side is Side.ROWS else self.mass @ members
        )


@dataclass(frozen=True, eq=False)
class _Gamma:
    """Tables of Poisson counts, whose rates have a Gamma prior with a shape α for each table."""

    mass: HostArray
    expected: HostArray

    @cached_property
    def shapes(self) -> HostArray:
        """1 / the variance of the rates, by moments. A small table leans on the others."""
        mass, expected = self.mass, self.expected
        weights = 1 / (expected + 1)
        excess = (((mass - expected) ** 2 - mass) * weights).sum((1, 2)).clip(0)
        sizes = (expected**2 * weights).sum((1, 2)).clip(_TINY)
        common = excess.sum() / sizes.sum()
        signal = np.maximum(common * sizes, excess / 3) ** 2
        own = signal / (signal + 2 * mass[0].size)
        variances = own * excess / sizes + (1 - own) * common
        return 1 / variances.clip(_LEAST_VARIANCE)[:, None, None]

    def mean(self, is_bold: bool = False, prior: _Gamma | None = None) -> HostArray:
        shapes = (prior or self).shapes
        if is_bold:  # but not so bold that one edge moves its own rate by more than a tenth
            shapes = np.minimum(shapes, np.maximum(10 - self.expected, 1))
        return (shapes + self.mass) / (shapes + self.expected)

    def fees(self) -> HostArray:
        """About what each rate costs in evidence."""
        return np.log1p(self.expected / self.shapes) / 2

    def evidence(self) -> float:
        """Σ log ∫ Poisson(M; λE) Gamma(λ; α, α) dλ / Poisson(M; E)."""
        return float(cell_evidence(self.mass, self.expected, self.shapes).sum())


def cell_evidence(mass: HostArray, expected: HostArray, shape: HostArray) -> HostArray:
    rising = gammaln(shape + mass) - gammaln(shape) - mass * np.log(shape)
    return rising - (shape + mass) * np.log1p(expected / shape) + expected


def label_evidence(sizes: HostArray) -> float:
    """The log probability of labels with these counts, under a flat prior on the shares."""
    k = len(sizes)
    return float(gammaln(k) - gammaln(k + sizes.sum()) + gammaln(1 + sizes).sum())
