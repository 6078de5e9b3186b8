"""Known labels and attributes, which give each node a prior of its own.

For attributes the prior is weighted naive Bayes:

    log P(a | attributes) = log π_a + τ Σ_f log ρ_f[level, a] + const

ρ is a level's frequency in a community over its overall frequency. It is estimated from other
nodes, with the responsibilities that their *edges* give. τ is the weight with which this prior best
predicts those responsibilities. As in Newman and Clauset (2016), the attributes are not modelled
themselves, so attributes with unrelated clusters cannot pull the communities toward those.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from coblock._base.types import HostArray
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.labels import membership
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
        """(n,): marks the nodes that have a known label or an attribute."""
        told = [] if self.known is None else [self.known >= 0]
        return np.any([*told, self.attributes.table.is_told] if self.attributes else told, axis=0)

    def label_ratios(self, responsibilities: HostArray) -> HostArray:
        """(n, K): P(a | a node's known label) / π_a, from the other nodes with that label.

        A label may span several communities. This prior pulls each community toward a single label.
        """
        assert self.known is not None
        nodes = np.flatnonzero(self.known >= 0)
        members, q = membership(self.known[nodes]), responsibilities[nodes]
        shares = (responsibilities.sum(0) + 1e-9) / responsibilities.sum()
        others = (members @ (members.T @ q) - q).clip(0) + c.LABEL_SMOOTHING * shares
        ratios = np.ones(responsibilities.shape)
        ratios[nodes] = others / others.sum(1, keepdims=True) / shares
        return ratios

    def of_nodes(self, nodes: HostArray) -> SideInformation:
        """That of some nodes. Their known labels are numbered anew, without gaps."""
        known, attributes = None, self.attributes
        if self.known is not None and self.known[nodes].max() >= 0:
            known = np.unique(np.append(self.known[nodes], -1), return_inverse=True)[1][:-1] - 1
        if attributes is not None:
            table = attributes.table
            attributes = AttributePrior(
                table._replace(cells=table.cells[nodes], is_told=table.is_told[nodes])
            )
        return SideInformation(known, attributes)

    def agrees_with(self, other: SideInformation) -> bool:
        if self.known is None or other.known is None:
            return True
        return bool(((self.known == other.known) | (np.minimum(self.known, other.known) < 0)).all())

    def joined(self, other: SideInformation) -> SideInformation:
        """Combine the side information of rows and columns that are the same nodes."""
        labels = [source.known for source in (self, other) if source.known is not None]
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
        """Fit the prior to the edges' responsibilities.

        Return None if attributes do not predict them.
        """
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
        """(levels, K): ρ, estimated from all nodes."""
        return _ratios(self.table.totals(q), self.table.all_owners, _noise(q))

    def fitted_totals(self, q: HostArray) -> HostArray:
        """(levels, K): the number of each community's nodes with each level, after shrinkage."""
        return self.ratios(q) * self.table.totals(q.sum(1, keepdims=True)) * q.sum(0) / q.sum()

    @cached_property
    def _order(self) -> HostArray:
        return np.random.default_rng(0).permutation(self.table.cells.shape[0])

    @cached_property
    def _folds(self) -> list[tuple[HostArray, Attributes]]:
        parts = (np.sort(self._order[first :: c.FOLDS]) for first in range(c.FOLDS))
        return [(nodes, self.table._replace(cells=self.table.cells[nodes])) for nodes in parts]

    def _cross_fitted(self, q: HostArray) -> HostArray:
        """(n, K): Σ log ρ. Each fold uses ρ from the other folds, so no node predicts itself."""
        owners, every, noise = self.table.owners, self.table.totals(q), _noise(q)
        found = np.zeros(q.shape)
        for nodes, fold in self._folds:
            totals = (every - fold.totals(q[nodes])).clip(0)
            logs = np.log(_ratios(totals, self.table.all_owners, noise))
            rare, commonest = logs[: len(owners)], logs[len(owners) :]
            found[nodes] = fold.cells @ (rare - commonest[owners]) + commonest.sum(0)
        return found


def _noise(q: HostArray) -> float:
    """The χ² that chance gives per free level of an attribute.

    It is K − 1 if labels are certain.
    """
    return ((q**2).sum(0) / q.sum(0).clip(_TINY)).sum() - 1


def _ratios(totals: HostArray, owners: HostArray, noise: float) -> HostArray:
    """ρ for each level, shrunk toward 1 by the share of its attribute's χ² that is chance."""
    sizes = totals.sum(1, keepdims=True)
    expected = sizes * totals[owners == 0].sum(0) / max(sizes[owners == 0].sum(), _TINY) + 1e-9
    excess = (totals - expected) / expected
    chi_squares = np.bincount(owners, (excess**2 * expected).sum(1))
    n_free = (np.bincount(owners, sizes[:, 0] > 0.5) - 1).clip(1)
    variances = chi_squares / (noise * n_free).clip(_TINY)
    kept = _signal_shares(variances, n_free * (totals.shape[1] - 1))
    return 1 + kept[owners, None] * sizes / (sizes + 1) * excess


def _signal_shares(variances: HostArray, freedom: HostArray) -> HostArray:
    """The posterior mean of 1 − 1 / s, for variances distributed as s · χ² / `freedom`.

    The prior of s is a mixture that EM fits to all attributes (empirical Bayes). So among many
    noise attributes only a strong one survives, while many weak ones support each other.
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
