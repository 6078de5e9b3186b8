"""Large networks whose degrees do not give their communities away, drawn with NumPy and SciPy."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from bench.real import Real


class Planted(NamedTuple):
    """Communities within communities, the same in every layer."""

    n_rows: int
    n_columns: int  # 0 for an undirected graph
    n_layers: int
    n_edges: float
    branches: tuple[int, ...]  # the number of communities, of the parts of each, and so on
    reach: tuple[float, ...]  # the shares of edges that go anywhere, within a community, a part …
    tail: float = 0  # the σ of log-normal degrees
    unevenness: float = 0  # the σ of log-normal sizes
    is_weighted: bool = False  # whether repeats are counted

    def resized(self, n_rows):
        """With the same mean degrees."""
        factor = n_rows / self.n_rows
        n_columns = round(self.n_columns * factor)
        return self._replace(n_rows=n_rows, n_columns=n_columns, n_edges=self.n_edges * factor)


LARGE = {
    "balanced": Planted(200_000, 150_000, 10, 1.2e7, (7,), (0.75, 0.25)),
    "sparse": Planted(500_000, 500_000, 3, 1.25e6, (2,), (0.1, 0.9)),
    "shop": Planted(400_000, 80_000, 4, 1.2e7, (6, 5, 4), (0.35, 0.35, 0.15, 0.15), 1.2, 0.3, True),
    "social": Planted(400_000, 0, 3, 6e6, (12, 8), (0.25, 0.45, 0.3), 1.0, 0.5),
    "many": Planted(250_000, 150_000, 6, 1e7, (18,), (0.55, 0.45), 0.8, 0.4),
}
ALIKE = Planted(5000, 4000, 12, 3.5e5, (5,), (0.8, 0.2))
"""Each layer is too faint to show the communities that their sum shows."""

HIDDEN = Planted(40_000, 30_000, 8, 2.4e6, (2, 2), (0.05, 0.67, 0.28))
"""Two clear communities, each with two halves that only a solver on all edges sees."""


class _Side(NamedTuple):
    """Its nodes in the order of their finest communities."""

    leaves: np.ndarray
    bounds: np.ndarray  # of each node's stretch of a line, which is as long as its θ
    ids: np.ndarray

    def at(self, places):
        return self.bounds.searchsorted(places, "right") - 1


def draw(kind, seed=0, depth=1):
    """The network, with the rows' communities at a `depth` of the hierarchy."""
    rng, n_leaves = np.random.default_rng(seed), int(np.prod(kind.branches))
    sizes = rng.lognormal(0, kind.unevenness, n_leaves)

    def side(n):
        leaves = np.sort(rng.choice(n_leaves, n, p=sizes / sizes.sum()))
        bounds = np.append(0, rng.lognormal(0, kind.tail, n).cumsum())
        return _Side(leaves, bounds, rng.permutation(n).astype(np.int32))

    rows = side(kind.n_rows)
    columns = side(kind.n_columns) if kind.n_columns else rows
    leaf_bounds = columns.bounds[columns.leaves.searchsorted(np.arange(n_leaves + 1))]
    spans = n_leaves // np.cumprod((1, *kind.branches))  # the leaves under a node at each depth

    def layer(n_edges):
        sources = rows.at(np.sort(rng.random(n_edges)) * rows.bounds[-1])
        span = rng.choice(spans, n_edges, p=kind.reach)
        first = rows.leaves[sources] // span * span
        targets = columns.at(rng.uniform(leaf_bounds[first], leaf_bounds[first + span]))
        ends, shape = (rows.ids[sources], columns.ids[targets]), (len(rows.ids), len(columns.ids))
        found = sp.csr_array((np.ones(n_edges, np.float32), ends), shape)
        if not kind.n_columns:
            found = sp.triu(found + found.T, 1, format="csr")
            found = found + found.T
        return found if kind.is_weighted else found.sign()

    layers = [layer(int(kind.n_edges / kind.n_layers)) for _ in range(kind.n_layers)]
    truth = (rows.leaves // spans[depth])[rows.ids.argsort()]
    return Real(layers, "bipartite" if kind.n_columns else "undirected", truth)


drawn = functools.lru_cache(maxsize=1)(draw)
