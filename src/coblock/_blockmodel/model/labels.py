"""The labels: one or two per node, their variational posterior, and its term of the ELBO."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from math import lgamma, log
from typing import TypeVar

import numpy as np

from coblock._backends import Block
from coblock._base.special import digamma, entr
from coblock._base.types import HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._network.network import Network

T = TypeVar("T")


class Kind(Enum):
    """The relation between row i and column i."""

    BIPARTITE = auto()  # they are unrelated nodes
    PAIRED = auto()  # they are one node, with a label as a sender and one as a receiver
    DIRECTED = auto()  # they are one node, with one label
    UNDIRECTED = auto()  # as DIRECTED, and every tie is listed from both ends

    @staticmethod
    def of(network: Network) -> Kind:
        """The kind that a search starts with. It may later change DIRECTED to PAIRED."""
        if network.symmetric:
            return Kind.UNDIRECTED
        return Kind.DIRECTED if network.directed else Kind.BIPARTITE

    @property
    def has_one_label(self) -> bool:
        return self in (Kind.DIRECTED, Kind.UNDIRECTED)

    @property
    def sides(self) -> tuple[Side, ...]:
        """The sides that have labels of their own."""
        return (Side.ROWS,) if self.has_one_label else tuple(Side)

    def views(self, side: Side) -> tuple[Side, ...]:
        """The sides whose edges inform a side's labels: both, if a node has one label."""
        return tuple(Side) if self is Kind.DIRECTED else (side,)

    def by_side(self, make: Callable[[Side], T]) -> Pair[T]:
        """Call `make` for each side, or just once if the sides share their labels."""
        rows = make(Side.ROWS)
        return Pair(rows, rows if self.has_one_label else make(Side.COLUMNS))

    def updated(self, pair: Pair[T], side: Side, value: T) -> Pair[T]:
        return Pair(value, value) if self.has_one_label else pair.with_(side, value)


@dataclass(frozen=True, eq=False)
class Posterior:
    responsibilities: Block  # (n, K): q, all 0 for an isolated node
    sizes: HostArray  # (K,): n_a = Σ_i q_ia
    divergence: float  # Σ_i KL(q_i ‖ the node's prior)
    prior_ratios: HostArray | None = None  # (n, K): a node's own prior over n_a / n, if it has one

    @cached_property
    def elbo(self) -> float:
        """E log P(labels) + H(q) under a flat prior on the shares, less the penalty on KL.

        Each further community costs ½ log n. The K! equivalent numberings of a partition refund log
        j for the j-th community, but never more than its cost, or empty communities would raise the
        ELBO.
        """
        k, n = len(self.sizes), float(self.sizes.sum())
        partition = lgamma(k) - lgamma(k + n) + sum(map(lgamma, (1 + self.sizes).tolist()))
        n_owing = min(k, int((1 + n) ** 0.5))  # the j-th community gives log j back
        partition += lgamma(1 + n_owing) - (n_owing - 1) * log(1 + n) / 2
        divergence = (1 + c.DIVERGENCE_PENALTY) * self.divergence
        return float(partition + label_cost(self.sizes) - divergence)

    def merged_ratios(self, members: HostArray) -> HostArray | None:
        """The `prior_ratios` of communities that a 0/1 matrix joins."""
        if self.prior_ratios is None:
            return None
        parts = members * (self.sizes + 1e-9)[:, None]
        return self.prior_ratios @ (parts / parts.sum(0))


def label_cost(sizes: HostArray) -> float:
    """n · H: the nats needed to encode labels with these counts."""
    return float(entr(sizes).sum() - entr(sizes.sum()))


def log_prior(sizes: HostArray) -> HostArray:
    """E log π under the Dirichlet posterior, up to a constant."""
    return digamma(1 + sizes)


def membership(groups: HostArray) -> HostArray:
    """The 0/1 matrix that takes each item to its group."""
    return np.eye(groups.max() + 1)[groups]


def sizes_of(labels: HostArray, k: int = 0) -> HostArray:
    """The number of nodes with each label, leaving out those with −1."""
    return np.bincount(labels + 1, minlength=k + 1)[1:]


def matches(overlaps: HostArray) -> HostArray:
    """For each row of a table, the column that it is matched with, or −1.

    The largest overlaps are matched first, and no row or column is matched twice.

    >>> matches(np.array([[5, 4], [6, 0], [1, 0]])).tolist()
    [1, 0, -1]
    """
    found, taken = np.full(len(overlaps), -1), set()
    cells = np.argsort(-overlaps, axis=None, kind="stable")[: np.count_nonzero(overlaps)]
    for row, column in zip(*np.divmod(cells, overlaps.shape[1]), strict=True):
        if found[row] < 0 and column not in taken:
            found[row] = column
            taken.add(column)
    return found


def contingency(first: HostArray, second: HostArray) -> HostArray:
    """The number of nodes with each pair of labels, leaving out those with −1."""
    table = np.zeros((first.max() + 2, max(second.max(), 0) + 2))
    np.add.at(table, (first, second), 1)
    return table[:-1, :-1]
