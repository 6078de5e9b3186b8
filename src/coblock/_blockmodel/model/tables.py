"""The formulas on (L, a, b) tables of counts, which stay on the host in float64."""

from typing import NamedTuple

import numpy as np
import scipy

from coblock._backends import CompiledTables
from coblock._base.types import HostArray, Pair

_BATCH_CELLS = 2**15  # that stay in cache
_TINY, _LEAST_VARIANCE = 1e-30, 1e-9  # as in `kernels/tables.cpp`


class Margins(NamedTuple):
    totals: Pair[HostArray]  # (L, a) and (L, b)
    shares: Pair[HostArray]  # of each table's total
    expected: HostArray  # (L, a, b): the counts that they predict


class GammaPoisson(NamedTuple):
    """Poisson counts M of mean λE, where the λ of one table have a Gamma(α, α) prior."""

    shapes: HostArray  # (L, 1, 1): α
    means: HostArray  # of λ given the counts: (α + M) / (α + E)
    evidence: HostArray  # (L,): Σ log ∫ Poisson(M; λE) Gamma(λ; α, α) dλ − log Poisson(M; E)


class TableMath(NamedTuple):
    """The reference formulas in NumPy. A CPU back end may supply compiled twins of them."""

    compiled: CompiledTables | None = None  # kernels for the same formulas, if the CPU has them

    def log(self, values: HostArray) -> HostArray:
        """The logarithm of positive numbers."""
        return self.compiled.log(values) if self.compiled else np.log(values)

    def margins(self, counts: HostArray) -> Margins:
        if self.compiled:
            return Margins(*self.compiled.margins(counts))
        totals = Pair(counts.sum(2), counts.sum(1))
        whole = np.maximum(totals.rows.sum(1, keepdims=True), _TINY)
        shares = totals.map(lambda margin: margin / whole)
        return Margins(totals, shares, totals.rows[:, :, None] * shares.columns[:, None, :])

    def gamma_poisson(
        self, counts: HostArray, expected: HostArray, shares: Pair[HostArray] | None = None
    ) -> GammaPoisson:
        """Fit α by the method of moments, shrinking a small table's toward that of all tables.

        If E was fitted to margins with these `shares`, part of each cell's variance is fixed, and
        should pay no Occam factor. Half of that part's factor is refunded, which is exact in the
        worst case, a symmetric table of two communities.
        """
        if self.compiled:
            return GammaPoisson(*self.compiled.gamma_poisson(counts, expected, shares))
        free: HostArray | float = 1.0
        if shares is not None:
            free = abs(1 - shares.rows)[:, :, None] * abs(1 - shares.columns)[:, None, :]
        weights = 1 / (expected + 1)
        excess = np.einsum("lab,lab->l", (counts - expected) ** 2 - free * counts, weights).clip(0)
        sizes = np.einsum("lab,lab->l", free * expected**2, weights) + _LEAST_VARIANCE
        common = excess.sum() / sizes.sum()
        signal = np.maximum(common * sizes, excess / 3) ** 2
        reliability = signal / (signal + 2 * counts[0].size)
        variances = reliability * excess / sizes + (1 - reliability) * common
        shapes = 1 / np.maximum(variances, _LEAST_VARIANCE)[:, None, None]

        gammaln = scipy.special.gammaln
        rising = gammaln(shapes + counts) - gammaln(shapes) - counts * np.log(shapes)
        exponents = shapes + counts - (1 - free) / 4
        evidence = (rising - exponents * np.log1p(expected / shapes) + expected).sum((1, 2))
        return GammaPoisson(shapes, (shapes + counts) / (shapes + expected), evidence)

    def bernoulli_gains(
        self, expected: HostArray, rates: HostArray, fills: HostArray, most: float
    ) -> HostArray:
        """(L,): Σ f(λ · fill) E / fill, less its tangent at λ = 1.

        f(p) is (1 − p) log(1 − p) + p up to `most`, and is continued linearly from there.
        """
        if self.compiled:
            return self.compiled.bernoulli_gains(expected, rates, fills, most)

        def f(p: HostArray) -> HostArray:
            knee = np.minimum(p, most)
            return (1 - p) * np.log1p(-knee) + knee

        fills = fills[:, None, None]
        excess = f(rates * fills) - f(fills) + np.log1p(-fills) * fills * (rates - 1)
        return np.einsum("lab,lab->l", expected / fills, excess)

    def joint_entropies(self, cells: HostArray, weights: HostArray, pairs: HostArray) -> HostArray:
        """Σ weights · x log x, where x is the sum of each of (2, n) `pairs` of rows of `cells`."""
        if self.compiled:
            return self.compiled.joint_entropies(cells, weights, pairs)
        out, step = np.empty(pairs.shape[1]), max(1, _BATCH_CELLS // max(len(weights), 1))
        for start in range(0, len(out), step):
            joint = np.add(*cells[pairs[:, start : start + step]])
            out[start : start + step] = (joint * np.log(joint)) @ weights
        return out
