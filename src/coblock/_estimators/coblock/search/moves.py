"""The proposals of split-merge EM (Ueda et al. 2000). A merge takes no pass over the edges."""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from coblock._backends import Coded
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.model.inference import State
from coblock._estimators.coblock.model.labels import Posterior, membership
from coblock._estimators.coblock.search.agglomeration import Profiles, Tree, agglomerate, split_cost

_ORDERS = WeakKeyDictionary[State, dict[Side, Tree]]()
_SAMPLES = WeakKeyDictionary[Posterior, HostArray]()


def merge_order(state: State, side: Side) -> Tree:
    """By the log-likelihood that a merge loses for each nat that it saves on labels and rates."""

    def cost(losses: HostArray, one: HostArray, others: HostArray) -> HostArray:
        rates = np.minimum(one[1] / one[2], others[1] / others[2])
        return losses / (split_cost(one[0], others[0]) + rates)

    if side not in (known := _ORDERS.setdefault(state, {})):
        sizes, views = state.posteriors.on(side).sizes, state.kind.views(side)
        tables = [state.blocks.profiles(view) for view in views]
        tables += [own.profiles(Side.ROWS) for own in state.activities(side)]
        occam = np.sum([state.blocks.occam_factors(view) for view in views], axis=0)
        amounts = np.stack([sizes, occam, np.ones(len(sizes))])
        profiles = Profiles.joined(list(map(Profiles.of, tables)))
        known[side] = agglomerate(profiles, amounts, cost, state.blocks.math)
    return known[side]


def merge_path(state: State, least: Pair[int]) -> Iterator[Pair[HostArray]]:
    """Ever coarser groups of the communities, by the cheapest merges of either side.

    The steps lengthen, but stop once where merges begin to cost more than they save.
    """
    sides = [side for side in state.kind.sides if state.counts.on(side) > least.on(side)]
    trees = {side: merge_order(state, side) for side in sides}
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
    """Groups after each side's cheapest merge, where that loses little more than it saves.

    It may lose a few times as much, if the other merges lose far more still.
    """

    def groups(side: Side) -> HostArray:
        k, tree = state.counts.on(side), merge_order(state, side)
        if k <= max(least.on(side), 2):
            return np.arange(k)
        near = np.clip(np.median(tree.costs[1:]) / c.SEPARATION, c.NEAR_COST, c.SEPARATION)
        return tree.groups(k - bool(tree.costs[0] < near))

    found = state.kind.by_side(groups)
    return None if found.map(lambda own: own.max() + 1) == state.counts else found


def merged(state: State, groups: Pair[HostArray]) -> State:
    """With each side's communities in their `groups`."""
    for side, members in _changes(state, groups):
        found = state.model.merged(side, state.posteriors.on(side), members)
        state = state.merged(side, members, found)
    return state


class MergeEstimator:
    """The ELBO after merges, from the tables and a sample of the nodes."""

    def __init__(self, state: State) -> None:
        def sample(side: Side) -> Posterior:
            """Its responsibilities are on their side, so that a merge adds up rows."""
            own, n = state.posteriors.on(side), state.model.n_nodes.on(side)
            nodes = _sampled_nodes(n)
            ratios = None if own.prior_ratios is None else own.prior_ratios[nodes]
            q = np.array(_sample_of(state, side).T, np.float32, order="C") + 1e-30
            return Posterior(q, own.sizes, _divergence(q, own.sizes, ratios), ratios)

        self._state, self._sample = state, cache(sample)

    def __call__(self, groups: Pair[HostArray]) -> State:
        """A state that is good for its tables and its ELBO only."""
        state = self._state
        for side, members in _changes(state, groups):
            if isinstance((own := state.posteriors.on(side)).responsibilities, Coded):
                state = state.merged(side, members, state.model.merged(side, own, members))
                continue
            sample = self._sample(side)
            sizes, ratios = own.sizes @ members, sample.merged_ratios(members)
            q = _added_rows(sample.responsibilities, members)
            kept = min(_divergence(q, sizes, ratios) / sample.divergence, 1)
            state = state.merged(side, members, Posterior(None, sizes, kept * own.divergence))
        return state


def split(state: State, rng: np.random.Generator, direction: Pair[Array] | None = None) -> State:
    """Cut each community in two, along a `direction` with a value for each node, or at random.

    Sweeps then pull the halves apart where there is something to find, and otherwise together.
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
    """A side's communities, each in two whose rates differ a little at random."""
    sizes, others = state.posteriors.on(side).sizes, state.posteriors.on(side.other)
    # Centred and scaled so that the halves' log odds differ by about 2 for a usual node.
    profiles = state.blocks.profiles(side).transpose(1, 2, 0)
    nudges, totals = rng.standard_normal(profiles.shape), profiles.sum((0, 1)).clip(1e-300)
    nudges -= (nudges * profiles).sum((0, 1)) / totals
    nudges *= np.minimum(0.5, np.sqrt((sizes + 1) / (totals + 1)))
    return _halved(state, side, state.model.edges.scores(side, others.responsibilities, nudges))


def _halved(state: State, side: Side, shifts: Array) -> Posterior:
    """Each community in two, of which a node prefers the first at log odds of twice its shift."""
    model, xp = state.model, state.model.backend.xp

    def scores(q: Array, shifts: Array) -> Array:
        # Less the larger half's odds, so that no shift draws a node to another community.
        kept = xp.log(xp.maximum(q, 1e-30)) - xp.abs(shifts)
        return xp.concat([kept + shifts, kept - shifts], axis=1)

    both = model.backend.by_rows(scores, model.dense(state.posteriors.on(side)), shifts)
    return model.posterior(side, both, np.zeros(both.shape[1]))


def share_changed(before: State, after: State, side: Side) -> float:
    """The share of a sample of the nodes whose responsibility has moved to other communities."""
    old, new = _sample_of(before, side), _sample_of(after, side)
    return float(abs(new - old).sum() / 2 / max(new.sum(), 1))


def sends_as_it_receives(state: State) -> bool:
    """Whether the communities that are alike as senders tend to be alike as receivers."""

    def likeness(view: Side) -> HostArray:
        roots = np.sqrt(state.blocks.profiles(view).reshape(state.counts.rows, -1))
        roots /= np.linalg.norm(roots, axis=1, keepdims=True).clip(1e-30)
        return (roots @ roots.T)[np.triu_indices(len(roots), 1)]

    sending, receiving = (own - own.mean() for own in map(likeness, Side))
    return sending @ receiving >= c.ALIKE * np.linalg.norm(sending) * np.linalg.norm(receiving)


def _changes(state: State, groups: Sequence[HostArray]) -> Iterator[tuple[Side, HostArray]]:
    for side, own in zip(state.kind.sides, groups, strict=False):
        if not np.array_equal(own, np.arange(len(own))):
            yield side, membership(own)


def _sample_of(state: State, side: Side) -> HostArray:
    """The responsibilities of the `_sampled_nodes`, which leave a device once."""
    if (posterior := state.posteriors.on(side)) not in _SAMPLES:
        nodes = _sampled_nodes(state.model.n_nodes.on(side))
        _SAMPLES[posterior] = state.model.on_host(posterior, nodes)
    return _SAMPLES[posterior]


@lru_cache(2)
def _sampled_nodes(n: int) -> HostArray:
    return np.random.default_rng(0).choice(n, min(n, c.MERGE_SAMPLE), replace=False)


def _added_rows(rows: HostArray, members: HostArray) -> HostArray:
    """`members.T @ rows`, at a cost of K and not K²."""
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
