"""The inputs of the benchmarks. They are drawn with NumPy and SciPy alone."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class Workload(NamedTuple):
    n_rows: int
    n_columns: int
    n_layers: int
    n_edges: float
    k: tuple[int, int]
    power_law: bool = False
    contrast: int = 3  # the power of uniform numbers that gives the blocks

    def __str__(self):
        return f"n={self.n_rows}-L={self.n_layers}-K={self.k[0]}-edges={self.n_edges:.0e}"


MAIN = {
    "mid": Workload(20_000, 30_000, 20, 5e6, (4, 6)),
    "wide": Workload(200_000, 300_000, 20, 3e7, (4, 6)),
    "deep": Workload(50_000, 50_000, 400, 2e7, (4, 4)),
}


def parameters(workload, rng):
    """Both sides' labels and θ, and blocks scaled so that the expected edges are as asked."""
    sizes = workload.n_rows, workload.n_columns
    labels = [rng.integers(k, size=n) for k, n in zip(workload.k, sizes, strict=True)]
    thetas = [rng.random(n) for n in sizes]
    if workload.power_law:  # density θ^-2.5, up to 100 times the least
        thetas = [np.minimum((1 - theta) ** (-1 / 1.5), 100) / 100 for theta in thetas]
    blocks = rng.random((workload.n_layers, *workload.k)) ** workload.contrast
    totals = [np.bincount(z, theta) for z, theta in zip(labels, thetas, strict=True)]
    return labels, thetas, blocks * workload.n_edges / (totals[0] @ blocks @ totals[1]).sum()


def poisson_draw(workload, seed=0):
    """CSR layers and true labels. Counts are Poisson and repeats merge: near the exact model."""
    rng = np.random.default_rng(seed)
    labels, thetas, blocks = parameters(workload, rng)
    totals = [np.bincount(z, theta) for z, theta in zip(labels, thetas, strict=True)]

    def draw_ends(side, communities):
        ends = np.empty(len(communities), np.int32)
        for community, total in enumerate(totals[side]):
            nodes, slots = np.flatnonzero(labels[side] == community), communities == community
            copies = rng.multinomial(slots.sum(), thetas[side][nodes] / total)
            ends[slots] = rng.permutation(nodes.astype(np.int32).repeat(copies))
        return ends

    layers, pairs = [], np.indices(workload.k, np.int8).reshape(2, -1)
    for counts in rng.poisson(blocks * np.outer(*totals)):
        ends = tuple(draw_ends(side, pairs[side].repeat(counts.ravel())) for side in (0, 1))
        layer = sp.csr_array((np.ones(counts.sum(), np.float32), ends), shape=workload[:2])
        layer.data.fill(1)
        layers.append(layer)
    return layers, labels


@functools.lru_cache(maxsize=1)
def drawn(workload):
    return poisson_draw(workload)
