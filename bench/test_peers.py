"""Whole jobs beside other tools, on the same input, in interleaved runs."""

import functools

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.preprocessing import normalize

import coblock
from bench import peers
from bench.workloads import MAIN, Workload, drawn, parameters, poisson_draw
from coblock._backends import get_backend
from tests.reference import labels_of, worse_error

full = functools.partial(pytest.param, marks=pytest.mark.full)
WORKLOADS = {
    **MAIN,
    **{f"{name}-K16": workload._replace(k=(16, 16)) for name, workload in MAIN.items()},
    **{f"{name}-power-law": workload._replace(power_law=True) for name, workload in MAIN.items()},
}


def race(bench, model, layers, true, k, rivals, **options):
    """Time a fit from SciPy layers to labels. Rivals are functions of (layers, k), by name."""
    bench(
        lambda: labels_of(model.fit(layers)),
        peers={name: functools.partial(rival, layers, k) for name, rival in rivals.items()},
        score=lambda found: worse_error(true, found),
        edges=sum(layer.nnz for layer in layers),
        **options,
    )


def as_rival(estimator, backend):
    return lambda layers, k: labels_of(estimator(k, backend=backend, random_state=0).fit(layers))


@pytest.mark.parametrize(
    "name", [name if name in MAIN or name.startswith("mid") else full(name) for name in WORKLOADS]
)
def test_against_tuned_scipy(bench, name):
    workload, rivals = WORKLOADS[name], {"tuned_scipy": peers.tuned_scipy}
    model = coblock.NcDSoS(workload.k, random_state=0)
    rounds = 5 if name.startswith("mid") else 3 if name in MAIN else 1
    race(bench, model, *drawn(workload), workload.k, rivals, rounds=rounds)


@pytest.mark.parametrize("name", ["mid", "wide", full("deep")])
def test_without_the_kernels(bench, name):
    model = coblock.NcDSoS(MAIN[name].k, backend="numpy", random_state=0)
    race(bench, model, *drawn(MAIN[name]), MAIN[name].k, {"tuned_scipy": peers.tuned_scipy})


@pytest.mark.parametrize("name", MAIN)
def test_coblock(bench, name):
    workload, auto = MAIN[name], coblock.CoBlock(backend="native", random_state=0)
    rivals = {
        "tuned_scipy": peers.tuned_scipy,
        "K chosen": lambda layers, k: labels_of(auto.fit(layers)),
    }
    model = coblock.CoBlock(workload.k, backend="native", random_state=0)
    race(bench, model, *drawn(workload), workload.k, rivals, rounds=3)
    assert auto.n_clusters_ == workload.k


@pytest.mark.parametrize("name", MAIN)
def test_gpu_against_cpu(bench, name):
    try:
        get_backend("cupy")
    except RuntimeError as error:
        pytest.skip(str(error))
    rivals = {
        "NcDSoS on native": as_rival(coblock.NcDSoS, "native"),
        "tuned_cupyx": peers.tuned_cupyx,
        "tuned_scipy": peers.tuned_scipy,
    }
    model = coblock.NcDSoS(MAIN[name].k, backend="cupy", random_state=0)
    race(bench, model, *drawn(MAIN[name]), MAIN[name].k, rivals)


def test_paper_sized(bench):
    network, *true = coblock.make_network(500, 600, 50, random_state=0)
    layers = [network.layer(index).astype("f4") for index in range(50)]
    model = coblock.NcDSoS((2, 3), random_state=0)
    race(bench, model, layers, true, (2, 3), {"tuned_scipy": peers.tuned_scipy}, rounds=11)


def test_other_tools(bench):
    """Small enough for the plain formula, whose S has an entry for most pairs of nodes."""
    pytest.importorskip("sknetwork")
    workload = Workload(4000, 6000, 20, 1e6, (4, 4))
    names = "tuned_scipy", "plain_scipy", "spectral_coclustering", "louvain"
    model = coblock.NcDSoS(workload.k, backend="native", random_state=0)
    race(bench, model, *drawn(workload), workload.k, {name: getattr(peers, name) for name in names})


@pytest.mark.full
def test_a_million_points(bench):
    rng = np.random.default_rng(0)
    points = normalize(
        np.eye(8)[rng.integers(8, size=10**6)] + rng.normal(0, 0.35, (10**6, 8))
    ).astype("f4")
    bench(
        lambda: coblock.KMeans(8, backend="native", random_state=0).fit(points),
        peers={"scikit-learn": lambda: KMeans(8, n_init=10, random_state=0).fit(points)},
        score=lambda model: ((points - model.cluster_centers_[model.labels_]) ** 2).sum(
            dtype=float
        ),
    )


@pytest.mark.full
def test_sampling(bench):
    workload = Workload(500_000, 500_000, 20, 1e8, (4, 6))
    labels, thetas, blocks = parameters(workload, np.random.default_rng(0))
    bench(
        lambda: coblock.sample(*labels, blocks, *thetas, backend="native", random_state=0),
        peers={"poisson_draw": lambda: poisson_draw(workload)},
        edges=workload.n_edges,
        rounds=1,
    )
