"""Whether the layers that a node is active in are signal, or are to be ignored.

The ELBO cannot choose: a parliament's eras explain its votes very well. So the search weights
activity by its dispersion and leaves the reading to the tree, and one fit holds both answers.
"""

import numpy as np

from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.coblock import constants as c
from coblock._estimators.coblock.model.blocks import Blocks
from coblock._estimators.coblock.model.inference import State
from coblock._estimators.coblock.model.labels import label_cost, membership
from coblock._estimators.coblock.preprocessing.dispersion import ActivityDispersion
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
        return activity > c.ACTIVITY_SHARE * within

    signals = state.kind.by_side(is_signal)
    kept = Pair.by_side(lambda side: weights.on(side) * signals.on(side))
    if kept == weights:
        return fit, signals
    rival = fit._replace(state=state.weighted(kept))
    if not fit.is_saturated and (fewer := search.merge(rival.state)) is not rival.state:
        rival = search.finish(fit._replace(state=search.climb(fewer)))
    if not rival.state.has_evidence:
        return fit, weights.map(lambda own: own > 0)
    is_same = rival.state.counts == state.counts and all(map(fit.is_flat, Side))
    return fit if is_same else rival, signals


def has_other_reading(state: State, side: Side, labels: HostArray, *, is_signal: bool) -> bool:
    """Whether the reading that was not used has groups of its own, unrelated to the `labels`.

    In that reading's term of the ELBO they must gain more than their labels cost, and, before
    any discount for dispersion, a good share of what the reading that was used does.
    """
    if not (labels.any() and (activities := state.activities(side))):
        return False
    posterior, views = state.posteriors.on(side), state.kind.views(side)
    math, n_tellings = state.blocks.math, 1 + state.kind.has_one_label  # from both ends
    activity = Blocks(np.dstack([own.counts for own in activities]), math)
    within = Blocks(state.blocks.counts / n_tellings, math)
    terms, least = dict.fromkeys(views, within), activity.evidence
    if not is_signal:
        weight = max(map(state.model.activity_weights.on, views))
        terms, least = {Side.ROWS: activity}, weight * len(views) * state.blocks.evidence
    if sum(own.evidence for own in terms.values()) < (least := c.OTHER_SHARE * least):
        return False
    profiles = Profiles.joined([Profiles.of(own.profiles(view)) for view, own in terms.items()])
    tree = agglomerate(profiles, posterior.sizes[None], lambda losses, *_: losses, math)
    leaves = state.model.likeliest(side, posterior)[:: (step := len(labels) // 2**12 + 1)]
    labels = labels[::step]  # enough for an NMI

    def is_supported(groups: HostArray) -> bool:
        evidence = sum(own.merged(v, membership(groups)).evidence for v, own in terms.items())
        cost = label_cost(np.bincount(groups, posterior.sizes))
        if evidence <= max(least, cost):
            return False
        return nmi(groups[leaves[leaves >= 0]], labels[leaves >= 0]) < c.SAME_GROUPS

    most = min(len(posterior.sizes), c.OTHER_GROUPS)
    return any(is_supported(tree.groups(k)) for k in range(2, most + 1))
