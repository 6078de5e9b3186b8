"""The paper's four measures of how far two labelings agree.

Each takes two labelings of the same nodes. Labels may be numbers or text, and the two may have
different numbers of communities. For one figure on both sides of a network, take the worse.
"""

from bisect import bisect_left
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
from sklearn.metrics.cluster import contingency_matrix

from coblock._base.types import HostArray
from coblock._network.names import as_ids, encode

__all__ = ["ari", "clustering_error", "hamming_error", "nmi"]


def clustering_error(true: Any, found: Any) -> float:
    """The largest |C Δ Ĉ| / |C| over true communities C, under the matching that makes it least.

    It can pass 1. A true community left without a partner is matched with the empty set, which
    costs 1; a found one left over costs only the members that it takes from the others.

    >>> clustering_error([0, 0, 0, 0, 1, 1], [1, 1, 1, 0, 0, 0])
    0.5
    """
    shared = contingency_matrix(*_codes(true, found))
    shared = np.pad(shared, [(0, 0), (0, max(0, shared.shape[0] - shared.shape[1]))])
    sizes = shared.sum(1, keepdims=True)
    costs = (sizes + shared.sum(0) - 2 * shared) / sizes

    def has_matching(limit: float) -> bool:
        too_costly = costs > limit
        return not too_costly[linear_sum_assignment(too_costly)].any()

    limits = np.unique(costs)
    return float(limits[bisect_left(limits, True, key=has_matching)])


def hamming_error(true: Any, found: Any) -> float:
    """The share of nodes misplaced under the best matching of communities, from 0 to 1.

    >>> hamming_error(["a", "a", "b", "b"], [1, 1, 1, 0])
    0.25
    """
    shared = contingency_matrix(*_codes(true, found))
    placed = shared[linear_sum_assignment(shared, maximize=True)].sum()
    return float((shared.sum() - placed) / shared.sum())


def nmi(true: Any, found: Any) -> float:
    """Normalised mutual information, 2 I / (H₁ + H₂): 1 for equal partitions, 0 for independent."""
    return float(normalized_mutual_info_score(*_codes(true, found)))


def ari(true: Any, found: Any) -> float:
    """The adjusted Rand index: 1 for equal partitions, about 0 for independent ones."""
    return float(adjusted_rand_score(*_codes(true, found)))


def _codes(true: Any, found: Any) -> tuple[HostArray, HostArray]:
    true = as_ids("true", true)
    found = as_ids("found", found)
    if len(true) != len(found) or not len(true):
        raise ValueError(
            f"true has {len(true)} labels and found has {len(found)}. "
            "Give both a label for each of the same nodes."
        )
    return encode([true]).codes[0], encode([found]).codes[0]
