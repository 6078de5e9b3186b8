"""The steps that all methods share before and after they find their labels."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from coblock._backends import Backend
from coblock._base.checks import check_pair, check_random_state, warn
from coblock._base.messages import counted
from coblock._base.progress import announce
from coblock._base.types import UNTITLED, HostArray, Pair, Side
from coblock._network.binning import are_negative, count_between, negative_weights
from coblock._network.network import Network, axis_lengths, run_on, titles_of
from coblock._stages.lanczos import block_width
from coblock._stages.nodes import Nodes, reserve_blocks

R = TypeVar("R")

_INDISTINCT = "the network does not tell more of them apart. Ask for fewer."


def run_fit(
    network: Network, settings: Mapping[str, Any], job: Callable[[Backend, Generator], R]
) -> R:
    """Run a fit on the back end that the settings name. A job that restarts is seeded anew."""
    announce("grouping edges")
    if not network.n_edges:
        raise ValueError("The network has no edges, so it has no communities to find.")
    seed = settings["random_state"]
    return run_on(
        network, lambda backend: job(backend, check_random_state(seed)), settings["backend"]
    )


def check_n_clusters(n_clusters: Any, network: Network) -> Pair[int]:
    counts = check_pair("n_clusters", n_clusters)
    for side, k in counts.items():
        if k > (n := axis_lengths(network).sides.on(side)):
            raise ValueError(
                f"n_clusters asks for {k} {side.singular} communities, but the network has only "
                f"{counted(n, side.singular)}. Ask for at most {n}, giving (rows, columns) if they "
                "differ."
            )
    return counts


def reserve_least(network: Network, k: int, backend: Backend) -> None:
    """Refuse at once a job whose eigensolver would not fit on the device, even in float32."""
    reserve_blocks(network, block_width(k), backend.xp.float32, backend)


def warn_if_fewer(n_found: int, k: int, side: Side, cause: str = _INDISTINCT) -> None:
    if n_found < k:
        warn(f"The {side} fall into only {n_found} of the {k} communities asked for: {cause}")


def side_titles(network: Network) -> Pair[str]:
    is_plain = network.directed and titles_of(network) == UNTITLED
    return Pair("senders", "receivers") if is_plain else titles_of(network)


def lift(weights: HostArray) -> HostArray:
    """The weight between communities over what their totals predict; 1 where they predict none.

    >>> lift(np.array([[3.0, 1.0], [1.0, 3.0]])).tolist()
    [[1.5, 0.5], [0.5, 1.5]]
    """
    expected = np.outer(weights.sum(1) / (weights.sum() or 1), weights.sum(0))
    return np.divide(weights, expected, out=np.ones(weights.shape), where=expected > 0)


def partners(columns: Nodes, labels: Pair[HostArray]) -> Pair[HostArray]:
    """For each community, the other side's community of greatest lift, less any negative lift."""
    backend, network = columns.backend, columns.network
    if backend.has_host_passes:
        weights = count_between(network, None, labels, weighted=True, backend=backend)
        negative = negative_weights(network, labels, backend)
    else:  # one pass over the edges that devices hold
        xp, put, is_negative = backend.xp, backend.asarray, are_negative(network)
        blocks = labels.map(
            lambda z: xp.take(put(np.eye(z.max() + 1, dtype=columns.dtype)), put(z), axis=0)
        )
        if is_negative.any():  # so that no pool has layers of both signs
            columns = replace(columns, reweighting=None)
        by_layer = backend.to_numpy(columns.sums.mass(*blocks))
        weights, negative = by_layer.sum(0), by_layer[np.flatnonzero(is_negative)].sum(0)
    lifts = lift((weights - negative).clip(0)) - (lift(negative) if negative.any() else 0)
    has_nodes = np.outer(*(np.bincount(z) > 0 for z in labels))  # a warm start may leave gaps
    lifts = np.where(has_nodes, lifts, -np.inf)
    return Pair(lifts.argmax(1), lifts.argmax(0))
