"""Networks without communities. A generator takes a seeded `rng`, and returns a `Network`."""

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, ndtr

from coblock import Network


def sizes(rng, sigma, shape=(300, 200)):
    """The product of a row's and a column's log-normal sizes."""
    return np.outer(*(rng.lognormal(0, sigma, n) for n in shape))


def drawn(rng, chances):
    return Network.from_layers(rng.random(chances.shape) < chances)


def graph(layers):
    upper = np.triu(layers, 1)
    return Network.from_layers(upper + upper.swapaxes(-1, -2), directed=True)


# Nodes that have nothing but a size


def sparse(rng):
    return drawn(rng, 0.02 * sizes(rng, 0.5))


def saturated(rng, shape=(300, 200)):
    """The Rasch model, in which a hub is tied to nearly all."""
    return drawn(rng, expit(np.log(0.05 * sizes(rng, 1.5, shape))))


def saturated_graph(rng, n=400):
    """The Chung-Lu model with Pareto degrees, where many chances are cut off at 1."""
    theta = 1 + rng.pareto(1.2, n)
    return graph(rng.random((n, n)) < 0.005 * np.outer(theta, theta))


def nested(rng, shape=(80, 50), blur=0.07):
    """A specialist's partners are among a generalist's."""
    rows, columns = (np.sqrt(rng.random(n)) for n in shape)
    return drawn(rng, expit((1.1 - np.add.outer(rows, columns)) / blur))


def growing_noise(rng, shape=(300, 200)):
    """Measurements with an error of 30%."""
    return Network.from_layers(sizes(rng, 0.7, shape) * rng.lognormal(0, 0.3, shape))


def overdispersed(rng):
    return Network.from_layers(rng.poisson(rng.gamma(0.5, 4 * sizes(rng, 1, (200, 150)))))


def presences(rng):
    """Counts, of which only presence was recorded."""
    return drawn(rng, -np.expm1(-0.1 * sizes(rng, 1.3)))


def probit(rng):
    return drawn(rng, ndtr(np.log(sizes(rng, 1, (150, 250))) - 0.5))


def saturated_layers(rng):
    odds = np.multiply.outer([0.02, 0.05, 0.1, 0.3], sizes(rng, 1.3, (150, 120)))
    return drawn(rng, odds / (1 + odds))


def lasting_ties(rng):
    """Saturated ties, each of which is seen in most layers."""
    ties = rng.random((150, 120)) < expit(np.log(0.08 * sizes(rng, 1.3, (150, 120))))
    return drawn(rng, np.tile(0.7 * ties, (5, 1, 1)))


def returned_ties(rng, n=250):
    theta = rng.lognormal(0, 1.3, n)
    ties = np.triu(rng.random((n, n)) < expit(np.log(0.05 * np.outer(theta, theta))), 1)
    return Network.from_layers((ties | ties.T) & (rng.random((n, n)) < 0.7), directed=True)


def saturated_weights(rng):
    """Saturated ties, whose weights depend on a second size of each row."""
    ties = rng.random((200, 150)) < expit(np.log(0.1 * sizes(rng, 1.3, (200, 150))))
    return Network.from_layers(ties * rng.lognormal(rng.normal(0, 1, (200, 1)), 0.5, ties.shape))


def tiny(rng):
    return drawn(rng, expit(np.log(0.25 * sizes(rng, 0.8, (20, 15)))))


SYNTHETIC = (
    sparse, saturated, saturated_graph, nested, growing_noise, overdispersed, presences, probit,
    saturated_layers, lasting_ties, returned_ties, saturated_weights, tiny,
)  # fmt: skip


# The margins of each layer of a real network. `kind` is "bipartite", "directed" or "undirected".


def rewired(rng, layer, kind, n_rounds=60):
    """Swap the ends of edges, so that all degrees stay. A weight stays with its row."""
    edges = sp.coo_array(sp.triu(layer, 1) if kind == "undirected" else layer)
    rows, columns = (ends.astype(np.int64) for ends in edges.coords)
    n, half = layer.shape[1], edges.nnz // 2

    def keys(rows, columns):
        if kind == "undirected":
            return np.minimum(rows, columns) * n + np.maximum(rows, columns)
        return rows * n + columns

    for _ in range(n_rounds):
        if kind == "undirected":
            rows, columns = np.where(rng.random(len(rows)) < 0.5, [rows, columns], [columns, rows])
        one, other = rng.permutation(edges.nnz)[: 2 * half].reshape(2, half)
        ends = rows[np.r_[one, other]], columns[np.r_[other, one]]
        wanted = np.r_[keys(*ends), keys(rows, columns)]
        _, places, counts = np.unique(wanted, return_inverse=True, return_counts=True)
        is_free = (counts[places[: 2 * half]] == 1) & ((ends[0] != ends[1]) | (kind == "bipartite"))
        one, other = (side[is_free.reshape(2, half).all(0)] for side in (one, other))
        columns[one], columns[other] = columns[other], columns[one]
    found = sp.csr_array((edges.data, (rows, columns)), shape=layer.shape)
    return found + found.T if kind == "undirected" else found


def _counts(noise):
    def draw(rng, layer, kind):
        means = np.outer(layer.sum(1), layer.sum(0)) / layer.sum()
        counts, is_possible = np.zeros(means.shape), means > 0
        counts[is_possible] = rng.poisson(means[is_possible] * noise(rng, is_possible.sum()))
        if kind == "undirected":
            counts = np.triu(counts) + np.triu(counts).T
        if kind != "bipartite":
            np.fill_diagonal(counts, 0)
        return sp.csr_array(counts)

    return draw


OF_MARGINS = {
    "rewired": rewired,
    "negative binomial": _counts(lambda rng, n: rng.exponential(1, n)),
    "log-normal": _counts(lambda rng, n: rng.lognormal(-0.5, 1, n)),
    "zero-inflated": _counts(lambda rng, n: 2 * (rng.random(n) < 0.5)),
}
