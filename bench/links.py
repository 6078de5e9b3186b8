"""How well held-out edges are foretold, by `predict_edges` and by two baselines."""

import numpy as np
import scipy.sparse as sp
from sklearn.metrics import roc_auc_score
from sklearn.utils.extmath import randomized_svd

import coblock

HELD_OUT = 0.1
RANKS = 2, 4, 8, 16, 32, 64


def split(real, rng):
    """The network without a tenth of its edges, those cells, and as many that have no edge.

    An empty cell is drawn from the layer of each held-out edge. An undirected tie goes both ways.
    """
    kept, cells, is_edge = [], [], []
    for index, layer in enumerate(real.binarized().layers):
        edges = sp.coo_array(sp.triu(layer) if real.kind == "undirected" else layer)
        is_held = rng.random(edges.nnz) < HELD_OUT
        held = np.array(edges.coords)[:, is_held]
        rest = sp.csr_array((edges.data * ~is_held, edges.coords), layer.shape)
        kept.append(rest.maximum(rest.T) if real.kind == "undirected" else rest)
        drawn = np.array([rng.integers(n, size=20 * held.shape[1] + 1) for n in layer.shape])
        is_loop = (drawn[0] == drawn[1]) & (real.kind != "bipartite")
        empty = drawn[:, (layer[*drawn] == 0) & ~is_loop][:, : held.shape[1]]
        for own in (held, empty):
            cells.append([np.full(own.shape[1], index), *own])
            is_edge += [own is held] * own.shape[1]
    return real._replace(layers=kept), np.hstack(cells), np.array(is_edge)


def by_degrees(layers, layer, row, column):
    """Each layer's own degrees, blended with more and more of those in all layers."""
    rows, columns = (np.array([own.sum(axis) for own in layers]) for axis in (1, 0))
    totals = rows.sum(1, keepdims=True)
    for blend in (0.01, 0.1, 0.5, 1):
        ends = [
            (1 - blend) * own + blend * totals * (own.sum(0) + 0.5) / (own.sum(0) + 0.5).sum()
            for own in (rows, columns)
        ]
        yield ends[0][layer, row] * ends[1][layer, column] / totals[layer, 0].clip(1)


def by_svd(layers, layer, row, column):
    """The layers side by side, rebuilt from more and more singular vectors."""
    left, values, right = randomized_svd(sp.hstack(layers), max(RANKS), random_state=0)
    terms = left[row] * values * right.T[layer * layers[0].shape[1] + column]
    return (terms[:, :rank].sum(1) for rank in RANKS)


def aucs(real, seed):
    """A baseline has the best of its settings, judged by the held-out edges themselves."""
    kept, cells, is_edge = split(real, np.random.default_rng(seed))
    model = coblock.CoBlock(random_state=seed).fit(kept.network())
    scores = {
        "CoBlock": [model.predict_edges(*cells)],
        "degrees": by_degrees(kept.layers, *cells),
        "SVD": by_svd(kept.layers, *cells),
    }
    return {name: max(roc_auc_score(is_edge, own) for own in all_) for name, all_ in scores.items()}
