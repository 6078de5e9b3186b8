"""Placing new nodes from their edges to known ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coblock._backends import Backend
from coblock._base.checks import warn
from coblock._base.messages import counted, listed
from coblock._base.types import HostArray, Side
from coblock._estimators.coblock.survey.tempering import Tempering
from coblock._network.network import Network, axis_lengths, given_names
from coblock._stages.nodes import Nodes


@dataclass(frozen=True, eq=False)
class Predictor:
    """All that is needed to place nodes of one side."""

    side: Side
    tables: HostArray  # (pools, K of the other side, K): an edge's log odds
    log_prior: HostArray
    shares: HostArray  # the probabilities of a node without evidence
    layer_names: HostArray
    neighbour_names: HostArray
    neighbour_beliefs: HostArray  # zero where a neighbour was isolated
    tempering: Tempering

    def probabilities(self, network: Network, backend: Backend) -> HostArray:
        kind, names, lengths = self.side.other.singular, given_names(network), axis_lengths(network)
        layers = _match(names.layers, lengths.layers, self.layer_names, "layer")
        neighbours = _match(
            names.sides.on(self.side.other),
            lengths.sides.on(self.side.other),
            self.neighbour_names,
            kind,
        )
        if network.weighted and self.tempering.powers is None:
            warn("The model was fitted without weights, so the new edges' weights were left out.")

        put = backend.asarray
        tempering, pools = self.tempering.for_layers(layers)
        beliefs = self.neighbour_beliefs[neighbours].astype(float) * (neighbours >= 0)[:, None]
        tables = self.tables[pools] * (pools >= 0)[:, None, None]
        sums = Nodes(network, self.side, backend, tempering).sums
        is_known = put(1.0 * (pools >= 0)[:, None, None])
        degrees = sums.scores(put(beliefs.sum(1, keepdims=True)), is_known)[:, 0]
        found = backend.softmax(sums.scores(put(beliefs), put(tables)), self.log_prior, degrees)

        if min(layers.min(), neighbours.min()) < 0:
            plain = Nodes(network, self.side, backend, Tempering(None, pools=tempering.pools)).sums
            n_used = float(
                backend.xp.sum(plain.scores(put(1.0 * (neighbours >= 0)[:, None]), is_known))
            )
            if n_unused := network.n_edges - round(n_used):
                warn(
                    f"Left out {n_unused:,} of {counted(network.n_edges, 'edge')}, for "
                    f"{counted(int((neighbours < 0).sum()), kind)} and "
                    f"{counted(int((layers < 0).sum()), 'layer')} that the fit has not seen."
                )
        probabilities = backend.to_numpy(found.probabilities)
        probabilities[backend.to_numpy(degrees) <= 0] = self.shares
        return probabilities


def _match(names: HostArray | None, count: int, known: HostArray, kind: str) -> HostArray:
    """The position of each of `count` names among `known`, or −1."""
    if names is None:
        if count != len(known):
            raise ValueError(
                f"The new edges have {counted(count, kind)} without names, but the "
                f"fit had {len(known):,}. Give the same {kind}s in the same order, or name them."
            )
        return np.arange(len(known))
    new, old = pa.array(names), pa.array(known)
    if new.type != old.type:  # such as numbers against the text that a file gave
        new, old = new.cast(pa.string()), old.cast(pa.string())
    positions = pc.index_in(new, old).fill_null(-1).to_numpy()
    if not (positions >= 0).any():
        raise ValueError(
            f"None of the new {kind}s ({listed(new.slice(0, 3).to_pylist())}) is among the fitted "
            f"ones ({listed(known, 3)}). They are matched by name."
        )
    return positions
