"""The paper's way of choosing K for a directed network."""

from typing import Any

import numpy as np

from coblock import metrics
from coblock._base.checks import check_count
from coblock._base.types import HostArray, RandomState
from coblock._estimators.spectral import NcDSoS
from coblock._network.network import axis_lengths, has_shared_nodes
from coblock._read.objects import as_network


def scan_agreement(
    network: Any, max_clusters: int = 8, *, backend: str = "auto", random_state: RandomState = None
) -> dict[str, HostArray]:
    """How far NcDSoS's sending and receiving communities agree, for K from 2 to `max_clusters`.

    Returns arrays under "n_clusters" and under each metric's name. The paper takes the K that
    agrees best.
    """
    network = as_network(network, backend)
    if not has_shared_nodes(network):
        raise ValueError(
            "The scan compares the same nodes as senders and receivers, but this network's rows "
            "and columns differ. Build it with directed=True."
        )
    counts = np.arange(
        2, min(check_count("max_clusters", max_clusters, 2), axis_lengths(network).rows) + 1
    )
    models = [
        NcDSoS(int(k), backend=backend, random_state=random_state).fit(network) for k in counts
    ]
    return {"n_clusters": counts} | {
        name: np.array([getattr(metrics, name)(m.row_labels_, m.column_labels_) for m in models])
        for name in ("ari", "clustering_error", "hamming_error", "nmi")
    }
