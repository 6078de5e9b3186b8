"""Networks spread over the workers of a Dask cluster. Needs the extra `dask`."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

from coblock._network.network import Network, edges_of, open_store, with_edges
from coblock._read.objects import as_network

__all__ = ["scatter"]


def scatter(network: Any, client: Any) -> Network:
    """Spread a network, or the store at a path, over the workers of a `distributed.Client`.

    Every estimator's `fit` takes the result. Each worker holds an equal share of the edges and
    runs the back end that the estimator names. Workers read a store themselves, so they need it
    at the same path. They may come and go during a fit, which waits while there are none.
    """
    if not hasattr(client, "scheduler_info"):
        raise TypeError(f"client must be a distributed.Client, but got {type(client).__name__}.")
    if client.asynchronous:
        raise TypeError(
            "client is asynchronous, but a fit waits for its workers. Connect a plain Client to "
            "the same scheduler, and fit in a thread."
        )
    from coblock._network.edges.dask.scattered import Scattered  # it needs Dask

    if isinstance(network, str | PathLike):
        network = open_store(Path(network), check_all=False)
    network = as_network(network, "auto")
    return with_edges(network, Scattered.of(edges_of(network), client))
