"""The recommended estimator."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from coblock._backends import Backend
from coblock._backends.choice import LARGE_JOB
from coblock._base.checks import check_choice, check_count, check_pair, check_side, warn
from coblock._base.progress import announce
from coblock._base.types import SIDES, HostArray, RandomState, SideName
from coblock._estimators.base import (
    CoClustering,
    check_n_clusters,
    reserve_blocks,
    twins,
    warn_if_fewer,
)
from coblock._estimators.coblock.findings import Findings
from coblock._estimators.coblock.prediction import Predictor
from coblock._estimators.coblock.refinement import Refiner
from coblock._estimators.coblock.search import BRISK, THOROUGH, Search
from coblock._estimators.coblock.weights import Tempering, check_layer_weights
from coblock._network.network import Network, as_network, run_on
from coblock._stages.nodes import Nodes


class CoBlock(CoClustering):
    """Co-clustering by the model's likelihood, from a regularised spectral start. It can choose K.

    Parameters
    ----------
    n_clusters : "auto", int or (int, int)
        The numbers of row and column communities; one number serves both.
    max_clusters : int or (int, int)
        The most that "auto" may choose. Reaching it is a warning.
    layer_weights : sequence or dict by name, optional
        How much each layer counts, relative to the others. Layers that a dict leaves out count 1.
    max_iter : int
        The most sweeps in one refinement.
    backend : {"auto", "numpy", "numba", "cupy"}
    random_state : int, Generator or None

    Attributes
    ----------
    n_clusters_ : (int, int)
    row_labels_, column_labels_ : (n,) arrays
        Communities, numbered from 0 by falling size.
    row_probabilities_, column_probabilities_ : (n, K) arrays
    blocks_ : (L, K_r, K_c) array
    row_theta_, column_theta_ : (n,) arrays
        The model of which edges exist, as `sample` takes it. θ is a node's number of edges over the
        largest in its community, and `blocks_` is cut off at 1.
    layer_importance_ : (L,) array
        Each layer's share of the evidence for the communities; all 0 if there is none.
    row_evidence_, column_evidence_ : arrays
        Entry K − 1 is the best log Bayes factor found with K communities on that side, against no
        communities at all, or NaN where K was not tried.
    row_embedding_, column_embedding_, row_eigenvalues_, column_eigenvalues_ : arrays
        Those of the regularised start.
    row_isolated_, column_isolated_ : (n,) bool arrays
        The nodes without an edge that counts. They join community 0.
    row_names_, column_names_, row_degrees_, column_degrees_ : (n,) arrays
        Each node's name and total weight.
    layer_names_ : (L,) array
    backend_ : str
        The back end that ran.

    >>> from coblock import make_network
    >>> net, _, _ = make_network(200, 300, 20, n_clusters=(2, 3), rho=0.3, random_state=0)
    >>> CoBlock(random_state=0).fit(net).n_clusters_
    (2, 3)
    """

    _predictors: list[Predictor]

    def __init__(
        self,
        n_clusters: int | tuple[int, int] | str = "auto",
        *,
        max_clusters: int | tuple[int, int] = 20,
        layer_weights: Any = None,
        max_iter: int = 300,
        backend: str = "auto",
        random_state: RandomState = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.max_clusters = max_clusters
        self.layer_weights = layer_weights
        self.max_iter = max_iter
        self.backend = backend
        self.random_state = random_state

    def predict_proba(self, network: Any, side: SideName = "rows") -> HostArray:
        """(n, K) probabilities for the rows, or the columns, of another network, without refitting.

        Its layers and its nodes of the other side are matched with the fitted ones by name, or by
        position if they have no names. A warning counts the edges that could not be matched.
        """
        check_is_fitted(self)
        network, predictor = (
            as_network(network, self.backend),
            self._predictors[SIDES.index(check_side(side))],
        )
        return run_on(
            network, lambda backend: predictor.probabilities(network, backend), self.backend
        )

    def predict(self, network: Any, side: SideName = "rows") -> HostArray:
        """The likeliest community of each row, or column, of another network."""
        return self.predict_proba(network, side).argmax(1)

    def _fit(self, network: Network, backend: Backend, rng: np.random.Generator) -> dict[str, Any]:
        least, most = self._bounds(network)
        max_sweeps = check_count("max_iter", self.max_iter)
        layer_weights = check_layer_weights(self.layer_weights, network)
        reserve_blocks(network, max(most), backend)
        tempering = Tempering.of(network, layer_weights, backend)
        refiner = Refiner(*(Nodes(network, side, backend, tempering) for side in SIDES))

        effort = THOROUGH if network.n_edges < LARGE_JOB else BRISK
        search = Search(refiner, least, most, max_sweeps, effort, rng)
        state, embeddings = search.start()
        state = search.improve(state)
        search.trace_fewer(state)
        if not state.is_settled:
            warn(
                f"The labels were still changing after {max_sweeps} sweeps. Raise max_iter, or ask "
                "for fewer communities.",
                ConvergenceWarning,
            )

        announce("collecting results")
        found = Findings(refiner, state, tempering)
        sides = [found.side(index) for index in (0, 1)]
        for index, (side, embedding) in enumerate(zip(sides, embeddings, strict=True)):
            side["embedding"], side["eigenvalues"] = (
                backend.to_numpy(embedding.points),
                embedding.eigenvalues,
            )
            side["evidence"] = _best_by_count(search.seen, index, most[index])
            warn_if_fewer(side["labels"], state.counts[index], SIDES[index])
            if least != most and 1 < state.counts[index] == most[index] < network.shape[1 + index]:
                warn(
                    f"The {SIDES[index]} have {most[index]} communities, the most that was "
                    "allowed, and may have more. Raise max_clusters (--max-clusters) to see."
                )
        return {
            **twins(*sides),
            "n_clusters_": state.counts,
            "blocks_": found.blocks(),
            "layer_importance_": state.blocks.importance,
            "layer_names_": network.layer_names,
            "_predictors": [found.predictor(index) for index in (0, 1)],
        }

    def _bounds(self, network: Network) -> tuple[tuple[int, int], tuple[int, int]]:
        rows, columns = check_pair("max_clusters", self.max_clusters)
        if not isinstance(self.n_clusters, str):
            counts = check_n_clusters(self.n_clusters, network)
            return counts, counts
        check_choice("n_clusters", self.n_clusters, ["auto"])
        return (1, 1), (min(rows, network.shape[1]), min(columns, network.shape[2]))


def _best_by_count(seen: dict[tuple[int, int], float], side: int, most: int) -> HostArray:
    best = np.full(most, np.nan)
    for counts, evidence in seen.items():
        best[counts[side] - 1] = np.fmax(best[counts[side] - 1], evidence)
    return best
