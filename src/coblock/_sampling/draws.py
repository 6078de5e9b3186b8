"""Exact draws from the multi-layer degree-corrected stochastic co-block model."""

from typing import Any

import numpy as np

from coblock._base.checks import check_count, check_pair, check_random_state
from coblock._base.types import HostArray, RandomState
from coblock._network.matrices import MOST_NODES
from coblock._network.network import Network
from coblock._sampling.model import Model


def sample(
    row_labels: Any,
    column_labels: Any,
    blocks: Any,
    row_theta: Any = None,
    column_theta: Any = None,
    *,
    backend: str = "auto",
    random_state: RandomState = None,
) -> Network:
    """Draw a network from the block model, in time and memory proportional to its edges.

    Cell (l, i, j) is an edge, independently of all others, with probability
    `row_theta[i] * column_theta[j] * blocks[l, row_labels[i], column_labels[j]]`.

    Parameters
    ----------
    row_labels, column_labels : (n,) int arrays
        Each node's community, from 0.
    blocks : (L, K_r, K_c) array of numbers from 0 to 1
    row_theta, column_theta : (n,) arrays of numbers from 0 to 1, optional
        Each node's degree parameter. By default all are 1.
    backend : {"auto", "numpy", "native", "cupy"}, default "auto"
    random_state : int, Generator or None
        A seed gives the same network on every back end and in every release.

    Returns
    -------
    Network

    References
    ----------
    Huan Qing (2024). Community detection in multi-layer bipartite networks. arXiv:2405.04711.

    Examples
    --------
    >>> sample([0, 0, 1], [0, 1], [[[1, 0], [0, 1]]]).layer(0).toarray().tolist()
    [[1.0, 0.0], [1.0, 0.0], [0.0, 1.0]]
    """
    model = Model.checked(row_labels, column_labels, blocks, row_theta, column_theta, random_state)
    return model.draw(backend)


def make_network(
    n_rows: int,
    n_columns: int,
    n_layers: int,
    n_clusters: int | tuple[int, int] = (2, 3),
    rho: float = 0.1,
    *,
    backend: str = "auto",
    random_state: RandomState = None,
) -> tuple[Network, HostArray, HostArray]:
    """Draw a network with known communities, as the paper's experiments do.

    Labels and the entries of the blocks are uniform, and θ is √rho times a uniform number.

    Parameters
    ----------
    n_rows, n_columns, n_layers : int
    n_clusters : int or (int, int), default (2, 3)
        The numbers of row and column communities.
    rho : float in (0, 1], default 0.1
        The density: about rho / 8 of all cells are edges.
    backend : {"auto", "numpy", "native", "cupy"}, default "auto"
    random_state : int, Generator or None
        A seed gives the same network on every back end and in every release.

    Returns
    -------
    network : Network
    row_labels, column_labels : (n,) int arrays
        The true communities.

    References
    ----------
    Huan Qing (2024). Community detection in multi-layer bipartite networks. arXiv:2405.04711.

    Examples
    --------
    >>> net, rows, columns = make_network(200, 300, 5, random_state=0)
    >>> net.shape, np.unique(columns).tolist()
    ((5, 200, 300), [0, 1, 2])
    """
    model = paper_model(n_rows, n_columns, n_layers, n_clusters, rho, random_state)
    return model.draw(backend), model.rows.labels, model.columns.labels


def paper_model(
    n_rows: int, n_columns: int, n_layers: int, n_clusters: Any, rho: float, seed: RandomState
) -> Model:
    sizes = check_count("n_rows", n_rows), check_count("n_columns", n_columns)
    if max(sizes) > MOST_NODES:
        raise ValueError(f"A side can have at most {MOST_NODES:,} nodes, but got {max(sizes):,}.")
    counts = check_pair("n_clusters", n_clusters)
    rng = check_random_state(seed)
    if not 0 < rho <= 1:
        raise ValueError(f"rho must be above 0 and at most 1, but got {rho}.")
    rows, columns = (rng.integers(k, size=n) for k, n in zip(counts, sizes, strict=True))
    row_theta, column_theta = (np.sqrt(rho) * rng.random(n) for n in sizes)
    blocks = rng.random((check_count("n_layers", n_layers), *counts))
    return Model.checked(rows, columns, blocks, row_theta, column_theta, rng)
