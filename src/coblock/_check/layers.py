"""Which layers are alike: Ward's tree of their block tables, cut where halves of the data agree.

A layer's table is the share of its weight between each row community and each column community.
Their square roots are clustered, so that the distance between two layers is Hellinger's.
"""

import numpy as np

from coblock import metrics
from coblock._base.types import HostArray, Pair
from coblock._fit.fit import Fit, LayerGroups
from coblock._network.binning import tally_by_layer
from coblock._network.network import Network, axis_lengths, has_shared_nodes
from coblock._stages.kmeans import by_falling_size

_MOST_GROUPS = 12
_MOST_LAYERS = 1024  # beyond these, neighbouring layers are taken together
_MOST_CELLS = 2**22  # of all tables; beyond these, the smallest communities are taken together
_LEAST_ARI = 0.8  # between the groups of two halves
_LEAST_COSINE = 0.5  # between their contrasts, which then hold more signal than noise
_PARTS = 4  # that the pairs of nodes fall into, which make three splits into halves


def layer_groups(network: Network, fit: Fit) -> LayerGroups:
    n_layers = axis_lengths(network).layers
    if n_layers < 2:
        return LayerGroups(np.zeros(1, int), np.zeros((0, 4)))
    pools = np.arange(n_layers) * min(n_layers, _MOST_LAYERS) // n_layers
    parts = np.add.reduceat(_tables(network, fit), np.flatnonzero(np.diff(pools, prepend=-1)), 1)
    whole = parts.sum(0)
    merges, labels = _clustered(whole)
    if labels.any() and not _halves_agree(parts, labels):
        labels = np.zeros_like(labels)
    labels, _ = by_falling_size(labels[pools], labels.max() + 1)
    return LayerGroups(labels, _linkage(merges, pools))


def _tables(network: Network, fit: Fit) -> HostArray:
    """(parts, L, K_r · K_c): the weight between communities in each part of the pairs of nodes.

    Each node draws two bits, and a pair's part is their exclusive or, in all layers and both
    directions. So one pass over the edges gives all parts.
    """
    n_layers, rng = axis_lengths(network).layers, np.random.default_rng(0)
    most = max(2, int((_MOST_CELLS / n_layers) ** 0.5 / _PARTS))
    labels = fit.labels.map(lambda z: by_falling_size(z.clip(0), z.max() + 1)[0].clip(max=most - 1))
    n_rows, n_columns = labels.map(lambda z: int(z.max()) + 1)
    bits = labels.map(lambda z: rng.permutation(len(z)) % _PARTS)
    bits = Pair(bits.rows, bits.rows) if has_shared_nodes(network) else bits
    width = _PARTS * n_columns
    cells = Pair(
        (bits.rows * n_rows + labels.rows) * width, bits.columns * n_columns + labels.columns
    )
    totals = tally_by_layer(network, cells, _PARTS * n_rows * width)
    totals = totals.reshape(n_layers, _PARTS, n_rows, _PARTS, n_columns)
    own = np.arange(_PARTS)
    return totals[:, own, :, own ^ own[:, None]].sum(1).reshape(_PARTS, n_layers, -1)


def _halves_agree(parts: HostArray, labels: HostArray) -> bool:
    """True if two halves of the pairs find the same groups, and find them to differ in one way.

    The first alone would not do: a thin layer is far from all others in both halves, by its noise.
    """
    scores = []
    for other in range(1, _PARTS):
        halves = parts[0] + parts[other], np.delete(parts, [0, other], 0).sum(0)
        one, two = (_contrasts(tables, labels) for tables in halves)
        same_groups = metrics.ari(*(_clustered(tables)[1] for tables in halves))
        scores.append((same_groups, np.average(np.vecdot(one, two), weights=np.bincount(labels))))
    return bool((np.mean(scores, axis=0) >= (_LEAST_ARI, _LEAST_COSINE)).all())


