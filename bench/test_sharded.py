"""Networks on disk, and over worker processes."""

import shutil
import time

import numpy as np
import pytest

import coblock
from bench.measure import resident
from bench.workloads import MAIN, Workload, drawn, parameters
from coblock._sampling.model import Model
from coblock._sampling.storing import sample_to_store
from tests.reference import labels_of, worse_error

pytestmark = pytest.mark.full


def fit(network):
    return labels_of(coblock.NcDSoS((4, 6), backend="native", random_state=0).fit(network))


def model_of(workload):
    true, thetas, blocks = parameters(workload, np.random.default_rng(0))
    return Model.checked(*true, blocks, *thetas, 0), true


def test_a_billion_edges_from_a_store(bench, tmp_path):
    """Needs 25 GB of disk. Its time per edge is held against test_a_million_nodes_a_side's."""
    (model, true), path = model_of(Workload(10**6, 10**6, 20, 1e9, (4, 6))), tmp_path / "store"
    try:
        began = time.perf_counter()
        with resident(bench.info, "sampling_resident_bytes"):
            sample_to_store(model, path, False, "native")
        bench.info["sampling_seconds"] = time.perf_counter() - began
        bench.info["store_bytes"] = sum(file.stat().st_size for file in path.rglob("*.npy"))
        with resident(bench.info):
            bench(
                lambda: fit(coblock.Network.open(path)),
                score=lambda found: worse_error(true, found),
                edges=1e9,
                rounds=1,
                warm_up=False,
            )
    finally:
        shutil.rmtree(path, ignore_errors=True)


def test_store_against_memory(bench, tmp_path):
    """The very same network both ways, with both sides already grouped."""
    model, true = model_of(MAIN["wide"])
    (network := model.draw("native")).save(tmp_path / "store")
    stored = coblock.Network.open(tmp_path / "store")
    bench(
        lambda: fit(stored),
        peers={"in memory": lambda: fit(network)},
        score=lambda found: worse_error(true, found),
        edges=network.n_edges,
    )
    shutil.rmtree(tmp_path / "store")


def test_two_workers_against_two_threads(bench):
    distributed = pytest.importorskip("distributed")
    layers, true = drawn(MAIN["wide"])
    network = coblock.Network.from_layers(layers)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        scattered = coblock.distributed.scatter(network, client)
        fit(network)
        bench(
            lambda: fit(scattered),
            peers={"two threads": lambda: fit(network)},
            score=lambda found: worse_error(true, found),
            edges=network.n_edges,
            rounds=5,
        )
