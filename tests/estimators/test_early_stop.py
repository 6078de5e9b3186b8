"""On large networks NcDSoS stops once its labels have settled. They must be a tight solve's."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh
from sklearn.cluster import KMeans
from sklearn.preprocessing import normalize

from bench.workloads import Workload, poisson_draw
from coblock import NcDSoS, metrics


def tight_labels(layers, k):
    n, degrees = layers[0].shape[0], sum(layer.power(2).sum(1) for layer in layers)
    gram = LinearOperator(
        (n, n), lambda x: sum(a @ (a.T @ x) for a in layers) - degrees * x, dtype=float
    )
    vectors = eigsh(gram, k, tol=1e-8, v0=np.random.default_rng(0).normal(size=n))[1]
    return KMeans(k, n_init=3, tol=1e-6, random_state=0).fit_predict(normalize(vectors))


def assert_as_tight(layers, counts):
    assert sum(layer.nnz for layer in layers) > 2**20
    model = NcDSoS(counts, random_state=0).fit(layers)
    sides = layers, [layer.T.tocsr() for layer in layers]
    for own, k, found in zip(sides, counts, (model.row_labels_, model.column_labels_), strict=True):
        assert metrics.hamming_error(tight_labels(own, k), found) < 0.01


@pytest.mark.parametrize("contrast", [1, 3])
def test_labels_are_those_of_a_tight_solve(contrast):
    workload = Workload(8000, 12_000, 10, 1.5e6, (3, 4), contrast=contrast)
    assert_as_tight(poisson_draw(workload)[0], workload.k)


@pytest.mark.parametrize("inside", [0.6, 0.7])
def test_a_leading_eigenvector_that_degrees_do_not_show_is_not_missed(inside):
    """Nodes are busy in alternate layers, which the start leans on. Their ties say more."""
    rng, n, layers = np.random.default_rng(0), 20_000, []
    for layer in range(4):
        halves = (rng.random((2, 400_000)) < 0.75) ^ (layer % 2)
        rows, columns = 4 * rng.integers(n // 4, size=halves.shape) + 2 * halves
        rows += rng.integers(2, size=len(rows))
        columns += np.where(
            rng.random(len(rows)) < inside, rows % 2, rng.integers(2, size=len(rows))
        )
        layers.append(sp.csr_array((np.ones(len(rows)), (rows, columns)), shape=(n, n)).sign())
    assert_as_tight(layers, (2, 2))
