"""What is counted on the stand-in: transfers, waits, preparations and the estimate of time."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import coblock
from coblock._backends import get_backend
from coblock._backends.cuda import staging
from coblock._base.types import Side
from tests.backends.cuda.fits import fit, new_network

pytestmark = pytest.mark.usefixtures("quick")


def test_edges_cross_once_and_only_results_come_back(emulated, layers_are):
    network = new_network()
    edges, nodes = network._edges.groups.nbytes, sum(network.shape[1:])
    first = fit(network, "cupy")
    uploaded, downloaded = emulated.counts["uploaded"], emulated.counts["downloaded"]
    emulated.counts.clear()
    again = fit(network, "cupy")
    assert edges <= uploaded - emulated.counts["uploaded"] < 1.5 * edges  # with tables of runs
    assert emulated.counts["uploaded"] < 150 * nodes
    assert downloaded < 150 * nodes
    assert_array_equal(first.row_embedding_, again.row_embedding_)


def test_a_large_upload_pins_no_more_memory(emulated, monkeypatch):
    monkeypatch.setattr(staging, "BUFFER_BYTES", 2**16)
    values = np.arange(10**6, dtype=">i4").reshape(1000, 1000).T
    assert_array_equal(get_backend("cupy").asarray(values).get(), values)
    assert emulated.counts["set"] == 62
    assert not emulated.counts["pinned"] + emulated.counts["buffered"]


@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_edges_are_prepared_once_for_all_fits(gpu, layers_are, prepared, is_weighted):
    """Thin layers have a way back for each side, besides the columns' groups."""
    network = new_network(is_weighted)
    fit(network, "cupy", coblock.CoBlock)
    assert sum(prepared) == network.n_edges * (1 if layers_are == "thick" else 3)
    prepared.clear()
    fit(network, "cupy", coblock.CoBlock)
    fit(network, "cupy")
    assert not prepared


def test_a_streamed_pass_neither_sorts_nor_waits(emulated, layers_are, prepared):
    network, backend = new_network(), get_backend("cupy").streaming()
    sums, block = network._edges.sums(Side.ROWS, backend), backend.asarray(np.ones((600, 8)))
    sums.gram_product(block, None)
    prepared.clear()
    emulated.counts.clear()
    sums.gram_product(block, None)
    assert not prepared
    assert not emulated.counts["sorts"] + emulated.counts["waits"]
    assert 2 < emulated.counts["uploaded"] / (4 * network.n_edges) < 2.8


def test_heavy_weights_are_rescaled_once_and_into_single_precision(emulated, layers_are):
    network = new_network(is_weighted=True)
    fit(network, "cupy", coblock.CoBlock)
    n_bands = len(network._edges._source._held._bands[Side.ROWS])
    assert emulated.counts["launch rescale<float>"] == n_bands * (2 if layers_are == "thick" else 4)
    assert emulated.counts["launch softmax<float>"]
    assert not emulated.counts["launch softmax<double>"]


def test_a_network_sampled_on_the_device_stays_there(emulated):
    net, *_ = coblock.make_network(700, 700, 40, rho=0.5, backend="cupy", random_state=0)
    assert fit(net, "auto").backend_ == "cupy"
    assert (
        max(emulated.counts["uploaded"], emulated.counts["downloaded"])
        < net._edges.groups.nbytes / 2
    )
    assert coblock.metrics.modularity(net, *[np.arange(700) % 2] * 2) == pytest.approx(0, abs=0.01)
    assert emulated.counts["downloaded"] < net._edges.groups.nbytes / 2


@pytest.mark.filterwarnings("ignore:The eigensolver stopped")
def test_a_step_of_the_solver_moves_small_matrices_and_waits_twice(emulated):
    operator, counts = coblock.gram_operator(new_network(), backend="cupy"), []
    for steps in (1, 2, 6):
        emulated.counts.clear()
        coblock.top_eigenpairs(operator, 3, max_iter=steps)
        counts.append(emulated.counts.copy())
    four_steps = counts[2] - counts[1]
    assert four_steps["waits"] <= 4 * 2 + 1
    assert four_steps["uploaded"] + four_steps["downloaded"] < 4 * 2500


@pytest.mark.filterwarnings("ignore:K-means stopped")
def test_a_step_of_kmeans_waits_once(emulated):
    points, waits = np.random.default_rng(0).random((5000, 2)), []
    for steps in (1, 4):
        emulated.counts.clear()
        coblock.KMeans(7, n_init=1, max_iter=steps, backend="cupy", random_state=0).fit(points)
        waits.append(emulated.counts["waits"])
    assert waits[1] - waits[0] == 3


def test_the_default_fit_seldom_waits(emulated):
    from bench.gpu import trace

    emulated.mode = "counted"
    model = coblock.CoBlock(backend="cupy", random_state=0).fit(trace.drawn(200)[1])
    assert model.n_clusters_ == trace.FULL_SIZE.k
    assert emulated.counts["waits"] < 194
    assert emulated.counts["launches"] < 1100


@pytest.mark.parametrize(
    ("estimator", "most_passes", "most_ms"), [(coblock.NcDSoS, 30, 430), (coblock.CoBlock, 55, 736)]
)
def test_the_estimate_for_a_large_fit(cuda_tools, estimator, most_passes, most_ms):
    """Its prices are fixed and nothing is timed, so this too is a count."""
    from bench.gpu import trace

    scale = 100
    model, network = estimator(trace.FULL_SIZE.k, random_state=0), trace.drawn(scale)[1]
    total = trace.traced(model, network, scale).total
    assert total["ms"] < most_ms
    assert total["passes"] < most_passes
    assert total["preparations"] == pytest.approx(1)
    assert total["sorted"] < 0.1  # keys for each edge
    assert not total["narrow"]
