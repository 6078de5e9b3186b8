"""Where a search may start: K-means on an embedding, for a few numbers of communities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coblock._base.types import Array, HostArray, Pair, Side
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.bounds import Bounds, least_counts
from coblock._estimators.coblock.model.inference import BlockModel, State
from coblock._estimators.coblock.model.labels import Kind, Posterior
from coblock._estimators.coblock.search.embeddings import (
    Embedding,
    Spectrum,
    covariate_embedding,
    matvecs_to_emerge,
)
from coblock._estimators.coblock.search.operators import BLEND, COVARIATES, LAYERS, SUM, Source
from coblock._stages.kmeans import rough_labels
from coblock._stages.nodes import reserve_blocks


class Start(NamedTuple):
    source: Source
    counts: Pair[int]


@dataclass
class Starts:
    model: BlockModel
    bounds: Pair[Bounds]
    rng: np.random.Generator
    may_be_alike: bool = True  # the layers, unless the nodes' degrees in them show otherwise
    _spectra: dict[Source, Spectrum] = field(default_factory=dict)

    @cached_property
    def width(self) -> int:
        """The communities of a coarse start: a few more than are asked for."""
        asked = max(own.least for own in self.bounds)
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
    def sources(self) -> list[Source]:
        """In the order of trial: the likeliest, from a sample if that pays, and then each part."""
        edges, first, parts = self._fitting(self.coarse).edges, LAYERS, [LAYERS]
        if edges.network.shape[0] > 1:
            first = SUM if edges.has_thin_layers else BLEND if self.may_be_alike else LAYERS
            parts = [SUM, LAYERS]
        first = first._replace(is_sampled=edges.schedule.is_costly)
        sources = list(dict.fromkeys([first, *parts]))
        return [*sources, COVARIATES] if any(self.model.given) else sources

    @property
    def first(self) -> Start:
        return Start(self.sources[0], self.coarse)

    def finer(self, start: Start) -> Start:
        """The fine start that follows a coarse one."""
        return Start(self.sources[0] if start.source == COVARIATES else start.source, self.fine)

    def fewer(self, start: Start, counts: Sequence[int] = c.FEW_COMMUNITIES) -> list[Start]:
        """With the numbers of communities that were given, or else with each of `counts`."""
        found = dict.fromkeys(map(self._few, counts))
        return [
            Start(start.source, k) for k in found if max(k) <= c.FEW_ASKED and k != start.counts
        ]

    def as_many_as_outliers(self, start: Start) -> list[Start]:
        """With a community for each eigenvalue that stands clear of the rest, if those are few."""
        k = max(own.n_outliers(self.width) for own in self.embeddings(start))
        return self.fewer(start, [k]) if k > 1 else []

    def afresh(self, bounds: Pair[Bounds]) -> "Starts":
        """Starts that are drawn anew."""
        return Starts(self.model, bounds, self.rng, self.may_be_alike)

    def state(self, start: Start) -> State:
        labels = self.first_labels if start == self.first else self._labels(start)
        return self._state(labels, start.counts)

    def from_labels(self, labels: Pair[HostArray]) -> State:
        """A node whose label is −1 starts undecided. A side that has only those starts afresh."""
        if self.model.kind is Kind.DIRECTED and not np.array_equal(*labels):
            self.model = replace(self.model, kind=Kind.PAIRED)
        if min(own.max() for own in labels) < 0:
            fresh = self._labels(self.finer(self.first))
            both = zip(labels, fresh.map(self.model.backend.to_numpy), strict=True)
            labels = Pair(*(own if own.max() >= 0 else new for own, new in both))
        counts = self.model.kind.by_side(lambda side: int(labels.on(side).max()) + 1)
        placed = (np.where(own < 0, k, own) for own, k in zip(labels, counts, strict=True))
        return self._state(Pair(*map(self.model.backend.asarray, placed)), counts)

    def embeddings(self, start: Start) -> Pair[Embedding]:
        model, source = self._fitting(start.counts), start.source
        if source == COVARIATES:
            return self._by_covariates
        asked, schedule = max(self._least), model.edges.schedule
        fine = max(c.FINE_AXES, _in_eights(min(self._most, max(self.fine))), self.width)
        coarse = _in_eights(max(self._n_axes(self.coarse)) + 1)
        width = min(schedule.first_width(coarse, fine), c.COARSE_AXES)
        n_matvecs = matvecs_to_emerge(max(model.n_nodes), c.START_GROWTH)
        if self.is_fine(start.counts):
            width, n_matvecs = fine, c.FINE_MATVECS
        if source not in self._spectra:
            self._spectra[source] = Spectrum(model, source, self._rngs[source])
        return self._spectra[source].embeddings(width, max(2, asked), n_matvecs)

    @cached_property
    def _rngs(self) -> dict[Source, np.random.Generator]:
        """One for each source, so that attributes of no use leave the other starts as they are."""
        seed = int(self.rng.integers(2**63))
        return {source: np.random.default_rng([seed, *source]) for source in self.sources}

    @cached_property
    def _by_covariates(self) -> Pair[Embedding]:
        return covariate_embedding(self.model, self.width - 1, self._rngs[COVARIATES])

    @cached_property
    def first_labels(self) -> Pair[Array]:
        """Those of the first start, within which dispersions are estimated too."""
        return self._labels(self.first)

    def _labels(self, start: Start) -> Pair[Array]:
        embeddings, n_axes = self.embeddings(start), self._n_axes(start.counts)
        backend, rng = self.model.backend, self._rngs[start.source]
        has_spares = max(start.counts) >= max(self.coarse)
        n_steps = c.KMEANS_STEPS if has_spares else c.KMEANS_STEPS_WITHOUT_SPARES

        def labels(side: Side) -> Array:
            points = embeddings.on(side).points(n_axes.on(side), backend)
            return rough_labels(points, start.counts.on(side), backend, rng, n_steps)

        return self.model.kind.by_side(labels)

    def _state(self, labels: Pair[Array], counts: Pair[int]) -> State:
        model = self._fitting(counts)
        reserve_blocks(model.edges.network, max(counts), model.edges.dtype, model.backend)

        def posterior(side: Side) -> Posterior:
            return model.from_labels(side, labels.on(side), counts.on(side), c.START_SMOOTHING)

        return model.state(model.kind.by_side(posterior))

    def _fitting(self, counts: Pair[int]) -> BlockModel:
        """The model, with as many layers apart as tables of that size allow."""
        if (edges := self.model.edges.for_counts(counts)) is not self.model.edges:
            self.model = replace(self.model, edges=edges)
        if edges.schedule.uses_codes != self.model.is_coded:
            self.model = replace(self.model, is_coded=edges.schedule.uses_codes)
        return self.model

    def _n_axes(self, counts: Pair[int]) -> Pair[int]:
        """A large network is spared those beyond a given K, unless nuisance may take some."""
        if counts != self.coarse:
            return Pair(max(counts), max(counts)) if self.is_fine(counts) else counts

        def n_axes(side: Side) -> int:
            is_known = self.bounds.on(side).is_given and not self._is_discounted(side)
            is_spared = is_known and self.model.edges.schedule.is_costly
            return max(self._least.on(side), 2) if is_spared else self.width - 1

        return Pair.by_side(n_axes)

    def _is_discounted(self, side: Side) -> bool:
        return 0 < self.model.activity_weights.on(side) < c.DISCOUNTED_ACTIVITY

    def _few(self, k: int) -> Pair[int]:
        """The counts that were given, and k where none was."""
        free = self.bounds.map(lambda own: 1 if own.is_given else k)
        counts = Pair(*map(max, self._least, map(min, free, self.model.n_nodes)))
        return self.model.kind.by_side(counts.on)

    @property
    def _least(self) -> Pair[int]:
        return least_counts(self.bounds, self.model.kind)

    @property
    def _most(self) -> int:
        return max(own.most for own in self.bounds)


def _in_eights(count: int) -> int:
    """Rounded up to fill SIMD registers, so that the spare ones come free."""
    return 8 * math.ceil(count / 8)
