"""What attributes say of a node's community before its edges are seen: weighted naive Bayes.

    log P(a | attributes) = log π_a + τ Σ_f log ρ_f[level, a] + const

ρ is how much commoner a level is in a community than overall, by what the *edges* say of other
nodes. τ is the weight under which that foretells the edges best. As in Newman and Clauset (2016),
attributes are never themselves explained, so those that cluster in a way of their own cannot draw
the communities after them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from coblock._base.types import HostArray
from coblock._estimators.coblock.constants import ATTRIBUTE_GAIN
from coblock._estimators.coblock.given.attributes import Attributes

_FOLDS = 10
_SCALES = np.array([1, 1.2, 1.5, 2, 3, 5, 10, 30, 100, 1e3, 1e4])  # the grid of a mixture
_MIXING_STEPS = 30
_SAMPLE = 2**14  # nodes on which τ is chosen
_STEP, _MOST_STEPS = 2**0.5, 12  # the grid of τ, from 1
_TINY = 1e-30


class FittedPrior(NamedTuple):
    ratios: HostArray  # (n, K): P(a | attributes) / π_a
    weight: float  # τ


@dataclass(frozen=True, eq=False)
class AttributePrior:
    table: Attributes

    def fit(self, q: HostArray) -> FittedPrior | None:
        """To the responsibilities that edges give. None if the attributes say nothing of those."""
        log_ratios = self._cross_fitted(q)
        shares = (q.sum(0) + 1e-9) / q.sum()
        sample = self._order[:_SAMPLE]
        sample = sample[q[sample].any(1)]
        weight, offsets, gain = _best_weighting(log_ratios[sample], q[sample], shares)
        if gain < ATTRIBUTE_GAIN:
            return None
        return FittedPrior(softmax(weight * log_ratios + offsets, axis=1) / shares + _TINY, weight)

    def fitted_totals(self, q: HostArray) -> HostArray:
        """(levels, K): how many of a community have each level, less the noise."""
        totals = self.table.totals(q)
        ratios = _ratios(totals, self.table.all_owners, _noise(q))
        return ratios * np.outer(totals.sum(1), q.sum(0) / q.sum())

    @cached_property
    def _order(self) -> HostArray:
        return np.random.default_rng(0).permutation(self.table.cells.shape[0])

    @cached_property
    def _folds(self) -> list[tuple[HostArray, Attributes]]:
        parts = (np.sort(self._order[first::_FOLDS]) for first in range(_FOLDS))
        return [(own, self.table._replace(cells=self.table.cells[own])) for own in parts]

    def _cross_fitted(self, q: HostArray) -> HostArray:
        """Σ log ρ. Each fold goes by the others, so that no node vouches for itself."""
        owners, every, noise = self.table.owners, self.table.totals(q), _noise(q)
        found = np.zeros(q.shape)
        for nodes, own in self._folds:
            totals = (every - own.totals(q[nodes])).clip(0)
            logs = np.log(_ratios(totals, self.table.all_owners, noise))
            rare, commonest = logs[: len(owners)], logs[len(owners) :]
            found[nodes] = own.cells @ (rare - commonest[owners]) + commonest.sum(0)
        return found


def _noise(q: HostArray) -> float:
    """The χ² that chance gives for each level of an attribute but one: K − 1, if all are sure."""
    return ((q**2).sum(0) / q.sum(0).clip(_TINY)).sum() - 1


def _ratios(totals: HostArray, owners: HostArray, noise: float) -> HostArray:
    """ρ for each level. An attribute's are shrunk to 1 by the share of its χ² that is chance."""
    sizes = totals.sum(1, keepdims=True)
    expected = sizes * totals[owners == 0].sum(0) / max(sizes[owners == 0].sum(), _TINY) + 1e-9
    excess = (totals - expected) / expected
    chi_squares = np.bincount(owners, (excess**2 * expected).sum(1))
    n_free = (np.bincount(owners, sizes[:, 0] > 0.5) - 1).clip(1)
    kept = _signal_shares(
        chi_squares / (noise * n_free).clip(_TINY), n_free * (totals.shape[1] - 1)
    )
    return 1 + kept[owners, None] * sizes / (sizes + 1) * excess


def _signal_shares(variances: HostArray, freedom: HostArray) -> HostArray:
    """The posterior mean of 1 − 1 / s, for variances that are s · χ² / `freedom`.

    The prior of s is a mixture, fitted to all attributes by EM (empirical Bayes). So among noise
    only a strong one stands, and many weak ones bear each other out.
    """
    fits = -freedom[:, None] / 2 * (variances[:, None] / _SCALES + np.log(_SCALES))
    chances, shares = softmax(fits, axis=1), np.full(len(_SCALES), 1 / len(_SCALES))
    for _ in range(_MIXING_STEPS):
        shares = shares * (chances.T @ (1 / (chances @ shares))) + (_SCALES == 1)
        shares /= shares.sum()
    return chances @ (shares * (1 - 1 / _SCALES)) / (chances @ shares)


class _Weighting(NamedTuple):
    weight: float  # τ
    offsets: HostArray  # that keep the communities at their shares
    gain: float  # in the log-likelihood of the edges


def _best_weighting(log_ratios: HostArray, q: HostArray, shares: HostArray) -> _Weighting:
    """A line search for τ, with the offsets by iterative proportional fitting."""

    def tried(weight: float) -> _Weighting:
        priors, factors = softmax(weight * log_ratios, axis=1) + _TINY, shares
        for _ in range(3):
            factors = shares / (priors.T @ (1 / (priors @ factors))) * len(priors)
        gains = np.log((priors * q) @ (factors / shares) / (priors @ factors))
        return _Weighting(weight, np.log(factors), gains.sum())

    best = tried(1.0)
    for step in (_STEP, 1 / _STEP):
        for _ in range(_MOST_STEPS):
            if (trial := tried(best.weight * step)).gain <= best.gain:
                break
            best = trial
    return best
