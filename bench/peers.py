"""What coblock is measured against. Each takes CSR layers and (K_r, K_c), and returns labels."""

import random

import numpy as np
import scipy.sparse as sp
from sklearn.cluster import KMeans, SpectralCoclustering
from sklearn.preprocessing import normalize


def _cluster(vectors, k):
    return KMeans(k, n_init=10, random_state=0).fit_predict(normalize(vectors))


def _leading(layers, k, xp, linalg):
    """Matrix-free, in float32, at a loose tolerance: how an expert calls ARPACK."""
    n, transposes = layers[0].shape[0], [layer.T for layer in layers]
    degrees = sum(layer.sum(axis=1) for layer in layers).ravel()

    def product(x):
        return sum(a @ (t @ x) for a, t in zip(layers, transposes, strict=True)) - degrees * x

    operator = linalg.LinearOperator((n, n), matvec=product, dtype=np.float32)
    return linalg.eigsh(operator, k, which="LM", tol=1e-3, v0=xp.ones(n, np.float32))[1]


def _sides(layers, counts):
    return zip((layers, [layer.T for layer in layers]), counts, strict=True)


def tuned_scipy(layers, counts):
    return [_cluster(_leading(side, k, np, sp.linalg), k) for side, k in _sides(layers, counts)]


def tuned_cupyx(layers, counts):
    """The same on a GPU, transfers included. CuPy has no K-means to match, so that stays put."""
    import cupy
    import cupyx.scipy.sparse.linalg

    sparse = cupyx.scipy.sparse
    placed = [sparse.csr_matrix(sp.csr_matrix(layer)) for layer in layers]
    return [
        _cluster(_leading(side, k, cupy, sparse.linalg).get(), k)
        for side, k in _sides(placed, counts)
    ]


def plain_scipy(layers, counts):
    """The paper's formula as it stands, with sparse matrix products."""
    labels = []
    for side, k in _sides(layers, counts):
        gram = sum(a @ a.T - sp.diags_array(a.sum(axis=1)) for a in side)
        labels.append(_cluster(sp.linalg.eigsh(gram, k, v0=np.ones(gram.shape[0]))[1], k))
    return labels


def spectral_coclustering(layers, counts):
    """On the summed layers, less empty rows and columns, which it cannot take."""
    total = sum(layers)
    kept = [np.flatnonzero(total.sum(axis=axis)) for axis in (1, 0)]
    model = SpectralCoclustering(max(counts), random_state=0).fit(total[kept[0]][:, kept[1]])
    labels = [np.zeros(n, int) for n in total.shape]
    labels[0][kept[0]], labels[1][kept[1]] = model.row_labels_, model.column_labels_
    return labels


def louvain(layers, counts):
    """On the summed layers. It chooses its own number of communities."""
    from sknetwork.clustering import Louvain

    model = Louvain(random_state=0).fit(sp.csr_matrix(sum(layers)), force_bipartite=True)
    return model.labels_row_, model.labels_col_


# For real networks. Each takes a `bench.real.Real` and a seed, and returns the rows' labels.


def spectral_recipe(real, seed):
    """With K given: the regularised SVD of the layers side by side, and K-means on unit rows."""
    layers = [a + a.T for a in real.layers] if real.kind == "directed" else real.layers
    wide = sp.hstack(layers, format="csr").log1p() / np.log(2)
    wide = wide[:, np.unique(wide.indices)]
    rows, columns = ((degrees + degrees.mean()) ** -0.5 for degrees in (wide.sum(1), wide.sum(0)))
    scaled = (wide * rows[:, None] * columns).tocsr()
    vectors = sp.linalg.svds(scaled, real.k, tol=1e-4, random_state=seed)[0]
    return KMeans(real.k, n_init=10, random_state=seed).fit_predict(normalize(vectors))


def summed_recipe(real, seed):
    """The same recipe on the sum of the layers."""
    return spectral_recipe(real._replace(layers=[sp.csr_array(sum(real.layers))]), seed)


def real_louvain(real, seed):
    """Without K: scikit-network's, on the summed layers."""
    from sknetwork.clustering import Louvain

    model = Louvain(
        random_state=seed, shuffle_nodes=True, return_probs=False, return_aggregate=False
    )
    is_bipartite = real.kind == "bipartite"
    model.fit(sp.csr_matrix(sum(real.layers)), force_bipartite=is_bipartite)
    return model.labels_row_ if is_bipartite else model.labels_


def _ties(real):
    """The summed layers as one undirected graph, with the rows first."""
    total = sum(real.layers)
    if real.kind == "bipartite":
        total = sp.block_array([[sp.csr_array((total.shape[0],) * 2), total], [total.T, None]])
        return sp.triu(total, format="coo")
    return sp.triu(total + total.T, format="coo")


def real_plm(real, seed):
    """Without K: NetworKit's parallel Louvain, on the summed layers."""
    import networkit

    networkit.setSeed(seed, useThreadId=True)
    ties = _ties(real)
    ends = ties.row.astype(np.uint64), ties.col.astype(np.uint64)
    graph = networkit.GraphFromCoo((ties.data.astype(float), ends), ties.shape[0], weighted=True)
    found = networkit.community.PLM(graph).run().getPartition()
    return np.array(found.getVector()[: len(real.truth)])


def real_leiden(real, seed):
    """Without K: igraph's Leiden for modularity, on the summed layers."""
    import igraph

    random.seed(seed)
    ties = _ties(real)
    graph = igraph.Graph(ties.shape[0], np.column_stack([ties.row, ties.col]))
    found = graph.community_leiden("modularity", weights=ties.data)
    return np.array(found.membership[: len(real.truth)])


def with_crumbs_pooled(labels):
    """With all communities of under 20 nodes as one, as AMI is slow for thousands of them."""
    return np.where(np.bincount(labels)[labels] < 20, -1, labels)


WITHOUT_K = {"Louvain": real_louvain, "PLM": real_plm, "Leiden": real_leiden}
