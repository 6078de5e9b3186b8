"""The estimators as users meet them: with their manuals, and as scikit-learn's own.

scikit-learn is slow to import, so the command uses the classes that these build on.
"""

from coblock._estimators import spectral
from coblock._estimators.biclusters import Biclusters
from coblock._estimators.coblock import estimator

_SHARED_DOC = """

    Parameters
    ----------
    n_clusters : int or (int, int)
        The numbers of row and column communities; one number serves both.
    backend : {"auto", "numpy", "native", "cupy"}
    random_state : int, Generator or None

    Attributes
    ----------
    row_labels_, column_labels_ : (n,) arrays
        Communities, numbered from 0 by falling size.
    row_partners_, column_partners_ : (K,) arrays
        For each community, the one of the other side that it favours most over chance.
    row_embedding_, column_embedding_ : (n, K) arrays
        The points that K-means saw.
    row_eigenvalues_, column_eigenvalues_ : (K,) arrays
        By falling magnitude; singular values for `Sum` and `NcSum`.
    row_isolated_, column_isolated_ : (n,) bool arrays
        The nodes that the method has no evidence on. They join community 0.
    row_names_, column_names_, row_degrees_, column_degrees_ : (n,) arrays
        Each node's name and total weight.
    n_features_in_ : int
        The number of columns.
    backend_ : str
        The back end that ran.
    """


class CoBlock(estimator.CoBlock, Biclusters):
    """A multi-layer degree-corrected Poisson block model, fitted by variational EM.

    Split-merge moves find the finest communities that the ELBO supports. They are joined into a
    tree, of which one level is shown. A network whose layers are all symmetric is taken as
    undirected, with one label a node. docs/method.md has the formulas and their sources.

    Parameters
    ----------
    n_clusters : "auto", int, or a pair of either
        The numbers of row and column communities; one value serves both. "auto" gives those that
        have evidence if they are sharply apart, so weak or small ones may be joined. Otherwise it
        gives the level of the tree that says the most about the edges for its entropy.
    max_clusters : int or (int, int)
        The most that "auto" may choose. If it would choose more, that is a warning.
    min_cluster_size : int or (int, int)
        The fewest nodes with edges that a community may have. A smaller one joins the most
        similar. Known labels go before it.
    layer_weights : sequence or dict by name, optional
        How much each layer counts, relative to the others. Layers that a dict leaves out count 1.
    layer_activity : {"auto", "signal", "ignore"}
        Whether the layers that a node is active in say what its community is, or only its ties
        within them do. "auto" chooses for each side, and warns if the other reading has
        well-supported groups of its own.
    n_init : int
        The number of runs. The one of greatest ELBO is kept.
    max_iter : int
        The most sweeps in one refinement.
    warm_start : bool
        Whether a refit starts from the fitted communities, in one run. Nodes are matched by name,
        and communities keep their numbers, as far as there are still so many.
    backend : {"auto", "numpy", "native", "cupy"}
    random_state : int, Generator or None

    Attributes
    ----------
    n_clusters_ : (int, int)
    row_labels_, column_labels_ : (n,) arrays
        Communities, numbered from 0 by falling size, or as known labels or a warm start are.
    row_partners_, column_partners_ : (K,) arrays
        For each community, the one of the other side that it favours most over chance.
    row_probabilities_, column_probabilities_ : (n, K) arrays
    row_fine_labels_, column_fine_labels_ : (n,) arrays
        The finest communities that were found, each within one of `row_labels_`. Where the model
        holds, they are the same.
    row_tree_, column_tree_ : (n_fine − 1, 4) arrays
        A SciPy linkage over the fine communities. A height is the share of what they tell of the
        edges that all joins up to there have lost. `cut` gives the labels at any level.
    blocks_ : (L, K_r, K_c) array
    row_theta_, column_theta_ : (n,) arrays
        The model of which edges exist, as `sample` takes it. θ is a node's number of edges over the
        largest in its community, and `blocks_` is cut off at 1.
    layer_activity_ : {"signal", "ignore"}
        The reading that was used for the rows.
    layer_importance_ : (L,) array
        Each layer's share of the evidence for the communities; all 0 if there is none.
    row_evidence_, column_evidence_ : arrays
        Entry K − 1 is the best ELBO found with K communities on that side, in nats above no
        communities at all, or NaN where K was not tried. On real data it rises past `n_clusters_`.
    converged_, n_iter_ : bool, int
        Whether the last sweeps ended before `max_iter`, and the number of all sweeps of the run.
    stability_ : float
        The mean ARI of the kept run with the others, on the worse side; NaN for one run.
    row_embedding_, column_embedding_, row_eigenvalues_, column_eigenvalues_ : arrays
        The regularised spectral embedding that EM started from, and its eigenvalues. Axes beyond
        those that the start needed are 0. On a large network they are rough: they come from a
        sample of the edges, and the longer side's are derived from the other's.
    row_isolated_, column_isolated_ : (n,) bool arrays
        The nodes without an edge, attribute or known label that counts. They join community 0.
    row_names_, column_names_, row_degrees_, column_degrees_ : (n,) arrays
        Each node's name and total weight.
    layer_names_ : (L,) array
    n_features_in_ : int
        The number of columns.
    backend_ : str
        The back end that ran.

    >>> from coblock import make_network
    >>> net, _, _ = make_network(200, 300, 20, n_clusters=(2, 3), rho=0.3, random_state=0)
    >>> CoBlock(random_state=0).fit(net).n_clusters_
    (2, 3)
    """


class _OfThePaper(Biclusters):
    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        cls.__doc__ = (cls.__doc__ or "").rstrip() + _SHARED_DOC


class NcDSoS(spectral.NcDSoS, _OfThePaper):
    """The paper's method: K-means on the unit rows of the eigenvectors of Σ (A Aᵀ − D).

    >>> from coblock import make_network, metrics
    >>> net, rows, columns = make_network(300, 400, 30, rho=0.5, random_state=0)
    >>> model = NcDSoS(n_clusters=(2, 3), random_state=0).fit(net)
    >>> metrics.hamming_error(rows, model.row_labels_) < 0.02
    True
    """


class DSoG(spectral.DSoG, _OfThePaper):
    """K-means on the eigenvectors of Σ (A Aᵀ − D) as they are."""


class NcSoS(spectral.NcSoS, _OfThePaper):
    """K-means on the unit rows of the eigenvectors of Σ A Aᵀ."""


class SoG(spectral.SoG, _OfThePaper):
    """K-means on the eigenvectors of Σ A Aᵀ as they are."""


class NcSum(spectral.NcSum, _OfThePaper):
    """K-means on the unit rows of the min(K_r, K_c) leading singular vectors of Σ A."""


class Sum(spectral.Sum, _OfThePaper):
    """K-means on the min(K_r, K_c) leading singular vectors of Σ A as they are."""
