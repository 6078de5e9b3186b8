"""The proposals of split-merge EM (Ueda et al. 2000). A merge takes no pass over the edges."""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from coblock._backends import Coded
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.inference import State
from coblock._blockmodel.model.labels import Posterior, membership

_SAMPLES = WeakKeyDictionary[Posterior, HostArray]()


def merge_path(state: State, least: Pair[int]) -> Iterator[Pair[HostArray]]:
    """Yield ever coarser groupings of the communities, by the cheapest merges of either side.

    The steps grow longer, but one step ends exactly where merges begin to cost more than they save.
    """
    sides = [side for side in state.kind.sides if state.counts.on(side) > least.on(side)]
    trees = {side: state.merge_order(side) for side in sides}
    queue = sorted(
        (cost, side)
        for side, tree in trees.items()
        for cost in np.maximum.accumulate(tree.costs)[: state.counts.on(side) - least.on(side)]
    )
    n_cheap, n_made = sum(cost < 1 for cost, _ in queue), 0
    while n_made < len(queue):
        step = max(1, min(n_made, (len(queue) - n_made) // 4))
        n_made = min(n_made + step, n_cheap) if n_made < n_cheap else n_made + step
        made = [side for _, side in queue[:n_made]]
        yield Pair(
            *(
                trees[side].groups(k - made.count(side)) if side in trees else np.arange(k)
                for side, k in state.counts.items()
            )
        )


def near_merges(state: State, least: Pair[int]) -> Pair[HostArray] | None:
    """Group by each side's cheapest merge if that nearly breaks even. Return None if none does.

    The merge may lose up to `SEPARATION` times what it saves, if the other merges lose far more.
    """

    def groups(side: Side) -> HostArray:
        k, tree = state.counts.on(side), state.merge_order(side)
        if k <= max(least.on(side), 2):
            return np.arange(k)
        near = np.clip(np.median(tree.costs[1:]) / c.SEPARATION, c.NEAR_COST, c.SEPARATION)
        return tree.groups(k - bool(tree.costs[0] < near))

    found = state.kind.by_side(groups)
    return None if found.map(lambda labels: labels.max() + 1) == state.counts else found


def merged(state: State, groups: Pair[HostArray]) -> State:
    """Join each side's communities into their `groups`."""
    for side, members in _changes(state, groups):
        found = state.model.merged(side, state.posteriors.on(side), members)
        state = state.merged(side, members, found)
    return state


class MergeEstimator:
    """Estimates the ELBO after merges, from the block tables and a sample of the nodes."""

    def __init__(self, state: State) -> None:
        def sample(side: Side) -> Posterior:
            """The sample's posterior.

            Its responsibilities are (K, n), so that a merge adds rows.
            """
            posterior, n = state.posteriors.on(side), state.model.n_nodes.on(side)
            nodes = _sampled_nodes(n)
            ratios = None if posterior.prior_ratios is None else posterior.prior_ratios[nodes]
            q = np.array(_sample_of(state, side).T, np.float32, order="C") + 1e-30
            return Posterior(q, posterior.sizes, _divergence(q, posterior.sizes, ratios), ratios)

        self._state, self._sample = state, cache(sample)

    def __call__(self, groups: Pair[HostArray]) -> State:
        """Return a merged state, of which only the tables and the ELBO may be used."""
        state = self._state
        for side, members in _changes(state, groups):
            if isinstance((posterior := state.posteriors.on(side)).responsibilities, Coded):
                state = state.merged(side, members, state.model.merged(side, posterior, members))
                continue
            sample = self._sample(side)
            sizes, ratios = posterior.sizes @ members, sample.merged_ratios(members)
            q = _added_rows(sample.responsibilities, members)
            kept = min(_divergence(q, sizes, ratios) / sample.divergence, 1)
            state = state.merged(side, members, Posterior(None, sizes, kept * posterior.divergence))
        return state


def split(state: State, rng: np.random.Generator, direction: Pair[Array] | None = None) -> State:
    """Cut each community in two, along a `direction` with one value per node, or at random.

    Sweeps then pull the halves apart if they differ, and otherwise back together.
    """
    xp = state.model.backend.xp

    def halves(side: Side) -> Posterior:
        if direction is None:
            return random_halves(state, side, rng)
        values = direction.on(side)
        usual = xp.maximum(xp.mean(xp.abs(values)), 1e-30)
        return _halved(state, side, state.model.backend.by_rows(lambda rows: rows / usual, values))

    return state.model.state(state.kind.by_side(halves))


def random_halves(state: State, side: Side, rng: np.random.Generator) -> Posterior:
    """Cut each of a side's communities into two halves whose rates differ slightly at random."""
    sizes, others = state.posteriors.on(side).sizes, state.posteriors.on(side.other)
    # Centred and scaled so that the halves' log odds differ by about 2 for a usual node.
    profiles = state.profiles(side).transpose(1, 2, 0)
    nudges, totals = rng.standard_normal(profiles.shape), profiles.sum((0, 1)).clip(1e-300)
    nudges -= (nudges * profiles).sum((0, 1)) / totals
    nudges *= np.minimum(0.5, np.sqrt((sizes + 1) / (totals + 1)))
    return _halved(state, side, state.model.edges.scores(side, others.responsibilities, nudges))


def _halved(state: State, side: Side, shifts: Array) -> Posterior:
    """Cut each community in two. A node's log odds for the first half are twice its shift."""
    model, xp = state.model, state.model.backend.xp

    def scores(q: Array, shifts: Array) -> Array:
        # Less the larger half's odds, so that no shift draws a node to another community.
        kept = xp.log(xp.maximum(q, 1e-30)) - xp.abs(shifts)
        return xp.concat([kept + shifts, kept - shifts], axis=1)

    both = model.backend.by_rows(scores, model.dense(state.posteriors.on(side)), shifts)
    return model.posterior(side, both, np.zeros(both.shape[1]))


def share_changed(before: State, after: State, side: Side) -> float:
    """The share of a sample's total responsibility that has moved to other communities."""
    old, new = _sample_of(before, side), _sample_of(after, side)
    return float(abs(new - old).sum() / 2 / max(new.sum(), 1))


def sends_as_it_receives(state: State) -> bool:
    """True if communities that are similar as senders tend to be similar as receivers."""

    def likeness(view: Side) -> HostArray:
        roots = np.sqrt(state.profiles(view).reshape(state.counts.rows, -1))
        roots /= np.linalg.norm(roots, axis=1, keepdims=True).clip(1e-30)
        return (roots @ roots.T)[np.triu_indices(len(roots), 1)]

    sending, receiving = (pairs - pairs.mean() for pairs in map(likeness, Side))
    return sending @ receiving >= c.ALIKE * np.linalg.norm(sending) * np.linalg.norm(receiving)


def _changes(state: State, groups: Sequence[HostArray]) -> Iterator[tuple[Side, HostArray]]:
    for side, joined in zip(state.kind.sides, groups, strict=False):
        if not np.array_equal(joined, np.arange(len(joined))):
            yield side, membership(joined)


def _sample_of(state: State, side: Side) -> HostArray:
    """The responsibilities of the `_sampled_nodes`, cached so that they are downloaded once."""
    if (posterior := state.posteriors.on(side)) not in _SAMPLES:
        nodes = _sampled_nodes(state.model.n_nodes.on(side))
        _SAMPLES[posterior] = state.model.on_host(posterior, nodes)
    return _SAMPLES[posterior]


@lru_cache(2)
def _sampled_nodes(n: int) -> HostArray:
    return np.random.default_rng(0).choice(n, min(n, c.MERGE_SAMPLE), replace=False)


def _added_rows(rows: HostArray, members: HostArray) -> HostArray:
    """Compute `members.T @ rows` in K additions of rows, and not K²."""
    out = rows[firsts := members.argmax(0)]
    for row, group in enumerate(members.argmax(1).tolist()):
        if row != firsts[group]:
            out[group] += rows[row]
    return out


def _divergence(q: HostArray, sizes: HostArray, prior_ratios: HostArray | None) -> float:
    """Σ KL(q ‖ prior), for a (K, n) q without zeros."""
    shares = (sizes + 1e-30) / sizes.sum()
    if prior_ratios is None:
        expected = q.sum(1) @ np.log(shares)
    else:
        priors = shares * prior_ratios
        expected = np.vdot(q.T, np.log(priors / priors.sum(1, keepdims=True) + 1e-300))
    return max(float(np.vdot(q, np.log(q)) - expected), 1e-9)
