"""Testing whether every layer equals its transpose, without transposing it."""

from collections.abc import Iterable

import numpy as np

from coblock._backends import Backend, get_backend
from coblock._backends.groups import LAYER, Groups
from coblock._network.edges.protocol import Edges


def is_symmetric(edges: Edges, backend: Backend | None = None) -> bool:
    """Compare 64-bit hashes of the edges with those of their transposes.

    On a CPU the first layer is tested alone at first, as that shows nearly every asymmetry.
    """
    if edges.shape.n_owners != edges.shape.n_members:
        return False
    if len(edges.runs) and (backend is None or backend.has_host_passes):
        host = backend or get_backend("numpy")
        first = edges.layer(int(edges.runs[0, LAYER]))
        parts = (part for groups in first for part in groups.parts(host.batch_edges))
        is_mirrored = _cancel(host.map(host.edges.imbalance, parts))
        if not is_mirrored or not np.ptp(edges.runs[:, LAYER]):
            return is_mirrored
    return _cancel(edges.visit(_imbalance, backend))


def _cancel(imbalances: Iterable[int]) -> bool:
    return sum(imbalances) % 2**64 == 0


def _imbalance(groups: Groups, backend: Backend) -> int:
    return backend.edges.imbalance(groups)
