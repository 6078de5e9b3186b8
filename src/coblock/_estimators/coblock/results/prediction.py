"""What a fit keeps to place new nodes by, and another network matched with that."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coblock._backends import Backend, Sums
from coblock._base.checks import warn
from coblock._base.messages import counted, listed
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock.preprocessing.scaling import EdgeScaling
from coblock._network.names import positions_among
from coblock._network.network import Network, axis_lengths, given_names, node_names
from coblock._read.nodes.coding import Coding
from coblock._stages.nodes import Nodes


class MismatchError(ValueError):
    """A network cannot be matched with the fitted one."""


@dataclass(frozen=True, eq=False)
class Neighbours:
    """What a fit knows of all that the nodes of `side` have edges to."""

    side: Side
    layer_names: HostArray
    names: HostArray  # of the other side's nodes
    responsibilities: HostArray  # zero where a neighbour was isolated
    scaling: EdgeScaling

    def layers_of(self, network: Network) -> HostArray:
        """A lone layer is the fitted one, whatever file it is named after."""
        n_layers = axis_lengths(network).layers
        names = None if n_layers == len(self.layer_names) == 1 else given_names(network).layers
        return _positions(names, n_layers, self.layer_names, "layer")

    def align(self, network: Network, backend: Backend) -> Aligned:
        nodes = matched_nodes(network, self.side.other, self.names)
        return Aligned(self, network, backend, self.layers_of(network), nodes)


@dataclass(frozen=True, eq=False)
class Aligned:
    """Another network, with its layers' and neighbours' positions among the fitted ones, or −1."""

    known: Neighbours
    network: Network
    backend: Backend
    layers: HostArray
    nodes: HostArray

    def counts(self, layers: HostArray) -> HostArray:
        """Whether the edges of these layers, or pools, are used. New ones are, if all are new."""
        return (layers >= 0) | (self.layers.max() < 0)

    def scores(self, tables: HostArray) -> HostArray:
        """(n, K): the log odds that the edges add up to."""
        put = self.backend.asarray
        own = tables[self._pools] * self.counts(self._pools)[:, None, None]
        return self.backend.to_numpy(self._sums.scores(put(self.responsibilities), put(own)))

    @cached_property
    def responsibilities(self) -> HostArray:
        return self.known.responsibilities[self.nodes].astype(float) * (self.nodes >= 0)[:, None]

    @cached_property
    def degrees(self) -> HostArray:
        """Zero where no edge tells anything."""
        return self._reach(self._sums, self.responsibilities.sum(1))

    def warn_of_unused(self, used_anyway: Pair[HostArray] | None = None) -> None:
        """`used_anyway` marks rows and columns whose edges to each other are of use in reverse."""
        network, known, other = self.network, self.known, self.known.side.other
        if network.weighted and known.scaling.powers is None:
            warn("The model was fitted without weights, so the new edges' weights were left out.")
        if self.layers.max() < 0:
            warn(
                f"None of the new layers ({listed(network.layer_names, 3)}) is among the fitted "
                f"ones ({listed(known.layer_names, 3)}), so each is taken to be like those "
                "together."
            )
        if n_unused := self._count_unused(used_anyway):
            unseen = {other.singular: self.nodes < 0, "layer": ~self.counts(self.layers)}
            causes = (counted(int(own.sum()), kind) for kind, own in unseen.items() if own.any())
            warn(
                f"Left out {n_unused:,} of {counted(network.n_edges, 'edge')}, for "
                f"{' and '.join(causes)} that the fit has not seen."
            )

    def _count_unused(self, used_anyway: Pair[HostArray] | None) -> int:
        if min(self.layers.min(), self.nodes.min()) >= 0:
            return 0
        side, plain = self.known.side, EdgeScaling(None, pools=self._scaling.pools)
        sums = Nodes(self.network, side, self.backend, plain).sums
        n_used = self._reach(sums, self.nodes >= 0).sum()
        if used_anyway is not None:
            further = self._reach(sums, used_anyway.on(side.other) & (self.nodes < 0))
            n_used += further @ used_anyway.on(side)
        return self.network.n_edges - round(n_used)

    def _reach(self, sums: Sums, weights: HostArray) -> HostArray:
        put, is_known = self.backend.asarray, self.counts(self._pools)
        found = sums.scores(put(1.0 * weights[:, None]), put(1.0 * is_known[:, None, None]))
        return self.backend.to_numpy(found)[:, 0]

    @cached_property
    def _scaling(self) -> EdgeScaling:
        return self.known.scaling.for_layers(self.layers)

    @cached_property
    def _pools(self) -> HostArray:
        """For each pool of `_scaling`, the fitted one."""
        pools = self.known.scaling.pools_of(self.layers)
        return pools[np.diff(pools, prepend=-2) != 0]

    @cached_property
    def _sums(self) -> Sums:
        return Nodes(self.network, self.known.side, self.backend, self._scaling).sums


@dataclass(frozen=True, eq=False)
class AttributeOdds:
    coding: Coding
    by_level: HostArray  # (levels, K): τ log ρ
    offsets: HostArray  # (K,)
    is_shared: bool  # whether rows and columns are the same nodes, so that either's will do


@dataclass(frozen=True, eq=False)
class Predictor:
    """All that is needed to place nodes of one side. Format version 1 has none of the defaults."""

    neighbours: Neighbours
    tables: HostArray  # (pools + 1, K of the other side, K): an edge's log odds
    log_prior: HostArray
    shares: HostArray  # the probabilities of a node without evidence
    layer_tables: HostArray  # as `tables`, for a layer on its own
    fine_tables: HostArray  # as `tables`, for the fine communities
    fine_log_prior: HostArray
    direction: HostArray | None = None  # (K,): an edge's log odds for going this way, and not back
    reverse: Predictor | None = None  # in a directed network, for the edges that go the other way
    pairing: HostArray | None = None  # (fine K of `reverse`, K): λ, if a node has two labels
    attributes: AttributeOdds | None = None


def matched_nodes(network: Network, side: Side, known: HostArray) -> HostArray:
    names, count = given_names(network).sides.on(side), axis_lengths(network).sides.on(side)
    if (positions := _positions(names, count, known, side.singular)).max() < 0:
        raise MismatchError(
            f"None of the new {side} ({listed(node_names(network).on(side), 3)}) is among the "
            f"fitted ones ({listed(known, 3)}). They are matched by name."
        )
    return positions


def _positions(names: HostArray | None, count: int, known: HostArray, kind: str) -> HostArray:
    """The position of each of `count` names among `known`, or −1."""
    if names is not None:
        return positions_among(names, known)
    if count != len(known):
        raise MismatchError(
            f"The new edges have {counted(count, kind)} without names, but the fit had "
            f"{len(known):,}. Give the same {kind}s in the same order, or name them."
        )
    return np.arange(len(known))
