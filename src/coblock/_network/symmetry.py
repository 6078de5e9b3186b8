"""Whether every layer equals its transpose, without transposing it."""

from collections.abc import Iterable

import numpy as np

from coblock._backends import Backend, get_backend
from coblock._backends.groups import LAYER, Groups
from coblock._backends.portable import grouping
from coblock._backends.tiles import scramble
from coblock._network.edges.protocol import Edges


def is_symmetric(edges: Edges) -> bool:
    """Compare 64-bit fingerprints of the edges and of their mirror images.

    One layer goes first, because nearly every network that is not symmetric shows it there.
    """
    if edges.shape.n_owners != edges.shape.n_members:
        return False
    if not len(edges.runs):
        return True
    host = get_backend("numpy")
    first = edges.layer(int(edges.runs[0, LAYER]))
    parts = (part for groups in first for part in groups.parts(host.batch_edges))
    if not _cancel(_imbalance(part, host) for part in parts):
        return False
    return not np.ptp(edges.runs[:, LAYER]) or _cancel(edges.visit(_imbalance))


def _cancel(imbalances: Iterable[int]) -> bool:
    return sum(imbalances) % 2**64 == 0


def _imbalance(groups: Groups, backend: Backend) -> int:
    """The hashes of the ties that run upward, less those of the ties that run downward."""
    groups = groups.moved(backend.to_numpy)
    layers, rows, columns = grouping.to_edges(get_backend("numpy"), groups)
    ties = np.minimum(rows, columns).astype(np.int64) << 32 | np.maximum(rows, columns)
    hashes = scramble(scramble(ties.view(np.uint64)) + layers.astype(np.uint64))
    if groups.weights is not None:  # a weight of 1 must hash as no weight does
        bits = groups.weights.astype(np.float64).view(np.uint64) ^ np.float64(1).view(np.uint64)
        hashes += scramble(hashes ^ bits) - scramble(hashes)
    return int(hashes.view(np.int64) @ np.sign(columns - rows).astype(np.int64))
