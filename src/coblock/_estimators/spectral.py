"""The paper's six estimators: an operator, its leading eigenvectors, and K-means."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from coblock._backends import Backend
from coblock._base.checks import warn
from coblock._base.progress import announce
from coblock._base.types import Array, Pair, RandomState, Side
from coblock._estimators.base import (
    CoClustering,
    check_n_clusters,
    reserve_blocks,
    twins,
    warn_if_fewer,
)
from coblock._network.network import Network
from coblock._stages.embedding import Embedding, embed, is_negligible, label, solve
from coblock._stages.lanczos import Eigenpairs, expected_vectors
from coblock._stages.nodes import Nodes
from coblock._stages.operator import Operator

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
    row_embedding_, column_embedding_ : (n, K) arrays
        The points that K-means saw.
    row_eigenvalues_, column_eigenvalues_ : (K,) arrays
        By falling magnitude; singular values for `Sum` and `NcSum`.
    row_isolated_, column_isolated_ : (n,) bool arrays
        The nodes that the method has no evidence on. They join community 0.
    row_names_, column_names_, row_degrees_, column_degrees_ : (n,) arrays
        Each node's name and total weight.
    backend_ : str
        The back end that ran.
    """


class _Spectral(CoClustering):
    _unit_rows: ClassVar[bool]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.__doc__ = (cls.__doc__ or "").rstrip() + _SHARED_DOC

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

    def _fit(self, network: Network, backend: Backend, rng: np.random.Generator) -> dict[str, Any]:
        counts = check_n_clusters(self.n_clusters, network)
        results = []
        reserve_blocks(network, max(counts), backend)
        sides = Pair.by_side(lambda side: Nodes(network, side, backend))
        for nodes, k, embedding in zip(sides, counts, self._embed(sides, counts, rng), strict=True):
            announce(f"K-means on the {nodes.side}")
            labels = label(embedding, k, backend, rng)
            warn_if_fewer(labels, k, nodes.side)
            results.append(
                {
                    "labels": labels,
                    "embedding": backend.to_numpy(embedding.points),
                    "eigenvalues": embedding.eigenvalues,
                    "degrees": backend.to_numpy(nodes.degrees),
                    "isolated": backend.to_numpy(embedding.isolated),
                }
            )
        return twins(*results)

    @abstractmethod
    def _embed(
        self, sides: Pair[Nodes], counts: Pair[int], rng: np.random.Generator
    ) -> list[Embedding]: ...


class _OfGram(_Spectral):
    _debiased: ClassVar[bool]

    def _embed(
        self, sides: Pair[Nodes], counts: Pair[int], rng: np.random.Generator
    ) -> list[Embedding]:
        embeddings, hint = [], None
        for nodes, k in zip(sides, counts, strict=True):
            announce(f"eigenvectors of the {nodes.side}")
            operator = nodes.operator(expected_vectors(nodes.size, k), debiased=self._debiased)
            degrees = nodes.shared_degrees if self._debiased else nodes.degrees
            pairs = _solve(operator, k, degrees, nodes, rng, hint)
            hint = pairs.vectors
            embeddings.append(
                embed(pairs, operator, degrees, nodes.backend, unit_rows=self._unit_rows)
            )
        return embeddings


class _OfSum(_Spectral):
    def _embed(
        self, sides: Pair[Nodes], counts: Pair[int], rng: np.random.Generator
    ) -> list[Embedding]:
        announce("singular vectors")
        rows, columns = sides
        backend = sides.rows.backend
        row_operator = _squared_sum(rows, columns)
        column_operator = _squared_sum(columns, rows)
        left = _solve(row_operator, min(counts), rows.degrees, rows, rng)
        values = np.sqrt(left.values.clip(0))
        inverses = np.divide(1, values, out=np.zeros_like(values), where=values > 0)
        vectors = backend.combine([columns.summed(left.vectors)], np.diag(inverses))
        right = left._replace(vectors=vectors)
        embeddings = (
            embed(left, row_operator, rows.degrees, backend, unit_rows=self._unit_rows),
            embed(right, column_operator, columns.degrees, backend, unit_rows=self._unit_rows),
        )
        return [embedding._replace(eigenvalues=values) for embedding in embeddings]


class NcDSoS(_OfGram):
    """The paper's method: K-means on the unit rows of the eigenvectors of Σ (A Aᵀ − D).

    >>> from coblock import make_network, metrics
    >>> net, rows, columns = make_network(300, 400, 30, rho=0.5, random_state=0)
    >>> model = NcDSoS(n_clusters=(2, 3), random_state=0).fit(net)
    >>> metrics.hamming_error(rows, model.row_labels_) < 0.02
    True
    """

    _debiased, _unit_rows = True, True


class DSoG(_OfGram):
    """K-means on the eigenvectors of Σ (A Aᵀ − D) as they are."""

    _debiased, _unit_rows = True, False


class NcSoS(_OfGram):
    """K-means on the unit rows of the eigenvectors of Σ A Aᵀ."""

    _debiased, _unit_rows = False, True


class SoG(_OfGram):
    """K-means on the eigenvectors of Σ A Aᵀ as they are."""

    _debiased, _unit_rows = False, False


class NcSum(_OfSum):
    """K-means on the unit rows of the min(K_r, K_c) leading singular vectors of Σ A."""

    _unit_rows = True


class Sum(_OfSum):
    """K-means on the min(K_r, K_c) leading singular vectors of Σ A as they are."""

    _unit_rows = False


def _solve(
    operator: Operator,
    k: int,
    degrees: Array,
    nodes: Nodes,
    rng: np.random.Generator,
    hint: Array = None,
) -> Eigenpairs:
    pairs = solve(nodes, operator, k, "magnitude", degrees, hint, rng)
    if k > 1:
        _warn_of_spectrum(pairs, is_negligible(pairs.values, operator, nodes.backend), nodes.side)
    return pairs


def _warn_of_spectrum(pairs: Eigenpairs, is_null: Array, side: Side) -> None:
    values = pairs.values
    k = len(pairs.values)
    if is_null.any():
        warn(
            f"Only {k - is_null.sum()} of the {k} leading eigenvalues for the {side} are not zero, "
            "so the other eigenvectors were left out. There may be fewer communities than asked "
            "for."
        )
    elif abs(abs(values[-1]) - abs(pairs.runner_up)) <= 1e-6 * abs(values[-1]):
        warn(
            f"Eigenvalues {k} and {k + 1} for the {side} are equally large, so the network does "
            f"not decide which {k} communities these are. Try another number."
        )
    if (values[~is_null] < 0).any():
        warn(
            f"The {k} eigenvalues of largest magnitude for the {side} include a negative one "
            f"({values.min():.4g}). The paper's rule keeps it, though it may hide a community; "
            "CoBlock takes the largest instead."
        )


def _squared_sum(nodes: Nodes, others: Nodes) -> Operator:
    """M Mᵀ for M = Σ A, whose eigenvectors are the singular vectors of M."""
    return Operator(nodes.size, nodes.backend.xp.float64, lambda x: nodes.summed(others.summed(x)))
