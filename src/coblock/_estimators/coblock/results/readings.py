"""Whether the layers that a node is active in are signal, or are to be ignored."""

from __future__ import annotations

import numpy as np

from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock.constants import ACTIVITY_SHARE, SAME_GROUPS
from coblock._estimators.coblock.model.blocks import Blocks
from coblock._estimators.coblock.model.inference import State
from coblock._estimators.coblock.model.labels import label_cost, membership
from coblock._estimators.coblock.preprocessing.activity import ActivityDispersion
from coblock._estimators.coblock.search.agglomeration import Profiles, agglomerate
from coblock._estimators.coblock.search.search import Fit, Search
from coblock.metrics import nmi

READINGS = "auto", "signal", "ignore"


def activity_weights(reading: str, dispersions: Pair[ActivityDispersion]) -> Pair[float]:
    """β, for the search."""
    if reading == "auto":
        return dispersions.map(lambda own: 1 / own.residual)
    return Pair(*[float(reading == "signal")] * 2)


def choose_reading(
    fit: Fit, dispersions: Pair[ActivityDispersion], search: Search
) -> tuple[Fit, Pair[bool]]:
    """Whether each side's activity is signal, and the fit without what only ignored activity parts.

    It is signal if it tells much beside the edges within the layers, or if those tell nothing.
    """
    state, weights = fit.state, fit.state.model.activity_weights

    def is_signal(side: Side) -> bool:
        within, activity = 0.0, 0.0
        for view in state.kind.views(side):
            within += Profiles.of(state.blocks.profiles(view)).information()
            tables = state.blocks.activity(view, 1).profiles(Side.ROWS)
            activity += Profiles.of(tables).information() / dispersions.on(view).total
        return activity > ACTIVITY_SHARE * within

    signals = state.kind.by_side(is_signal)
    kept = Pair.by_side(lambda side: weights.on(side) * signals.on(side))
    if kept == weights:
        return fit, signals
    rival, seen, search.seen = state.weighted(kept), search.seen, {}
    if not fit.is_saturated and (fewer := search.merge(rival)) is not rival:
        rival = search.climb(fewer)
    if rival.elbo > 0 and (rival.counts != state.counts or not all(map(fit.is_flat, Side))):
        fit = fit._replace(state=rival)
        return search.finish(fit) if rival.counts != state.counts else fit, signals
    search.seen = seen
    return fit, signals if rival.elbo > 0 else weights.map(lambda own: own > 0)


def has_other_reading(state: State, side: Side, labels: HostArray, *, is_signal: bool) -> bool:
    """Whether the reading that was not used has groups of its own, unrelated to the `labels`.

    In that reading's term of the ELBO they must gain more than their labels cost, and, before
    any discount for dispersion, at least half as much as the reading that was used.
    """
    if not (labels.any() and (activities := state.activities(side))):
        return False
    posterior, views = state.posteriors.on(side), state.kind.views(side)
    activity = Blocks(np.dstack([own.counts for own in activities]))
    within = Blocks(state.blocks.counts / (1 + state.kind.has_one_label))  # told from both ends
    terms, least = dict.fromkeys(views, within), activity.evidence / 2
    if not is_signal:
        weight = max(map(state.model.activity_weights.on, views))
        terms, least = {Side.ROWS: activity}, weight * len(views) * state.blocks.evidence / 2
    if sum(own.evidence for own in terms.values()) < least:
        return False
    profiles = Profiles.joined([Profiles.of(own.profiles(view)) for view, own in terms.items()])
    tree = agglomerate(profiles, posterior.sizes[None], lambda losses, *_: losses)
    leaves = state.model.likeliest(side, posterior)

    def is_supported(groups: HostArray) -> bool:
        evidence = sum(own.merged(v, membership(groups)).evidence for v, own in terms.items())
        is_unrelated = nmi(groups[leaves[leaves >= 0]], labels[leaves >= 0]) < SAME_GROUPS
        return is_unrelated and evidence > max(
            least, label_cost(np.bincount(groups, posterior.sizes))
        )

    return any(is_supported(tree.groups(k)) for k in range(2, min(len(tree.pairs), 4) + 2))
