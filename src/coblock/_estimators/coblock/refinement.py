"""Variational EM: beliefs about labels and the blocks' rates, each in turn given the other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import digamma

from coblock._backends.protocol import Beliefs
from coblock._base.types import Array, HostArray
from coblock._estimators.coblock.evidence import Blocks, Rates, partition_evidence
from coblock._stages.nodes import Nodes

_SETTLED = 1e-4  # gain in evidence, for each node, below which sweeps stop


@dataclass(frozen=True, eq=False)
class State:
    """Beliefs, and the tables that they imply.

    A directed network has a second table: one pair (sender, receiver) for each node, modelled like
    a layer. So a node's two communities inform each other just as far as they are found to agree.
    """

    beliefs: tuple[Beliefs, Beliefs]  # of rows and of columns
    tables: tuple[Blocks, ...]
    is_settled: bool = False

    @property
    def blocks(self) -> Blocks:
        return self.tables[0]

    @property
    def counts(self) -> tuple[int, int]:
        return self.blocks.mass.shape[1], self.blocks.mass.shape[2]

    @cached_property
    def evidence(self) -> float:
        """A lower bound on the log Bayes factor against a network without communities."""
        labels = sum(partition_evidence(side.sizes) + side.entropies.sum() for side in self.beliefs)
        return float(sum(table.layer_evidence.sum() for table in self.tables) + labels)


class Refiner:
    """Does the passes over a network's edges. Nothing it holds is larger than nodes x K."""

    def __init__(self, rows: Nodes, columns: Nodes) -> None:
        self.sides, self.backend, self.is_directed = (
            (rows, columns),
            rows.backend,
            rows.network.directed,
        )
        self.dtype = rows.dtype if rows.dtype == columns.dtype else self.backend.xp.float64
        self.tolerance = _SETTLED * (rows.size + columns.size)
        # Zero just for the nodes that nothing is known of.
        self.degrees = [rows.degrees, columns.degrees]
        if self.is_directed:
            self.degrees = [
                rows.degrees + 1e-30 * columns.degrees,
                columns.degrees + 1e-30 * rows.degrees,
            ]

    def put(self, table: HostArray) -> Array:
        return self.backend.xp.astype(self.backend.asarray(np.ascontiguousarray(table)), self.dtype)

    def state(self, rows: Beliefs, columns: Beliefs) -> State:
        mass = self.sides[1].sums.mass(rows.probabilities, columns.probabilities)
        tables = [Blocks(self.backend.to_numpy(mass))]
        if self.is_directed:
            tables.append(
                Blocks(self.backend.inner([rows.probabilities], columns.probabilities)[None])
            )
        return State((rows, columns), tuple(tables))

    def beliefs(
        self, side: int, others: Beliefs, rates: list[Rates], log_prior: HostArray
    ) -> Beliefs:
        """One side's beliefs, given the other's and the rates of each table."""
        tables = self.put(rates[0].tables(others.degrees))
        scores = self.sides[side].sums.scores(others.probabilities, tables)
        for pairing in rates[1:]:
            scores = scores + others.probabilities @ self.put(pairing.tables(others.sizes)[0])
        return self.backend.softmax(scores, log_prior, self.degrees[side])

    def sweep(self, state: State, is_bold: bool) -> State:
        beliefs = list(state.beliefs)
        for side in (0, 1):
            rates = [table.rates(side, is_bold=is_bold) for table in state.tables]
            beliefs[side] = self.beliefs(side, beliefs[1 - side], rates, log_prior(beliefs[side]))
        return self.state(*beliefs)

    def refine(self, state: State, most: int, *, is_bold: bool = False) -> State:
        """Sweep until the evidence stops changing. Bold sweeps may lower it on their way."""
        for _ in range(most):
            before, state = state.evidence, self.sweep(state, is_bold)
            if (
                abs(state.evidence - before) if is_bold else state.evidence - before
            ) < self.tolerance:
                return replace(state, is_settled=True)
        return state


def log_prior(beliefs: Beliefs) -> HostArray:
    return digamma(1 + beliefs.sizes)
