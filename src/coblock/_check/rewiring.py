"""A test of a tiny unweighted network against rewired ones, in which all nodes keep their degrees.

Hiding a fifth of so few edges leaves too little to fit, and too little to test. The statistic here
is spectral, as hundreds of refits would take too long.
"""

import math

import numpy as np
from numpy.random import Generator

from coblock._base.types import HostArray
from coblock._check.sample import Sample

_MOST_TIES = 250
_MOST_CELLS = 2**14  # as every draw is held as a dense array
_N_DRAWS = 399
_N_ROUNDS = 20  # in each of which every tie is offered a swap


def is_tiny(sample: Sample) -> bool:
    network, (layers, rows, columns, _) = sample.whole, sample.edges
    if network.weighted or not 0 < len(rows) <= _MOST_TIES * (1 + network.symmetric):
        return False
    ends = [np.append(rows, columns)] * 2 if sample.is_square else [rows, columns]
    return math.prod(len(np.unique(axis)) for axis in (layers, *ends)) <= _MOST_CELLS


def rewiring_p_value(sample: Sample, n_clusters: int, rng: Generator) -> float:
    """The share of rewired networks that show `n_clusters` communities at least as clearly.

    All draws start from one rewired network. That makes them exchangeable with the real one, so the
    p-value is valid even if the chain has not mixed (Besag and Clifford 1989).
    """
    layers, rows, columns, _ = sample.edges
    if sample.is_square:
        rows, columns = np.unique([rows, columns], return_inverse=True)[1].reshape(2, -1)
    else:
        rows, columns = (np.unique(ends, return_inverse=True)[1] for ends in (rows, columns))
    n = 1 + max(rows.max(), columns.max())
    shape = (n, n) if sample.is_square else (rows.max() + 1, columns.max() + 1)
    cells = np.zeros((*shape, len(np.unique(layers))), np.float32)
    cells[rows, columns, np.unique(layers, return_inverse=True)[1]] = 1

    ends, patterns = _ties(cells, is_square=sample.is_square)
    kinds = np.unique(patterns.reshape(len(patterns), -1), axis=0, return_inverse=True)[1].ravel()
    is_mutual = (patterns[:, 0] == patterns[:, -1]).all(1) & sample.is_square
    drawn = ends[:, None]
    for n_chains in (1, _N_DRAWS):
        drawn = drawn.repeat(n_chains, 1)
        for _ in range(_N_ROUNDS):
            drawn = _swapped(drawn, kinds, is_mutual, shape, sample.is_square, rng)
    rows, columns = np.concatenate([ends[:, None], drawn], axis=1)
    networks, each = np.zeros((len(rows), *cells.shape), np.float32), np.arange(len(rows))[:, None]
    networks[each, rows, columns] = patterns[:, 0]
    if sample.is_square:
        networks[each, columns, rows] = patterns[:, 1]
    clarities = _clarities(networks, n_clusters)
    return float(np.mean(clarities >= clarities[0] * (1 - 1e-5)))


def _ties(cells: HostArray, *, is_square: bool) -> tuple[HostArray, HostArray]:
    """The (2, m) ends of the tied pairs, and their (m, directions, L) patterns of edges."""
    if not is_square:
        ends = np.array(np.nonzero(cells.any(2)))
        return ends, cells[*ends][:, None]
    ends = np.array(np.triu((cells + cells.swapaxes(0, 1)).any(2)).nonzero())
    # A pair is turned so that its first unreturned edge goes forward.
    gaps = cells[*ends] - cells[*ends[::-1]]
    ends = np.where(gaps[np.arange(len(gaps)), abs(gaps).argmax(1)] < 0, ends[::-1], ends)
    return ends, np.stack([cells[*ends], cells[*ends[::-1]]], axis=1)


def _swapped(
    ends: HostArray,
    kinds: HostArray,
    is_mutual: HostArray,
    shape: tuple[int, int],
    is_square: bool,
    rng: Generator,
) -> HostArray:
    """Pair up each network's ties at random, and turn (a, b) and (c, d) into (a, d) and (c, b).

    `ends` is (2, networks, m). Only ties with the same pattern are swapped, so ties that recur
    or are returned stay so. A swap is made only if no other tie or swap involves its four cells,
    which keeps the chain reversible.
    """
    _, n_networks, n_ties = ends.shape
    rows, columns = np.where(is_mutual & (rng.random(ends.shape[1:]) < 0.5), ends[::-1], ends)
    order, each = np.argsort(kinds + rng.random(rows.shape)), np.arange(n_networks)[:, None]
    sorted_kinds, places = np.sort(kinds), np.arange(n_ties)
    firsts = np.searchsorted(sorted_kinds, sorted_kinds)
    mates = (firsts + ((places - firsts) ^ 1)).clip(max=n_ties - 1)
    mates = np.where(sorted_kinds[mates] == sorted_kinds, mates, places)
    partners = np.empty_like(order)
    partners[each, order] = order[:, mates]
    targets = columns[each, partners]

    def keys(others: HostArray) -> HostArray:
        low, high = (
            (np.minimum(rows, others), np.maximum(rows, others)) if is_square else (rows, others)
        )
        return (each * shape[0] + low) * shape[1] + high

    old, new = keys(columns), keys(targets)
    claims = np.bincount(np.append(old, new))
    is_free = (claims[old] == 1) & (claims[new] == 1) & ~(is_square & (rows == targets))
    return np.array([rows, np.where(is_free & is_free[each, partners], targets, columns)])


def _clarities(networks: HostArray, n_clusters: int) -> HostArray:
    """The sum of the K − 1 largest squared singular values of each network's residuals.

    `networks` is (draws, rows, columns, L). Residuals are scaled by regularised degrees.
    """
    rows, columns = networks[0].sum(1), networks[0].sum(0)
    residuals = networks - rows[:, None] * columns / rows.sum(0)
    by_row, by_column = (side.sum(1) + side.sum() / len(side) for side in (rows, columns))
    residuals /= np.sqrt(np.outer(by_row, by_column))[:, :, None]
    if len(by_column) < len(by_row):
        residuals = residuals.swapaxes(1, 2)
    wide = residuals.reshape(*residuals.shape[:2], -1)
    return np.linalg.eigvalsh(wide @ wide.swapaxes(1, 2))[:, 1 - n_clusters :].sum(1)
