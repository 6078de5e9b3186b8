"""The paper's four measures of agreement between two labelings, and the modularity of one.

For one figure on both sides of a network, take the worse side's.
"""

from bisect import bisect_left
from typing import Any

import numpy as np
import scipy

from coblock._backends import host_backend
from coblock._base.types import HostArray, Pair
from coblock._network.names import as_ids, encode, encode_mixed

__all__ = ["ari", "clustering_error", "hamming_error", "modularity", "nmi"]


def clustering_error(true: Any, found: Any) -> float:
    """Return the largest `|C Δ Ĉ| / |C|` over true communities C, under the best matching.

    A true community left without a partner is matched with the empty set, which costs 1. A found
    one left over costs only the members that it takes from the others.

    Parameters
    ----------
    true, found : (n,) sequences of labels
        Labels may be numbers or text, and the two may have different numbers of communities.

    Returns
    -------
    float
        0 for equal partitions. It can exceed 1.

    References
    ----------
    Huan Qing (2024). Community detection in multi-layer bipartite networks. arXiv:2405.04711.

    Examples
    --------
    >>> clustering_error([0, 0, 0, 0, 1, 1], [1, 1, 1, 0, 0, 0])
    0.5
    """
    shared = _contingency(true, found)
    shared = np.pad(shared, [(0, 0), (0, max(0, shared.shape[0] - shared.shape[1]))])
    sizes = shared.sum(1, keepdims=True)
    costs = (sizes + shared.sum(0) - 2 * shared) / sizes

    def has_matching(limit: float) -> bool:
        too_costly = costs > limit
        return not too_costly[scipy.optimize.linear_sum_assignment(too_costly)].any()

    limits = np.unique(costs)
    return float(limits[bisect_left(limits, True, key=has_matching)])


def hamming_error(true: Any, found: Any) -> float:
    """Return the share of nodes that are misplaced under the best matching of communities.

    Parameters
    ----------
    true, found : (n,) sequences of labels
        Labels may be numbers or text, and the two may have different numbers of communities.

    Returns
    -------
    float
        From 0, for equal partitions, to below 1.

    Examples
    --------
    >>> hamming_error(["a", "a", "b", "b"], [1, 1, 1, 0])
    0.25
    """
    shared = _contingency(true, found)
    placed = shared[scipy.optimize.linear_sum_assignment(shared, maximize=True)].sum()
    return float((shared.sum() - placed) / shared.sum())


def nmi(true: Any, found: Any) -> float:
    """Return the normalised mutual information, 2 I / (H₁ + H₂).

    Parameters
    ----------
    true, found : (n,) sequences of labels
        Labels may be numbers or text, and the two may have different numbers of communities.

    Returns
    -------
    float
        1 for equal partitions, and 0 for independent ones.

    Examples
    --------
    >>> nmi([0, 0, 1, 1], [1, 1, 0, 0]), nmi([0, 0, 1, 1], [0, 1, 0, 1])
    (1.0, 0.0)
    """
    first, second, joint = map(_entropy, _sizes(true, found))
    return max(0.0, 2 - 2 * joint / (first + second)) if first + second else 1.0


def ari(true: Any, found: Any) -> float:
    """Return the adjusted Rand index.

    Parameters
    ----------
    true, found : (n,) sequences of labels
        Labels may be numbers or text, and the two may have different numbers of communities.

    Returns
    -------
    float
        1 for equal partitions, and about 0 for independent ones.

    References
    ----------
    Hubert and Arabie (1985). Comparing partitions.

    Examples
    --------
    >>> ari([0, 0, 1, 1], [1, 1, 0, 0]), ari([0, 0, 1, 1], [0, 1, 0, 1])
    (1.0, -0.5)
    """
    sizes = _sizes(true, found)
    first, second, joint = (int(counts @ (counts - 1)) for counts in sizes)  # pairs kept together
    n_pairs = int(sizes[0].sum()) * int(sizes[0].sum() - 1)
    best = n_pairs * (first + second) - 2 * first * second
    return 2 * (n_pairs * joint - first * second) / best if best else 1.0


