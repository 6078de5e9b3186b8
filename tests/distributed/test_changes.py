"""Clusters that shrink, grow, spill or are not fit for use; and what travels between whom."""

import gc
import shutil
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from distributed.comm.tcp import TCP
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import coblock
from coblock._backends.cuda.backend import CudaBackend
from coblock._backends.native.backend import NativeBackend
from coblock._network.edges.dask import shares, workers
from tests.backends.cuda.fits import assert_same_partition, edges_on_the_host, fit

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning:distributed"
)


def eventually(condition):
    for _ in range(600):
        if condition():
            return True
        time.sleep(0.05)
    return False


def cached_shares(client):
    """How many shares each worker holds."""
    return sorted(len(w.plugins["coblock"].by_key) for w in client.cluster.workers.values())


def during_a_pass(monkeypatch, action, until):
    """Do something on another thread, and hold a fit's fourth task up until it has had effect."""
    work, calls = shares._CachedShare.work, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 7:
            threading.Thread(target=action).start()
            eventually(until)
        return work(*arguments)

    monkeypatch.setattr(shares._CachedShare, "work", interrupted)


@pytest.mark.parametrize("source", ["network", "store"])
def test_a_fit_waits_while_all_workers_are_gone(request, threaded, monkeypatch, caplog, source):
    scattered = coblock.distributed.scatter(request.getfixturevalue(source), threaded)
    expected = fit(scattered, "native")

    def outage():
        threaded.cluster.scale(0)
        eventually(lambda: "the Dask cluster has none" in caplog.text)
        threaded.cluster.scale(1)

    caplog.set_level("WARNING")
    monkeypatch.setattr(workers, "_NO_WORKER", 0.1)
    first = list(threaded.cluster.workers.values())
    during_a_pass(monkeypatch, outage, lambda: all(w.status.name != "running" for w in first))
    assert_array_equal(fit(scattered, "native").row_embedding_, expected.row_embedding_)
    assert "waited" in caplog.text
    assert cached_shares(threaded) == [2]


def test_workers_that_join_are_used(threaded, store, network, monkeypatch):
    scattered = coblock.distributed.scatter(store, threaded)
    cluster = threaded.cluster
    during_a_pass(monkeypatch, lambda: cluster.scale(3), lambda: len(threaded.nthreads()) == 3)
    assert_same_partition(fit(scattered, "native"), fit(network, "native"))
    assert eventually(lambda: cached_shares(threaded) == [1, 1, 1])


def test_an_adaptive_cluster_starts_from_none(threaded, store, network):
    threaded.cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=1)
    assert eventually(lambda: not threaded.nthreads())
    threaded.cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=50)
    scattered = coblock.distributed.scatter(store, threaded)
    assert_same_partition(fit(scattered, "native"), fit(network, "native"))


def test_a_slow_pass_is_told_of(threaded, store, monkeypatch, caplog):
    caplog.set_level("WARNING")
    monkeypatch.setattr(workers, "_SLOW_PASS", 0.1)
    during_a_pass(monkeypatch, lambda: None, lambda: "for a pass" in caplog.text)
    fit(coblock.distributed.scatter(store, threaded), "native")
    assert "for a pass over the edges on tcp://127.0.0.1" in caplog.text


def test_a_pass_that_keeps_losing_workers_gives_up(threaded, store, monkeypatch):
    def lost(*_):
        raise shares.ShareMissingError

    monkeypatch.setattr(shares._CachedShare, "work", lost)
    with pytest.raises(RuntimeError, match=r"lost 10 times in one pass.*out of memory"):
        fit(coblock.distributed.scatter(store, threaded), "native")


def test_spilling_and_two_fits_at_once_prepare_each_share_once_a_fit(
    threaded, network, monkeypatch
):
    sums, prepared = NativeBackend.host_sums, []
    monkeypatch.setattr(
        NativeBackend, "host_sums", lambda *own: prepared.append(None) or sums(*own)
    )
    for worker in threaded.cluster.workers.values():
        worker.data.fast.n = 1  # bytes that stay in memory
    scattered = coblock.distributed.scatter(network, threaded)
    with ThreadPoolExecutor(2) as pool:
        assert_same_partition(*pool.map(fit, [scattered] * 2, ["native"] * 2))
    assert all(len(worker.data.slow) for worker in threaded.cluster.workers.values())
    assert len(prepared) == 2 * 2 * 2  # fits, sides and workers


def test_shares_weigh_what_they_hold_and_go_with_their_network(threaded, network):
    scattered = coblock.distributed.scatter(network, threaded)
    fit(scattered, "native")
    tasks = threaded.cluster.scheduler.tasks
    weight = sum(task.nbytes for task in list(tasks.values()) if task.prefix.name == "adopt")
    assert weight == pytest.approx(2 * network._edges.groups.nbytes, rel=0.05)
    del scattered
    gc.collect()
    assert eventually(lambda: cached_shares(threaded) == [0, 0])


