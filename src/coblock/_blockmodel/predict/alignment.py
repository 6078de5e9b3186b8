"""Matching the layers and nodes of another network with the fitted ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coblock._backends import Backend, Sums
from coblock._base.checks import warn
from coblock._base.messages import counted, listed
from coblock._base.types import HostArray, Pair, Side
from coblock._fit.predictors import Neighbours
from coblock._network.names import positions_among
from coblock._network.network import Network, axis_lengths, given_names, node_names
from coblock._network.scaling import EdgeScaling
from coblock._stages.nodes import Nodes


class MismatchError(ValueError):
    """A network cannot be matched with the fitted one."""


@dataclass(frozen=True, eq=False)
class Aligned:
    """Another network, with the fitted position of each of its layers and neighbours, or −1."""

    known: Neighbours
    network: Network
    backend: Backend
    layers: HostArray
    nodes: HostArray

    def counts(self, layers: HostArray) -> HostArray:
        """Mark the layers or pools whose edges count: the fitted ones, or all if all are new."""
        return (layers >= 0) | (self.layers.max() < 0)

    def scores(self, tables: HostArray) -> HostArray:
        """(n, K): the sum of the log odds of each node's edges."""
        put, used = self.backend.asarray, self.tables_for(self.layers, tables)
        return self.backend.to_numpy(self._sums.scores(put(self.responsibilities), put(used)))

    def tables_for(self, layers: HostArray, tables: HostArray) -> HostArray:
        """A fitted table for each pool of `for_layers(layers)`; zeros if its edges do not count."""
        pools = self.known.scaling.pools_of(layers)
        pools = pools[np.diff(pools, prepend=-2) != 0]
        return tables[pools] * self.counts(pools)[:, None, None]

    @cached_property
    def responsibilities(self) -> HostArray:
        return self.known.responsibilities[self.nodes].astype(float) * (self.nodes >= 0)[:, None]

    @cached_property
    def degrees(self) -> HostArray:
        """Each node's weight on usable edges, which is zero if it cannot be placed by them."""
        return self._reach(self._sums, self.responsibilities.sum(1))

    def warn_of_unused(self, used_anyway: Pair[HostArray] | None = None) -> None:
        """Warn of weights, layers and edges that the fit cannot use.

        `used_anyway` marks the rows and columns whose edges to each other are used in reverse.
        """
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
            causes = (counted(int(new.sum()), kind) for kind, new in unseen.items() if new.any())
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
        put, ones = self.backend.asarray, np.ones((len(self.known.layer_names) + 1, 1, 1))
        found = sums.scores(put(1.0 * weights[:, None]), put(self.tables_for(self.layers, ones)))
        return self.backend.to_numpy(found)[:, 0]

    @cached_property
    def _scaling(self) -> EdgeScaling:
        return self.known.scaling.for_layers(self.layers)

    @cached_property
    def _sums(self) -> Sums:
        return Nodes(self.network, self.known.side, self.backend, self._scaling).sums


def align(known: Neighbours, network: Network, backend: Backend) -> Aligned:
    nodes = matched_nodes(network, known.side.other, known.names)
    return Aligned(known, network, backend, matched_layers(network, known.layer_names), nodes)


def matched_layers(network: Network, known: HostArray) -> HostArray:
    """Each layer's position among the `known`, or −1. Two single layers match under any names."""
    n_layers = axis_lengths(network).layers
    names = None if n_layers == len(known) == 1 else given_names(network).layers
    return _positions(names, n_layers, known, "layer")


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
