"""Placing new nodes from their edges to known ones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coblock._backends import Backend, Sums
from coblock._base.checks import warn
from coblock._base.messages import counted, listed
from coblock._base.types import Array, HostArray, Side
from coblock._estimators.coblock.preprocessing.scaling import EdgeScaling
from coblock._network.names import positions_among
from coblock._network.network import Network, axis_lengths, given_names, node_names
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
        other = self.side.other
        nodes = matched_nodes(network, other, self.names)
        aligned = Aligned(self, network, backend, self.layers_of(network), nodes)
        if network.weighted and self.scaling.powers is None:
            warn("The model was fitted without weights, so the new edges' weights were left out.")
        if aligned.layers.max() < 0:
            warn(
                f"None of the new layers ({listed(network.layer_names, 3)}) is among the fitted "
                f"ones ({listed(self.layer_names, 3)}), so each is taken to be like those together."
            )
        if n_unused := aligned.count_unused():
            unseen = {other.singular: nodes < 0, "layer": ~aligned.counts(aligned.layers)}
            causes = (counted(int(own.sum()), kind) for kind, own in unseen.items() if own.any())
            warn(
                f"Left out {n_unused:,} of {counted(network.n_edges, 'edge')}, for "
                f"{' and '.join(causes)} that the fit has not seen."
            )
        return aligned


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

    def scores(self, tables: HostArray) -> Array:
        """(n, K): the log odds that the edges add up to."""
        own = tables[self._pools] * self.counts(self._pools)[:, None, None]
        return self._sums.scores(
            self.backend.asarray(self.responsibilities), self.backend.asarray(own)
        )

    @cached_property
    def responsibilities(self) -> HostArray:
        return self.known.responsibilities[self.nodes].astype(float) * (self.nodes >= 0)[:, None]

    @cached_property
    def degrees(self) -> Array:
        """Zero where no edge tells anything."""
        return self._reach(self._sums, self.responsibilities.sum(1))

    def count_unused(self) -> int:
        if min(self.layers.min(), self.nodes.min()) >= 0:
            return 0
        plain = EdgeScaling(None, pools=self._scaling.pools)
        sums = Nodes(self.network, self.known.side, self.backend, plain).sums
        n_used = self.backend.xp.sum(self._reach(sums, 1.0 * (self.nodes >= 0)))
        return self.network.n_edges - round(float(n_used))

    def _reach(self, sums: Sums, weights: HostArray) -> Array:
        put, is_known = self.backend.asarray, self.counts(self._pools)
        return sums.scores(put(weights[:, None]), put(1.0 * is_known[:, None, None]))[:, 0]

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
class Predictor:
    """All that is needed to place nodes of one side."""

    neighbours: Neighbours
    tables: HostArray  # (pools + 1, K of the other side, K): an edge's log odds
    log_prior: HostArray
    shares: HostArray  # the probabilities of a node without evidence
    layer_tables: HostArray  # as `tables`, for a layer on its own
    fine_tables: HostArray  # as `tables`, for the fine communities
    fine_log_prior: HostArray

    def probabilities(self, aligned: Aligned) -> HostArray:
        backend = aligned.backend
        found = backend.softmax(aligned.scores(self.tables), self.log_prior, aligned.degrees)
        probabilities = backend.to_numpy(found.probabilities)
        probabilities[backend.to_numpy(aligned.degrees) <= 0] = self.shares
        return probabilities

    def fine_odds(self, aligned: Aligned) -> HostArray:
        return aligned.backend.to_numpy(aligned.scores(self.fine_tables)) + self.fine_log_prior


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