def test_no_more_passes_the_scheduler_with_more_workers(threaded, monkeypatch):
    network = coblock.make_network(50_000, 100, 2, rho=0.05, random_state=0)[0]
    block, write, sent = np.random.default_rng(0).random((50_000, 8)), TCP.write, Counter()

    async def counted(comm, *arguments, **options):
        n_bytes = await write(comm, *arguments, **options)
        if n_bytes > 10**5:  # the number of heartbeats depends on time
            sent[threaded.scheduler.address in (comm.local_address, comm.peer_address)] += n_bytes
        return n_bytes

    monkeypatch.setattr(TCP, "write", counted)
    operator, through = coblock.gram_operator(coblock.distributed.scatter(network, threaded)), []
    for n_workers in (2, 8):
        threaded.cluster.scale(n_workers)
        threaded.wait_for_workers(n_workers)
        assert_allclose(operator @ block, coblock.gram_operator(network) @ block)
        sent.clear()
        operator @ block
        through.append(sent[True])
        assert sent[False] >= (n_workers - 1) * block.nbytes  # among the workers
    assert through[0] < 4.1 * block.nbytes
    assert through[1] < 1.02 * through[0]


def test_a_store_that_workers_cannot_see(threaded, store, tmp_path):
    network = coblock.Network.open(shutil.copytree(store, tmp_path / "local"))
    shutil.rmtree(tmp_path / "local")
    with pytest.raises(
        FileNotFoundError, match=r"does not see the store .*local.*all workers share"
    ):
        fit(coblock.distributed.scatter(network, threaded), "native")


def test_a_closed_client(threaded, network):
    scattered = coblock.distributed.scatter(network, threaded)
    threaded.close()
    for attempt in (
        lambda: fit(scattered, "auto"),
        lambda: coblock.distributed.scatter(network, threaded),
    ):
        with pytest.raises(RuntimeError, match=r"client is closed.*scatter the network again"):
            attempt()


def test_an_asynchronous_client(threaded, network):
    async def scatter():
        coblock.distributed.scatter(network, threaded)

    with pytest.raises(TypeError, match=r"asynchronous.*plain Client"):
        threaded.sync(scatter)


@pytest.mark.usefixtures("quick", "short_cuts")
@pytest.mark.parametrize("estimator", [coblock.NcDSoS((2, 3)), coblock.CoBlock()], ids=repr)
@pytest.mark.parametrize("n_layers", [8, 1], ids=["whole layers", "parts of one"])
def test_workers_with_devices_leave_no_pass_to_a_cpu(gpu, threaded, tmp_path, n_layers, estimator):
    blocks = np.array([[[9, 1, 5], [1, 9, 5]]] * n_layers) / (25 * n_layers)
    network = coblock.sample(np.arange(700) % 2, np.arange(600) % 3, blocks, random_state=1)
    expected = clone(estimator).set_params(backend="native", random_state=0).fit(network)
    network.save(tmp_path / "store")
    scattered = coblock.distributed.scatter(tmp_path / "store", threaded)
    with edges_on_the_host() as seen:
        found = clone(expected).set_params(backend="cupy").fit(scattered)
    assert found.backend_ == "cupy"
    assert_same_partition(found, expected, 0.97)
    assert set(seen) <= {"host_sums"}  # of a sample, which the driver sweeps


def test_devices_hold_whole_layers_once_for_both_sides(gpu, threaded):
    layer = np.random.default_rng(0).random((500, 400)) < 0.5
    network = coblock.Network.from_layers([layer] * 4)
    scattered = coblock.distributed.scatter(network, threaded)
    for side, square in (("rows", 1.0 * layer @ layer.T), ("columns", 1.0 * layer.T @ layer)):
        operator = coblock.gram_operator(scattered, side, backend="cupy")
        assert_array_equal(operator @ np.ones(len(square)), 4 * (square.sum(1) - square.diagonal()))
    caches = (own.plugins["coblock"].by_key for own in threaded.cluster.workers.values())
    held = {source._held for own in caches for share in own.values() for source in share._sources}
    orders = [order for own in held for band in own.bands for order in band.orders.values()]
    assert 8 < sum(piece._groups.nbytes for [piece] in orders) / network.n_edges < 9


@pytest.mark.filterwarnings("ignore:This job")
def test_a_worker_whose_device_is_full(gpu, threaded, store, network, monkeypatch):
    monkeypatch.setattr("coblock._backends.choice.LARGE_JOB", 1000)
    monkeypatch.setattr(CudaBackend, "free_bytes", lambda _: 10**4)
    scattered = coblock.distributed.scatter(store, threaded)
    with pytest.raises(MemoryError, match=r"needs about .* of GPU memory.*backend='auto'"):
        fit(scattered, "cupy")
    assert_same_partition(fit(scattered, "auto"), fit(network, "native"))
    assert eventually(lambda: len(threaded.get_events("warn")) >= 2)
