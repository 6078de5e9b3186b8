"""Networks spread over the workers of a Dask cluster. Needs the extra `dask`."""

from os import PathLike
from pathlib import Path
from typing import Any

from coblock._network.network import Network, edges_of, open_store, with_edges
from coblock._read.objects import as_network

__all__ = ["scatter"]


def scatter(network: Any, client: Any) -> Network:
    """Spread a network over the workers of a Dask cluster.

    Each worker holds an equal share of the edges, and runs the back end that the estimator names.
    Workers may come and go during a fit, which waits while there are none.

    Parameters
    ----------
    network : Network, matrices, table of edges or graph, or the path of a store
        Workers read a store themselves, so they need it at the same path.
    client : distributed.Client

    Returns
    -------
    Network
        Every estimator's `fit` takes it, for as long as the client is open.

    Examples
    --------
    >>> from distributed import Client
    >>> from coblock import NcDSoS, make_network
    >>> net, _, _ = make_network(200, 300, 20, rho=0.5, random_state=0)
    >>> with Client(processes=False, dashboard_address="127.0.0.1:0") as client:
    ...     NcDSoS(2, random_state=0).fit(scatter(net, client)).row_labels_.shape
    (200,)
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
