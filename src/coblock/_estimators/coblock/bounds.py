"""How many communities each side may have, from the settings and from known labels."""

from typing import Any

import numpy as np

from coblock._base.checks import as_pair, check_choice, check_pair, warn
from coblock._base.messages import counted, listed
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.base import check_n_clusters
from coblock._estimators.coblock.model.guide import Guide
from coblock._estimators.coblock.model.state import Kind
from coblock._estimators.coblock.search.fit import Bounds
from coblock._network.network import Network, axis_lengths


def bounds_of(
    n_clusters: Any, max_clusters: Any, network: Network, guides: Pair[Guide]
) -> Pair[Bounds]:
    asked = as_pair("n_clusters", n_clusters)
    most = check_pair("max_clusters", max_clusters)
    least = check_n_clusters([1 if isinstance(k, str) else k for k in asked], network)

    def bounds(side: Side) -> Bounds:
        own = Bounds(least.on(side), least.on(side), is_given=True)
        if isinstance(asked.on(side), str):
            check_choice("n_clusters", asked.on(side), ["auto"])
            n_nodes = axis_lengths(network).sides.on(side)
            own = Bounds(1, min(most.on(side), n_nodes), is_given=False)
        known = guides.on(side).known
        return own if known is None else _with_room_for(known, own, side)

    return Pair.by_side(bounds)


def kind_of(network: Network, bounds: Pair[Bounds], guides: Pair[Guide]) -> Kind:
    """A node that stands on both sides is taken for two, if what is known rules out one label."""
    kind = Kind.of(network)
    if kind is Kind.BIPARTITE or all(guide.known is None for guide in guides):
        return kind
    most = max(own.least for own in bounds)
    given = {own.least for own in bounds if own.is_given}
    return kind if given <= {most} and guides.rows.agrees_with(guides.columns) else Kind.BIPARTITE


def _with_room_for(known: HostArray, bounds: Bounds, side: Side) -> Bounds:
    used = np.unique(known[known >= 0])
    needed = int(used[-1]) + 1
    if needed > max(bounds.most, 0 if bounds.is_given else len(used)):
        raise ValueError(
            f"A known {side.singular} has the label {used[-1]}, but there may be only "
            f"{bounds.most} {side.singular} communities. Number the labels from 0, or allow more."
        )
    k = max(needed, bounds.least)
    if (n_unknown := int((known < 0).sum())) < k - len(used):
        raise ValueError(
            f"The known labels fill {len(used)} of {k} {side.singular} communities, and "
            f"{counted(n_unknown, side.singular)} without one cannot fill the rest. Number the "
            "labels from 0 without gaps, and ask for no more communities than that."
        )
    if len(used) < needed and not bounds.is_given:
        warn(
            f"No known {side.singular} has the label {listed(np.setdiff1d(range(k), used), 3)}, so "
            "the others make such a community. If there is none, number the labels from 0 without "
            "gaps."
        )
    return Bounds(k, max(k, bounds.most), bounds.is_given)
