"""Beliefs about all labels, with the tables and the evidence that follow from them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy.special import entr

from coblock._backends.protocol import Beliefs
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock.model.blocks import Blocks, label_evidence
from coblock._network.network import Network

T = TypeVar("T")

_SURE = 0.1  # nats of doubt for each node
_MARGIN_ON_COST, _MARGIN_ON_LEARNT, _MARGIN_ON_LONERS = 0.003, 0.04, 5.0


class Kind(Enum):
    """What row i has to do with column i."""

    BIPARTITE = auto()  # nothing
    PAIRED = auto()  # it is the same node, with a label as a sender and one as a receiver
    DIRECTED = auto()  # it is the same node, with one label
    UNDIRECTED = auto()  # and every tie is listed from both ends

    @staticmethod
    def of(network: Network) -> Kind:
        """What a search starts with. It may find that a PAIRED network needs just one label."""
        if network.symmetric:
            return Kind.UNDIRECTED
        return Kind.PAIRED if network.directed else Kind.BIPARTITE

    @property
    def has_one_label(self) -> bool:
        return self in (Kind.DIRECTED, Kind.UNDIRECTED)

    @property
    def sides(self) -> tuple[Side, ...]:
        """The sides that have labels of their own."""
        return (Side.ROWS,) if self.has_one_label else tuple(Side)

    def views(self, side: Side) -> tuple[Side, ...]:
        """The sides whose edges tell of that side's labels."""
        return tuple(Side) if self is Kind.DIRECTED else (side,)

    def by_side(self, make: Callable[[Side], T]) -> Pair[T]:
        """Something of each side's labels, made once if the sides share them."""
        rows = make(Side.ROWS)
        return Pair(rows, rows if self.has_one_label else make(Side.COLUMNS))

    def shared(self, trust: Pair[float]) -> Pair[float]:
        """Sides that have one label have the lesser trust."""
        return Pair(min(trust), min(trust)) if self.has_one_label else trust

    def updated(self, pair: Pair[T], side: Side, value: T) -> Pair[T]:
        return Pair(value, value) if self.has_one_label else pair.with_(side, value)


@dataclass(frozen=True, eq=False)
class State:
    kind: Kind
    beliefs: Pair[Beliefs]
    blocks: Blocks
    pairing: Blocks | None  # of a PAIRED network: a table of (sending, receiving) communities
    is_settled: bool = False

    @property
    def counts(self) -> Pair[int]:
        return self.beliefs.map(lambda beliefs: len(beliefs.sizes))

    @cached_property
    def evidence(self) -> float:
        """About a lower bound on the log Bayes factor against a network without communities."""
        edges = self.blocks.evidence / (2 if self.kind is Kind.UNDIRECTED else 1)
        labels = sum(label_evidence(own.sizes) + own.entropy + own.lead for own in self._labelings)
        return edges + labels + (self.pairing.evidence if self.pairing else 0)

    @cached_property
    def merit(self) -> float:
        """The evidence, less a margin.

        Without one, enough nodes would turn the slightest misfit of the model into communities,
        and the oddest node would have a community of its own.
        """
        cost = sum(label_cost(own.sizes) for own in self._labelings)
        learnt = cost - sum(own.entropy for own in self._labelings)
        loners = sum(float((own.sizes.clip(1) ** -2).sum()) for own in self._labelings)
        margin = _MARGIN_ON_COST * cost + _MARGIN_ON_LEARNT * learnt + _MARGIN_ON_LONERS * loners
        return self.evidence - margin

    @property
    def has_merit(self) -> bool:
        return self.merit > 1

    @property
    def is_sure(self) -> bool:
        return all(own.entropy < _SURE * own.sizes.sum() for own in self._labelings)

    def profiles(self, side: Side) -> HostArray:
        """(K, layers, K of the other side): where the edges of a side's communities lead."""
        return np.hstack([self.blocks.profiles(view) for view in self.kind.views(side)])

    def merged(self, side: Side, members: HostArray, beliefs: Beliefs) -> State:
        """With a side's communities joined by a 0/1 matrix, which gives them these `beliefs`."""
        blocks = self.blocks.merged(side, members)
        if self.kind.has_one_label:
            blocks = blocks.merged(side.other, members)
        pairing = self.pairing and self.pairing.merged(side, members)
        return State(self.kind, self.kind.updated(self.beliefs, side, beliefs), blocks, pairing)

    @property
    def _labelings(self) -> list[Beliefs]:
        return [self.beliefs.on(side) for side in self.kind.sides]


def label_cost(sizes: HostArray) -> float:
    """n · H: the nats that it takes to state labels with these counts."""
    return float(entr(sizes).sum() - entr(sizes.sum()))
