"""A device that is small, busy, or fills up."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import coblock
from coblock._backends import get_backend
from coblock._backends.cuda import holding, probe
from coblock._backends.cuda.backend import CudaBackend
from coblock._backends.cuda.bands import Span
from coblock._backends.devices import DeviceMemoryError
from coblock._base.types import Side
from coblock._network.network import bare
from tests.backends.cuda import simulator
from tests.backends.cuda.fits import assert_same_partition, fit, new_network
from tests.blockmodel import cases
from tests.expected import NEGATIVE_EIGENVALUE, NO_EVIDENCE, UNCONVERGED, allowing

pytestmark = pytest.mark.usefixtures("quick")


@pytest.fixture
def auto_takes_the_device(monkeypatch):
    monkeypatch.setattr("coblock._backends.choice.LARGE_JOB", 1000)


def is_streamed(network):
    return network._edges._held.limit > 0


def failing(monkeypatch, owner, name, error, times):
    """Make a method raise an error the first few times that it is called."""
    method, errors = getattr(owner, name), [error] * times

    def fail_first(*arguments):
        if errors:
            raise errors.pop()
        return method(*arguments)

    monkeypatch.setattr(owner, name, fail_first)


def cuda_error(kind, status):
    """As CuPy's, whose constructors would ask a driver for the message."""
    return type(kind, (RuntimeError,), {"status": status})(f"status {status}")


def many_nodes(n=5000):
    rng = np.random.default_rng(0)
    return coblock.Network.from_layers([cases.thin_layer(rng, n, 5 * n, 0.9, 12)] * 2)


JOBS = {
    "NcDSoS": (new_network, coblock.NcDSoS((2, 3))),
    "many nodes": (many_nodes, coblock.NcDSoS(3)),
    "NcSum": (many_nodes, coblock.NcSum(3)),
    "weighted CoBlock": (lambda: new_network(True), coblock.CoBlock((2, 3), max_iter=2)),
    "a fine fit": (lambda: many_nodes(1200), coblock.CoBlock(max_iter=1)),
}


def fit_on(backend, model, network, monkeypatch):
    monkeypatch.setattr("coblock._fit.steps.run_on", lambda _, job, name: job(backend))
    model.set_params(random_state=0).fit(network)


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize(
    ("layers_are", "must_stream"),
    [("thick", False), ("thin", False), ("thin", True)],
    indirect=["layers_are"],
)
@allowing(NEGATIVE_EIGENVALUE, NO_EVIDENCE, UNCONVERGED)
def test_the_estimate_bounds_the_peak(gpu, layers_are, monkeypatch, job, must_stream):
    class Peak(gpu.cupy.cuda.MemoryHook):
        name, used, wanted = "peak", 0, 0

        def malloc_postprocess(self, **_):
            self.used = max(self.used, gpu.pool.used_bytes() - before)
            self.wanted = max(self.wanted, backend.budget.wanted)

    monkeypatch.setattr(CudaBackend, "batch_edges", 2**13)
    gc.collect()
    (make, model), before = JOBS[job], gpu.pool.used_bytes()
    backend = get_backend("cupy").streaming() if must_stream else get_backend("cupy")
    with Peak() as peak:
        fit_on(backend, model, make(), monkeypatch)
    assert peak.wanted / 15 < peak.used <= peak.wanted


