"""Known labels and attributes, which give each node a prior of its own."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coblock._base.types import HostArray
from coblock._estimators.coblock.constants import LABEL_SMOOTHING
from coblock._estimators.coblock.model.attribute_prior import AttributePrior
from coblock._estimators.coblock.model.labels import membership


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
        others = (members @ (members.T @ own) - own).clip(0) + LABEL_SMOOTHING * shares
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
