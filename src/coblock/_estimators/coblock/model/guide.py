"""What is known of a side's nodes besides their edges."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from coblock._base.types import HostArray
from coblock._estimators.coblock.model.priors import AttributePrior
from coblock._estimators.coblock.model.state import label_cost

_BARRED = -1e30


@dataclass(frozen=True, eq=False)
class Guide:
    known: HostArray | None = None  # (n,): each node's label, or −1
    prior: AttributePrior | None = None
    classes: HostArray | None = None  # (K,): with `known`, the label that a community stands for

    def __bool__(self) -> bool:
        return self.known is not None or self.prior is not None

    @property
    def is_told(self) -> HostArray:
        """(n,): whether anything is known of a node."""
        told = [] if self.known is None else [self.known >= 0]
        return np.any([*told, self.prior.attributes.is_told] if self.prior else told, axis=0)

    @property
    def barriers(self) -> HostArray:
        """(n, K): log odds that keep each known node within the communities of its label."""
        assert self.known is not None
        is_barred = (self.known[:, None] != self.classes) & (self.known >= 0)[:, None]
        return np.where(is_barred, _BARRED, 0)

    @property
    def known_cost(self) -> float:
        """What the evidence charges for stating the known labels, though they come free."""
        return 0 if self.known is None else label_cost(np.bincount(self.known + 1)[1:])

    def for_labels(self, k: int) -> Guide:
        """For communities that are the labels themselves."""
        return replace(self, classes=np.arange(k))

    def agrees_with(self, other: Guide) -> bool:
        if self.known is None or other.known is None:
            return True
        return bool(((self.known == other.known) | (np.minimum(self.known, other.known) < 0)).all())

    def joined(self, other: Guide) -> Guide:
        """What both know of the same nodes."""
        labels = [own.known for own in (self, other) if own.known is not None]
        prior = self.prior or other.prior
        if self.prior and other.prior:
            prior = AttributePrior(self.prior.attributes.beside(other.prior.attributes))
        return Guide(np.max(labels, axis=0) if labels else None, prior)