def modularity(network: Any, row_labels: Any, column_labels: Any) -> float:
    """Return Barber's modularity: the share of the weight between equal labels, less chance.

    A layer of weight m has Σ (A_ij − d_i d_j / m) / m over the rows i and columns j whose labels
    are equal, with its own degrees d. Layers are averaged by their weight. In an undirected network
    a loop counts twice, as in NetworkX. A signed network's negative layers are subtracted.

    Parameters
    ----------
    network : Network, matrices, table of edges or graph
    row_labels, column_labels : (n,) sequences of labels
        A model numbers each side's communities separately, so pair them first, as in
        `model.row_partners_[model.row_labels_]`.

    Returns
    -------
    float
        Below 1, and about 0 for random labels.

    References
    ----------
    Barber (2007). Modularity and community detection in bipartite networks.

    Examples
    --------
    >>> modularity(np.eye(2), ["a", "b"], ["a", "b"])
    0.5
    """
    from coblock._network.binning import (  # scoring labels alone needs none
        are_negative,
        loops,
        tally_by_layer,
    )
    from coblock._read.objects import as_network

    network = as_network(network, "auto")
    labels = [as_ids("row_labels", row_labels), as_ids("column_labels", column_labels)]
    if (lengths := tuple(map(len, labels))) != network.shape[1:]:
        raise ValueError(
            f"The labels are for {lengths} rows and columns, but the network has "
            f"{network.shape[1:]}. Give a label for each node, in the network's order."
        )
    if not network.n_edges:
        raise ValueError("The network has no edges, so it has no modularity.")
    names, (rows, columns) = encode_mixed(labels, host_backend("numpy"))
    k = len(names)
    row_totals = tally_by_layer(network, Pair(rows, 0 * columns), k)
    column_totals = tally_by_layer(network, Pair(0 * rows, columns), k)
    by_difference = tally_by_layer(network, Pair(k - rows, columns), 2 * k)
    if network.symmetric:
        layers, nodes, weights = loops(network)
        np.add.at(row_totals, (layers, rows[nodes]), weights)
        np.add.at(column_totals, (layers, columns[nodes]), weights)
        np.add.at(by_difference, (layers, k - rows[nodes] + columns[nodes]), weights)
    totals = row_totals.sum(1, keepdims=True)
    by_chance = row_totals / np.where(totals > 0, totals, 1) * column_totals
    signs = np.where(are_negative(network), -1, 1)
    return float(signs @ (by_difference[:, k] - by_chance.sum(1)) / totals.sum())


def _entropy(sizes: HostArray) -> float:
    shares = np.sort(sizes) / sizes.sum()  # in order, so that equal partitions give equal sums
    return float(-shares @ np.log(shares))


def _sizes(true: Any, found: Any) -> list[HostArray]:
    """The sizes of each labeling's communities, and of their intersections."""
    if not (_is_numbered(true) and _is_numbered(found) and len(true) == len(found)):
        true, found = _codes(true, found)
    joint = true.astype(np.int64) << 32 | found
    return [np.unique_counts(labels).counts for labels in (true, found, joint)]


def _is_numbered(labels: Any) -> bool:
    """True if labels are small integers that are not negative, so they need no encoding."""
    is_whole = type(labels) is np.ndarray and labels.ndim == 1 and labels.dtype.kind == "i"
    return is_whole and len(labels) > 0 and 0 <= labels.min() <= labels.max() < 2**31


def _contingency(true: Any, found: Any) -> HostArray:
    true, found = _codes(true, found)
    shared = np.zeros((true.max() + 1, found.max() + 1), np.int64)
    np.add.at(shared, (true, found), 1)
    return shared


def _codes(true: Any, found: Any) -> tuple[HostArray, HostArray]:
    true = as_ids("true", true)
    found = as_ids("found", found)
    if len(true) != len(found) or not len(true):
        raise ValueError(
            f"true has {len(true)} labels and found has {len(found)}. "
            "Give both a label for each of the same nodes."
        )
    return encode([true]).codes[0], encode([found]).codes[0]
