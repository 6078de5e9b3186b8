"""Placing a small network's nodes in the plane.

SciPy and scikit-learn have these steps too, but take longer to import than a whole report takes.
"""

import numpy as np

from coblock._base.types import HostArray

_MOST_STEPS = 100


def places_of(ties: HostArray) -> HostArray:
    """(n, 2) places whose distances follow the network's, where repeated ties are short."""
    if len(ties) < 3:
        return np.eye(len(ties), 2)
    distances = path_lengths(ties)
    distances[np.isinf(distances)] = 1.2 * distances[np.isfinite(distances)].max() or 1
    places = _classical_scaling(distances)
    # Nodes with the same neighbours start in one place, which they could never leave.
    places += np.random.default_rng(0).normal(0, 0.01 * distances.mean(), places.shape)
    places = places.astype(np.float32)
    for _ in range(_MOST_STEPS):  # each lowers Σ (distance in the plane − distance)²
        across, down = (axis[:, None] - axis for axis in places.T)
        pulls = distances / np.sqrt(across**2 + down**2 + 1e-12)
        places = np.column_stack([np.vecdot(pulls, across), np.vecdot(pulls, down)]) / len(ties)
    return places


def path_lengths(ties: HostArray) -> HostArray:
    """Floyd and Warshall's shortest paths, where a step is as long as 1 over its ties."""
    with np.errstate(divide="ignore"):
        lengths = 1 / ties.astype(np.float32)
    np.fill_diagonal(lengths, 0)
    for through in lengths:
        np.minimum(lengths, through[:, None] + through, out=lengths)
    return lengths


def _classical_scaling(distances: HostArray) -> HostArray:
    squares = distances.astype(float) ** 2
    squares -= squares.mean(0)
    squares -= squares.mean(1, keepdims=True)
    values, vectors = np.linalg.eigh(-squares / 2)
    return vectors[:, -2:] * np.sqrt(abs(values[-2:]))
