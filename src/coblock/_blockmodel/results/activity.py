"""The choice of `layer_activity`: whether per-layer degrees inform a side's communities.

The ELBO cannot make this choice: a parliament's eras explain its votes very well, though users want
its parties. So the search weights activity by its dispersion, the choice is made afterwards for the
tree, and one search holds both answers.
"""

import numpy as np

from coblock._base.types import HostArray, Pair, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.model.agglomeration import Profiles, agglomerate
from coblock._blockmodel.model.blocks import Blocks
from coblock._blockmodel.model.inference import State
from coblock._blockmodel.model.labels import label_cost, membership
from coblock._blockmodel.preprocessing.dispersion import ActivityDispersion
from coblock._blockmodel.search.search import Candidate, Search
from coblock.metrics import nmi


def activity_weights(layer_activity: str, dispersions: Pair[ActivityDispersion]) -> Pair[float]:
    """The weight β of each side's activity during the search."""
    if layer_activity == "auto":
        return dispersions.map(lambda dispersion: 1 / dispersion.residual)
    return Pair(*[float(layer_activity == "signal")] * 2)


def choose_activity(
    best: Candidate, dispersions: Pair[ActivityDispersion], search: Search
) -> tuple[Candidate, Pair[bool]]:
    """Decide for each side whether per-layer degrees should inform the clustering.

    They do if they hold `ACTIVITY_SHARE` of the information within the layers, or if the layers
    alone give no evidence. Where they do not, merge the communities that differed only in those
    degrees. Return the candidate and the two decisions.
    """
    state, weights = best.state, best.state.model.activity_weights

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
        return best, signals
    rival = best._replace(state=state.weighted(kept))
    if not best.is_saturated and (fewer := search.merge(rival.state)) is not rival.state:
        rival = search.finish(best._replace(state=search.climb(fewer)))
    if not rival.state.has_evidence:
        return best, weights.map(lambda weight: weight > 0)
    is_same = rival.state.counts == state.counts and all(map(best.is_flat, Side))
    return best if is_same else rival, signals


def are_eras(blocks: Blocks, side: Side) -> bool:
    """True if communities differ mostly in activity, which changes slowly along the layers."""
    within, among = blocks.contrasts(side)
    activity = blocks.activity(side, 1)
    [residuals] = (activity.counts - activity.expected) / np.sqrt(activity.expected.clip(1e-300))
    lasting = np.vdot(residuals[:, 1:], residuals[:, :-1])
    return bool(among > within and lasting > c.ERA_CORRELATION * np.vdot(residuals, residuals))


def has_other_partition(state: State, side: Side, labels: HostArray, *, is_signal: bool) -> bool:
    """True if the other `layer_activity` setting would give a different, well-supported partition.

    That means 2 to 5 communities whose log Bayes factor, in that setting's term of the ELBO,
    exceeds both the cost of their labels and half that of the chosen setting before any discount
    for dispersion. Their NMI with `labels` must be below 0.2.
    """
    if not (np.ptp(labels) and (activities := state.activities(side))):
        return False
    posterior, views = state.posteriors.on(side), state.kind.views(side)
    math, n_tellings = state.blocks.math, 1 + state.kind.has_one_label  # from both ends
    activity = Blocks(np.dstack([table.counts for table in activities]), math)
    within = Blocks(state.blocks.counts / n_tellings, math)
    terms, least = dict.fromkeys(views, within), activity.evidence
    if not is_signal:
        weight = max(map(state.model.activity_weights.on, views))
        terms, least = {Side.ROWS: activity}, weight * len(views) * state.blocks.evidence
    if sum(term.evidence for term in terms.values()) < (least := c.OTHER_SHARE * least):
        return False
    profiles = Profiles.joined([Profiles.of(term.profiles(view)) for view, term in terms.items()])
    tree = agglomerate(profiles, posterior.sizes[None], lambda losses, *_: losses, math)
    # Enough for an NMI. A stride would miss communities whose nodes take turns.
    nodes = np.random.default_rng(0).choice(len(labels), min(len(labels), 2**12), replace=False)
    leaves, labels = state.model.likeliest(side, posterior)[nodes], labels[nodes]

    def is_supported(groups: HostArray) -> bool:
        evidence = sum(term.merged(v, membership(groups)).evidence for v, term in terms.items())
        cost = label_cost(np.bincount(groups, posterior.sizes))
        if evidence <= max(least, cost):
            return False
        return nmi(groups[leaves[leaves >= 0]], labels[leaves >= 0]) < c.SAME_GROUPS

    most = min(len(posterior.sizes), c.OTHER_GROUPS)
    return any(is_supported(tree.groups(k)) for k in range(2, most + 1))
