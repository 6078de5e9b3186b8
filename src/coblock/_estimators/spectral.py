"""The paper's six estimators, and its scan of K for a directed network."""

from typing import Any, ClassVar, Self

import numpy as np

from coblock import metrics
from coblock._base.checks import check_count, keeping_warnings
from coblock._base.types import HostArray, RandomState
from coblock._estimators.base import CoClustering
from coblock._estimators.inputs import Inputs
from coblock._network.network import bare, has_shared_nodes
from coblock._read.objects import as_network
from coblock._spectral import fit_spectral

_SHARED_DOC = """

    Parameters
    ----------
    n_clusters : int or (int, int), default 2
        The numbers of row and column communities. One number serves both.
    backend : {"auto", "numpy", "native", "cupy"}, default "auto"
        Where the work is done. "auto" takes a GPU for a large job, if there is one.
    random_state : int, Generator or None
        The seed of the eigensolver's start and of K-means.

    Attributes
    ----------
    row_labels_, column_labels_ : (n,) int arrays
        Each node's community. Communities are numbered from 0 by falling size.
    labels_ : (n_rows,) int array
        `row_labels_`, under the name that scikit-learn's clusterers have.
    row_partners_, column_partners_ : (K,) int arrays
        For each community, the community of the other side that it favours most over chance.
    row_embedding_, column_embedding_ : (n, K) arrays
        The points that K-means clustered. For `Sum` and `NcSum`, K is min(K_r, K_c).
    row_eigenvalues_, column_eigenvalues_ : (K,) arrays
        The eigenvalues by falling magnitude; singular values for `Sum` and `NcSum`.
    row_isolated_, column_isolated_ : (n,) bool arrays
        The nodes whose rows of the eigenvectors are zero. They join community 0.
    row_names_, column_names_, row_degrees_, column_degrees_ : (n,) arrays
        Each node's name and total weight.
    n_features_in_ : int
        The number of columns.
    backend_ : str
        The back end that ran.

    References
    ----------
    Huan Qing (2024). Community detection in multi-layer bipartite networks. arXiv:2405.04711.

    Examples
    --------
    >>> from coblock import make_network
    >>> net, rows, columns = make_network(300, 400, 30, rho=0.5, random_state=0)
    >>> model = METHOD(n_clusters=(2, 3), random_state=0).fit(net)
    >>> np.unique(model.row_labels_), np.unique(model.column_labels_)
    (array([0, 1]), array([0, 1, 2]))
    """


class _Spectral(CoClustering):
    _method: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__ == __name__:  # a user's subclass keeps the method of its parent
            cls._method = cls.__name__
            cls.__doc__ = f"{cls.__doc__}".rstrip() + _SHARED_DOC.replace("METHOD", cls.__name__)

    def __init__(
        self,
        n_clusters: int | tuple[int, int] = 2,
        *,
        backend: str = "auto",
        random_state: RandomState = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.backend = backend
        self.random_state = random_state

    def fit(self, network: Any, y: None = None) -> Self:
        """Find the communities of a network.

        Parameters
        ----------
        network : Network, matrices, table of edges or graph
        y : None
            Ignored, as in scikit-learn's clusterers.

        Returns
        -------
        self

        Examples
        --------
        >>> NcSoS(2, random_state=0).fit([[1, 1, 0], [1, 1, 0], [0, 0, 1]]).column_labels_.tolist()
        [0, 0, 1]
        """
        with keeping_warnings() as warnings:
            network = as_network(network, self.backend)
            fit = fit_spectral(network, self._method, self._settings())
        self._inputs = Inputs(bare(network), warnings=tuple(dict.fromkeys(warnings)))
        return self._show(fit)

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("n_clusters", "backend", "random_state")}


class NcDSoS(_Spectral):
    """Co-clustering by the normalised, debiased sum of squared adjacency matrices.

    This is the paper's method. For the rows it takes the K leading eigenvectors of
    S = Σ_l (A_l A_lᵀ − D_l), where the diagonal D_l holds the row degrees of layer l. It scales
    each node's row of those eigenvectors to length 1, and runs K-means. The columns are clustered
    in the same way, from the transposed layers.
    """


class DSoG(_Spectral):
    """K-means on the eigenvectors of Σ_l (A_l A_lᵀ − D_l): `NcDSoS` without unit rows."""


class NcSoS(_Spectral):
    """K-means on the unit rows of the eigenvectors of Σ_l A_l A_lᵀ: `NcDSoS` without debiasing."""


class SoG(_Spectral):
    """K-means on the eigenvectors of Σ_l A_l A_lᵀ, without debiasing or unit rows."""


class NcSum(_Spectral):
    """K-means on the unit rows of the min(K_r, K_c) leading singular vectors of Σ_l A_l."""


class Sum(_Spectral):
    """K-means on the min(K_r, K_c) leading singular vectors of Σ_l A_l, without unit rows."""


def scan_agreement(
    network: Any, max_clusters: int = 8, *, backend: str = "auto", random_state: RandomState = None
) -> dict[str, HostArray]:
    """Compare NcDSoS's sending and receiving communities of a directed network, for each K.

    The paper chooses the K at which the two agree best.

    Parameters
    ----------
    network : Network, matrices, table of edges or graph
        Its rows and columns must be the same nodes.
    max_clusters : int, default 8
        K runs from 2 to this number, or to the number of nodes if that is smaller.
    backend : {"auto", "numpy", "native", "cupy"}, default "auto"
    random_state : int, Generator or None

    Returns
    -------
    dict of arrays
        The values of K under "n_clusters", and the agreement at each under "ari",
        "clustering_error", "hamming_error" and "nmi".

    References
    ----------
    Huan Qing (2024). Community detection in multi-layer bipartite networks. arXiv:2405.04711.

    Examples
    --------
    >>> ties = np.kron(np.eye(2), np.ones((4, 4))) + 0.1
    >>> scan_agreement(ties, 2, random_state=0)["ari"].tolist()
    [1.0]
    """
    network = as_network(network, backend)
    if not has_shared_nodes(network):
        raise ValueError(
            "The scan compares the same nodes as senders and receivers, but this network's rows "
            "and columns differ. Build it with directed=True."
        )
    counts = np.arange(2, min(check_count("max_clusters", max_clusters, 2), network.shape[1]) + 1)
    fits = [NcDSoS(int(k), backend=backend, random_state=random_state).fit(network) for k in counts]
    return {"n_clusters": counts} | {
        metric.__name__: np.array([metric(fit.row_labels_, fit.column_labels_) for fit in fits])
        for metric in (metrics.ari, metrics.clustering_error, metrics.hamming_error, metrics.nmi)
    }
