"""Whether the communities differ in more than degree.

The block model takes a cell's mean to be proportional to both degrees, and its variance to that
mean. Where hubs saturate, or noise grows faster, it makes communities out of the difference. So its
evidence is weighed again, against the degree null of `preprocessing/strata.py`. The subsample that
gave the dispersions shows which share of the evidence is left.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coblock._backends.groups import layer_starts
from coblock._base.special import entr, xlogy
from coblock._base.types import HostArray, Pair
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.inference import State
from coblock._blockmodel.preprocessing.strata import LayerSlots, rising, stratified, table_of
from coblock._blockmodel.preprocessing.subsample import Subsample, draw_subsamples
from coblock._fit.fit import ONLY_ACTIVITY, ONLY_DEGREE


def differ_only_in(state: State, labels: Pair[HostArray], rng: np.random.Generator) -> str | None:
    """Name what the communities differ in, if their ties show nothing beyond the degree null.

    The ties must pay for the labels, as far as layer activity and degrees do not.
    """
    if not state.has_evidence or state.model.has_known_labels:
        return None
    edges, ties, unpaid = state.model.edges, state.tie_evidence, state.tie_evidence - state.elbo
    least = max(c.LEAST_TIE_SHARE * state.divergence, c.LEAST_LEFT * ties)

    def share_left(samples: Pair[Subsample]) -> float:
        """The share of the ties' evidence that is left on a side where it is enough, or 0."""
        for side in state.kind.sides if ties > least else ():
            sample, k = samples.on(side), state.counts.on(side.other)
            sample = sample._replace(weights=edges.scaling.values(sample.layers, sample.weights))
            blocks = _SampledBlocks(sample, labels.on(side), labels.on(side.other), k)
            evidence, cost = blocks.shares_left()
            if evidence * ties > max(least, cost * unpaid):
                return evidence
        return 0.0

    left = share_left(edges.dispersion.samples)
    if 0 < left < c.DOUBTFUL_LEFT and edges.network.n_edges > c.SUBSAMPLE_EDGES:
        left = share_left(draw_subsamples(edges.network, edges.backend, rng, c.SUBSAMPLE_LIMIT))
    return None if left else ONLY_DEGREE if unpaid > 0 else ONLY_ACTIVITY


@dataclass(frozen=True, eq=False)
class _SampledBlocks:
    """Tables with a row for each community in each layer, and a column for each of the others'."""

    sample: Subsample
    labels: HostArray  # of the sampled side; −1 for a node whose edges all count for nothing
    others: HostArray
    n_others: int  # communities

    def shares_left(self) -> tuple[float, float]:
        """The shares of the tables' deviance and of the labels' cost that the degree null leaves.

        True communities lose a little to the strata, so a small loss is not counted.
        """
        layers, counts = self._slots.layers, self._table(self._sources)
        strata = stratified(layers, self._degrees, np.sqrt(np.bincount(layers)).round())
        by_stratum = rising(self._table(strata[self._slots.of_edges]), strata, layers)
        plain = _deviances(counts, self._expected(self._table(self.sample.layers), layers))
        left = _deviances(counts, self._expected(by_stratum, strata))
        if left.sum() >= c.LEFT_BY_CHANCE * plain.sum():
            left, cost = plain, 1.0
        else:
            cost = self._label_cost(strata) / max(self._label_cost(layers), 1e-9)
        return float((left / self._dispersions(counts)).sum() / plain.sum()), cost

    def _label_cost(self, strata: HostArray) -> float:
        """The nats needed to encode the slots' labels, given their strata."""
        sizes = LayerSlots.of(strata, self.labels[self._slots.nodes].clip(0)).totals()
        return float(entr(sizes).sum() - entr(np.bincount(strata)).sum())

    def _expected(self, profiles: HostArray, strata: HostArray) -> HostArray:
        """The counts if each slot spreads its degree over the other side as its stratum does."""
        parts = LayerSlots.of(self._communities.of_edges, strata)  # each community by stratum
        shares = profiles / profiles.sum(1, keepdims=True).clip(1e-300)
        by_part = parts.totals(self._degrees)[:, None] * shares[parts.nodes]
        return np.add.reduceat(by_part, layer_starts(parts.layers))

    def _dispersions(self, counts: HostArray) -> HostArray | float:
        """Each block's variance over its mean, but at least 1, if a cell's is a μ + b μ².

        a and b are fitted by moments to all cells, around the block model's means μ.
        """
        x, ends = self.sample.weights, LayerSlots.of(self.sample.layers, self.sample.others)
        ours, theirs, communities = self._degrees, ends.totals(x), self._communities
        labels = self.others[ends.nodes].clip(0)

        def power_sums(power: int) -> HostArray:
            columns = table_of(ends.layers, labels, theirs**power, self.n_others)
            return communities.totals(ours**power)[:, None] * columns[communities.layers]

        rates = counts / power_sums(1).clip(1e-300)
        means = (
            ours[self._slots.of_edges] * theirs[ends.of_edges] * rates[self._sources, self._targets]
        )
        squares = rates**2 * power_sums(2)
        first, second, third = counts.sum(), squares.sum(), np.vdot(rates**3, power_sums(3))
        excess = x * (x - 2 * means)  # an empty cell adds only its squared mean
        variance, weighted = excess.sum() + second, excess @ means + third
        growth = (first * weighted - second * variance) / max(first * third - second**2, 1e-300)
        if growth <= 0:
            return 1.0
        above_usual = squares / counts.clip(1e-300) - second / first
        return (variance / first + growth * above_usual).clip(1)

    def _table(self, rows: HostArray) -> HostArray:
        return table_of(rows, self._targets, self.sample.weights, self.n_others)

    @cached_property
    def _slots(self) -> LayerSlots:
        return LayerSlots.of(self.sample.layers, self.sample.nodes)

    @cached_property
    def _degrees(self) -> HostArray:
        return self._slots.totals(self.sample.weights)

    @cached_property
    def _communities(self) -> LayerSlots:
        """The communities that each layer has. Their "edges" are the slots."""
        return LayerSlots.of(self._slots.layers, self.labels[self._slots.nodes].clip(0))

    @cached_property
    def _sources(self) -> HostArray:
        return self._communities.of_edges[self._slots.of_edges]

    @cached_property
    def _targets(self) -> HostArray:
        return self.others[self.sample.others].clip(0)


def _deviances(counts: HostArray, expected: HostArray) -> HostArray:
    return (xlogy(counts, counts / expected.clip(1e-100)) - counts + expected).clip(1e-12)
