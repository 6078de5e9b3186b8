"""The dense algorithms use nothing but the array API standard."""

import array_api_strict as xp
import numpy as np
from numpy.testing import assert_allclose
from sklearn.datasets import make_blobs

from coblock import metrics
from coblock._backends import Backend
from coblock._stages.embedding import embed, label
from coblock._stages.kmeans import cluster
from coblock._stages.lanczos import Accuracy, leading_eigenpairs
from coblock._stages.operator import Operator
from tests.reference import gram, leading, planted


class StrictBackend(Backend):
    name, xp = "strict", xp
    edges = free_bytes = softmax = None

    def asarray(self, array):
        return xp.asarray(array)

    def to_numpy(self, array):
        return np.from_dlpack(array).copy()


def test_from_a_matrix_to_labels():
    layers, (rows, _) = planted(300, 200, 20, 0.9, seed=0)
    backend, rng, matrix = StrictBackend(), np.random.default_rng(0), gram(layers)
    operator = Operator.of(xp.asarray(matrix))
    pairs = leading_eigenpairs(operator, 2, "magnitude", Accuracy(1e-8), backend, rng)
    assert_allclose(pairs.values, leading(matrix, 2)[0])
    embedding = embed(pairs, operator, xp.asarray(matrix.sum(1)), backend, unit_rows=True)
    assert metrics.hamming_error(rows, label(embedding, 2, backend, rng)) < 0.03


def test_kmeans_with_samples():
    points, true = make_blobs(6000, 8, centers=12, random_state=0)
    found = cluster(xp.asarray(points.astype("f4")), 12, StrictBackend(), np.random.default_rng(0))
    assert metrics.ari(true, found.labels) == 1
