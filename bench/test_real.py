"""Default settings on real networks, beside peers; and CoBlock at the ends of its range."""

import os
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import coblock
from bench import peers
from bench.real import LABELLED, MULTILAYER, load
from tests.blockmodel import cases

needs_data = pytest.mark.skipif("COBLOCK_DATA" not in os.environ, reason="COBLOCK_DATA is not set")


@needs_data
@pytest.mark.parametrize("name", ["taobao", "ng20", "pubmed", "cora_multi", "zeisel", "classic3"])
def test_ncdsos_on_real_networks(bench, name):
    real = load(name).binarized()
    layers = [layer.astype(np.float32) for layer in real.layers]
    k = real.k or 8
    bench(
        lambda: coblock.NcDSoS(k, random_state=0).fit(layers).row_labels_,
        peers={"tuned_scipy": lambda: peers.tuned_scipy(layers, (k, k))[0]},
        score=(lambda labels: 1 - real.nmi(labels)) if real.k else None,
        edges=sum(layer.nnz for layer in layers),
        rounds=11,  # most take a tenth of a second, which one stall of the machine doubles
    )


@needs_data
@pytest.mark.parametrize("name", [*LABELLED, *MULTILAYER, "taobao"])
def test_against_louvain(bench, name):
    pytest.importorskip("sknetwork")
    real = load(name)
    for peer in peers.WITHOUT_K.values():
        peer(load("aucs"), 0)  # so that imports are not timed
    bench(
        lambda: coblock.CoBlock(random_state=0).fit(real.network()).row_labels_,
        peers={name: partial(peer, real, 0) for name, peer in peers.WITHOUT_K.items()},
        score=(lambda labels: 1 - real.nmi(labels)) if real.k else None,
        edges=(n_edges := sum(layer.nnz for layer in real.layers)),
        rounds=11 if n_edges < 400_000 else 3,
    )


def fit_once(bench, network, true, **arguments):
    bench(
        lambda: coblock.CoBlock(random_state=0, **arguments).fit(network).row_labels_,
        score=lambda labels: coblock.metrics.hamming_error(true, labels),
        edges=network.n_edges,
        rounds=1,
    )


@pytest.mark.full
def test_fifty_thousand_layers(bench):
    """20 edges a layer among 20 communities. Dense tables of rates alone would take 160 MB."""
    rng = np.random.default_rng(0)
    rows, columns = sp.find(cases.thin_layer(rng, 20_000, 10**6, 0.8, 20))[:2]
    network = coblock.Network.from_edges(rng.integers(50_000, size=len(rows)), rows, columns)
    fit_once(bench, network, network.row_names % 20)


def test_five_hundred_communities(bench):
    layer = cases.thin_layer(np.random.default_rng(0), 20_000, 500_000, 0.9, 500)
    fit_once(bench, coblock.Network.from_layers(layer), cases.groups(20_000, 500), n_clusters=500)


@pytest.mark.full
def test_ten_recommendations_for_each_row(bench):
    """Beside the same from every cell, by a dense product of the same rank, some rows at a time."""
    network = coblock.make_network(20_000, 30_000, 20, (4, 6), rho=0.0033, random_state=0)[0]
    model = coblock.CoBlock(random_state=0).fit(network)
    rank, rng = model.row_fine_labels_.max() + 1, np.random.default_rng(0)
    rows, columns = (rng.random((n, rank)) for n in network.shape[1:])

    def from_every_cell():
        parts = np.array_split(rows, rows.shape[0] * columns.shape[0] // 2**21 + 1)
        return [np.argpartition(part @ columns.T, -10)[:, -10:].copy() for part in parts]

    bench(lambda: model.recommend(10), peers={"every cell": from_every_cell})
