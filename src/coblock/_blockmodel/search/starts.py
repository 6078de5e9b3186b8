"""Where a search may start: K-means on an embedding, for a few numbers of communities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coblock._base.types import Array, HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.inference import BlockModel, State
from coblock._blockmodel.model.labels import Kind, Posterior
from coblock._blockmodel.search.embeddings import (
    SpectralStart,
    Spectrum,
    covariate_embedding,
    matvecs_to_emerge,
)
from coblock._blockmodel.search.operators import BLEND, COVARIATES, LAYERS, SUM, Signal
from coblock._blockmodel.settings import Bounds, least_counts
from coblock._stages.kmeans import rough_labels
from coblock._stages.nodes import reserve_blocks


class Start(NamedTuple):
    signal: Signal
    counts: Pair[int]


@dataclass
class Starts:
    model: BlockModel
    bounds: Pair[Bounds]
    rng: np.random.Generator
    may_be_alike: bool = True  # the layers may be similar, as far as degrees and repeats show
    _spectra: dict[Signal, Spectrum] = field(default_factory=dict)

    @cached_property
    def width(self) -> int:
        """The number of communities in a coarse start: a few more than are asked for."""
        asked = max(bounds.least for bounds in self.bounds)
        return _in_eights(asked + max(2, asked // 4))

    @property
    def coarse(self) -> Pair[int]:
        return self.model.n_nodes.map(lambda n: min(self.width, n))

    @property
    def fine(self) -> Pair[int]:
        wanted = max(c.FINE_COMMUNITIES, min(2 * self._most, self._most + 128), self.width + 8)
        return self.model.n_nodes.map(lambda n: min(max(self.width, min(wanted, n // 2)), n))

    def is_fine(self, counts: Pair[int]) -> bool:
        return max(counts) > self.width

    @cached_property
    def signals(self) -> list[Signal]:
        """The Gram matrices in order of trial: the most promising, and then each of its parts."""
        edges, first, parts = self._fitting(self.coarse).edges, LAYERS, [LAYERS]
        if edges.network.shape[0] > 1:
            first = SUM if edges.has_thin_layers else BLEND if self.may_be_alike else LAYERS
            parts = [SUM, LAYERS]
        first = first._replace(is_sampled=edges.schedule.is_costly)
        signals = list(dict.fromkeys([first, *parts]))
        return [*signals, COVARIATES] if any(self.model.given) else signals

    @property
    def first(self) -> Start:
        return Start(self.signals[0], self.coarse)

    def finer(self, start: Start) -> Start:
        """The fine start that follows a coarse one."""
        return Start(self.signals[0] if start.signal == COVARIATES else start.signal, self.fine)

    def fewer(self, start: Start, counts: Sequence[int] = c.FEW_COMMUNITIES) -> list[Start]:
        """Starts without spare communities: with the given K, or else with each of `counts`."""
        found = dict.fromkeys(map(self._few, counts))
        return [
            Start(start.signal, k) for k in found if max(k) <= c.FEW_ASKED and k != start.counts
        ]

    def as_many_as_outliers(self, start: Start) -> list[Start]:
        """A start with one community for each outlying eigenvalue, if there are few of those."""
        k = max(spectrum.n_outliers(self.width) for spectrum in self.embeddings(start))
        return self.fewer(start, [k]) if k > 1 else []

    def afresh(self, bounds: Pair[Bounds]) -> "Starts":
        """A copy without cached embeddings, whose starts are drawn anew."""
        return Starts(self.model, bounds, self.rng, self.may_be_alike)

    def state(self, start: Start) -> State:
        labels = self.first_labels if start == self.first else self._labels(start)
        return self._state(labels, start.counts)

    def from_labels(self, labels: Pair[HostArray]) -> State:
        """Start from given labels.

        A node with −1 starts undecided, and a side of only −1 afresh.
        """
        if self.model.kind is Kind.DIRECTED and not np.array_equal(*labels):
            self.model = replace(self.model, kind=Kind.PAIRED)
        if min(z.max() for z in labels) < 0:
            fresh = self._labels(self.finer(self.first))
            both = zip(labels, fresh.map(self.model.backend.to_numpy), strict=True)
            labels = Pair(*(old if old.max() >= 0 else new for old, new in both))
        counts = self.model.kind.by_side(lambda side: int(labels.on(side).max()) + 1)
        placed = (np.where(z < 0, k, z) for z, k in zip(labels, counts, strict=True))
        return self._state(Pair(*map(self.model.backend.asarray, placed)), counts)

    def embeddings(self, start: Start) -> Pair[SpectralStart]:
        model, signal = self._fitting(start.counts), start.signal
        if signal == COVARIATES:
            return self._by_covariates
        asked, schedule = max(self._least), model.edges.schedule
        fine = max(c.FINE_VECTORS, _in_eights(min(self._most, max(self.fine))), self.width)
        coarse = _in_eights(max(self._n_vectors(self.coarse)) + 1)
        width = min(schedule.first_width(coarse, fine), c.COARSE_VECTORS)
        n_matvecs = matvecs_to_emerge(max(model.n_nodes), c.START_GROWTH)
        if self.is_fine(start.counts):
            width, n_matvecs = fine, c.FINE_MATVECS
        if signal not in self._spectra:
            self._spectra[signal] = Spectrum(model, signal, self._rngs[signal])
        return self._spectra[signal].embeddings(width, max(2, asked), n_matvecs)

    @cached_property
    def _rngs(self) -> dict[Signal, np.random.Generator]:
        """One generator for each signal, so that useless attributes change no other start."""
        seed = int(self.rng.integers(2**63))
        return {signal: np.random.default_rng([seed, *signal]) for signal in self.signals}

    @cached_property
    def _by_covariates(self) -> Pair[SpectralStart]:
        return covariate_embedding(self.model, self.width - 1, self._rngs[COVARIATES])

    @cached_property
    def first_labels(self) -> Pair[Array]:
        """The labels of the first start, within which design effects are estimated too."""
        return self._labels(self.first)

    def _labels(self, start: Start) -> Pair[Array]:
        embeddings, n_vectors = self.embeddings(start), self._n_vectors(start.counts)
        backend, rng = self.model.backend, self._rngs[start.signal]
        has_spares = max(start.counts) >= max(self.coarse)
        n_steps = c.KMEANS_STEPS if has_spares else c.KMEANS_STEPS_WITHOUT_SPARES

        def labels(side: Side) -> Array:
            points = embeddings.on(side).points(n_vectors.on(side), backend)
            return rough_labels(points, start.counts.on(side), backend, rng, n_steps)

        return self.model.kind.by_side(labels)

    def _state(self, labels: Pair[Array], counts: Pair[int]) -> State:
        model = self._fitting(counts)
        reserve_blocks(model.edges.network, max(counts), model.edges.dtype, model.backend)

        def posterior(side: Side) -> Posterior:
            return model.from_labels(side, labels.on(side), counts.on(side), c.START_SMOOTHING)

        return model.state(model.kind.by_side(posterior))

    def _fitting(self, counts: Pair[int]) -> BlockModel:
        """The model, with its layers pooled as block tables of that size require."""
        if (edges := self.model.edges.for_counts(counts)) is not self.model.edges:
            self.model = self.model.with_likelihood(edges=edges)
        if edges.schedule.uses_codes != self.model.is_coded:
            self.model = replace(self.model, is_coded=edges.schedule.uses_codes)
        return self.model

    def _n_vectors(self, counts: Pair[int]) -> Pair[int]:
        """The number of eigenvectors to cluster on each side.

        On a large network with K given, use only K of them. Use more if per-layer degrees are
        overdispersed, because those can occupy leading eigenvectors.
        """
        if counts != self.coarse:
            return Pair(max(counts), max(counts)) if self.is_fine(counts) else counts

        def n_vectors(side: Side) -> int:
            is_known = self.bounds.on(side).is_given and not self._is_discounted(side)
            is_spared = is_known and self.model.edges.schedule.is_costly
            return max(self._least.on(side), 2) if is_spared else self.width - 1

        return Pair.by_side(n_vectors)

    def _is_discounted(self, side: Side) -> bool:
        return 0 < self.model.activity_weights.on(side) < c.DISCOUNTED_ACTIVITY

    def _few(self, k: int) -> Pair[int]:
        """The given numbers of communities, and k for a side where none was given."""
        free = self.bounds.map(lambda bounds: 1 if bounds.is_given else k)
        counts = Pair(*map(max, self._least, map(min, free, self.model.n_nodes)))
        return self.model.kind.by_side(counts.on)

    @property
    def _least(self) -> Pair[int]:
        return least_counts(self.bounds, self.model.kind)

    @property
    def _most(self) -> int:
        return max(bounds.most for bounds in self.bounds)


def _in_eights(count: int) -> int:
    """Round up to a multiple of 8, which fills SIMD registers at no further cost."""
    return 8 * math.ceil(count / 8)
