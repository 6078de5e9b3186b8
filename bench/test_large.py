"""The largest jobs."""

import time

import numpy as np
import pytest

import coblock
from bench.measure import resident
from bench.workloads import Workload, parameters
from coblock._network.network import bare
from tests.reference import labels_of, worse_error

pytestmark = pytest.mark.full


def sampled(workload):
    true, thetas, blocks = parameters(workload, np.random.default_rng(0))
    return coblock.sample(*true, blocks, *thetas, backend="native", random_state=0), true


def test_memory_above_the_input(bench):
    network, true = sampled(Workload(500_000, 500_000, 20, 1e8, (4, 6)))
    layers = [network.layer(index).astype("f4") for index in range(20)]
    edges, model = network.n_edges, coblock.NcDSoS((4, 6), backend="native", random_state=0)
    del network
    bench(
        lambda: labels_of(model.fit(layers)),
        score=lambda found: worse_error(true, found),
        edges=edges,
        rounds=1,
    )
    bench.info["peak_bytes_per_edge"] = bench.info["peak_bytes"] / edges


def test_the_default_fit_on_300_million_edges(bench):
    network, true = sampled(Workload(10**6, 10**6, 20, 3e8, (4, 6)))
    models = coblock.CoBlock(random_state=0), coblock.NcDSoS((4, 6), random_state=0)
    ours, peer = (lambda model=model: labels_of(model.fit(bare(network))) for model in models)
    bench(
        ours,
        peers={"NcDSoS": peer},
        score=lambda found: worse_error(true, found),
        edges=network.n_edges,
        rounds=1,
    )
    bench.info["peak_bytes_per_edge"] = bench.info["peak_bytes"] / network.n_edges


def test_a_million_nodes_a_side(bench):
    with resident(bench.info):
        began = time.perf_counter()
        network, true = sampled(Workload(10**6, 10**6, 20, 3e8, (4, 6)))
        bench.info["sampling_seconds"] = time.perf_counter() - began
        bench(
            lambda: labels_of(
                coblock.NcDSoS((4, 6), backend="native", random_state=0).fit(network)
            ),
            score=lambda found: worse_error(true, found),
            edges=network.n_edges,
            rounds=1,
            warm_up=False,
        )
