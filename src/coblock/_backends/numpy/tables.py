"""Sums over the cells of (L, a, b) tables of float64, which stay on the host."""

import numpy as np
import scipy

from coblock._base.types import HostArray

_BATCH_CELLS = 2**15  # that stay in cache


class TableMath:
    """What a block model spends its time on between passes over the edges.

    M are counts, E their expected values, and f the share of a cell's variance that is left free.
    """

    def log(self, values: HostArray) -> HostArray:
        """Of positive numbers."""
        return np.log(values)

    def moments(self, counts: HostArray, expected: HostArray, freedom: HostArray) -> HostArray:
        """(2, L): Σ ((M − E)² − f M) / (E + 1), and Σ f E² / (E + 1)."""
        terms = (counts - expected) ** 2 - freedom * counts, freedom * expected**2
        return np.einsum("tlab,lab->tl", terms, 1 / (expected + 1))

    def evidence(
        self, counts: HostArray, expected: HostArray, freedom: HostArray, shapes: HostArray
    ) -> HostArray:
        """(L,): Σ log (Γ(α + M) / Γ(α) α^M) − (α + M − (1 − f) / 4) log(1 + E / α) + E."""
        gammaln = scipy.special.gammaln
        rising = gammaln(shapes + counts) - gammaln(shapes) - counts * np.log(shapes)
        exponents = shapes + counts - (1 - freedom) / 4
        return (rising - exponents * np.log1p(expected / shapes) + expected).sum((1, 2))

    def bernoulli_gains(
        self, expected: HostArray, rates: HostArray, fills: HostArray, most: float
    ) -> HostArray:
        """(L,): Σ g(λ · fill) E / fill, less the tangent at λ = 1.

        g(p) is (1 − p) log(1 − p) + p up to `most`, and goes on straight from there.
        """

        def g(p: HostArray) -> HostArray:
            knee = np.minimum(p, most)
            return (1 - p) * np.log1p(-knee) + knee

        fills = fills[:, None, None]
        excess = g(rates * fills) - g(fills) + np.log1p(-fills) * fills * (rates - 1)
        return np.einsum("lab,lab->l", expected / fills, excess)

    def joint_entropies(self, cells: HostArray, weights: HostArray, pairs: HostArray) -> HostArray:
        """Σ weights · x log x, where x adds up each of (2, n) pairs of positive rows."""
        out, step = np.empty(pairs.shape[1]), max(1, _BATCH_CELLS // max(len(weights), 1))
        for start in range(0, len(out), step):
            joint = np.add(*cells[pairs[:, start : start + step]])
            out[start : start + step] = (joint * np.log(joint)) @ weights
        return out
