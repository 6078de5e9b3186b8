"""What scikit-learn expects of a bicluster estimator."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, BiclusterMixin

from coblock._base.checks import check_count
from coblock._base.types import HostArray, Pair, Side
from coblock._estimators.base import fitted


class Biclusters(BiclusterMixin, BaseEstimator):
    """As in SpectralBiclustering, each row community makes a bicluster with each column community.

    Bicluster i has row community `i // K_c` and column community `i % K_c`.
    """

    @property
    def rows_(self) -> HostArray:
        """(K_r · K_c, n_rows): whether a row is in a bicluster."""
        labels, counts = self._labelings()
        return np.arange(counts.rows).repeat(counts.columns)[:, None] == labels.rows

    @property
    def columns_(self) -> HostArray:
        """(K_r · K_c, n_columns): whether a column is in a bicluster."""
        labels, counts = self._labelings()
        return np.tile(np.arange(counts.columns), counts.rows)[:, None] == labels.columns

    def get_indices(self, i: int) -> tuple[HostArray, HostArray]:
        """The positions of the rows, and of the columns, in bicluster i."""
        labels, counts = self._labelings()
        n_biclusters = counts.rows * counts.columns
        if check_count("i", i, least=-n_biclusters) >= n_biclusters:
            raise ValueError(f"i is {i}, but the biclusters go up to {n_biclusters - 1}.")
        row, column = divmod(i % n_biclusters, counts.columns)
        return np.flatnonzero(labels.rows == row), np.flatnonzero(labels.columns == column)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.three_d_array = True
        tags.input_tags.positive_only = True
        return tags

    def _labelings(self) -> tuple[Pair[HostArray], Pair[int]]:
        labels = Pair(*(fitted(self, side, "labels") for side in Side))
        return labels, labels.map(lambda own: int(own.max()) + 1)
