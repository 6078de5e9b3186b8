"""How many communities each side may have, from the settings and from known labels."""

from typing import Any, NamedTuple

import numpy as np

from coblock._base.checks import as_pair, check_choice, check_pair, warn
from coblock._base.messages import counted, listed
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.base import check_n_clusters
from coblock._estimators.coblock.model.labels import Kind
from coblock._estimators.coblock.model.side_information import SideInformation
from coblock._network.network import Network, axis_lengths


class Bounds(NamedTuple):
    """On the number of a side's communities."""

    least: int
    most: int
    is_given: bool


def least_counts(bounds: Pair[Bounds], kind: Kind) -> Pair[int]:
    least = bounds.map(lambda own: own.least)
    return Pair(max(least), max(least)) if kind.has_one_label else least


def bounds_of(
    n_clusters: Any, max_clusters: Any, network: Network, given: Pair[SideInformation]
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
        known = given.on(side).known
        return own if known is None else _allowing(known, own, side)

    return Pair.by_side(bounds)


def check_min_size(min_size: Any, bounds: Pair[Bounds], network: Network) -> Pair[int]:
    sizes = check_pair("min_cluster_size", min_size)
    for side, size in sizes.items():
        k, n = bounds.on(side).least, axis_lengths(network).sides.on(side)
        if k > 1 and k * size > n:
            raise ValueError(
                f"{k} {side.singular} communities with a min_cluster_size of {size} take "
                f"{k * size:,} {side}, but the network has {n:,}. Lower one of the two, giving "
                "(rows, columns) if they differ."
            )
    return sizes


def kind_of(network: Network, bounds: Pair[Bounds], given: Pair[SideInformation]) -> Kind:
    """A node that stands on both sides is taken for two, if what is known rules out one label."""
    kind = Kind.of(network)
    if kind is Kind.BIPARTITE or all(own.known is None for own in given):
        return kind
    most = max(own.least for own in bounds)
    asked = {own.least for own in bounds if own.is_given}
    return kind if asked <= {most} and given.rows.agrees_with(given.columns) else Kind.BIPARTITE


def _allowing(known: HostArray, bounds: Bounds, side: Side) -> Bounds:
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
