"""Known labels and attributes, which give each node a prior of its own.

For attributes it is weighted naive Bayes:

    log P(a | attributes) = log π_a + τ Σ_f log ρ_f[level, a] + const

ρ is how much commoner a level is in a community than overall, by what the *edges* say of other
nodes. τ is the weight under which that foretells the edges best. As in Newman and Clauset (2016),
attributes are never themselves explained, so those that cluster in a way of their own cannot draw
the communities after them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from coblock._base.types import HostArray
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.model.labels import membership
from coblock._read.nodes.attributes import Attributes

_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class SideInformation:
    known: HostArray | None = None  # (n,): each node's label, or −1
    attributes: AttributePrior | None = None

    def __bool__(self) -> bool:
        return self.known is not None or self.attributes is not None

    @property
    def is_told(self) -> HostArray:
        """(n,): whether anything is known of a node."""
        told = [] if self.known is None else [self.known >= 0]
        return np.any([*told, self.attributes.table.is_told] if self.attributes else told, axis=0)

    def label_ratios(self, responsibilities: HostArray) -> HostArray:
        """(n, K): P(a | a node's known label) / π_a, by the other nodes with that label.

        A label may span several communities, and this draws each community to one label.
        """
        assert self.known is not None
        nodes = np.flatnonzero(self.known >= 0)
        members, own = membership(self.known[nodes]), responsibilities[nodes]
        shares = (responsibilities.sum(0) + 1e-9) / responsibilities.sum()
        others = (members @ (members.T @ own) - own).clip(0) + c.LABEL_SMOOTHING * shares
        ratios = np.ones(responsibilities.shape)
        ratios[nodes] = others / others.sum(1, keepdims=True) / shares
        return ratios

    def agrees_with(self, other: SideInformation) -> bool:
        if self.known is None or other.known is None:
            return True
        return bool(((self.known == other.known) | (np.minimum(self.known, other.known) < 0)).all())

    def joined(self, other: SideInformation) -> SideInformation:
        """What both know of the same nodes."""
        labels = [own.known for own in (self, other) if own.known is not None]
        attributes = self.attributes or other.attributes
        if self.attributes and other.attributes:
            attributes = AttributePrior(self.attributes.table.beside(other.attributes.table))
        return SideInformation(np.max(labels, axis=0) if labels else None, attributes)


class FittedPrior(NamedTuple):
    ratios: HostArray  # (n, K): P(a | attributes) / π_a
    weight: float  # τ
    offsets: HostArray  # (K,): log P(a | attributes) / π_a is τ Σ log ρ, these and a constant


@dataclass(frozen=True, eq=False)
class AttributePrior:
    table: Attributes

    def fit(self, q: HostArray) -> FittedPrior | None:
        """To the responsibilities that edges give. None if the attributes say nothing of those."""
        log_ratios = self._cross_fitted(q)
        shares = (q.sum(0) + 1e-9) / q.sum()
        sample = self._order[: c.ATTRIBUTE_SAMPLE]
        sample = sample[q[sample].any(1)]
        gain, weight, offsets = _best_weighting(log_ratios[sample], q[sample], shares)
        if gain < c.ATTRIBUTE_GAIN:
            return None
        priors = scipy.special.softmax(weight * log_ratios + offsets, axis=1)
        return FittedPrior(priors / shares + _TINY, weight, offsets - np.log(shares))

    def ratios(self, q: HostArray) -> HostArray:
        """(levels, K): ρ, by all nodes."""
        return _ratios(self.table.totals(q), self.table.all_owners, _noise(q))

    def fitted_totals(self, q: HostArray) -> HostArray:
        """(levels, K): how many of a community have each level, less the noise."""
        return self.ratios(q) * self.table.totals(q.sum(1, keepdims=True)) * q.sum(0) / q.sum()

    @cached_property
    def _order(self) -> HostArray:
        return np.random.default_rng(0).permutation(self.table.cells.shape[0])

    @cached_property
    def _folds(self) -> list[tuple[HostArray, Attributes]]:
        parts = (np.sort(self._order[first :: c.FOLDS]) for first in range(c.FOLDS))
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
    variances = chi_squares / (noise * n_free).clip(_TINY)
    kept = _signal_shares(variances, n_free * (totals.shape[1] - 1))
    return 1 + kept[owners, None] * sizes / (sizes + 1) * excess


def _signal_shares(variances: HostArray, freedom: HostArray) -> HostArray:
    """The posterior mean of 1 − 1 / s, for variances that are s · χ² / `freedom`.

    The prior of s is a mixture, fitted to all attributes by EM (empirical Bayes). So among noise
    only a strong one stands, and many weak ones bear each other out.
    """
    scales = np.array(c.VARIANCE_GRID)
    fits = -freedom[:, None] / 2 * (variances[:, None] / scales + np.log(scales))
    chances, shares = scipy.special.softmax(fits, axis=1), np.full(len(scales), 1 / len(scales))
    for _ in range(c.MIXTURE_STEPS):
        shares = shares * (chances.T @ (1 / (chances @ shares))) + (scales == 1)
        shares /= shares.sum()
    return chances @ (shares * (1 - 1 / scales)) / (chances @ shares)


def _best_weighting(log_ratios: HostArray, q: HostArray, shares: HostArray) -> tuple[Any, ...]:
    """A line search for τ: the gain in the edges' log-likelihood, τ, and each community's offset.

    The offsets keep the communities at their shares, by iterative proportional fitting.
    """

    def tried(weight: float) -> tuple[float, float, HostArray]:
        priors, factors = scipy.special.softmax(weight * log_ratios, axis=1) + _TINY, shares
        for _ in range(3):
            factors = shares / (priors.T @ (1 / (priors @ factors))) * len(priors)
        gains = np.log((priors * q) @ (factors / shares) / (priors @ factors))
        return gains.sum(), weight, np.log(factors)

    best = tried(1.0)
    for step in (2**0.5, 2**-0.5):
        for _ in range(c.LINE_SEARCH_STEPS):
            if (trial := tried(best[1] * step))[0] <= best[0]:
                break
            best = trial
    return best
