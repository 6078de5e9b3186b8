"""A refined state as a user sees it: on the host, with communities numbered by size."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from coblock._backends.protocol import Reweight
from coblock._base.types import SIDES, HostArray
from coblock._estimators.coblock.prediction import Predictor
from coblock._estimators.coblock.refinement import Refiner, State, log_prior
from coblock._estimators.coblock.weights import Tempering
from coblock._network.edges.protocol import no_weights
from coblock._stages.kmeans import by_falling_size
from coblock._stages.nodes import Nodes


class Findings:
    def __init__(self, refiner: Refiner, state: State, tempering: Tempering) -> None:
        self._refiner, self._state, self._tempering = refiner, state, tempering
        self._get = get = refiner.backend.to_numpy
        self._isolated = [get(degrees) <= 0 for degrees in refiner.degrees]
        self._labels, self._orders, self._beliefs, self._thetas = [], [], [], []
        for side, (beliefs, isolated) in enumerate(zip(state.beliefs, self._isolated, strict=True)):
            probabilities, labels = get(beliefs.probabilities), np.zeros(len(isolated), np.int64)
            labels[~isolated], order = by_falling_size(
                probabilities.argmax(1)[~isolated], state.counts[side]
            )
            counts, largest = get(self._nodes(side, no_weights).degrees), np.ones(len(order))
            np.maximum.at(largest, labels, counts)
            self._labels.append(labels)
            self._orders.append(order)
            self._beliefs.append(probabilities[:, order])
            self._thetas.append(counts / largest[labels])

    def side(self, side: int) -> dict[str, Any]:
        isolated = self._isolated[side]
        return {
            "labels": self._labels[side],
            "probabilities": np.where(isolated[:, None], self._shares(side), self._beliefs[side]),
            "theta": self._thetas[side],
            "degrees": self._get(self._nodes(side, None).degrees),
            "isolated": isolated,
        }

    def blocks(self) -> HostArray:
        """The chance of an edge between nodes whose θ is 1."""
        rows, columns = (beliefs.probabilities for beliefs in self._state.beliefs)
        mass, nodes = self._state.blocks.mass, self._nodes(1, no_weights)
        if nodes is not self._refiner.sides[1]:
            mass = self._get(nodes.sums.mass(rows, columns))
        pairs = np.outer(self._thetas[0] @ self._beliefs[0], self._thetas[1] @ self._beliefs[1])
        return np.minimum(
            mass[:, self._orders[0]][:, :, self._orders[1]] / np.maximum(pairs, 1e-12), 1
        )

    def predictor(self, side: int) -> Predictor:
        state, network, other = self._state, self._refiner.sides[0].network, 1 - side
        tables = state.blocks.rates(side).tables(state.beliefs[other].degrees)
        return Predictor(
            SIDES[side],
            tables[:, self._orders[other]][:, :, self._orders[side]],
            log_prior(state.beliefs[side])[self._orders[side]],
            self._shares(side),
            network.layer_names,
            network.row_names if side else network.column_names,
            self._beliefs[other],
            self._tempering,
        )

    def _nodes(self, side: int, reweight: Reweight | None) -> Nodes:
        """A side with other weights than the fit's. It is not kept, as it may fill a GPU."""
        nodes, tempering = self._refiner.sides[side], self._tempering
        is_plain = tempering.unit is None and tempering.layer_weights is None
        return nodes if is_plain else replace(nodes, reweight=reweight)

    def _shares(self, side: int) -> HostArray:
        sizes = np.bincount(
            self._labels[side][~self._isolated[side]], minlength=self._state.counts[side]
        )
        return sizes / sizes.sum()
