"""The paper's method, NcDSoS, and the five simpler ones that the paper compares it with."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from coblock._backends import Backend
from coblock._base.checks import warn
from coblock._base.progress import announce
from coblock._base.types import Array, HostArray, Pair, Side
from coblock._fit.fit import Fit, SideFit
from coblock._fit.steps import (
    check_n_clusters,
    partners,
    reserve_least,
    run_fit,
    side_titles,
    warn_if_fewer,
)
from coblock._network.network import Network, node_names, read_options_of
from coblock._stages.embedding import Embedding, embed, is_negligible, label, solve
from coblock._stages.lanczos import Eigenpairs, expected_vectors
from coblock._stages.nodes import Nodes
from coblock._stages.operator import Operator


class Clustered(NamedTuple):
    labels: HostArray
    embedding: Embedding


def ncdsos(
    sides: Pair[Nodes],
    counts: Pair[int],
    rng: Generator,
    *,
    debiased: bool = True,
    unit_rows: bool = True,
) -> Pair[Clustered]:
    """Co-cluster by the normalised, debiased sum of squared adjacency matrices.

    1. For the rows, S = Σ_l (A_l A_lᵀ − D_l), where the diagonal D_l holds the row degrees of layer
       l. For the columns, S = Σ_l (A_lᵀ A_l − D_l) with the column degrees. With weights, S has a
       zero diagonal, which is the same on 0/1 data.
    2. Take the K eigenvectors of S whose eigenvalues are largest in magnitude.
    3. Scale each row of those eigenvectors to length 1, which removes the effect of degrees.
    4. Run K-means with K clusters on the rows.

    `debiased=False` keeps the diagonal in step 1, and `unit_rows=False` leaves out step 3.

    References
    ----------
    Huan Qing (2024). Community detection in multi-layer bipartite networks. arXiv:2405.04711.
    """
    embeddings, hint = [], None
    for nodes, k in zip(sides, counts, strict=True):
        announce(f"eigenvectors of the {nodes.side}")
        gram = nodes.operator(expected_vectors(nodes.size, k), debiased=debiased)  # 1
        degrees = nodes.shared_degrees if debiased else nodes.degrees
        pairs = _eigenpairs(gram, k, degrees, nodes, rng, hint)  # 2
        embeddings.append(embed(pairs, gram, degrees, nodes.backend, unit_rows=unit_rows))  # 3
        hint = pairs.vectors  # the rows' eigenvectors give the columns' solver a good start
    return Pair(*map(partial(_k_means, rng), sides, embeddings, counts))  # 4


def sum_of_layers(
    sides: Pair[Nodes], counts: Pair[int], rng: Generator, *, unit_rows: bool
) -> Pair[Clustered]:
    """Co-cluster by K-means on the min(K_r, K_c) leading singular vectors of M = Σ_l A_l."""
    announce("singular vectors")
    (rows, columns), backend = sides, sides.rows.backend
    row_gram, column_gram = _gram_of_sum(rows, columns), _gram_of_sum(columns, rows)
    left = _eigenpairs(row_gram, min(counts), rows.degrees, rows, rng)
    values = np.sqrt(left.values.clip(0))
    inverses = np.divide(1, values, out=np.zeros_like(values), where=values > 0)
    vectors = backend.combine([columns.scores(left.vectors)], np.diag(inverses))
    right = left._replace(vectors=vectors)
    embeddings = [
        embed(pairs, gram, nodes.degrees, backend, unit_rows=unit_rows)._replace(eigenvalues=values)
        for pairs, gram, nodes in ((left, row_gram, rows), (right, column_gram, columns))
    ]
    return Pair(*map(partial(_k_means, rng), sides, embeddings, counts))


METHODS: dict[str, Callable[[Pair[Nodes], Pair[int], Generator], Pair[Clustered]]] = {
    "NcDSoS": ncdsos,
    "DSoG": partial(ncdsos, unit_rows=False),
    "NcSoS": partial(ncdsos, debiased=False),
    "SoG": partial(ncdsos, debiased=False, unit_rows=False),
    "NcSum": partial(sum_of_layers, unit_rows=True),
    "Sum": partial(sum_of_layers, unit_rows=False),
}


def fit_spectral(network: Network, method: str, settings: Mapping[str, Any]) -> Fit:
    """Fit one of the `METHODS`. `settings` has `n_clusters`, `backend` and `random_state`."""

    def job(backend: Backend, rng: Generator) -> Fit:
        counts = check_n_clusters(settings["n_clusters"], network)
        reserve_least(network, max(counts), backend)
        sides = Pair.by_side(lambda side: Nodes(network, side, backend))
        found = METHODS[method](sides, counts, rng)
        paired = partners(sides.columns, found.map(lambda clustered: clustered.labels))

        def side_fit(side: Side) -> SideFit:
            labels, (points, eigenvalues, isolated) = found.on(side)
            points, degrees, isolated = backend.downloaded(points, sides.on(side).degrees, isolated)
            return SideFit(
                title=side_titles(network).on(side),
                names=node_names(network).on(side),
                labels=labels,
                degrees=degrees,
                isolated=isolated,
                partners=paired.on(side),
                embedding=points,
                eigenvalues=eigenvalues,
            )

        rows, columns = Pair.by_side(side_fit)
        return Fit(
            method=method,
            settings=settings,
            backend=backend.name,
            rows=rows,
            columns=columns,
            read_options=read_options_of(network),
        )

    return run_fit(network, settings, job)


def _k_means(rng: Generator, nodes: Nodes, embedding: Embedding, k: int) -> Clustered:
    announce(f"K-means on the {nodes.side}")
    labels = label(embedding, k, nodes.backend, rng)
    warn_if_fewer(int(labels.max()) + 1, k, nodes.side)
    return Clustered(labels, embedding)


def _eigenpairs(
    operator: Operator, k: int, degrees: Array, nodes: Nodes, rng: Generator, hint: Array = None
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


def _gram_of_sum(nodes: Nodes, others: Nodes) -> Operator:
    """M Mᵀ for M = Σ A, whose eigenvectors are the singular vectors of M."""
    return Operator(nodes.size, nodes.backend.xp.float64, lambda x: nodes.scores(others.scores(x)))
