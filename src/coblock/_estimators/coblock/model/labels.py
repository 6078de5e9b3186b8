"""The variational posterior over one side's labels, and its term of the ELBO."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import digamma, entr, gammaln

from coblock._base.types import Array, HostArray
from coblock._estimators.coblock.constants import DIVERGENCE_PENALTY


class Posterior(NamedTuple):
    responsibilities: Array  # (n, K): q, all 0 for a node that nothing is known of
    sizes: HostArray  # (K,): n_a = Σ_i q_ia
    divergence: float  # Σ_i KL(q_i ‖ the node's prior)
    prior_ratios: HostArray | None = None  # (n, K): a node's own prior over n_a / n, if it has one

    @property
    def elbo(self) -> float:
        """E log P(labels) + H(q), less the margin, and less ½ log n a community: the prior on K."""
        occam = label_evidence(self.sizes) + label_cost(self.sizes)
        penalty = (
            DIVERGENCE_PENALTY * self.divergence
            + (len(self.sizes) - 1) * np.log1p(self.sizes.sum()) / 2
        )
        return float(occam - self.divergence - penalty)


def label_evidence(sizes: HostArray) -> float:
    """The log probability of a partition with these sizes, under a flat prior on the shares.

    Any of its K! numberings gives it.
    """
    k = len(sizes)
    return float(gammaln(k) - gammaln(k + sizes.sum()) + gammaln(1 + sizes).sum() + gammaln(k + 1))


def label_cost(sizes: HostArray) -> float:
    """n · H: the nats that it takes to state labels with these counts."""
    return float(entr(sizes).sum() - entr(sizes.sum()))


def log_prior(sizes: HostArray) -> HostArray:
    """E log π, but for a constant."""
    return digamma(1 + sizes)


def membership(groups: HostArray) -> HostArray:
    """The 0/1 matrix that takes each item to its group."""
    return np.eye(groups.max() + 1)[groups]


def sizes_of(labels: HostArray, k: int = 0) -> HostArray:
    """How many have each label, leaving out those with −1."""
    return np.bincount(labels + 1, minlength=k + 1)[1:]


def contingency(first: HostArray, second: HostArray) -> HostArray:
    """How many have each pair of labels, leaving out those with −1."""
    table = np.zeros((first.max() + 2, max(second.max(), 0) + 2))
    np.add.at(table, (first, second), 1)
    return table[:-1, :-1]
