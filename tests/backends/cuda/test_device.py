"""What is special about a GPU: finding it, traffic, memory and launches."""

import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import coblock
from coblock import metrics
from coblock._backends import get_backend
from coblock._backends.cuda import backend as cuda_backend
from coblock._backends.cuda import launch, probe
from tests.reference import dense, gram, labels_of, planted


@pytest.fixture(scope="module")
def network():
    """Large enough for the iterative, matrix-free solver."""
    return coblock.make_network(1500, 1200, 8, rho=0.15, backend="numpy", random_state=2)[0]


def fit(network, backend):
    return coblock.NcDSoS((2, 3), backend=backend, random_state=0).fit(network)


def assert_same_partition(one, other):
    assert min(map(metrics.ari, labels_of(one), labels_of(other))) >= 0.999


def test_a_sampled_network_gets_the_cpus_partition(backend, network):
    assert_same_partition(fit(network, backend), fit(network, "numpy"))


def test_c_elegans_gets_the_cpus_partition(backend, data):
    net = coblock.read(data / "celegans" / "edges.csv", directed=True)
    assert_same_partition(fit(net, backend), fit(net, "numpy"))


def test_edges_cross_once_and_only_results_come_back(card, network):
    network = coblock.Network.from_layers([network.layer(index) for index in range(8)])
    edges, nodes = network._edges.groups.nbytes, sum(network.shape[1:])
    first = fit(network, "cupy")
    uploaded, downloaded = card.counts["uploaded"], card.counts["downloaded"]
    card.counts.clear()
    again = fit(network, "cupy")
    assert edges <= uploaded - card.counts["uploaded"] < 1.05 * edges
    assert card.counts["uploaded"] < 100 * nodes
    assert downloaded < 150 * nodes
    assert_array_equal(first.row_embedding_, again.row_embedding_)


def test_a_network_sampled_on_the_card_stays_there(card):
    net, *_ = coblock.make_network(600, 500, 30, rho=0.5, backend="cupy", random_state=0)
    assert fit(net, "auto").backend_ == "cupy"
    assert max(card.counts["uploaded"], card.counts["downloaded"]) < net._edges.groups.nbytes / 5


@pytest.mark.filterwarnings("ignore:The eigensolver stopped")
def test_a_step_of_the_solver_moves_small_matrices_and_waits_twice(card, network):
    operator, counts = coblock.gram_operator(network, backend="cupy"), []
    for steps in (1, 2, 6):
        card.counts.clear()
        coblock.top_eigenpairs(operator, 3, max_iter=steps)
        counts.append(card.counts.copy())
    four_steps = counts[2] - counts[1]
    assert four_steps["syncs"] <= 4 * 2 + 1
    assert four_steps["uploaded"] + four_steps["downloaded"] < 4 * 2500


@pytest.mark.filterwarnings("ignore:K-means stopped")
def test_a_step_of_kmeans_waits_once(card):
    points, syncs = np.random.default_rng(0).random((500, 2)), []
    for steps in (1, 4):
        card.counts.clear()
        coblock.KMeans(7, n_init=1, max_iter=steps, backend="cupy", random_state=0).fit(points)
        syncs.append(card.counts["syncs"])
    assert syncs[1] - syncs[0] == 3


@pytest.mark.parametrize("kind", ["array", sp.csr_matrix, sp.csc_matrix, sp.coo_matrix])
def test_cupy_inputs_are_taken_as_they_are(card, kind):
    from tests.backends.cuda.stand_in import SparseMatrix, asarray

    layers = planted(200, 150, 3, 1, seed=0)[0] * 2.5
    given = asarray(layers) if kind == "array" else [SparseMatrix(kind(layer)) for layer in layers]
    card.counts.clear()
    net = coblock.Network.from_layers(given)
    assert card.counts["uploaded"] + card.counts["downloaded"] < net.n_edges
    assert_array_equal(dense(net), layers)
    assert_array_equal(dense(coblock.Network.from_layers(given, backend="native")), layers)
    assert not net.binarize().weighted


def test_repeats_in_a_cupy_matrix_add_up(card):
    from tests.backends.cuda.stand_in import SparseMatrix

    matrix = sp.coo_matrix((np.r_[np.arange(600.0), 0, 2], ([1] * 600 + [0, 0], [0] * 601 + [1])))
    assert_array_equal(
        dense(coblock.Network.from_layers([SparseMatrix(matrix)]))[0], matrix.toarray()
    )


