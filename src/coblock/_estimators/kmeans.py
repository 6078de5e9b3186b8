"""K-means as a scikit-learn estimator."""

from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from coblock._backends import Backend, device_of, on_device, run
from coblock._base.checks import check_count, check_random_state, warn_unconverged
from coblock._base.types import Array, HostArray, RandomState
from coblock._fit.saving import SavedKMeans, save_model
from coblock._stages.kmeans import Clustering, by_falling_size, cluster

_SETTINGS = "n_clusters", "n_init", "max_iter", "backend", "random_state"
_SAVED = "labels_ cluster_centers_ inertia_ n_iter_ backend_ n_features_in_ feature_names_in_"


class KMeans(ClusterMixin, BaseEstimator):
    """K-means with greedy k-means++ starts, which are then improved by moving single centres.

    Parameters
    ----------
    n_clusters : int, default 8
    n_init : int, default 10
        The number of starts.
    max_iter : int, default 300
        The most steps of Lloyd's algorithm in one run; reaching it is a ConvergenceWarning.
    backend : {"auto", "numpy", "native", "cupy"}, default "auto"
    random_state : int, Generator or None

    Attributes
    ----------
    labels_ : (n_points,) array
        Each point's cluster. Clusters are numbered by falling size.
    cluster_centers_ : (n_clusters, n_features) array
    inertia_ : float
        The sum of squared distances to the nearest centre.
    n_iter_ : int
        The steps of Lloyd's algorithm that ran on all points.
    backend_ : str
        The back end that ran.

    References
    ----------
    Arthur and Vassilvitskii (2007). k-means++: the advantages of careful seeding.

    Examples
    --------
    >>> KMeans(2, random_state=0).fit([[0.0], [9.0], [1.0]]).labels_.tolist()
    [0, 1, 0]
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        n_init: int = 10,
        max_iter: int = 300,
        backend: str = "auto",
        random_state: RandomState = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_init = n_init
        self.max_iter = max_iter
        self.backend = backend
        self.random_state = random_state

    def fit(self, X: Any, y: None = None) -> Self:
        """Cluster the points.

        Parameters
        ----------
        X : (n_points, n_features) NumPy or CuPy array
        y : None
            Ignored, as in scikit-learn's clusterers.

        Returns
        -------
        self

        Examples
        --------
        >>> KMeans(2, random_state=0).fit([[0.0], [9.0], [1.0]]).cluster_centers_.tolist()
        [[0.5], [9.0]]
        """
        k = check_count("n_clusters", self.n_clusters)
        points = self._check_points(X, reset=True)
        effort = check_count("n_init", self.n_init), check_count("max_iter", self.max_iter)
        if k > points.shape[0]:
            raise ValueError(f"n_clusters is {k}, but n_samples={points.shape[0]}. Ask for fewer.")
        rng = check_random_state(self.random_state)

        def fit(backend: Backend) -> Clustering:
            self.backend_ = backend.name
            placed, step = backend.asarray(points), max(1, points.shape[0] // 64)
            origin = np.median(backend.to_numpy(placed[::step, :]), axis=0)
            found = cluster(_shifted(placed, origin, backend), k, backend, rng, *effort)
            return found._replace(centres=found.centres + origin)

        found = run(fit, self.backend, points.size, device=device_of(points))
        self.labels_, order = by_falling_size(found.labels, k)
        self.cluster_centers_ = found.centres[order].astype(points.dtype)
        self.inertia_ = found.inertia
        self.n_iter_ = found.n_steps
        if (n_found := self.labels_.max() + 1) < k:
            warn_unconverged(f"Only {n_found} of {k} clusters have points: the rest coincide.")
        return self

    def predict(self, X: Any) -> HostArray:
        """Return the cluster whose centre is nearest to each point.

        Parameters
        ----------
        X : (n_points, n_features) NumPy or CuPy array

        Returns
        -------
        (n_points,) NumPy array

        Examples
        --------
        >>> KMeans(2, random_state=0).fit([[0.0], [9.0], [1.0]]).predict([[8.0]]).tolist()
        [1]
        """
        check_is_fitted(self)
        points = self._check_points(X, reset=False)
        origin = np.median(self.cluster_centers_, axis=0).astype(points.dtype)
        centres = self.cluster_centers_.astype(float) - origin

        def predict(backend: Backend) -> HostArray:
            shifted = _shifted(backend.asarray(points), origin, backend)
            labels = backend.assign(shifted, None, centres[None]).labels
            return backend.to_numpy(labels[0, :]).astype(np.int64)

        return run(predict, self.backend, points.size, device=device_of(points))

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fitted model as one file, which `coblock.load` opens in any later release.

        Parameters
        ----------
        path : str or path
        overwrite : bool, default False
            Replace an existing file. Otherwise that is a FileExistsError.

        Examples
        --------
        >>> from coblock import load
        >>> KMeans(2, random_state=0).fit([[0.0], [9.0], [1.0]]).save("points.coblock")
        >>> load("points.coblock").labels_.tolist()
        [0, 1, 0]
        """
        check_is_fitted(self, "labels_")
        settings = {name: getattr(self, name) for name in _SETTINGS}
        attributes = {name: value for name, value in vars(self).items() if name in _SAVED.split()}
        save_model(SavedKMeans(settings, attributes), Path(path), overwrite=overwrite)

    def _check_points(self, X: Any, *, reset: bool) -> Array:
        if not on_device(X):
            return validate_data(self, X, reset=reset, dtype=[np.float64, np.float32])
        if hasattr(X, "nnz"):
            raise TypeError(
                "X is a sparse matrix, but KMeans needs dense points. Pass X.toarray()."
            )
        with X.device:
            points = X.astype(np.float32 if X.dtype == np.float32 else np.float64, copy=False)
            is_finite = points.size and np.isfinite(float(abs(points).max()))
        if points.ndim != 2 or not is_finite:
            raise ValueError(f"X must be a matrix of finite numbers; it has shape {X.shape}.")
        return validate_data(self, points, reset=reset, skip_check_array=True)


def _shifted(points: Array, origin: HostArray, backend: Backend) -> Array:
    """Move the origin among the points, as distances far from it are lost in rounding."""
    placed = backend.asarray(origin)
    return backend.by_rows(lambda rows: rows - placed, points)
