"""Each row as a mixture of the communities, under the fitted tables.

Each of a row's edges comes from a community of its own, drawn with the row's shares θ. EM finds the
θ of greatest posterior density. This is non-negative matrix factorisation under the
Kullback-Leibler divergence with one factor held fixed, or folding in for probabilistic latent
semantic analysis.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from coblock._backends import get_backend, host_backend
from coblock._backends.groups import batches
from coblock._backends.portable.grouping import to_edges
from coblock._base.types import NOTHING_GIVEN, HostArray, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.predict.alignment import Aligned
from coblock._blockmodel.predict.placement import Placement, place
from coblock._fit.fit import BlockFit
from coblock._network.network import Network, edges_of

_CELLS_AT_ONCE = 2**19
_EDGES_AT_ONCE = 2**20


def mixtures(fit: BlockFit, network: Network) -> HostArray:
    """(n_rows, K): each row's shares of the communities."""

    def job(found: Placement) -> HostArray:
        aligned, usual = found.aligned, found.predictor.shares
        # A row for each pool of layers and each fine community of the columns.
        log_rates = found.predictor.tables.reshape(-1, len(usual)) / aligned.known.scaling.scale
        rates = (np.exp(log_rates - log_rates.max(1, keepdims=True)) + 1e-20).astype(np.float32)
        first, *rest = _counts(aligned, len(found.predictor.tables))
        counts = sum(rest, first)
        parts = batches((np.diff(counts.indptr) + 1) * len(usual), _CELLS_AT_ONCE)
        host = host_backend(fit.asked_backend)
        return np.vstack(host.map(lambda rows: _folded_in(counts[rows], rates, usual), parts))

    return place(fit, network, Side.ROWS, NOTHING_GIVEN, job)


def _counts(aligned: Aligned, n_pools: int) -> Iterator[scipy.sparse.csr_array]:
    """Each row's scaled weight by pool of layers and fine community of the columns, in parts."""
    scaling, q = aligned.known.scaling, aligned.responsibilities
    pools = scaling.pools_of(aligned.layers) % n_pools  # the last is for new layers
    others = scipy.sparse.csr_array(q * (q > c.FOLDING_RESPONSIBILITY))
    shape = aligned.network.shape[1], n_pools * q.shape[1]
    yield scipy.sparse.csr_array(shape, dtype=np.float32)
    for shard in edges_of(aligned.network).shards(Side.COLUMNS):
        layers, rows, columns = to_edges(get_backend("numpy"), groups := shard.load())
        weights = np.ones(len(rows)) if groups.weights is None else groups.weights
        weights = scaling.for_layers(aligned.layers).values(layers, weights)
        weights = weights * aligned.counts(aligned.layers)[layers]
        for part in batches(np.diff(others.indptr)[columns], max(_EDGES_AT_ONCE, len(rows))):
            cells = others[columns[part]].tocoo()
            edges = cells.row + part.start
            places = rows[edges], pools[layers[edges]] * q.shape[1] + cells.col
            yield scipy.sparse.csr_array((cells.data * weights[edges], places), shape, np.float32)


def _folded_in(counts: scipy.sparse.csr_array, rates: HostArray, usual: HostArray) -> HostArray:
    """EM from the `usual` shares. Each row stops on its own, so that none depends on another."""
    shares, rows = np.tile(usual, (counts.shape[0], 1)), np.arange(counts.shape[0])
    for _ in range(c.FOLDING_STEPS):
        old, ratios = shares[rows], counts.copy()
        by_cell = old.astype(np.float32).repeat(np.diff(counts.indptr), axis=0)
        ratios.data /= np.einsum("ik,ik->i", by_cell, rates.take(counts.indices, axis=0))
        new = old * (ratios @ rates) + c.FOLDING_PRIOR * usual
        shares[rows] = new = new / new.sum(1, keepdims=True)
        if not (is_moving := abs(new - old).max(1) > c.FOLDING_TOLERANCE).all():
            rows, counts = rows[is_moving], counts[is_moving]
        if not len(rows):
            break
    return shares
