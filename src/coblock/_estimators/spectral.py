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
    fitted_attributes,
    reserve_least,
    warn_if_fewer,
)
from coblock._estimators.partners import partners
from coblock._network.network import Network
from coblock._stages.embedding import Embedding, embed, is_negligible, label, solve
from coblock._stages.lanczos import Eigenpairs, expected_vectors
from coblock._stages.nodes import Nodes
from coblock._stages.operator import Operator


class _Spectral(CoClustering):
    _unit_rows: ClassVar[bool]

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
        reserve_least(network, max(counts), backend)
        sides = Pair.by_side(lambda side: Nodes(network, side, backend))
        for nodes, k, embedding in zip(sides, counts, self._embed(sides, counts, rng), strict=True):
            announce(f"K-means on the {nodes.side}")
            labels = label(embedding, k, backend, rng)
            warn_if_fewer(labels, k, nodes.side)
            points, degrees, isolated = backend.downloaded(
                embedding.points, nodes.degrees, embedding.isolated
            )
            results.append(
                {
                    "labels": labels,
                    "embedding": points,
                    "eigenvalues": embedding.eigenvalues,
                    "degrees": degrees,
                    "isolated": isolated,
                }
            )
        labelings = Pair(*(own["labels"] for own in results))
        for own, found in zip(results, partners(sides.columns, labelings), strict=True):
            own["partners"] = found
        return fitted_attributes(*results)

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
        vectors = backend.combine([columns.scores(left.vectors)], np.diag(inverses))
        right = left._replace(vectors=vectors)
        embeddings = (
            embed(left, row_operator, rows.degrees, backend, unit_rows=self._unit_rows),
            embed(right, column_operator, columns.degrees, backend, unit_rows=self._unit_rows),
        )
        return [embedding._replace(eigenvalues=values) for embedding in embeddings]


class NcDSoS(_OfGram):
    _debiased = True
    _unit_rows = True


class DSoG(_OfGram):
    _debiased = True
    _unit_rows = False


class NcSoS(_OfGram):
    _debiased = False
    _unit_rows = True


class SoG(_OfGram):
    _debiased = False
    _unit_rows = False


class NcSum(_OfSum):
    _unit_rows = True


class Sum(_OfSum):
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
    return Operator(nodes.size, nodes.backend.xp.float64, lambda x: nodes.scores(others.scores(x)))
