"""Independent answers: the paper taken literally, with dense algebra and scikit-learn."""

import numpy as np
from sklearn.cluster import KMeans

from coblock import metrics
from coblock._backends import Coded


def host(array):
    return array.get() if hasattr(array, "get") else np.asarray(array)


def dense(network):
    return np.stack([network.layer(index).toarray() for index in range(network.shape[0])])


def edge_set(network):
    """{(layer, row, column): weight}, by name."""
    layers, rows, columns = (
        n.tolist() for n in (network.layer_names, network.row_names, network.column_names)
    )
    values = dense(network)
    return {(layers[k], rows[i], columns[j]): values[k, i, j] for k, i, j in np.argwhere(values)}


def gram(layers, side="rows", debiased=True):
    layers = np.asarray(layers, float)
    flat = np.hstack(layers) if side == "rows" else np.vstack(layers).T
    matrix = flat @ flat.T
    return matrix - np.diag(np.diag(matrix)) if debiased else matrix


def leading(matrix, k):
    values, vectors = np.linalg.eigh(matrix)
    order = np.argsort(-abs(values))[:k]
    return values[order], vectors[:, order]


def spectral(method, layers, counts):
    """For each side, under one of the six methods: eigenvalues, embedding and labels."""
    if method.endswith("Sum"):
        left, values, right = np.linalg.svd(np.sum(layers, 0, float), full_matrices=False)
        k = min(counts)
        pairs = [(values[:k], left[:, :k]), (values[:k], right[:k].T)]
    else:
        matrices = (gram(layers, side, "D" in method) for side in ("rows", "columns"))
        pairs = list(map(leading, matrices, counts))
    for (values, points), k in zip(pairs, counts, strict=True):
        if method.startswith("Nc"):
            norms = np.linalg.norm(points, axis=1, keepdims=True)
            points = points / np.where(norms > 1e-10, norms, np.inf)
        yield values, points, KMeans(k, n_init=10, random_state=0).fit_predict(points)


def inertia(points, labels):
    return sum(points[labels == k].var(0).sum() * (labels == k).sum() for k in np.unique(labels))


def planted(n_rows, n_columns, n_layers, rho, seed, counts=(2, 3)):
    """The paper's simulation, a coin for each cell: the layers and both sides' labels."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(counts[0], size=n_rows), rng.integers(counts[1], size=n_columns)
    scale = rho * np.outer(rng.random(n_rows), rng.random(n_columns))
    chances = rng.random((n_layers, *counts))[:, labels[0]][:, :, labels[1]] * scale
    return rng.random(chances.shape) < chances, labels


def labels_of(model):
    return model.row_labels_, model.column_labels_


def worse_error(true, found):
    return max(map(metrics.hamming_error, true, found))


def coded(rng, dtype, n, width):
    """A block of small whole numbers with up to 256 distinct rows, and the same as codes."""
    book = rng.integers(-2, 3, (rng.choice([1, 5, 256]), width)).astype(dtype)
    codes = rng.integers(len(book), size=n).astype(np.uint8)
    return book[codes], Coded(codes, book, np.bincount(codes, minlength=len(book)))
