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

from coblock._backends.groups import batches
from coblock._base.special import softmax
from coblock._base.types import HostArray
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.labels import membership
from coblock._read.nodes.attributes import Attributes

_TINY = 1e-30
_LEVELS_AT_ONCE = 2**10


@dataclass(frozen=True, eq=False)
class SideInformation:
    known: HostArray | None = None  # (n,): each node's label, or −1
    attributes: AttributePrior | None = None
    classes: HostArray | None = None  # the words that the known labels stand for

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
        classes = other.classes if self.classes is None else self.classes
        return SideInformation(np.max(labels, axis=0) if labels else None, attributes, classes)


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
        priors = softmax(weight * log_ratios + offsets)
        return FittedPrior(priors / shares + _TINY, weight, offsets - np.log(shares))

    def ratios(self, q: HostArray) -> HostArray:
        """(levels, K): ρ, estimated from all nodes."""
        return _ratios(self.table.totals(q)[None], self.table.all_owners, _noise(q))[0]

    def fitted_totals(self, q: HostArray) -> HostArray:
        """(levels, K): the number of each community's nodes with each level, after shrinkage."""
        return self.ratios(q) * self.table.totals(q.sum(1, keepdims=True)) * q.sum(0) / q.sum()

    @cached_property
    def _order(self) -> HostArray:
        return np.random.default_rng(0).permutation(self.table.cells.shape[0])

    @cached_property
    def _folds(self) -> list[_FoldBatch]:
        """The folds. With few levels they are one batch, as calls take longer than the sums."""
        width, folds = self.table.cells.shape[1], np.argsort(self._order) % c.FOLDS

        def batch(part: slice) -> _FoldBatch:
            nodes = np.flatnonzero((folds >= part.start) & (folds < part.stop))
            cells, own = self.table.cells[nodes].tocoo(), folds[nodes] - part.start
            count = part.stop - part.start
            places = cells.row, cells.col + width * own[cells.row]
            return _FoldBatch(
                nodes,
                scipy.sparse.csr_array((cells.data, places), (len(nodes), count * width)),
                np.eye(count)[own],
            )

        return list(map(batch, batches(np.full(c.FOLDS, width), _LEVELS_AT_ONCE)))

    def _cross_fitted(self, q: HostArray) -> HostArray:
        """(n, K): Σ log ρ. Each fold uses ρ from the other folds, so no node predicts itself."""
        table, found, k = self.table, np.zeros(q.shape), q.shape[1]
        owners, every, noise = table.owners, table.totals(q), _noise(q)
        for nodes, cells, members in self._folds:
            own = table.completed(
                (cells.T @ q[nodes]).reshape(-1, len(owners), k), members.T @ q[nodes]
            )
            logs = np.log(_ratios((every - own).clip(0), table.all_owners, noise))
            rare, commonest = logs[:, : len(owners)], logs[:, len(owners) :]
            found[nodes] = cells @ (rare - commonest[:, owners]).reshape(-1, k)
            found[nodes] += members @ commonest.sum(1)
        return found


class _FoldBatch(NamedTuple):
    nodes: HostArray
    cells: scipy.sparse.csr_array  # (nodes, folds · levels): a node's levels, in its fold's columns
    members: HostArray  # (nodes, folds)


def _noise(q: HostArray) -> float:
    """The χ² that chance gives per free level of an attribute.

    It is K − 1 if labels are certain.
    """
    return ((q**2).sum(0) / q.sum(0).clip(_TINY)).sum() - 1


def _ratios(totals: HostArray, owners: HostArray, noise: float) -> HostArray:
    """(folds, levels, K): ρ, shrunk toward 1 by the share of its attribute's χ² that is chance."""

    def by_attribute(values: HostArray) -> HostArray:
        return np.array([np.bincount(owners, fold) for fold in values])

    sizes, overall = totals.sum(2, keepdims=True), totals[:, owners == 0].sum(1, keepdims=True)
    expected = sizes * overall / overall.sum(2, keepdims=True).clip(_TINY) + 1e-9
    excess = (totals - expected) / expected
    chi_squares = by_attribute((excess**2 * expected).sum(2))
    n_free = (by_attribute(sizes[..., 0] > 0.5) - 1).clip(1)
    variances = chi_squares / (noise * n_free).clip(_TINY)
    kept = _signal_shares(variances, n_free * (totals.shape[2] - 1))
    return 1 + kept[:, owners, None] * sizes / (sizes + 1) * excess


def _signal_shares(variances: HostArray, freedom: HostArray) -> HostArray:
    """The posterior mean of 1 − 1 / s, for variances distributed as s · χ² / `freedom`.

    The prior of s is a mixture that EM fits to all attributes (empirical Bayes). So among many
    noise attributes only a strong one survives, while many weak ones support each other.
    """
    scales = np.array(c.VARIANCE_GRID)
    fits = -freedom[..., None] / 2 * (variances[..., None] / scales + np.log(scales))
    chances = softmax(fits)  # (folds, attributes, scales)
    shares, is_noise = np.full((len(fits), len(scales), 1), 1 / len(scales)), scales[:, None] == 1
    for _ in range(c.MIXTURE_STEPS):
        shares = shares * (chances.mT @ (1 / (chances @ shares))) + is_noise
        shares /= shares.sum(1, keepdims=True)
    return (chances @ (shares * (1 - 1 / scales[:, None])) / (chances @ shares))[..., 0]


def _best_weighting(log_ratios: HostArray, q: HostArray, shares: HostArray) -> tuple[Any, ...]:
    """A line search for τ: the gain in the edges' log-likelihood, τ, and each community's offset.

    The offsets keep the communities at their shares, by iterative proportional fitting.
    """

    def tried(weight: float) -> tuple[float, float, HostArray]:
        priors, factors = softmax(weight * log_ratios) + _TINY, shares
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
