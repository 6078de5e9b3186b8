"""CoBlock's arguments, and their checks against a network and its known labels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from coblock._backends import off_device
from coblock._base.checks import as_pair, check_choice, check_count, check_pair, warn
from coblock._base.messages import counted, listed
from coblock._base.types import HostArray, Pair, Side
from coblock._blockmodel.model.labels import Kind
from coblock._blockmodel.model.side_information import AttributePrior, SideInformation
from coblock._fit.steps import check_n_clusters
from coblock._network.network import Network, axis_lengths, layer_sizes
from coblock._read.nodes.attributes import NodeTable
from coblock._read.nodes.known import check_known

DEFAULTS: Mapping[str, Any] = {
    "n_clusters": "auto",
    "max_clusters": 20,
    "min_cluster_size": 1,
    "layer_weights": None,
    "layer_activity": "auto",
    "n_init": 1,
    "max_iter": 300,
    "warm_start": False,
    "backend": "auto",
    "random_state": None,
}


class Bounds(NamedTuple):
    """The fewest and the most communities that a side may have."""

    least: int
    most: int
    is_given: bool  # the user gave the number, so it is not chosen


class Settings(NamedTuple):
    """The checked arguments of one fit."""

    bounds: Pair[Bounds]
    min_sizes: Pair[int]
    layer_weights: HostArray
    layer_activity: str
    max_iter: int
    given: Pair[SideInformation]


def check_settings(
    asked: Mapping[str, Any], network: Network, given: Pair[SideInformation]
) -> Settings:
    check_choice("layer_activity", asked["layer_activity"], ("auto", "signal", "ignore"))
    bounds = _bounds_of(asked["n_clusters"], asked["max_clusters"], network, given)
    return Settings(
        bounds=bounds,
        min_sizes=_check_min_size(asked["min_cluster_size"], bounds, network),
        layer_weights=_check_layer_weights(asked["layer_weights"], network),
        layer_activity=asked["layer_activity"],
        max_iter=check_count("max_iter", asked["max_iter"]),
        given=given,
    )


def check_side_information(
    network: Network, known: Pair[Any], tables: Pair[NodeTable]
) -> Pair[SideInformation]:
    labels = check_known(known, network)

    def checked(side: Side) -> SideInformation:
        attributes, (numbers, classes) = tables.on(side).attributes, labels.on(side)
        prior = None if attributes is None else AttributePrior(attributes)
        return SideInformation(numbers, prior, classes)

    return Pair.by_side(checked)


def least_counts(bounds: Pair[Bounds], kind: Kind) -> Pair[int]:
    least = bounds.map(lambda limits: limits.least)
    return Pair(max(least), max(least)) if kind.has_one_label else least


def _bounds_of(
    n_clusters: Any, max_clusters: Any, network: Network, given: Pair[SideInformation]
) -> Pair[Bounds]:
    asked = as_pair("n_clusters", n_clusters)
    most = check_pair("max_clusters", max_clusters)
    least = check_n_clusters([1 if isinstance(k, str) else k for k in asked], network)

    def bounds(side: Side) -> Bounds:
        limits = Bounds(least.on(side), least.on(side), is_given=True)
        if isinstance(asked.on(side), str):
            check_choice("n_clusters", asked.on(side), ["auto"])
            n_nodes = axis_lengths(network).sides.on(side)
            limits = Bounds(1, min(most.on(side), n_nodes), is_given=False)
        known = given.on(side).known
        return limits if known is None else _allowing(known, limits, side)

    return Pair.by_side(bounds)


def _check_min_size(min_size: Any, bounds: Pair[Bounds], network: Network) -> Pair[int]:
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
    """The network's kind, or BIPARTITE if known labels rule out one label per node."""
    kind = Kind.of(network)
    if kind is Kind.BIPARTITE or all(information.known is None for information in given):
        return kind
    most = max(limits.least for limits in bounds)
    asked = {limits.least for limits in bounds if limits.is_given}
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


def _check_layer_weights(given: Any, network: Network) -> HostArray:
    """One weight for each layer, the largest scaled to 1."""
    if given is None:
        return np.ones(len(network.layer_names))
    if isinstance(given, Mapping):
        names = [str(name) for name in network.layer_names]
        by_name = {str(name): weight for name, weight in given.items()}
        if unknown := [name for name in by_name if name not in names]:
            raise ValueError(
                f"layer_weights names {listed(unknown)}, but the layers are {listed(names)}."
            )
        given = [by_name.get(name, 1.0) for name in names]
    weights = np.asarray(off_device(given), np.float64)
    if weights.shape != network.shape[:1]:
        raise ValueError(
            f"layer_weights has shape {weights.shape}, but the network has {network.shape[0]} "
            "layers. Give a weight for each, or a dict by name."
        )
    if not ((weights >= 0) & (weights < np.inf)).all():
        raise ValueError(
            f"layer_weights must be finite and not negative, but got {listed(weights)}."
        )
    if not weights @ layer_sizes(network):
        raise ValueError("layer_weights leaves no edges. Give a layer with edges a weight above 0.")
    return weights / weights.max()