def test_a_billion_edges_of_one_layer_stay_on_24_gb(gpu, monkeypatch):
    """By the estimate at full size, and by the peak at 1/2000 of it."""
    for n in (10**6, 10**7):
        needs = holding.Needs.of(Span(range(1), n, 10**9, n), 0, CudaBackend.batch_edges)
        assert needs.kept + needs.passing < 16e9
    monkeypatch.setattr(CudaBackend, "batch_edges", 2**24 // 2000)
    network = coblock.Network.from_layers(
        cases.thin_layer(np.random.default_rng(0), 5000, 500_000, 0.8, 2)
    )
    gpu.leave(24 * 10**9 // 2000)
    assert network.n_edges > 480_000
    network._edges.sums(Side.ROWS, get_backend("cupy")).degrees(1, alone=False)
    assert not is_streamed(network)


@pytest.mark.usefixtures("short_cuts")
def test_choosing_k_sets_aside_no_more_than_a_coarse_fit_needs(gpu, monkeypatch):
    """Under 1,000 bytes a node, so 2·10⁷ nodes a side on 24 GB."""
    backend, network = get_backend("cupy"), new_network()
    fit_on(backend, coblock.CoBlock(), network, monkeypatch)
    starts = 1200 * 600  # of K-means, which do not grow past 4,096 nodes
    assert backend.budget.blocks - starts < 1000 * 600


@pytest.mark.usefixtures("short_cuts")
@pytest.mark.parametrize("estimator", [coblock.NcDSoS, coblock.CoBlock])
def test_edges_that_do_not_fit_are_streamed(gpu, layers_are, prepared, monkeypatch, estimator):
    monkeypatch.setattr(holding, "LEAST_BAND_EDGES", 2**12)
    network = coblock.make_network(600, 500, 24, rho=0.3, backend="native", random_state=0)[0]
    expected = fit(network, "native", estimator)
    gpu.leave(3 * 10**6)
    prepared.clear()
    assert_same_partition(fit(network, "cupy", estimator), expected)
    assert is_streamed(network)
    assert prepared["native"] == 0


def test_less_memory_means_smaller_bands_before_it_means_streaming(gpu, monkeypatch):
    monkeypatch.setattr(CudaBackend, "batch_edges", 2**13)
    network = coblock.make_network(600, 500, 24, rho=0.3, backend="native", random_state=0)[0]
    held, embeddings = [], []
    for megabytes in (30, 8, 4):
        gpu.leave(megabytes * 10**6)
        embeddings.append(fit(fresh := bare(network), "cupy").row_embedding_)
        held.append((len(fresh._edges._held.bands) > 1, is_streamed(fresh)))
        del fresh
    assert held == [(False, False), (True, False), (True, True)]
    assert_array_equal(embeddings[1:], embeddings[:-1])


def test_too_little_memory_is_told_before_any_work(gpu, prepared, auto_takes_the_device):
    network = new_network()
    gpu.leave(10**5)
    told = r"needs about [\d.]+ .B of GPU memory, of which [\d.]+ kB were free"
    with pytest.raises(MemoryError, match=told):
        fit(network, "cupy")
    assert not prepared
    with pytest.warns(UserWarning, match="Going on on the CPU"):
        assert fit(network, "auto").backend_ == "native"


@pytest.mark.parametrize(
    "error",
    [
        cuda_error("CUDARuntimeError", 2),
        cuda_error("CUDADriverError", 2),
        cuda_error("CUBLASError", 3),
        MemoryError("std::bad_alloc: out_of_memory: RMM failure"),
    ],
    ids=str,
)
def test_after_running_out_a_job_is_streamed(gpu, monkeypatch, error):
    network = new_network()
    failing(monkeypatch, CudaBackend, "assign", error, times=1)
    assert fit(network, "cupy").backend_ == "cupy"
    assert is_streamed(network)


def test_a_sort_without_room_for_its_workspace_is_the_devices_shortage(gpu):
    backend = get_backend("cupy")
    keys = backend.asarray(np.arange(10**6))
    gpu.leave(12 * 10**6)  # for the sorted copy
    with pytest.raises(DeviceMemoryError, match=r"ran out.*bad_alloc"), backend.active():
        backend.edges.sort(keys)


def test_running_out_again_goes_on_on_the_cpu(gpu, monkeypatch, auto_takes_the_device):
    def crowded_out(*_):
        gpu.cupy.cuda.alloc(10**13)

    network, before = new_network(), gpu.pool.used_bytes()
    monkeypatch.setattr(CudaBackend, "assign", crowded_out)
    with pytest.warns(UserWarning, match="ran out of GPU memory.*allocating.*on the CPU"):
        model = fit(network, "auto")
    assert gpu.pool.used_bytes() <= before
    assert_array_equal(model.row_embedding_, fit(network, "native").row_embedding_)


@pytest.mark.parametrize("error", [MemoryError("no room"), cuda_error("CUDARuntimeError", 700)])
def test_other_errors_are_not_taken_for_a_full_device(
    gpu, monkeypatch, auto_takes_the_device, error
):
    failing(monkeypatch, CudaBackend, "assign", error, times=1)
    with pytest.raises(type(error), match=f"^{error}$"):
        fit(new_network(), "auto")


@pytest.mark.parametrize("status", [2, 46])
def test_a_device_that_was_busy_is_tried_again(gpu, monkeypatch, status):
    probe._tested.cache_clear()
    failing(monkeypatch, probe, "DeviceKernels", cuda_error("CUDADriverError", status), times=1)
    with pytest.warns(UserWarning, match="Running on the CPU. Device 0 is busy"):
        assert get_backend("auto", 1e9).name == "native"
    assert get_backend("auto", 1e9).name == "cupy"


@pytest.mark.parametrize("estimator", [coblock.NcDSoS, coblock.CoBlock])
def test_memory_goes_back(gpu, estimator):
    """Without waiting for the collector of cycles."""
    gc.collect()
    gc.disable()
    try:
        before, network = gpu.pool.used_bytes(), new_network(estimator is coblock.CoBlock)
        model = fit(network, "cupy", estimator)
        assert gpu.pool.used_bytes() - before < 4.5 * network._edges.groups.nbytes
        assert gpu.pool.free_bytes() < 2**20
        del network
        assert gpu.pool.used_bytes() == before
        assert model.backend_ == "cupy"
    finally:
        gc.enable()


def test_what_lies_idle_in_another_allocators_pool_is_free(simulated, gpu):
    capacity = simulator.settings().capacity = 2**27
    pool = gpu.cupy.cuda.MemoryPool()
    gpu.leave(capacity)
    pool.malloc(gpu.cupy.cuda.runtime.memGetInfo()[0] // 512 * 512)
    with gpu.cupy.cuda.using_allocator(lambda size: pool.malloc(size)):
        assert get_backend("cupy").free_bytes() > 0.8 * capacity


@pytest.mark.parametrize("allocator", ["none", "asynchronous", "managed"])
@pytest.mark.filterwarnings("ignore:.*experimental")
def test_other_allocators_and_streams(gpu, allocator):
    cuda = gpu.cupy.cuda
    allocate = {
        "none": lambda: cuda.memory._malloc,
        "asynchronous": lambda: cuda.MemoryAsyncPool().malloc,
        "managed": lambda: cuda.MemoryPool(cuda.malloc_managed).malloc,
    }[allocator]()
    expected = fit(new_network(), "cupy")
    with cuda.using_allocator(allocate), cuda.Stream(non_blocking=True):
        assert_array_equal(fit(new_network(), "cupy").row_embedding_, expected.row_embedding_)