def test_cupy_points_and_matrices_choose_the_card(card):
    from tests.backends.cuda.stand_in import asarray, ndarray

    assert coblock.KMeans(2).fit(asarray([[0], [1], [9]])).backend_ == "cupy"
    values, _ = coblock.top_eigenpairs(asarray(np.diag([1.0, 2])), 1)
    assert isinstance(values, ndarray)


def test_a_second_card(card):
    net, *_ = coblock.make_network(60, 90, 30, rho=1, backend="cupy", random_state=0)
    model = fit(net, "cupy:1")
    assert model.backend_ == "cupy:1"
    assert_same_partition(model, fit(net, "numpy"))
    assert_array_equal(
        (coblock.gram_operator(net, backend="cupy:1") @ np.eye(60)).get(), gram(dense(net))
    )


def test_small_parts_and_short_launches_change_nothing(card, monkeypatch):
    monkeypatch.setattr(cuda_backend.CudaBackend, "batch_edges", 500)
    monkeypatch.setattr(launch, "STEPS_PER_LAUNCH", 300)
    net, *_ = coblock.make_network(300, 200, 3, rho=0.1, backend="cupy", random_state=0)
    layers = dense(coblock.make_network(300, 200, 3, rho=0.1, backend="numpy", random_state=0)[0])
    block = np.random.default_rng(0).random((300, 5))
    assert_allclose((coblock.gram_operator(net) @ block).get(), gram(layers) @ block)
    assert_array_equal(coblock.debiased_gram(net).get(), gram(layers))


def test_the_estimate_covers_the_memory_used(card, network):
    from tests.backends.cuda.device_array import used_bytes

    before, backend = used_bytes(), get_backend("cupy")
    fresh = coblock.Network.from_layers([network.layer(index) for index in range(8)])
    coblock.NcDSoS((2, 3))._fit(fresh, backend, np.random.default_rng(0))
    assert backend._wanted / 4 < card.counts["peak"] - before <= backend._wanted


def test_too_little_memory_is_told_before_any_work(card, network, monkeypatch):
    from tests.backends.cuda.device_array import used_bytes

    card.capacity = used_bytes() + 10**6
    with pytest.raises(
        MemoryError, match=r"needs about \d\.\d MB of GPU memory, of which 1\.\d MB were free"
    ):
        fit(network, "cupy")
    assert not card.counts["launches"]
    monkeypatch.setattr("coblock._backends.choice.LARGE_JOB", 1000)
    with pytest.warns(UserWarning, match="Going on on the CPU"):
        assert fit(network, "auto").backend_ == "native"


def test_running_out_halfway_goes_on_on_the_cpu(card, network, monkeypatch):
    assign = cuda_backend.CudaBackend.assign

    def crowded_out(*arguments):
        card.capacity = 0
        return assign(*arguments)

    monkeypatch.setattr(cuda_backend.CudaBackend, "assign", crowded_out)
    monkeypatch.setattr("coblock._backends.choice.LARGE_JOB", 1000)
    with pytest.warns(UserWarning, match="ran out of GPU memory.*allocating.*on the CPU"):
        model = fit(network, "auto")
    assert_array_equal(model.row_embedding_, fit(network, "native").row_embedding_)


def test_the_real_cupy_without_a_card(cuda_tools):
    with pytest.raises(RuntimeError, match=r"No NVIDIA driver|no usable card"):
        get_backend("cupy")
    assert get_backend("auto", 1e9).name == "native"


def test_without_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(RuntimeError, match=r'CuPy is not installed.*pip install "\.\[cuda12\]"'):
        get_backend("cupy")


def test_a_card_that_is_not_there(card):
    with pytest.raises(RuntimeError, match="no card 2: CUDA sees 2"):
        get_backend("cupy:2")


def test_the_self_test_runs_every_kernel_and_doctor_reports(card, command):
    probe._tested_kernels.cache_clear()
    assert "cupy: works; Emulator (sm_86)" in command("doctor").output
    assert all(card.counts[f"launch {name}"] for name in launch.VARIANTS)


def test_a_card_that_fails_its_self_test(card, monkeypatch, command):
    wrong = launch.source().replace("square += step * step", "square += step")
    monkeypatch.setattr(launch, "source", lambda: wrong)
    monkeypatch.setattr(probe, "_tested_kernels", probe._tested_kernels.__wrapped__)
    with pytest.warns(UserWarning, match="Running on the CPU.*disagree on K-means"):
        assert get_backend("auto", 1e9).name == "native"
    assert "disagree on K-means" in command("doctor").output