def _contrasts(tables: HostArray, labels: HostArray) -> HostArray:
    """(groups, cells): unit vectors of the Pearson residuals of each group's table."""
    sums = np.eye(labels.max() + 1)[labels].T @ tables
    expected = np.outer(sums.sum(1), sums.sum(0) / max(sums.sum(), 1e-300))
    residuals = (sums - expected) / np.sqrt(expected.clip(1e-300))
    return residuals / np.linalg.norm(residuals, axis=1, keepdims=True).clip(1e-300)


def _clustered(tables: HostArray) -> tuple[HostArray, HostArray]:
    """Ward's merges of the layers, and the labels at the cut with the best mean silhouette."""
    totals = tables.sum(1, keepdims=True)
    usual = tables.sum(0) / max(totals.sum(), 1e-300)  # stands in for an empty layer
    points = np.sqrt(np.where(totals > 0, tables / totals.clip(1e-300), usual))
    points -= points.mean(0)
    products = points @ points.T
    squares = (products.diagonal()[:, None] + products.diagonal() - 2 * products).clip(0)
    distances = np.sqrt(np.where(squares > 1e-12, squares, 0))
    merges = ward(distances)
    labels, best, best_width = np.arange(len(points)), np.zeros(len(points), int), 0.0
    for step, (kept, joined, _) in enumerate(merges[:-1]):
        labels[labels == joined] = kept
        if len(merges) - step <= _MOST_GROUPS:
            groups = np.unique(labels, return_inverse=True)[1]
            if (width := silhouette(distances, groups)) >= max(best_width, 1e-9):
                best, best_width = groups, width
    return merges, best


def ward(distances: HostArray) -> HostArray:
    """(n − 1, 3): a member of each of the two clusters that Ward's method joins, and the height.

    The first member stands for the joined cluster from then on. SciPy has this too, but importing
    it takes longer than most fits.
    """
    squares, sizes, merges = distances**2, np.ones(len(distances)), []
    np.fill_diagonal(squares, np.inf)
    nearest = squares.argmin(1)
    for _ in range(len(distances) - 1):
        kept = int(squares[np.arange(len(sizes)), nearest].argmin())
        square = squares[kept, joined := nearest[kept]]
        merges.append((kept, joined, square**0.5))
        # Lance and Williams's update. No other cluster comes nearer, so few neighbours change.
        row = (sizes + sizes[kept]) * squares[kept] + (sizes + sizes[joined]) * squares[joined]
        row = (row - sizes * square) / (sizes + sizes[kept] + sizes[joined])
        squares[kept], squares[:, kept] = row, row
        squares[joined], squares[:, joined] = np.inf, np.inf
        sizes[kept] += sizes[joined]
        nearest[joined] = joined
        stale = np.flatnonzero(((nearest == kept) | (nearest == joined)) & np.isfinite(row))
        stale = np.append(stale, kept)
        nearest[stale] = squares[stale].argmin(1)
    return np.reshape(merges, (-1, 3))


def silhouette(distances: HostArray, labels: HostArray) -> float:
    """Rousseeuw's mean silhouette width. That of a point on its own is 0."""
    sizes, own = np.bincount(labels), (np.arange(len(labels)), labels)
    sums = distances @ np.eye(len(sizes))[labels]
    within, means = sums[own] / (sizes[labels] - 1).clip(1), sums / sizes
    means[own] = np.inf
    widths = (means.min(1) - within) / np.maximum(means.min(1), within).clip(1e-300)
    return float(np.mean(widths * (sizes[labels] > 1)))


def _linkage(merges: HostArray, pools: HostArray) -> HostArray:
    """SciPy's linkage over the layers. Those of one pool are joined first, at height 0."""
    firsts = np.flatnonzero(np.diff(pools, prepend=-1))
    steps = [(firsts[pool], at, 0.0) for at, pool in enumerate(pools) if at != firsts[pool]]
    steps += [(firsts[int(kept)], firsts[int(joined)], height) for kept, joined, height in merges]
    clusters, sizes, linkage = list(range(len(pools))), [1] * len(pools), []
    for kept, joined, height in steps:
        sizes[kept] += sizes[joined]
        linkage.append((*sorted((clusters[kept], clusters[joined])), height, sizes[kept]))
        clusters[kept] = len(pools) + len(linkage) - 1
    return np.array(linkage, float)
