"""Each row as a mixture of the communities, under the fitted tables.

Each of a row's edges comes from a community of its own, drawn with the row's shares θ. EM finds the
θ of greatest posterior density. This is non-negative matrix factorisation under the
Kullback-Leibler divergence with one factor held fixed, or folding in for probabilistic latent
semantic analysis.
"""

import numpy as np
import scipy

from coblock._backends.groups import batches
from coblock._base.types import NOTHING_GIVEN, HostArray, Side
from coblock._blockmodel import constants as c
from coblock._blockmodel.predict.alignment import Aligned
from coblock._blockmodel.predict.placement import Placement, place
from coblock._fit.fit import BlockFit
from coblock._network.network import Network

_CELLS_AT_ONCE = 2**18


def mixtures(fit: BlockFit, network: Network) -> HostArray:
    """(n_rows, K): each row's shares of the communities."""

    def job(found: Placement) -> HostArray:
        aligned, predictor = found.aligned, found.predictor
        weights = _by_pool(aligned)
        # A row for each pool of layers and each fine community of the columns.
        log_rates = (
            np.vstack([predictor.tables[pool] for pool in weights]) / aligned.known.scaling.scale
        )
        rates = np.exp(log_rates - log_rates.max(1, keepdims=True)) + 1e-30
        shares = np.zeros((network.shape[1], len(predictor.shares)))
        for rows in batches(np.full(len(shares), len(rates)), _CELLS_AT_ONCE):
            counts = np.hstack([pool[rows] @ aligned.responsibilities for pool in weights.values()])
            shares[rows] = _folded_in(counts, rates, predictor.shares)
        return shares

    return place(fit, network, Side.ROWS, NOTHING_GIVEN, job)


def _by_pool(aligned: Aligned) -> dict[int, scipy.sparse.csr_array]:
    """The scaled weights of the layers that count, added up for each of the fit's pools."""
    scaling, found = aligned.known.scaling, dict[int, scipy.sparse.csr_array]()
    pools, rescaling = scaling.pools_of(aligned.layers), scaling.for_layers(aligned.layers)
    for index in np.flatnonzero(aligned.counts(aligned.layers)).tolist():
        layer, pool = aligned.network.layer(index), int(pools[index])
        layer.data = rescaling.values(np.full(layer.nnz, index), layer.data)
        found[pool] = found[pool] + layer if pool in found else layer
    return found


def _folded_in(counts: HostArray, rates: HostArray, usual: HostArray) -> HostArray:
    """EM from the `usual` shares. Its steps are fixed, so that no row depends on another."""
    shares = np.tile(usual, (len(counts), 1))
    for _ in range(c.FOLDING_STEPS):
        shares = shares * ((counts / (shares @ rates.T)) @ rates) + c.FOLDING_PRIOR * usual
        shares /= shares.sum(1, keepdims=True)
    return shares
