"""The recommended estimator."""

from operator import attrgetter
from typing import Any, Self, cast

from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from coblock._base.checks import check_count, check_pair, check_side, keeping_warnings
from coblock._base.types import HostArray, Pair, RandomState, SideName
from coblock._blockmodel.fitting import fit_coblock
from coblock._blockmodel.predict.links import Links
from coblock._blockmodel.predict.mixtures import mixtures
from coblock._blockmodel.predict.movers import labels_by_layer
from coblock._blockmodel.predict.placement import place
from coblock._blockmodel.predict.scoring import score
from coblock._blockmodel.settings import DEFAULTS, check_side_information
from coblock._estimators.base import SIDE_FIELDS, CoClustering
from coblock._estimators.inputs import Inputs, network_for
from coblock._fit.fit import BlockFit, Fit
from coblock._network.network import bare
from coblock._read.nodes.attributes import check_tables
from coblock._read.objects import as_network


class CoBlock(ClassNamePrefixFeaturesOutMixin, TransformerMixin, CoClustering):
    """A multi-layer degree-corrected Poisson block model, fitted by variational EM.

    EM starts from a spectral embedding. Split and merge moves then find the finest communities that
    raise the evidence lower bound (ELBO). These are joined into a tree, and one level of the tree
    is reported. A network whose layers are all symmetric is taken as undirected, so each node has
    one label. docs/method.md has the formulas.

    Parameters
    ----------
    n_clusters : "auto", int, or a pair of either, default "auto"
        The numbers of row and column communities. One value serves both. "auto" reports the finest
        communities if they are few or well separated. Otherwise it reports the level of the tree
        with the most information about the edges per unit of label entropy, so weak or small
        communities may be joined. Groups that differ only in degree are one, with a warning.
    max_clusters : int or (int, int), default 20
        The most communities that "auto" may choose. A warning says if it would choose more.
    min_cluster_size : int or (int, int), default 1
        The fewest nodes with edges that a community may have. A smaller community joins the most
        similar one, unless known labels require it.
    layer_weights : sequence or dict by name, optional
        How much each layer counts, relative to the others. Layers that a dict leaves out count 1.
    layer_activity : {"auto", "signal", "ignore"}, default "auto"
        With "signal", a node's degree in each layer informs its community. With "ignore", only its
        neighbours within each layer do. "auto" chooses for each side, and warns if the other
        setting would give a different, well-supported partition.
    n_init : int, default 1
        The number of runs from different random starts. The run of greatest ELBO is kept.
    max_iter : int, default 300
        The most EM sweeps in one refinement. Reaching it at the end is a ConvergenceWarning.
    warm_start : bool, default False
        Start a refit from the fitted communities, in one run. Nodes are matched by name, and
        communities keep their numbers. With "auto", the number of one that has ended stays empty.
    backend : {"auto", "numpy", "native", "cupy"}, default "auto"
        Where the work is done. "auto" takes a GPU for a large job, if there is one.
    random_state : int, Generator or None

    Attributes
    ----------
    n_clusters_ : (int, int)
        The numbers of row and column communities, including any that a warm start left empty.
    row_labels_, column_labels_ : (n,) int arrays
        Each node's community. Communities are numbered from 0 by falling size, unless known labels
        or a warm start number them.
    labels_ : (n_rows,) int array
        `row_labels_`, under the name that scikit-learn's clusterers have.
    row_partners_, column_partners_ : (K,) int arrays
        For each community, the community of the other side that it favours most over chance.
    row_probabilities_, column_probabilities_ : (n, K) arrays
        Each node's probability of each community, given these groups. See `check` for how far the
        groups themselves hold.
    row_fine_labels_, column_fine_labels_ : (n,) int arrays
        The finest communities that were found. Each lies within one reported community.
    row_tree_, column_tree_ : (n_fine − 1, 4) arrays
        A SciPy linkage over the fine communities. A merge's height is the share of their
        information about the edges that is lost by all merges up to it. See `cut`.
    blocks_ : (L, K_r, K_c) array
    row_theta_, column_theta_ : (n,) arrays
        The parameters with which `sample` draws a similar unweighted network. θ is a node's number
        of edges over the largest such number in its community. `blocks_` is clipped at 1.
    layer_activity_ : {"signal", "ignore"}
        The `layer_activity` setting that was used for the rows.
    layer_importance_ : (L,) array
        Each layer's share of the evidence for the communities. All are 0 if there is no evidence.
    row_evidence_, column_evidence_ : arrays
        Entry K − 1 is the best ELBO found with K communities on that side, in nats above a model
        without communities, or NaN if K was not tried. On real data it rises past `n_clusters_`.
    converged_ : bool
        False if `max_iter` ended the last refinement.
    n_iter_ : int
        The number of EM sweeps in the search of the run that was kept.
    stability_ : float
        The mean ARI of the kept run with the other runs, on the worse side; NaN for one run.
    row_embedding_, column_embedding_, row_eigenvalues_, column_eigenvalues_ : arrays
        The regularised spectral embedding that initialised EM, and its eigenvalues. If the start
        needed fewer eigenvectors than there are communities, the remaining columns are zero. On a
        large network they are approximate: they may come from a sample of the edges, and the
        longer side's are derived from the shorter side's.
    row_isolated_, column_isolated_ : (n,) bool arrays
        The nodes with no edge, attribute or known label to go by. They join the largest community.
    row_names_, column_names_, row_degrees_, column_degrees_ : (n,) arrays
        Each node's name and total weight.
    layer_names_ : (L,) array
    n_features_in_ : int
        The number of columns.
    backend_ : str
        The back end that ran.

    References
    ----------
    Karrer and Newman (2011). Stochastic blockmodels and community structure in networks.

    Daudin, Picard and Robin (2008). A mixture model for random graphs.

    Ueda, Nakano, Ghahramani and Hinton (2000). SMEM algorithm for mixture models.

    Examples
    --------
    >>> from coblock import make_network
    >>> net, _, _ = make_network(200, 300, 20, n_clusters=(2, 3), rho=0.3, random_state=0)
    >>> CoBlock(random_state=0).fit(net).n_clusters_
    (2, 3)
    """

    _side_fields = (*SIDE_FIELDS, "probabilities", "fine_labels", "tree", "theta", "evidence")
    _fields = (
        "backend", "layer_names", "layer_importance", "layer_activity", "converged", "n_iter",
        "stability",
    )  # fmt: skip
    _links: Links | None = None  # holds the fitted edges, so it is neither saved nor pickled

    def __init__(
        self,
        n_clusters: int | str | tuple[int | str, int | str] = "auto",
        *,
        max_clusters: int | tuple[int, int] = 20,
        min_cluster_size: int | tuple[int, int] = 1,
        layer_weights: Any = None,
        layer_activity: str = "auto",
        n_init: int = 1,
        max_iter: int = 300,
        warm_start: bool = False,
        backend: str = "auto",
        random_state: RandomState = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.max_clusters = max_clusters
        self.min_cluster_size = min_cluster_size
        self.layer_weights = layer_weights
        self.layer_activity = layer_activity
        self.n_init = n_init
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.backend = backend
        self.random_state = random_state

    def fit(
        self,
        network: Any,
        y: None = None,
        *,
        known_rows: Any = None,
        known_columns: Any = None,
        row_attributes: Any = None,
        column_attributes: Any = None,
    ) -> Self:
        """Find the communities of a network.

        Parameters
        ----------
        network : Network, matrices, table of edges or graph
        y : None
            Ignored, as in scikit-learn's clusterers.
        known_rows, known_columns : array, or mapping or Series by name, optional
            The communities of some nodes, as numbers or as words, and −1 or None for the others.
            These nodes keep their labels, and help to place the rest. Words are numbered from 0 in
            natural order, and name their communities in `summary`.
        row_attributes, column_attributes : table, optional
            Categories and numbers, which may have gaps. Lines are matched with nodes by a frame's
            index, by a column called "node" or like the side, or else by position. An attribute
            counts only as far as it predicts the edges. A node without edges is placed by its
            attributes.

        Returns
        -------
        self

        Examples
        --------
        >>> from coblock import make_network
        >>> net, rows, _ = make_network(200, 300, 20, rho=0.3, random_state=0)
        >>> model = CoBlock(random_state=0).fit(net, known_rows=dict(enumerate(rows[:20])))
        >>> bool((model.row_labels_ == rows).mean() > 0.9)
        True
        """
        start = self._current() if self.warm_start and hasattr(self, "_result") else None
        with keeping_warnings() as warnings:
            network = as_network(network, self.backend, start.read_options if start else None)
            tables = check_tables(Pair(row_attributes, column_attributes), network)
            given = check_side_information(network, Pair(known_rows, known_columns), tables)
            fit = fit_coblock(network, self._settings(), given, start)
        self._inputs = Inputs(bare(network), given, tables, tuple(dict.fromkeys(warnings)))
        self._links = Links(self._inputs.network, fit)
        return self._show(fit)

    def predict_proba(
        self,
        network: Any,
        side: SideName = "rows",
        *,
        row_attributes: Any = None,
        column_attributes: Any = None,
    ) -> HostArray:
        """Return the community probabilities of the nodes of another network, without refitting.

        Nodes are placed by what the fit used: their edges, in both directions if those are
        directed, and their attributes. If all layers are new, as next month's are, each is given
        the rates of the fitted layers' sum.

        Parameters
        ----------
        network : Network, matrices, table of edges or graph
            Its layers and the other side's nodes are matched with the fitted ones by name, or by
            position if they have no names. A warning counts the edges that could not be matched.
            A table with the fitted table's columns is read as that was.
        side : {"rows", "columns"}, default "rows"
        row_attributes, column_attributes : table, optional
            The attributes of these nodes, if the fit used attributes.

        Returns
        -------
        (n, K) array

        Examples
        --------
        >>> from coblock import make_network
        >>> net, _, _ = make_network(200, 300, 20, n_clusters=(2, 3), rho=0.3, random_state=0)
        >>> model = CoBlock(random_state=0).fit(net)
        >>> model.predict_proba(net, "columns").shape
        (300, 3)
        """
        network = network_for(fit := self._current(), network)
        tables = Pair(row_attributes, column_attributes)
        return place(fit, network, check_side(side), tables, attrgetter("probabilities"))

    def predict(
        self,
        network: Any,
        side: SideName = "rows",
        *,
        row_attributes: Any = None,
        column_attributes: Any = None,
    ) -> HostArray:
        """Return the likeliest community of each node of another network.

        Parameters
        ----------
        network, side, row_attributes, column_attributes
            As in `predict_proba`.

        Returns
        -------
        (n,) int array

        Examples
        --------
        >>> from coblock import make_network
        >>> net, _, _ = make_network(200, 300, 20, n_clusters=(2, 3), rho=0.3, random_state=0)
        >>> model = CoBlock(random_state=0).fit(net)
        >>> bool((model.predict(net) == model.row_labels_).all())
        True
        """
        return self.predict_proba(
            network, side, row_attributes=row_attributes, column_attributes=column_attributes
        ).argmax(1)

    def transform(self, network: Any) -> HostArray:
        """Return each row's shares of the communities, under the fitted tables.

        A row with half of its edges like those of one community and half like another's gets about
        ½ for each. `predict_proba` would take it to be in just one, and often be sure. So these
        shares can stand where those of NMF or a topic model do. Only a row's own edges count, and a
        row without any gets the shares of all rows.

        Parameters
        ----------
        network : Network, matrices, table of edges or graph
            As in `predict_proba`.

        Returns
        -------
        (n_rows, K) array
            Each row adds up to 1.

        Examples
        --------
        >>> import numpy as np
        >>> model = CoBlock(2, random_state=0).fit(np.kron(np.eye(2), np.ones((30, 20))))
        >>> model.transform(np.ones((1, 40))).round(1).tolist()
        [[0.5, 0.5]]
        """
        return mixtures(fit := self._current(), network_for(fit, network))

    def predict_by_layer(
        self,
        network: Any,
        side: SideName = "rows",
        *,
        row_attributes: Any = None,
        column_attributes: Any = None,
    ) -> HostArray:
        """Return each node's community in each layer, to find the nodes that move.

        A node keeps its overall label unless its edges in the layer, or in a run of consecutive
        layers, are strong evidence for another community. Only the edges that it has as a node of
        `side` are used.

        Parameters
        ----------
        network, side, row_attributes, column_attributes
            As in `predict_proba`. The network may be the fitted one.

        Returns
        -------
        (L, n) int array
            The labels, and −1 where a node has no edge in a layer.

        Examples
        --------
        >>> from coblock import make_network
        >>> net, _, _ = make_network(200, 300, 20, n_clusters=(2, 3), rho=0.3, random_state=0)
        >>> model = CoBlock(random_state=0).fit(net)
        >>> model.predict_by_layer(net).shape
        (20, 200)
        """
        network = network_for(fit := self._current(), network)
        tables = Pair(row_attributes, column_attributes)
        return labels_by_layer(fit, network, check_side(side), tables)

    def predict_edges(self, layer: Any, row: Any, column: Any, *, network: Any = None) -> HostArray:
        """Return the expected weight of named cells; without weights, their chance of an edge.

        The prediction uses the fine communities, and the degrees and block counts of `network`.
        Nodes that the fit has not seen are placed by their edges there.

        Parameters
        ----------
        layer, row, column : names, or arrays of names that broadcast
            `layer=None` is the sum of all layers, without a signed network's negative ones.
        network : Network, matrices, table of edges or graph, optional
            By default the fitted one. A saved or pickled model holds no edges, so it needs this.

        Returns
        -------
        array in the broadcast shape

        Examples
        --------
        >>> from coblock import make_network
        >>> net, _, _ = make_network(200, 300, 20, n_clusters=(2, 3), rho=0.3, random_state=0)
        >>> model = CoBlock(random_state=0).fit(net)
        >>> model.predict_edges(0, 5, [0, 1, 2]).shape
        (3,)
        """
        return self._links_in(network).expected(layer, row, column)

    def recommend(
        self, n: int = 10, layer: Any = None, *, rows: Any = None, network: Any = None
    ) -> Any:
        """Return each row's likeliest columns among those that it has no edge to.

        Weights do not count, and no node is recommended to itself.

        Parameters
        ----------
        n : int, default 10
            The most columns for one row.
        layer : name, optional
            The layer in which the edge is missing and is predicted. By default, all layers.
        rows : name or list of names, optional
            The rows to recommend for. By default, all.
        network : Network, matrices, table of edges or graph, optional
            As in `predict_edges`. Only its columns are recommended, so it should have all edges,
            and not just those of `rows`.

        Returns
        -------
        pandas.DataFrame
            Its columns are `row`, `column` and `probability`, the chance of such an edge.

        Examples
        --------
        >>> from coblock import make_network
        >>> net, _, _ = make_network(200, 300, 20, n_clusters=(2, 3), rho=0.3, random_state=0)
        >>> model = CoBlock(random_state=0).fit(net)
        >>> model.recommend(2).shape
        (400, 3)
        """
        return self._links_in(network).likeliest(check_count("n", n), layer, rows).to_pandas()

    def score(self, network: Any, y: None = None) -> float:
        """Return the log-likelihood of held-out edges, above what degrees alone give.

        Scores for different K can be compared. A score on the fitted network favours a large K.

        Parameters
        ----------
        network : Network, matrices, table of edges or graph
            New rows in the fitted layers, or new layers on the fitted nodes.
        y : None
            Ignored.

        Returns
        -------
        float
            Nats per row. Higher is better, and 0 is no better than degrees.

        Examples
        --------
        >>> from coblock import make_network
        >>> net, _, _ = make_network(200, 300, 20, rho=0.3, random_state=0)
        >>> layers = [net.layer(index) for index in range(20)]
        >>> CoBlock(random_state=0).fit(layers[:15]).score(layers[15:]) > 0
        True
        """
        return score(fit := self._current(), network_for(fit, network))

    def cut(self, n_clusters: int | tuple[int, int]) -> tuple[HostArray, HostArray]:
        """Return the labels at another level of the trees, without refitting.

        Levels nest. `cut(n_clusters_)` gives the fitted labels, and the finest level gives the
        communities of `row_fine_labels_` and `column_fine_labels_`.

        Parameters
        ----------
        n_clusters : int or (int, int)
            The numbers of row and column communities, up to the numbers of fine ones.

        Returns
        -------
        row_labels, column_labels : (n,) int arrays

        Examples
        --------
        >>> from coblock import make_network
        >>> net, _, _ = make_network(200, 300, 20, n_clusters=(2, 3), rho=0.3, random_state=0)
        >>> model = CoBlock(random_state=0).fit(net)
        >>> [int(labels.max()) + 1 for labels in model.cut((1, 2))]
        [1, 2]
        """
        fit, labels = self._current(), []
        for side, k in check_pair("n_clusters", n_clusters).items():
            k = fit.on(side).n_found if k == fit.on(side).n_clusters else k
            if k > (n_leaves := len(fit.on(side).tree) + 1):
                raise ValueError(
                    f"n_clusters asks for {k} {side.singular} communities, but the finest level "
                    f"has {n_leaves}. Ask for fewer, giving (rows, columns) if they differ, or fit "
                    "again with that many."
                )
            labels.append(fit.on(side).leaves_at(k)[fit.on(side).fine_labels])
        return labels[0], labels[1]

    @property
    def blocks_(self) -> HostArray:
        """The (L, K_r, K_c) chances of an edge between two nodes whose θ is 1."""
        return self._current().blocks.expanded().clip(max=1)

    def _links_in(self, network: Any) -> Links:
        fit = self._current()
        if network is not None:
            return Links(network_for(fit, network), fit)
        return self._links or Links(self._kept_inputs().network, fit)

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in DEFAULTS}

    def _show(self, fit: Fit) -> Self:
        self.n_clusters_ = fit.rows.n_clusters, fit.columns.n_clusters
        self._n_features_out = fit.rows.n_clusters
        return super()._show(fit)

    def _current(self) -> BlockFit:
        return cast(BlockFit, super()._current())
