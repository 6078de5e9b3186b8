"""Variational EM: beliefs about labels and the blocks' rates, each in turn given the other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import digamma

from coblock._backends import Backend
from coblock._backends.protocol import Beliefs
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._estimators.coblock.model.blocks import Blocks
from coblock._estimators.coblock.model.guide import Guide
from coblock._estimators.coblock.model.sides import Sides
from coblock._estimators.coblock.model.state import Kind, State
from coblock._stages.nodes import Nodes

NOBODY = -1
"""The label of a node without edges."""

UNGUIDED = Pair(Guide(), Guide())

_SETTLED = 2e-4  # gain in evidence, for each node, below which sweeps stop
_MOVING = 0.7  # share of the nodes that a sweep moves where they are each other's neighbours


@dataclass(frozen=True, eq=False)
class Refiner:
    """Does the passes over a network's edges. Nothing it holds is larger than nodes x K."""

    sides: Sides
    kind: Kind
    trust: Pair[float]
    rng: np.random.Generator
    guides: Pair[Guide] = UNGUIDED

    @property
    def backend(self) -> Backend:
        return self.sides.backend

    @property
    def nodes(self) -> Pair[Nodes]:
        return self.sides.nodes

    @cached_property
    def degrees(self) -> Pair[Array]:
        """Zero just for the nodes that nothing is known of."""
        rows, columns = self.nodes

        def degrees(side: Side) -> Array:
            own = rows.degrees if self.kind is Kind.UNDIRECTED else self.nodes.on(side).degrees
            if self.kind in (Kind.PAIRED, Kind.DIRECTED):
                own = rows.degrees + columns.degrees
            guide = self.guides.on(side)
            return own + self.backend.asarray(1e-9 * guide.is_told) if guide else own

        return self.kind.by_side(degrees)

    @property
    def tolerance(self) -> float:
        return _SETTLED * sum(self.nodes.on(side).size for side in self.kind.sides)

    def put(self, table: HostArray) -> Array:
        return self.backend.asarray(np.ascontiguousarray(table, self.sides.dtype))

    def state(self, beliefs: Pair[Beliefs]) -> State:
        pairing = None
        if self.kind is Kind.PAIRED:
            rows, columns = (own.probabilities for own in beliefs)
            pairing = Blocks(self.backend.inner([rows], columns)[None])
        return State(self.kind, beliefs, self.blocks(beliefs), pairing)

    def blocks(self, beliefs: Pair[Beliefs]) -> Blocks:
        mass = self.nodes.columns.sums.mass(
            beliefs.rows.probabilities, beliefs.columns.probabilities
        )
        return Blocks(self.sides.tempering.scale * self.backend.to_numpy(mass), self.trust)

    def table_scores(self, side: Side, others: Beliefs, tables: HostArray) -> Array:
        placed = self.put(self.sides.tempering.scale * tables)
        return self.nodes.on(side).sums.scores(others.probabilities, placed)

    def beliefs(self, side: Side, scores: Array, sizes: HostArray) -> Beliefs:
        return self.backend.softmax(scores, log_prior(sizes), self.degrees.on(side))

    def guided(self, side: Side, scores: Array, sizes: HostArray) -> Beliefs:
        """As `beliefs`, with known labels held, and attributes as far as they count."""
        guide, xp = self.guides.on(side), self.backend.xp
        if guide.known is not None:
            scores = scores + self.put(guide.barriers)
        found, lead = self.beliefs(side, scores, sizes), guide.known_cost
        if guide.prior and (lesson := guide.prior.learn(self._on_host(found))):
            odds = self.put(lesson.log_odds)
            found = self.beliefs(side, scores + odds, sizes)
            lead += float(xp.sum(found.probabilities * odds, dtype=xp.float64))
        return found._replace(lead=lead)

    def traits(self, side: Side, state: State) -> HostArray | None:
        """(K, levels): the communities' attributes, or None if those say nothing of them."""
        if (guide := self.guides.on(side)).prior is None:
            return None
        scores = self.all_scores(side, state, is_bold=False)
        if guide.known is not None and guide.classes is not None:
            scores = scores + self.put(guide.barriers)
        by_edges = self._on_host(self.beliefs(side, scores, state.beliefs.on(side).sizes))
        lesson = guide.prior.learn(by_edges)
        return None if lesson is None else lesson.weight * guide.prior.fitted_totals(by_edges).T

    def _on_host(self, beliefs: Beliefs) -> HostArray:
        return self.backend.to_numpy(beliefs.probabilities).astype(np.float64)

    def likeliest(self, side: Side, beliefs: Beliefs) -> HostArray:
        xp = self.backend.xp
        labels = xp.argmax(beliefs.probabilities, axis=1)
        return self.backend.to_numpy(xp.where(self.degrees.on(side) > 0, labels, NOBODY))

    def fetch(self, beliefs: Beliefs, nodes: HostArray) -> HostArray:
        """Some nodes' probabilities, on the host."""
        chosen = self.backend.asarray(nodes)
        return self.backend.to_numpy(self.backend.xp.take(beliefs.probabilities, chosen, axis=0))

    def certain(self, side: Side, labels: Array, k: int, doubt: float = 1e-9) -> Beliefs:
        """Beliefs in labels, but for a share of `doubt` that is spread over all k."""
        odds = self.put(np.log((1 - doubt) * np.eye(k) + doubt / k))
        return self.beliefs(side, self.backend.xp.take(odds, labels, axis=0), np.zeros(k))

    def refine(self, state: State, most: int, *, is_bold: bool = False, haste: float = 1) -> State:
        """Sweep until the evidence changes by less than `haste` times the tolerance."""
        scores = None
        for _ in range(most):
            before = state.evidence
            state, scores = self._sweep(state, scores, is_bold)
            gain = state.evidence - before
            if (abs(gain) if is_bold else gain) < haste * self.tolerance:
                return replace(state, is_settled=True)
        return state

    def _sweep(self, state: State, last: Array | None, is_bold: bool) -> tuple[State, Array]:
        """The next state, and the scores that it came from; `last` are those of this one."""
        for side in self.kind.sides:
            scores = self.all_scores(side, state, is_bold=is_bold)
            if self.kind.has_one_label and last is not None:
                # If all moved at once, two neighbours could swap their labels for ever.
                moves = self.backend.asarray(self.rng.random((len(last), 1), np.float32) < _MOVING)
                scores = self.backend.xp.where(moves, scores, last)
            found = self.guided(side, scores, state.beliefs.on(side).sizes)
            state = self.state(self.kind.updated(state.beliefs, side, found))
        return state, scores

    def all_scores(
        self, side: Side, state: State, *, is_bold: bool, blocks: dict[Side, Blocks] | None = None
    ) -> Array:
        """(n, K): the log odds from all that tells of a side's labels.

        `blocks` has tables for each of its views, if its communities are not the state's own.
        """
        blocks = blocks or dict.fromkeys(self.kind.views(side), state.blocks)
        first, *others = (
            self.table_scores(
                view, state.beliefs.on(view.other), own.log_odds(view, is_bold=is_bold)
            )
            for view, own in blocks.items()
        )
        if state.pairing is not None:
            table = self.put(state.pairing.log_odds(side)[0])
            others.append(state.beliefs.on(side.other).probabilities @ table)
        return sum(others, first)


def log_prior(sizes: HostArray) -> HostArray:
    return digamma(1 + sizes)
