"""Each stage and the whole fit, on each back end, as n, L and K grow."""

import functools

import numpy as np
import pytest
from sklearn.cluster import KMeans

import coblock
from bench.workloads import Workload, parameters
from coblock._base.types import Side
from coblock._stages.embedding import solve
from coblock._stages.lanczos import block_width, expected_vectors
from coblock._stages.nodes import Nodes
from tests.reference import labels_of, worse_error

# 50 edges a node along n and K; 50,000 edges a layer along L.
SERIES = {
    "n": {n: Workload(n, n, 10, 50 * n, (2, 3)) for n in (10**3, 10**4, 10**5, 10**6)},
    "L": {n: Workload(10**4, 10**4, n, 5e4 * n, (2, 3)) for n in (1, 10, 100, 1000)},
    "K": {k: Workload(10**4, 10**4, 20, 4e6, (k, k)) for k in (2, 4, 8, 16, 32)},
}
QUICK = {"n": 10**4, "L": 10, "K": 2}
CASES = [
    pytest.param(
        (axis, value), id=f"{axis}={value}", marks=[pytest.mark.full] * (value > QUICK[axis])
    )
    for axis, series in SERIES.items()
    for value in series
]


class Case:
    def __init__(self, axis, value):
        self.axis, self.value, self.workload = axis, value, SERIES[axis][value]
        self.true, thetas, blocks = parameters(self.workload, np.random.default_rng(0))
        self.draw = functools.partial(
            coblock.sample, *self.true, blocks.clip(max=1), *thetas, random_state=0
        )
        self.network = self.draw(backend="native")
        self.layers = [self.network.layer(index).astype("f4") for index in range(len(blocks))]
        self.k = self.workload.k[1]


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return Case(*request.param)


@pytest.fixture
def stage(bench, case, backend):
    bench.info.update(axis=case.axis, value=case.value, backend=backend.name)
    is_long = case.network.n_edges * case.k > (2e7 if backend.name == "numpy" else 1e8)
    return functools.partial(bench, edges=case.network.n_edges, rounds=1 if is_long else 3)


def test_sample(stage, case, backend):
    stage(lambda: case.draw(backend=backend.name))


def test_build(stage, case, backend):
    def build():
        edges = coblock.Network.from_layers(case.layers, backend=backend.name)._edges
        return [edges.sums(side, backend).runs for side in Side]

    stage(build)


def test_transfer(stage, case, backend):
    if backend.is_host:
        pytest.skip("only a GPU has transfers")
    stage(lambda: case.network._edges.groups.moved(backend.asarray))


def test_explicit_gram(stage, case, backend):
    if case.workload.n_columns > 10**4 or case.network.n_edges > 10**6:
        pytest.skip("S is formed for small networks only")
    stage(lambda: coblock.debiased_gram(case.network, "columns", backend=backend.name))


def test_product(stage, bench, case, backend):
    sums, width = case.network._edges.sums(Side.COLUMNS, backend), block_width(case.k)
    block = backend.asarray(np.random.default_rng(0).random((sums.shape[2], width), "f4"))
    stage(lambda: sums.gram_product(block, None))
    # An edge's index is read, and its node's input and output rows are read and written back.
    bench.info["bytes_per_second"] = bench.info["edges_per_second"] * (4 + 16 * width)


def test_eigensolver(stage, case, backend):
    nodes = Nodes(case.network, Side.COLUMNS, backend)
    operator, degrees = nodes.operator(expected_vectors(nodes.size, case.k)), nodes.shared_degrees
    stage(
        lambda: solve(nodes, operator, case.k, "magnitude", degrees, None, np.random.default_rng(0))
    )


def test_kmeans(stage, case, backend):
    points = coblock.NcDSoS((1, case.k), random_state=0).fit(case.network).column_embedding_
    placed = backend.asarray(points)
    stage(
        lambda: coblock.KMeans(case.k, backend=backend.name, random_state=0).fit(placed),
        peers={"scikit-learn": lambda: KMeans(case.k, n_init=10, random_state=0).fit(points)},
        score=lambda model: coblock.metrics.hamming_error(case.true[1], model.labels_),
    )


def test_fit(stage, case, backend):
    model = coblock.NcDSoS(case.workload.k, backend=backend.name, random_state=0)
    stage(
        lambda: labels_of(model.fit(case.layers)), score=lambda found: worse_error(case.true, found)
    )


def test_default_fit(stage, case, backend):
    if backend.name == "numpy" and case.network.n_edges > 10**7:
        pytest.skip("without the kernels, this takes minutes")
    model = coblock.CoBlock(backend=backend.name, random_state=0)
    stage(
        lambda: labels_of(model.fit(case.layers)), score=lambda found: worse_error(case.true, found)
    )


def test_memory_bandwidth(bench, backend):
    """A large copy on every thread: the ceiling that the product is held against."""
    n_parts = getattr(backend, "n_threads", 1)
    pairs = [
        [backend.xp.ones(2**26 // n_parts, dtype="f4") for _ in range(2)] for _ in range(n_parts)
    ]
    bench(lambda: backend.map(lambda pair: pair[0].__setitem__(..., pair[1]), pairs), rounds=5)
    bench.info.update(
        backend=backend.name, bytes_per_second=2**29 / bench.benchmark.stats.stats.median
    )
