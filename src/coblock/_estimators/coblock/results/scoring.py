"""How well a fit foretells edges that it has not seen."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from coblock._backends import Backend
from coblock._base.types import HostArray, Pair
from coblock._estimators.coblock.model.blocks import Blocks, label_evidence
from coblock._estimators.coblock.model.sides import Sides
from coblock._estimators.coblock.results.prediction import MismatchError, Neighbours, matched_nodes
from coblock._estimators.coblock.survey.measures import Survey
from coblock._network.network import Network


@dataclass(frozen=True, eq=False)
class Scorer:
    """Both sides are at the level that is shown, and an edge counts the same whatever K is."""

    neighbours: Neighbours  # of the rows
    tables: HostArray
    shares: HostArray
    row_names: HostArray
    row_beliefs: HostArray

    def log_likelihood(self, network: Network, backend: Backend) -> float:
        """Against degrees alone, for new rows in the fitted layers or new layers on the nodes.

        Without names, the same shape can mean either. The likelihood is then the mean of the two,
        which the right one all but makes up.
        """
        beliefs = self._beliefs(network)
        if beliefs is None:
            return self._of_rows(network, backend)
        readings = [_blocks(network, beliefs, backend).evidence]
        with suppress(MismatchError):
            if self.neighbours.layers_of(network).min() >= 0:
                readings.append(self._of_rows(network, backend))
        return float(logsumexp(readings, b=1 / len(readings)))

    def _of_rows(self, network: Network, backend: Backend) -> float:
        """Σ_i log Σ_a π_a P(i's edges | a)."""
        scores = backend.to_numpy(self.neighbours.met(network, backend).scores(self.tables))
        return float(logsumexp(scores, axis=1, b=self.shares).sum())

    def _beliefs(self, network: Network) -> Pair[HostArray] | None:
        """Those of the network's nodes, if most of them are fitted ones."""
        names = Pair(self.row_names, self.neighbours.names)
        try:
            places = Pair.by_side(lambda side: matched_nodes(network, side, names.on(side)))
        except MismatchError:
            return None
        if any((own < 0).mean() > 0.5 for own in places):
            return None
        beliefs = Pair(self.row_beliefs, self.neighbours.beliefs)
        padded = beliefs.map(lambda own: np.vstack([own, own.mean(0)]))
        return Pair.by_side(lambda side: padded.on(side)[places.on(side)])


def evidence_for(network: Network, labels: Pair[HostArray], backend: Backend) -> float:
    """CoBlock's evidence for labels that another method has found."""
    beliefs = labels.map(lambda own: np.eye(own.max() + 1)[own])
    sides = [labels.rows] if network.symmetric and np.array_equal(*labels) else labels
    edges = _blocks(network, beliefs, backend).evidence / (2 if network.symmetric else 1)
    return edges + sum(label_evidence(np.bincount(own)) for own in sides)


def _blocks(network: Network, beliefs: Pair[HostArray], backend: Backend) -> Blocks:
    """Their evidence has the rates integrated out, so it is fair to layers that are new."""
    survey = Survey(network, np.ones(network.shape[0]), backend, np.random.default_rng(0))
    sides = Sides(network, backend, survey.tempering, survey.noise_shares)
    sides = sides.for_counts(beliefs.map(lambda own: own.shape[1]))
    mass = backend.to_numpy(sides.nodes.columns.sums.mass(*map(backend.asarray, beliefs)))
    trust = survey.profiles.map(lambda profiles: profiles.trust())
    return Blocks(sides.tempering.scale * mass, trust)
