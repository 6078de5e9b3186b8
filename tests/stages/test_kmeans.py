import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn import cluster
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator

from coblock import KMeans, metrics
from coblock._backends import get_backend
from coblock._stages.kmeans import _Points
from tests.expected import SKIPPED_ARRAY_API_CHECK, allowing


@pytest.mark.parametrize(
    ("n", "d", "k", "spread"),
    [(300, 2, 3, 1), (2000, 8, 25, 2), (3000, 3, 6, 9), (70_000, 4, 8, 2)],
)
def test_inertia_is_as_good_as_scikit_learns(cpu_backend, n, d, k, spread):
    for seed in range(2):
        points, _ = make_blobs(n, d, centers=k, cluster_std=spread, random_state=seed)
        theirs = cluster.KMeans(k, n_init=10, random_state=seed).fit(points).inertia_
        assert (
            KMeans(k, backend=cpu_backend, random_state=seed).fit(points).inertia_ <= 1.002 * theirs
        )


@pytest.mark.parametrize(("n", "offset"), [(200, 0), (200, 1e8), (5000, 0)])
def test_attributes_agree_with_each_other(backend, n, offset):
    points, true = make_blobs(n, 2, centers=[[0, 0], [20, 0], [0, 20]], random_state=0)
    points += offset
    model = KMeans(3, backend=backend, random_state=0).fit(points)
    squares = cdist(points, model.cluster_centers_, "sqeuclidean")
    assert metrics.ari(true, model.labels_) == 1
    assert_array_equal(model.labels_, squares.argmin(1))
    assert_array_equal(model.labels_, model.predict(points))
    assert_allclose(model.inertia_, squares.min(1).sum())
    assert_allclose(
        model.cluster_centers_[0] - offset, points[model.labels_ == 0].mean(0) - offset, atol=1e-5
    )
    assert (np.diff(np.bincount(model.labels_)) <= 0).all()


@pytest.mark.parametrize("spread", [0, 1e-3])
def test_a_column_far_from_zero_changes_nothing(backend, spread):
    rng, true = np.random.default_rng(0), np.arange(1200) % 4
    points = np.c_[rng.normal(1.7e12, spread, 1200), rng.normal(true, 0.05)]
    model = KMeans(4, backend=backend, random_state=0).fit(points)
    assert metrics.ari(true, model.labels_) == 1
    assert_array_equal(model.predict(points), model.labels_)
    assert_allclose(model.cluster_centers_[:, 0], 1.7e12, rtol=1e-14)


def test_a_tiny_far_cluster_is_not_missed_by_the_sample(cpu_backend):
    points = np.random.default_rng(0).normal(size=(200_000, 2))
    points[:3] += 2000
    assert np.bincount(KMeans(2, backend=cpu_backend, random_state=0).fit(points).labels_)[1] == 3


def test_an_empty_cluster_is_repaired(backend):
    backend = get_backend(backend)
    points = _Points(backend.asarray(np.array([[0.0], [1], [10]])), None, backend, None, 20)
    centres, inertias, _ = points.lloyd(np.array([[[0.0], [500], [900]]]))
    assert (sorted(centres.ravel()), inertias[0]) == ([0, 1, 10], 0)


def test_too_few_distinct_points_is_a_warning(backend):
    with pytest.warns(ConvergenceWarning, match="Only 2 of 4"):
        model = KMeans(4, backend=backend, random_state=0).fit([[0.1], [0.1], [0.1], [5.0]])
    assert model.labels_.tolist() == [0, 0, 0, 1]


def test_stopping_early_is_a_warning():
    with pytest.warns(ConvergenceWarning, match="still moving by"):
        KMeans(9, max_iter=1, random_state=0).fit(np.random.default_rng(0).random((500, 2)))


@allowing(SKIPPED_ARRAY_API_CHECK)
def test_scikit_learns_conventions():
    results = check_estimator(KMeans(3, n_init=2), on_fail=None)
    assert [r["check_name"] for r in results if r["status"] == "failed"] == []
