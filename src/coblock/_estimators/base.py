"""The base of all co-clustering estimators, which shows a `Fit` as scikit-learn attributes."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, BiclusterMixin
from sklearn.exceptions import NotFittedError

from coblock._base.checks import check_count
from coblock._base.types import HostArray, Pair, Side
from coblock._check.check import check_fit
from coblock._check.layers import layer_groups
from coblock._estimators.inputs import Inputs, network_for
from coblock._fit.fit import Check, Fit, LayerGroups
from coblock._fit.saving import save_model
from coblock._fit.table import labels_table
from coblock._network.edges.local import InMemory
from coblock._network.network import edges_of

if TYPE_CHECKING:
    from coblock._report.summary import Summary

SIDE_FIELDS = "names", "labels", "degrees", "isolated", "partners", "embedding", "eigenvalues"
"""The fields of a `SideFit` that every estimator shows, as `row_names_`, `column_names_` etc."""


class CoClustering(BiclusterMixin, BaseEstimator):
    """Each row community makes a bicluster with each column community.

    Bicluster i has row community `i // K_c` and column community `i % K_c`, as in scikit-learn's
    `SpectralBiclustering`.
    """

    _side_fields: ClassVar[tuple[str, ...]] = SIDE_FIELDS
    _fields: ClassVar[tuple[str, ...]] = ("backend",)  # of the `Fit`, shown as `backend_`
    _result: Fit
    _inputs: Inputs | None = None
    row_labels_: HostArray
    column_labels_: HostArray

    def fit_predict(self, network: Any, y: None = None, **options: Any) -> HostArray:
        """Fit the model, and return the rows' labels.

        Parameters
        ----------
        network : Network, matrices, table of edges or graph
        y : None
            Ignored, as in scikit-learn's clusterers.
        **options
            Passed on to `fit`.

        Returns
        -------
        (n_rows,) int array
            `row_labels_`.

        Examples
        --------
        >>> from coblock import NcSoS
        >>> NcSoS(2, random_state=0).fit_predict([[1, 1, 0], [1, 1, 0], [0, 0, 1]]).tolist()
        [0, 0, 1]
        """
        return self.fit(network, y, **options).row_labels_

    def check(self, network: Any = None) -> Check:
        """Test whether the communities go beyond what degrees explain, and how stable they are.

        The model is fitted three more times, each time without another fifth of the pairs of nodes.
        The refits are tested on the pairs that they have not seen. The null hypothesis is that a
        node has nothing but a size in each layer. It allows hubs that saturate, nested ties, any
        noise in the weights, and ties that recur.

        A small p-value does not show that the number of communities is right, or that their borders
        are sharp: a gradient gets one too. Communities that differ only in the layers that they are
        active in get none. The model's `random_state` seeds the check.

        Parameters
        ----------
        network : Network, matrices, table of edges or graph, optional
            By default the fitted one, with the fit's known labels and attributes. A saved or
            pickled model holds none of these, so it needs the network, and is checked on the edges
            alone. Nodes are matched by name.

        Returns
        -------
        Check
            A frozen record with these fields.

            p_value : float
                The chance of so good a prediction of the hidden pairs under the null hypothesis.
            test : {"held-out", "rewiring"}
                A tiny unweighted network, of up to 250 ties, is compared with rewired ones instead.
            n_refits : int
                3, or 1 on a large network. From a million edges on, pairs are hidden only among a
                sample of the nodes.
            share_of_edges : float
                Under 1 if the refit sees the sample alone, which understates its nodes' stability.
                It sees all other edges too if the communities are too weak to show in a sample.
            row_stability, column_stability : (n,) arrays
                The share of the refits in which each node keeps its community. If a refit splits or
                joins a community, no node keeps it. It is NaN for a node that is isolated or
                outside the sample.
            row_community_stability, column_community_stability : (K,) arrays
                The mean stability of each community's nodes.

        References
        ----------
        Shah and Peters (2020). The hardness of conditional independence testing and the generalised
        covariance measure.

        Examples
        --------
        >>> from coblock import CoBlock, make_network
        >>> net, _, _ = make_network(200, 300, 20, rho=0.3, random_state=0)
        >>> check = CoBlock(random_state=0).fit(net).check()
        >>> check.p_value < 0.01, bool(check.row_community_stability.min() > 0.9)
        (True, True)
        """
        fit = fit_of(self)
        if network is None:
            return check_fit(fit, self._kept_inputs().network, self._kept_inputs().given)
        return check_fit(fit, network_for(fit, network))

    def summary(
        self, network: Any = None, *, row_attributes: Any = None, column_attributes: Any = None
    ) -> "Summary":
        """Describe the communities: in sentences, in frames, in a notebook and as a report.

        The verdict and the stabilities come from `check`, which runs once, when one of them is
        first needed.

        Parameters
        ----------
        network : Network, matrices, table of edges or graph, optional
            The fitted network. Only a saved or pickled model needs it.
        row_attributes, column_attributes : table, optional
            Tables as for `CoBlock.fit`, which describe the communities and do not change them. They
            add to any that the fit had, and may have lines for other nodes too. A column `name`, or
            a `label` that tells most nodes apart, is shown in place of their ids.

        Returns
        -------
        Summary
            It has `communities`, `markers`, `changes`, `methods` and `to_html`.

        Examples
        --------
        >>> from coblock import NcSoS
        >>> baskets = np.kron(np.eye(2), np.ones((12, 2)))
        >>> products = {"name": ["nappies", "wipes", "merlot", "malbec"]}
        >>> summary = NcSoS(2, random_state=0).fit(baskets).summary(column_attributes=products)
        >>> summary.communities[["side", "name", "size"]][:2]
          side            name  size
        0  row  nappies, wipes    12
        1  row  merlot, malbec    12
        """
        from coblock._estimators.summarising import summary_of  # a fit needs none of the report

        fit = fit_of(self)
        if not all(map(np.array_equal, fit.labels, self._result.labels)):
            raise ValueError(
                "The labels have been changed since the fit, so its figures no longer describe "
                "them. Fit a CoBlock with them as known_rows and known_columns."
            )
        inputs = self._kept_inputs() if network is None else self._inputs
        return summary_of(fit, inputs, network, Pair(row_attributes, column_attributes))

    def to_frame(self) -> Any:
        """Return the labels of both sides as a table with one line for each node.

        Returns
        -------
        pandas.DataFrame
            Its columns are `side`, `node`, `community`, `degree` (the node's total weight),
            `probability` (of that community; NaN for the paper's methods) and `isolated`.
            `CoBlock` adds `fine_community`, the node's leaf of the tree.

        Examples
        --------
        >>> from coblock import NcSoS
        >>> NcSoS(1).fit([[1, 2]]).to_frame()[["side", "node", "degree"]]
             side  node  degree
        0     row     0     3.0
        1  column     0     1.0
        2  column     1     2.0
        """
        return labels_table(fit_of(self)).to_pandas()

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fitted model as one file, which `coblock.load` opens in any later release.

        The file holds no pickle and no edges. A failure leaves the old file, or none.

        Parameters
        ----------
        path : str or path
        overwrite : bool, default False
            Replace an existing file. Otherwise that is a FileExistsError.

        Examples
        --------
        >>> from coblock import NcSoS, load
        >>> NcSoS(1).fit([[1, 2]]).save("shop.coblock")
        >>> load("shop.coblock")
        NcSoS(n_clusters=1)
        """
        self._keep_layer_groups()
        save_model(fit_of(self), Path(path), overwrite=overwrite)

    @property
    def layer_labels_(self) -> HostArray:
        """An (L,) int array that groups the layers whose weight lies between the same communities.

        Groups are numbered by falling size. There is just one unless two halves of the data agree
        on them. Finding them takes a pass over the edges, on first use.
        """
        return self._layer_groups().labels

    @property
    def layer_tree_(self) -> HostArray:
        """An (L − 1, 4) SciPy linkage of the layers, by Ward's method. `layer_labels_` is a cut."""
        return self._layer_groups().tree

    @property
    def rows_(self) -> HostArray:
        """A (K_r · K_c, n_rows) bool array that marks the rows of each bicluster."""
        rows, columns = map(fit_of(self).on, Side)
        return np.arange(rows.n_clusters).repeat(columns.n_clusters)[:, None] == rows.labels

    @property
    def columns_(self) -> HostArray:
        """A (K_r · K_c, n_columns) bool array that marks the columns of each bicluster."""
        rows, columns = map(fit_of(self).on, Side)
        return np.tile(np.arange(columns.n_clusters), rows.n_clusters)[:, None] == columns.labels

    def get_indices(self, i: int) -> tuple[HostArray, HostArray]:
        """Return the positions of the rows and of the columns in a bicluster.

        Parameters
        ----------
        i : int
            The bicluster of row community `i // K_c` and column community `i % K_c`.

        Returns
        -------
        rows, columns : int arrays

        Examples
        --------
        >>> from coblock import NcSoS
        >>> NcSoS(2, random_state=0).fit([[1, 1, 0], [1, 1, 0], [0, 0, 1]]).get_indices(0)
        (array([0, 1]), array([0, 1]))
        """
        rows, columns = map(fit_of(self).on, Side)
        n_biclusters = rows.n_clusters * columns.n_clusters
        if check_count("i", i, least=-n_biclusters) >= n_biclusters:
            raise ValueError(f"i is {i}, but the biclusters go up to {n_biclusters - 1}.")
        row, column = divmod(i % n_biclusters, columns.n_clusters)
        return np.flatnonzero(rows.labels == row), np.flatnonzero(columns.labels == column)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.three_d_array = True
        tags.input_tags.positive_only = True
        return tags

    def _settings(self) -> dict[str, Any]:
        """The arguments of coblock's own class, whatever a user's subclass adds."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        self._keep_layer_groups()
        return super().__getstate__()

    def _layer_groups(self) -> LayerGroups:
        if (found := fit_of(self).layer_groups) is None:
            if self._inputs is None:
                raise AttributeError(
                    "This model was saved or pickled without its groups of layers. Fit it again, "
                    "and if its edges are on disk or on Dask, read layer_labels_ before you save "
                    "it."
                )
            found = layer_groups(self._inputs.network, self._result)
            self._result = replace(self._result, layer_groups=found)
        return found

    def _keep_layer_groups(self) -> None:
        """Find them before the edges are left behind, unless a store or a cluster may have gone."""
        if self._inputs is not None and isinstance(edges_of(self._inputs.network), InMemory):
            self._layer_groups()

    def _kept_inputs(self) -> Inputs:
        if self._inputs is None:
            raise ValueError(
                "A model that was saved or pickled holds no edges. Give the network that it was "
                "fitted on, or a later one, as network=."
            )
        return self._inputs

    def _show(self, fit: Fit) -> Self:
        self._result, self.n_features_in_ = fit, len(fit.columns.labels)
        self.labels_ = fit.rows.labels
        for side in Side:
            for name in self._side_fields:
                setattr(self, f"{side.singular}_{name}_", getattr(fit.on(side), name))
        for name in self._fields:
            if (value := getattr(fit, name)) is not None:  # an old saved model may lack it
                setattr(self, f"{name}_", value)
        return self

    def _current(self) -> Fit:
        """The fit, with any settings and labels that the user has assigned since."""
        if not hasattr(self, "_result"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        rows, columns = (
            replace(
                self._result.on(side),
                **{name: getattr(self, f"{side.singular}_{name}_") for name in self._side_fields},
            )
            for side in Side
        )
        return replace(self._result, settings=self._settings(), rows=rows, columns=columns)


def fit_of(model: Any) -> Fit:
    """Unwrap a fitted estimator."""
    if not isinstance(model, CoClustering):
        raise TypeError(f"Expected a fitted estimator, but got {type(model).__name__}.")
    return model._current()  # noqa: SLF001
